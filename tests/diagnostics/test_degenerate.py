"""Designs and weights that identify less than they seem to."""

import libpysal
import numpy as np
import pandas as pd
import pytest
import spreg

import esda_opg
from esda_opg import InputError, dependence_tests, diagnose, durbin_tests
from tests.helpers import KEYS, METHODS, assert_columbus, complete_groups, fit, has_note, values


def undefined(tests):
    for test in tests.values():
        assert np.isnan(test.statistic) == np.isnan(test.pvalue) == bool(test.reason)
    return [key for key, test in tests.items() if test.reason]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("offset", [0, 1e9])
def test_intercept_only(y, w, method, offset):
    tests = dependence_tests(fit(y + offset, np.empty((49, 0))), w, method=method)
    assert undefined(tests) == ["joint", "robust_lag", "robust_error"]
    assert tests["lag"].statistic == pytest.approx(tests["error"].statistic)


def test_intercept_only_in_the_other_families(y, w):
    ols = fit(y, np.empty((49, 0)))
    assert undefined(durbin_tests(ols, w)) == ["wx", "robust_wx", "joint"]
    assert "give z" in esda_opg.homoskedasticity_test(ols, w).reason
    assert esda_opg.homoskedasticity_test(ols, w, z=np.arange(49)).statistic > 0


def test_lag_of_the_fit_inside_the_span():
    rng, sizes = np.random.default_rng(0), [3, 4, 5, 6, 7, 8]
    ols = fit(rng.normal(size=33), np.repeat(rng.normal(size=6), sizes))
    assert undefined(dependence_tests(ols, complete_groups(sizes))) == KEYS[2:]


@pytest.mark.parametrize("method", [*METHODS, "standardized"])
def test_scores_that_the_design_fixes(method):
    rng = np.random.default_rng(1)
    y, x = rng.normal(size=40), rng.normal(size=(40, 1))
    dummies = np.repeat(np.eye(8), 5, axis=0)[:, 1:]
    for regressors, sizes in ((x, [40]), (np.hstack([x, dummies]), [5] * 8)):
        tests = dependence_tests(fit(y, regressors), complete_groups(sizes), method=method)
        assert undefined(tests) == list(tests)
        assert "whatever y is" in tests["error"].reason
    assert esda_opg.error_components_test(fit(y, x), complete_groups([40])).reason


def test_a_fixed_score_does_not_spoil_the_other_side(ols, w):
    tests = dependence_tests(ols, w, w_error=complete_groups([49]))
    assert undefined(tests) == ["error", "joint", "robust_error"]
    assert values(tests, ["lag", "robust_lag"]) == pytest.approx([8.012247] * 2)


def test_weights_that_together_are_a_complete_graph(ols, w):
    near = (w.full()[0] > 0) * 1.0
    assert "error" in undefined(dependence_tests(ols, w, w_error=[near, 1 - np.eye(49) - near]))


def test_the_same_weights_twice(ols, w):
    tests = dependence_tests(ols, [w, 2 * w.sparse], w_error=w)
    assert undefined(tests) == ["lag", "joint", "robust_lag"]
    assert values(tests, ["error", "robust_error"]) == pytest.approx([4.899120, 0.155992], abs=1e-6)


@pytest.mark.parametrize("offset", [0, 1e7])
def test_perfect_fit(frame, x, w, offset):
    exact = frame.assign(CRIME=x @ [2, 3] + offset, INC=frame.INC + offset)
    report = diagnose(exact, "CRIME ~ INC + HOVAL", w, conditional=True)
    assert all("perfect fit" in test.reason for test in report.statistics)
    assert report.decision == "undefined"


def test_nearly_perfect_fit_is_still_tested(ols, x, w):
    tests = dependence_tests(fit(x @ [2, 3] + 1e-6 * ols.u[:, 0], x), w, method="lm")
    assert tests["error"].statistic == pytest.approx(5.206214, rel=1e-5)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-9, 0), (1e12, 0), (1, 1e8)])
def test_units_and_offsets_decide_nothing(frame, w, scale, offset):
    data = frame.assign(INC=frame.INC * scale + offset, CRIME=frame.CRIME / scale + offset)
    assert_columbus(diagnose(data, "CRIME ~ INC + HOVAL", w).tests["opg_het"], "opg_het")
    data["BOTH"] = (frame.INC + frame.HOVAL) * scale
    with pytest.raises(InputError, match=r"collinear.*'BOTH'"):
        diagnose(data, "CRIME ~ INC + HOVAL + BOTH", w)


def test_dummy_trap(frame, w):
    data = frame.assign(WEST=1 - frame.EW)
    with pytest.raises(InputError, match=r"collinear.*'WEST'"):
        diagnose(data, "CRIME ~ EW + WEST + INC", w)
    data["THIRD"] = (data.INC + data.HOVAL) / 3
    with pytest.raises(InputError, match="'THIRD'"):
        dependence_tests(
            spreg.OLS(data.CRIME, data[["INC", "HOVAL", "THIRD"]], nonspat_diag=False), w
        )


def test_durbin_leaves_out_lags_already_in_the_model(y, x, w):
    tests = durbin_tests(fit(y, np.column_stack([x, w.sparse @ x[:, 0]])), w)
    assert (tests["wx"].df, undefined(tests)) == (2, [])
    assert has_note(tests, "leave out")


def test_a_unit_with_its_own_dummy(y, x, w):
    ols = fit(y, np.column_stack([x, np.eye(49)[0]]))
    assert undefined(dependence_tests(ols, w, method="standardized")) == []


def test_islands_are_kept_and_noted(y, x, w):
    matrix = w.full()[0]
    matrix[[3, 7]] = 0
    weights = libpysal.weights.full2W(matrix, silence_warnings=True)
    ols = spreg.OLS(y, x, weights, spat_diag=True)
    tests = dependence_tests(ols, libpysal.graph.Graph.from_W(weights), method="lm")
    assert tests["robust_lag"].statistic == pytest.approx(ols.rlm_lag[0])
    assert (
        tests.notes
        == [note for note in tests.notes if "2 islands" in note and "3, 7" in note]
        != []
    )


def test_unusable_weights(ols, frame, w):
    with_nan = w.full()[0]
    with_nan[0, 1] = np.nan
    cases = [
        (libpysal.weights.Kernel.from_dataframe(frame), "diagonal.*fill_diagonal"),
        (with_nan, "not finite"),
        (w.sparse[:40, :40], "40 units.*49 rows"),
        (np.zeros((49, 49)), "no links"),
        (np.ones((49, 3)), "square"),
        ("queen", "libpysal W"),
        ([], "empty"),
        (pd.DataFrame(np.ones((2, 2)), columns=["a", "b"]), "same ids"),
    ]
    for weights, message in cases:
        with pytest.raises(InputError, match=message):
            dependence_tests(ols, weights)
