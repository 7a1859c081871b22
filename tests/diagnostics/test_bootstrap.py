import joblib
import numpy as np
import pytest
import spreg
from scipy import linalg, optimize

import esda_opg
from esda_opg import InputError, dependence_tests
from esda_opg.diagnostics.bootstrap import draw_errors
from esda_opg.engine import arrays
from esda_opg.inputs.weights.objects import as_weights
from esda_opg.models.higher_order.fitting import fit_components
from tests.dense import dt, dtg, yang
from tests.helpers import fit, has_note, sample, with_constant

SCHEMES = ["iid", "rademacher", "mammen"]


def test_draws_have_the_right_distribution():
    ones = np.ones((100, 1))
    rademacher, mammen = (draw_errors(ones, scheme, 1, range(2000)) for scheme in SCHEMES[1:])
    assert [np.mean(rademacher**p) for p in (1, 2, 3)] == pytest.approx([0, 1, 0], abs=0.01)
    assert [np.mean(mammen**p) for p in (1, 2, 3, 4)] == pytest.approx([0, 1, 1, 2], abs=0.03)
    picks, counts = np.unique(draw_errors(np.c_[1.0:4], "iid", 1, range(9000)), return_counts=True)
    assert (list(picks), list(counts)) == ([-1, 0, 1], pytest.approx([9000] * 3, rel=0.03))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_draw_is_the_dense_statistic_of_its_data(scheme):
    y, x, w, m = sample(5)
    ols, full_x, options = fit(y, x), with_constant(x), {"bootstrap": 9, "seed": 2}

    def outcomes(scheme):
        return (ols.predy + draw_errors(ols.u, scheme, 2, range(9))).T

    cases = [
        (
            dependence_tests(ols, w, w_error=m, scheme=scheme, **options)["robust_error"],
            [
                dtg.dependence(d, full_x, [w], [m], "opg_het")["robust_error"]
                for d in outcomes(scheme)
            ],
        ),
        (
            dependence_tests(ols, w, method="standardized", scheme=scheme, **options)["lag"],
            [dtg.standardized(d, full_x, w, "lag") ** 2 for d in outcomes(scheme)],
        ),
        (
            esda_opg.durbin_tests(ols, w, method="kp", scheme=scheme, **options)["robust_wx"],
            [dtg.durbin(d, full_x, w, "kp")["robust_wx"] for d in outcomes(scheme)],
        ),
        (
            esda_opg.error_components_test(ols, w, scheme=scheme, **options),
            [yang.error_components(d, full_x, w) ** 2 for d in outcomes(scheme)],
        ),
        (
            esda_opg.homoskedasticity_test(ols, w, **options),
            [dt.homoskedasticity(d, full_x, w, w, x, True) for d in outcomes("iid")],
        ),
    ]
    for test, expected in cases:
        assert test.bootstrap.draws == pytest.approx(expected)
        assert test.bootstrap_pvalue == (1 + np.sum(np.array(expected) >= test.statistic)) / 10


@pytest.mark.parametrize("scheme", SCHEMES)
def test_one_seed_one_answer(ols, w, scheme, monkeypatch):
    def draws(seed=7, **options):
        tests = dependence_tests(ols, w, bootstrap=299, seed=seed, scheme=scheme, **options)
        return tests["robust_lag"].bootstrap.draws

    whole = draws()
    assert draws(8) != pytest.approx(whole)
    for elements in (1, 49 * 9):
        monkeypatch.setattr(arrays, "BLOCK_ELEMENTS", elements)
        assert draws() == pytest.approx(whole, rel=1e-8)
    assert draws(n_jobs=2) == pytest.approx(whole, rel=1e-8)


def test_an_unseeded_run_says_how_to_repeat_it(ols, w):
    first = dependence_tests(ols, w, bootstrap=49)
    assert dependence_tests(ols, w, bootstrap=49, seed=first["lag"].bootstrap.seed) == first


def test_one_sided_alternatives_and_critical_values(ols, w):
    two, up, down = (
        dependence_tests(ols, w, bootstrap=199, seed=1, alternative=side)
        for side in ("two-sided", "greater", "less")
    )
    assert up["error"].pvalue == pytest.approx(two["error"].pvalue / 2)
    assert down["error"].pvalue == pytest.approx(1 - up["error"].pvalue)
    assert up["error"].bootstrap_pvalue + down["error"].bootstrap_pvalue == pytest.approx(201 / 200)
    assert up["joint"] == two["joint"]
    assert two["error"].critical_values[0.05] == np.sort(two["error"].bootstrap.draws)[189]
    assert down["error"].critical_values[0.01] == np.sort(down["error"].bootstrap.draws)[1]
    assert np.isnan(dependence_tests(ols, w, bootstrap=19)["lag"].critical_values[0.01])


def test_default_schemes(ols, w):
    schemes = [
        dependence_tests(ols, w, method=m, bootstrap=5)["lag"].bootstrap.scheme
        for m in ("lm", "opg")
    ]
    assert schemes == ["iid", "rademacher"]
    with pytest.raises(InputError, match="keeps the unequal variances"):
        esda_opg.homoskedasticity_test(ols, w, bootstrap=9, scheme="wild")


def test_unrestricted_residuals_come_from_the_model_under_test():
    y, x, w, m = sample(6)
    full_x, options = with_constant(x), {"bootstrap": 5, "seed": 1, "residuals": "unrestricted"}

    def draws(regressors):
        lag = esda_opg.reduction_test(y, regressors, w_lag=w, w_error=m, drop_error=0).null_fit
        errors = y - lag.lag[0] * w @ y - with_constant(regressors) @ lag.betas
        return full_x @ lag.betas[:3] + draw_errors(errors[:, None], "rademacher", 1, range(5)).T

    test = dependence_tests(fit(y, x), w, **options)["lag"]
    expected = [dtg.dependence(d, full_x, [w], [w], "opg_het")["lag"] for d in draws(x)]
    assert (test.bootstrap.residuals, test.bootstrap.draws) == (
        "unrestricted",
        pytest.approx(expected),
    )

    options["method"] = "lm"
    test = esda_opg.durbin_tests(fit(y, x), w, **options)["wx"]
    wider = fit(y, np.hstack([x, w @ x]))
    outcomes = full_x @ wider.betas[:3] + draw_errors(wider.u, "iid", 1, range(5))
    assert test.bootstrap.draws == pytest.approx(
        [dtg.durbin(d, full_x, w, "lm")["wx"] for d in outcomes.T]
    )


def test_error_components_fit_equals_dense():
    rng = np.random.default_rng(0)
    _, x, w, _ = sample(7, n=80)
    y, basis = (
        x[:, 0] + 2 * w @ rng.normal(size=80) + rng.normal(size=80),
        linalg.orth(with_constant(x)),
    )

    def whitened(ratio):
        root = linalg.fractional_matrix_power(np.eye(80) + ratio * w @ w.T, -0.5).real
        residuals = dtg.ols(root @ y, root @ basis)[1]
        return residuals, 40 * np.log(residuals @ residuals) - np.linalg.slogdet(root)[1]

    ratio = optimize.minimize_scalar(
        lambda r: whitened(r)[1], bounds=(0, 50), options={"xatol": 1e-8}
    ).x
    found = fit_components(y[:, None], basis, as_weights(w).matrix)[1]
    assert ratio > 1
    assert found[:, 0] == pytest.approx(whitened(ratio)[0], abs=1e-5)
    test = esda_opg.error_components_test(fit(y, x), w, bootstrap=19, residuals="unrestricted")
    assert has_note(test, "from unrestricted residuals")


def test_progress_bar_shows_only_when_wanted(ols, w, capsys):
    dependence_tests(ols, w, bootstrap=99)
    assert capsys.readouterr() == ("", "")
    dependence_tests(ols, w, bootstrap=99, progress=True)
    out, err = capsys.readouterr()
    assert (out, "bootstrap" in err) == ("", True)


@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "threading", "sequential"])
def test_every_joblib_backend(ols, x, w, backend):
    def run(**options):
        test = dependence_tests(ols, w, method="centered", bootstrap=99, seed=1, **options)["lag"]
        return test.bootstrap.draws.tolist(), esda_opg.simulate(
            w, x, reps=5000, seed=1, **options
        ).rate.tolist()

    with joblib.parallel_config(backend=backend):
        spread = run(n_jobs=2)
    assert spread == run()


def test_the_unrestricted_estimates_are_returned(ols, y, x, w):
    options = {"method": "lm", "bootstrap": 9, "residuals": "unrestricted"}
    tests, durbin = dependence_tests(ols, w, **options), esda_opg.durbin_tests(ols, w, **options)
    both = tests["joint"].unrestricted_fit  # spatialreg's values
    assert [*both.lag, *both.error, both.loglik] == pytest.approx(
        [0.369374, 0.146417, -182.555024], abs=1e-6
    )
    assert tests["error"].unrestricted_fit.error == pytest.approx([0.546753], abs=1e-6)
    theirs, ours = spreg.ML_Lag(y, x, w, slx_lags=1), durbin["joint"].unrestricted_fit
    assert [*ours.betas, *ours.lag] == pytest.approx(theirs.betas.ravel(), rel=1e-5)
    reduced = esda_opg.reduction_test(y, x, w_lag=w, w_error=w, drop_error=0, **options)
    assert reduced.unrestricted_fit.betas == pytest.approx(both.betas)
