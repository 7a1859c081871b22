"""The tests that need only OLS, against outside values and dense transcriptions."""

import dataclasses

import libpysal
import numpy as np
import pytest
import spreg
from scipy import sparse, stats

import esda_opg
from esda_opg import InputError, dependence_tests, durbin_tests
from esda_opg.engine import products
from tests.dense import dt, dtg, yang
from tests.helpers import (
    METHODS,
    assert_columbus,
    by_key,
    fit,
    has_note,
    ring,
    sample,
    with_constant,
)


@pytest.mark.parametrize("method", METHODS)
def test_columbus(ols, w, method):
    assert_columbus(dependence_tests(ols, w, method=method), method)


def test_kp_error_is_spregs_kelejian_prucha_moran(ols, w):
    expected = spreg.moran_KP(w, ols.u, ols.u**2)[0]
    assert dependence_tests(ols, w, method="kp")["error"].z == pytest.approx(np.ravel(expected)[0])


def test_columbus_standardized_and_homoskedasticity(ols, w):
    tests = dependence_tests(ols, w, method="standardized")
    assert [tests["lag"].z, tests["error"].z] == pytest.approx([3.187830, 2.751016])
    assert esda_opg.homoskedasticity_test(ols, w, method="opg").statistic == pytest.approx(
        10.050957
    )
    assert esda_opg.homoskedasticity_test(ols, w).method == "opg_full"


def test_joint_standardized_equals_dense():
    y, x, w, m = sample(2)
    tests = dependence_tests(fit(y, x), w, w_error=m, method="standardized")
    assert list(tests) == ["lag", "error", "joint"]
    assert tests["joint"].statistic == pytest.approx(
        dtg.standardized_joint(y, with_constant(x), w, m)
    )


def irregular(w):
    """Not standardised, with an island and a negative weight."""
    w = w * np.arange(1, len(w) + 1)[:, None] / 10
    w[3], w[5, 6] = 0, -0.4
    return w


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", ["one", "two", "lists", "irregular"])
def test_dependence_equals_dense(method, shape):
    y, x, w, m = sample(1)
    lags, errors = {
        "one": ([w], [w]),
        "two": ([w], [m]),
        "lists": ([w, m], [m, w.T, ring(40).toarray()]),
        "irregular": ([irregular(w)], [m]),
    }[shape]
    tests = dependence_tests(fit(y, x), lags, w_error=errors, method=method)
    assert by_key(tests) == pytest.approx(dtg.dependence(y, with_constant(x), lags, errors, method))
    assert [tests[key].df for key in ("robust_lag", "error")] == [len(lags), len(errors)]


@pytest.mark.parametrize("change", [np.copy, irregular])
def test_the_other_families_equal_dense(change):
    y, x, w, m = sample(2)
    w, ols, full_x = change(w), fit(y, x), with_constant(x)
    for method in METHODS:
        expected = dtg.durbin(y, full_x, w, method)
        assert by_key(durbin_tests(ols, w, method=method)) == pytest.approx(expected)
    tests = dependence_tests(ols, w, w_error=m, method="standardized")
    assert tests["lag"].z == pytest.approx(dtg.standardized(y, full_x, w, "lag"))
    assert tests["error"].z == pytest.approx(dtg.standardized(y, full_x, m, "error"))
    z = np.random.default_rng(0).normal(size=(40, 3))
    for method in ("opg", "opg_full"):
        test = esda_opg.homoskedasticity_test(ols, w, w_error=m, z=z, method=method)
        expected = dt.homoskedasticity(y, full_x, w, m, z, method == "opg_full")
        assert (test.statistic, test.df) == (pytest.approx(expected), 3)
    components = esda_opg.error_components_test(ols, w)
    assert components.z == pytest.approx(yang.error_components(y, full_x, w))


def test_error_components_in_small_row_blocks(monkeypatch):
    y, x, w, _ = sample(3)
    monkeypatch.setattr(products, "ROW_BLOCK_ENTRIES", 50)
    expected = yang.error_components(y, with_constant(x), w)
    assert esda_opg.error_components_test(fit(y, x), w).z == pytest.approx(expected)


def test_homoskedasticity_scores_and_hessian_by_finite_differences():
    y, x, w, m = sample(4)
    data = y, with_constant(x), w, m, x - x.mean(axis=0)
    theta, contributions, hessian = dt.ingredients(*data, full=True)
    steps = 1e-4 * np.eye(len(theta))

    def slope(at):
        return np.array([dt.loglik(at + h, *data) - dt.loglik(at - h, *data) for h in steps]) / 2e-4

    assert contributions.sum(axis=0) == pytest.approx(slope(theta), abs=1e-5)
    curvature = np.array([slope(theta - h) - slope(theta + h) for h in steps]) / 2e-4
    assert hessian[:, :6] == pytest.approx(curvature[:, :6], abs=1e-4)


def test_published_homoskedasticity_test_says_when_the_origin_of_y_decides(y, x, w):
    shifted = [
        esda_opg.homoskedasticity_test(fit(y + c, x), w, method="opg") for c in range(-150, 400, 10)
    ]
    full = esda_opg.homoskedasticity_test(fit(y, x), w, method="opg_full")
    flagged = [has_note(test, "origin of y") for test in shifted]
    assert any(flagged)
    assert flagged == [test.rejects() != full.rejects() for test in shifted]


@pytest.mark.parametrize("transform", ["r", "b"])
def test_durbin_lm_is_spregs(y, x, w, transform):
    w.transform = transform
    ols = spreg.OLS(y, x, w, spat_diag=True)
    theirs = [ols.lm_wx, ols.rlm_wx, ols.lm_lag, ols.rlm_durlag, ols.lm_spdurbin]
    ours = [(t.statistic, t.pvalue) for t in durbin_tests(ols, w, method="lm").values()]
    assert np.array(ours) == pytest.approx(np.array(theirs))


def test_every_kind_of_weights_gives_the_same(ols, w):
    matrix = w.sparse
    shuffled = sparse.csr_array(matrix.copy())
    for row in range(49):
        span = slice(*shuffled.indptr[row : row + 2])
        shuffled.indices[span] = shuffled.indices[span][::-1]
    shuffled.has_sorted_indices = False
    before = shuffled.indices.copy()
    kinds = [
        libpysal.graph.Graph.from_W(w),
        libpysal.weights.WSP(matrix),
        matrix.toarray(),
        shuffled,
    ]
    kinds += [matrix.tocoo(), matrix.tocsc(), matrix.toarray().tolist(), [w], (w,)]
    for weights in kinds:
        assert_columbus(dependence_tests(ols, weights), "opg_het")
    assert np.array_equal(shuffled.indices, before)


def test_callers_data_and_weights_are_untouched(y, x, w):
    w.transform = "b"
    ols = spreg.OLS(y, x)
    for array in (ols.y, ols.x, w.sparse.data, w.sparse.indices):
        array.flags.writeable = False
    assert has_note(dependence_tests(ols, w, bootstrap=9), "not row-standardised")
    assert w.transform == "B"


def test_tiny_pvalues_stay_accurate():
    y, x = np.sin(np.arange(400) / 20), np.random.default_rng(0).normal(size=(400, 1))
    test = dependence_tests(fit(y, x), ring(400), method="lm", alternative="greater")
    assert test["error"].pvalue == pytest.approx(stats.norm.sf(test["error"].z), rel=1e-9, abs=0)
    assert 0 < test["joint"].pvalue < 1e-80
    assert test["joint"].pvalue == pytest.approx(stats.chi2.sf(test["joint"].statistic, 2), abs=0)


def test_results_are_read_only(ols, w):
    tests = dependence_tests(ols, w)
    with pytest.raises(TypeError):
        tests["lag"] = None
    with pytest.raises(dataclasses.FrozenInstanceError):
        tests["lag"].statistic = 0
    assert tests["joint"].z is None
    assert tests["lag"].z ** 2 == pytest.approx(tests["lag"].statistic)
    assert tests.to_frame().loc["joint", "df"] == 2


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (lambda y, x, w: spreg.GM_Lag(y, x, w=w), "GM_Lag.*2SLS"),
        (lambda y, x, w: spreg.TSLS(y, x[:, :1], x[:, 1:], x[:, 1:] ** 2), "TSLS"),
        (lambda y, x, w: spreg.ML_Lag(y, x, w), "ML_Lag.*conditional_test"),
        (lambda y, x, w: spreg.GM_Error(y, x, w), "GM_Error"),
        (lambda y, x, w: spreg.ols.BaseWLS(y[:, None], x, x[:, :1]), "weighted least squares"),
        (
            lambda y, x, w: spreg.OLS(y, x, regimes=[0, 1] * 24 + [0], constant_regi="one"),
            "weighted",
        ),
        (lambda y, x, w: y, "ndarray"),
    ],
)
def test_other_estimators_are_refused_by_name(y, x, w, build, name):
    model = build(y, x, w)
    with pytest.raises(InputError, match=name):
        dependence_tests(model, w)


@pytest.mark.parametrize(
    "option",
    [
        {"method": "x"},
        {"bootstrap": -1},
        {"bootstrap": 9, "seed": "a"},
        {"scheme": "x"},
        {"n_jobs": 0},
    ],
)
def test_bad_options_are_named(ols, w, option):
    with pytest.raises(InputError, match=list(option)[-1]):
        dependence_tests(ols, w, **option)
