"""What was released keeps working, and what it stored keeps opening."""

import dataclasses
import gzip
import json
import pickle
from pathlib import Path

import pytest

import esda_opg
from tests.helpers import assert_columbus
from tests.released import snapshot

HERE = Path(__file__).parent
# The results that were wrong, as the manual's page on upgrading lists them.
CORRECTED_DEFAULTS = {("esda_opg.homoskedasticity_test", "method"): "'opg_full'"}
CORRECTED_TESTS = {"/tests:opg homoskedasticity": "/tests:opg_full homoskedasticity"}


def released(part):
    lines = map(json.loads, (HERE / "interface.jsonl").read_text().splitlines())
    found = {key: value for own, key, value in lines if own == part}
    assert found
    return found


def test_names_and_signatures():
    today = snapshot.signatures()
    for name, parameters in released("signatures").items():
        expected = [
            [p, kind, CORRECTED_DEFAULTS.get((name, p), default)] for p, kind, default in parameters
        ]
        assert [p for p in expected if p not in today[name]] == [], name
        ordered = [p for p in expected if p[1].startswith("POSITIONAL")]
        assert today[name][: len(ordered)] == ordered, name
        assert all(p[2] is not None for p in today[name] if p not in expected), name


def test_flags():
    today = snapshot.flags()
    for flag, (count, choices) in released("flags").items():
        assert (today[flag][0], set(choices) - set(today[flag][1])) == (count, set()), flag


def test_json_keys():
    today = snapshot.documents()
    for run, keys in released("documents").items():
        assert {CORRECTED_TESTS.get(key, key) for key in keys} - set(today[run]) == set(), run


def test_attributes():
    today = snapshot.attributes()
    for name, names in released("attributes").items():
        assert set(names) - set(today[name]) == set(), name


@pytest.fixture
def stored():
    return pickle.loads(gzip.decompress((HERE / "results.pickle.gz").read_bytes()))


def test_a_stored_report_opens_whole(stored, tmp_path):
    report = stored["report"]
    assert_columbus(report.tests["opg_het"], "opg_het")
    assert (report.decision, report.warnings, report.choice, report.w.n) == ("either", [], None, 49)
    assert report.model.summary in str(report)
    assert " ".join(str(report).split()).count(report.reading) == 1
    for suffix in ("txt", "json", "csv", "tex", "html"):
        report.write(tmp_path / f"report.{suffix}")
        assert "8.01" in (tmp_path / f"report.{suffix}").read_text()
    assert str(pickle.loads(pickle.dumps(dataclasses.replace(report)))) == str(report)


def test_stored_tests_and_fits_open_whole(stored):
    test, ols = stored["statistic"], stored["ols"]
    assert (test.statistic, test.unrestricted_fit) == (pytest.approx(0.247031, abs=1e-6), None)
    assert (len(test.bootstrap.draws), "conditional_error" in str(test)) == (9, True)
    assert test.null_fit.to_frame().loc["lag", "estimate"] == pytest.approx(0.423325, abs=1e-6)
    assert_columbus(stored["diagnostics"], "kp")
    assert "kp" in stored["diagnostics"]._repr_html_()
    assert stored["ml"].opg["lm"]["error"].statistic == pytest.approx(test.statistic)
    assert "KP (lag)" in ols.summary
    again = esda_opg.attach(ols, stored["report"].w).summary
    assert (again.count("Robust OPG-het (lag)"), "KP (lag)" in again) == (1, False)
