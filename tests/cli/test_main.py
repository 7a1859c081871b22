"""The command's output and its failures."""

import csv
import io
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from esda_opg import InputError, diagnose, parallel
from esda_opg.cli import main as cli
from tests.helpers import COLUMBUS, KEYS

MODEL = ["--y", "CRIME", "--x", "INC", "HOVAL"]
HOSTILE = "=1+<b>a_&%$#\\{x}`"


def test_text(run, shapefile):
    code, out, err = run("diagnose", shapefile, *MODEL, "--full")
    assert (code, err) == (0, "")
    assert "Robust OPG-het (error)            1          0.156           0.6929" in out
    assert "row-standardised" in out
    assert "not row-standardised" in run("diagnose", shapefile, *MODEL, "--no-standardize")[1]


def test_json(run, shapefile):
    document = json.loads(run("diagnose", shapefile, *MODEL, "--format", "json")[1])
    found = {(test["method"], test["test"]): test for test in document["tests"]}
    assert (document["n"], len(found)) == (49, len(document["tests"]))
    assert list(found["kp", "lag"]) == ["method", "test", "statistic", "df", "pvalue"]
    for method, expected in COLUMBUS.items():
        assert [found[method, key]["statistic"] for key in KEYS] == pytest.approx(
            expected, abs=1e-6
        )
    alone = json.loads(run("diagnose", shapefile, "--formula", "CRIME ~ 1", "--format", "json")[1])
    assert alone["tests"][2]["statistic"] is alone["tests"][2]["pvalue"] is None


def test_bootstrap_and_conditional(run, shapefile):
    options = [
        "--bootstrap",
        19,
        "--seed",
        1,
        "--conditional",
        "--error-components",
        "--format",
        "json",
    ]
    first, second = (run("diagnose", shapefile, *MODEL, *options)[1] for _ in range(2))
    assert first == second
    tests = json.loads(first)["tests"]
    assert all(0.05 <= test["bootstrap_pvalue"] <= 1 for test in tests)
    assert {"conditional_error", "error_components", "durbin_wx"} <= {
        test["test"] for test in tests
    }


def test_names_stay_text(frame):
    report = diagnose(frame.rename(columns={"CRIME": HOSTILE}), (HOSTILE, ["INC"]), notes=[HOSTILE])
    assert next(csv.DictReader(io.StringIO(report.render("csv"))))["model"] == f"'{HOSTILE} ~ INC"
    escaped = r"=1+\textless{}b\textgreater{}a\_\&\%\$\#\textbackslash{}\{x\}`"
    assert (escaped in report.render("latex"), HOSTILE in report.render("latex")) == (True, False)
    assert escaped in report.tests["lm"].to_latex()
    for page in (report._repr_html_(), report.tests["lm"]._repr_html_()):
        assert ("<b>" in page, "&lt;b&gt;a_&amp;" in page) == (False, True)
    assert json.loads(report.render("json"))["notes"][0] == HOSTILE


def test_csv_sends_notes_to_stderr(run, shapefile, tmp_path):
    code, out, err = run("diagnose", shapefile, *MODEL, "-o", tmp_path / "tests.csv")
    assert (code, out, "row-standardised" in err) == (0, "", True)
    with (tmp_path / "tests.csv").open() as file:
        assert float(next(csv.DictReader(file))["statistic"]) == pytest.approx(8.012247)


def test_output_is_whole_or_absent(frame, tmp_path, monkeypatch):
    report, target = diagnose(frame, "CRIME ~ INC"), tmp_path / "out.tex"
    target.write_text("older")

    def full_disk(path, text, **options):
        path.write_bytes(text[:20].encode())
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(InputError, match="No space"):
        patch.setattr(type(target), "write_text", full_disk)
        report.write(target)
    assert (target.read_text(), os.listdir(tmp_path)) == ("older", ["out.tex"])
    report.write(target)
    assert r"\begin{tabular}" in target.read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "either --y"),
        ([*MODEL, "--formula", "CRIME ~ INC"], "either --y"),
        ([*MODEL, "--format", "pdf"], "invalid choice"),
        ([*MODEL, "--weights", "absent.gal"], "not found"),
        ([*MODEL, "--id", "EW"], "Duplicate ids"),
        ([*MODEL, "--bootstrap", "-5"], "bootstrap"),
        ([*MODEL, "--crs", "nowhere"], "not a known CRS"),
        ([*MODEL, "--contextual", "INC"], "groups"),
        ([*MODEL, "--groups", "EW"], "across groups"),
        ([*MODEL, "--encoding", "klingon"], "not an encoding"),
        ([*MODEL, "-o", "no/such/folder/out.txt"], "does not exist"),
    ],
)
def test_bad_input_exits_2_with_one_message(run, shapefile, options, message):
    code, out, err = run("diagnose", shapefile, *options)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_input_is_never_overwritten(run, tmp_path):
    (tmp_path / "a.csv").write_text("y,x\n1,2\n")
    assert (
        "overwrite" in run("diagnose", tmp_path / "a.csv", "--y", "y", "-o", tmp_path / "a.csv")[2]
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("jobs", ["1", "2"])
def test_a_terminal_shows_progress_and_ctrl_c_stops_cleanly(shapefile, tmp_path, jobs):
    import pty
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    command = [sys.executable, "-m", "esda_opg", "diagnose", shapefile, *MODEL, "--jobs", jobs]
    process = subprocess.Popen(
        [*command, "--bootstrap", "5000000", "-o", tmp_path / "out.txt"],
        stderr=theirs,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    os.close(theirs)
    shown = b""
    while b"bootstrap:" not in shown:
        shown += os.read(ours, 4096)
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does, to the workers too
    assert process.wait(60) == 130
    shown += os.read(ours, 65536)
    assert (b"interrupted" in shown, b"Traceback" in shown) == (True, False)
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--bootstrap", 10**12], "--bootstrap is 1,000,000,000,000, and the limit is 10,000,000"),
        (["--size-check", 10**12], "--size-check is"),
        (["--id", "EW"], "use --panel"),
        (["--effects", "time"], "--effects is for panels"),
        (["--snap", "-1"], "--snap needs"),
    ],
)
def test_messages_name_the_flag(run, shapefile, options, words):
    code, _, err = run("diagnose", shapefile, *MODEL, *options)
    assert (code, words in err, "=" in err) == (2, True, False)


def test_messages_name_the_argument_in_python(run, frame):
    assert "--reps is" in run("simulate", "dt", "--reps", 10**12)[2]
    with pytest.raises(InputError, match=r"use panel=\.$"):
        diagnose(frame, "CRIME ~ INC", ids="EW")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_running_out_of_memory_is_one_line(tmp_path):
    points = np.random.default_rng(0).random((6500, 4))
    np.savetxt(tmp_path / "t.csv", points, delimiter=",", header="a,b,y,x", comments="")
    capped = (
        "import resource, sys, geopandas, formulaic; from esda_opg.cli.main import main;"
        "used = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize();"
        "resource.setrlimit(resource.RLIMIT_AS, (used + 700 * 2**20,) * 2); sys.exit(main())"
    )
    flags = ["--y", "y", "--x", "x", "--coords", "a", "b", "--weights", "band:2"]
    command = [sys.executable, "-c", capped, "diagnose", tmp_path / "t.csv", *flags]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("esda-opg: error: out of memory")
    assert done.stderr.count("\n") == 1


def test_a_long_run_says_so_off_a_terminal(run, shapefile, monkeypatch):
    monkeypatch.setattr(parallel, "FORECAST_AFTER", 0)
    monkeypatch.setattr(parallel, "LONG_RUN", 0)
    monkeypatch.setattr(cli, "PATIENCE", 0)
    err = run("diagnose", shapefile, *MODEL, "--size-check", 9000, "--no-choice")[2]
    assert ("still working" in err, err.count("the simulation will take about 1 minute")) == (
        True,
        1,
    )


@pytest.mark.parametrize(
    ("job", "unused"),
    [(["--help"], ["pandas", "scipy.stats"]), (["diagnose", "map", *MODEL], ["matplotlib"])],
)
def test_a_job_loads_only_what_it_needs(job, unused, shapefile):
    arguments = [shapefile if word == "map" else word for word in job]
    line = [sys.executable, "-X", "importtime", "-m", "esda_opg", *arguments]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    loaded = {row.split("|")[-1].strip() for row in done.stderr.splitlines()}
    assert "esda_opg" in loaded
    assert not loaded & {"spreg", "libpysal", "statsmodels", *unused}
