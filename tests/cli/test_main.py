"""The command's output and its failures."""

import csv
import io
import json
import os
import signal
import subprocess
import sys

import pytest

from esda_opg import InputError, diagnose
from tests.helpers import COLUMBUS, KEYS

MODEL = ["--y", "CRIME", "--x", "INC", "HOVAL"]
HOSTILE = "=1+<b>a_&%$#\\{x}`"


def test_text(run, shapefile):
    code, out, err = run("diagnose", shapefile, *MODEL)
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
    assert report.render("latex").count(escaped) == 2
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
