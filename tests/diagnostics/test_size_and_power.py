"""Seeded simulations. A size must lie within three standard errors of 5%.

The tests that really are conservative or liberal are held to that instead, and the manual says so.
"""

import numpy as np
import pandas as pd
import pytest
import spreg

import esda_opg
from esda_opg.simulation import designs, networks
from tests.helpers import outside_file


def table(arguments, **changes):
    found = designs.run_case(1, **(arguments | changes))
    return found.set_index(["lag", "error", "method", "test"]).sort_index()


def rates(arguments, **changes):
    return table(arguments, **changes)["rate"]


def case(design, name=None, data=None):
    return next(given for label, given in designs.cases(design, data) if name in (None, label))


def errors_from(rows, target=0.05, prefix=""):
    """How many standard errors each rate lies above the target."""
    return (rows[f"{prefix}rate"] - target) / np.sqrt(target * (1 - target) / rows[f"{prefix}reps"])


def assert_size(rows, prefix=""):
    assert len(rows)
    assert rows[f"{prefix}rate"][~(errors_from(rows, prefix=prefix).abs() <= 3)].to_dict() == {}


def assert_conservative(rows, least):
    assert rows["rate"][~rows["rate"].between(least, 0.05)].to_dict() == {}


@pytest.fixture(scope="module")
def grid():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(225, 2))
    return {"w": networks.lattice(15, 15, rng, rook=True), "x": x, "reps": 2000}


@pytest.mark.parametrize("errors", ["normal", "chi2"])
@pytest.mark.parametrize("family", ["dependence", "durbin"])
def test_equal_variances(grid, family, errors):
    methods = ["opg_het", "opg", "kp", "lm", "centered", *["standardized"] * (family != "durbin")]
    found = table(grid, tests=family, methods=methods, errors=errors, lag=[0, 0.4], error=[0, 0.4])
    assert_size(found.loc[0, 0])
    found = found["rate"]
    assert found[0.4, 0][:, "lag"].min() > 0.95
    assert found[0, 0.4][:, "joint"].min() > 0.85
    assert found[0.4, 0][:, "robust_lag"].min() > 0.8
    # Error dependence is a Durbin model too.
    assert family != "durbin" or found[0, 0.4][:, "robust_wx"].min() > 0.7


def test_durbin_under_unequal_variances(grid):
    options = {"tests": "durbin", "variances": np.exp(2 * grid["w"] @ grid["x"][:, 0])}
    found = table(grid, methods=["opg_het", "kp", "centered", "lm"], **options).loc[0, 0]
    assert_size(found.drop("lm"))
    assert found.loc["lm", "wx"]["rate"] > 0.09
    assert rates(grid, methods="centered", gamma=[0.8, 0], **options)[:, :, :, "wx"].item() > 0.8


def test_robust_tests_resist_a_weak_other_effect(grid):
    found = rates(grid, lag=[0, 0.15], error=[0, 0.15], methods=["opg_het", "kp", "lm", "centered"])
    assert found[0.15, 0][:, "error"].min() > 0.2 > 0.08 > found[0.15, 0][:, "robust_error"].max()
    assert found[0, 0.15][:, "lag"].min() > 0.1 > 0.08 > found[0, 0.15][:, "robust_lag"].max()


@pytest.mark.parametrize("place", designs.DESIGNS["sizes"]["vary"]["place"])
def test_centered_keeps_its_size(place):
    found = table(case("sizes", place), reps=2000, methods=["centered", "opg_het"]).loc[0, 0]
    assert_size(found.loc["centered"])
    assert (found.loc["opg_het", "error"]["rate"] > 0.08) == (
        place in ("blocks", "election-states", "band")
    )


def test_centered_finds_what_dummies_hide():
    found = rates(case("blocks", "equal variances"), error=0.2, reps=1000)[0, 0.2][:, "error"]
    assert found["centered"] > 0.75 > 0.2 > found["opg_het"]


def test_a_few_units_with_most_of_the_variance_make_the_tests_conservative():
    found = table(case("groups-het"), reps=2000).loc[0, 0]
    assert found.loc["lm", "error"]["rate"] > 0.4
    assert_conservative(found.drop("lm"), 0.01)


def test_homoskedasticity_is_liberal_without_its_bootstrap():
    null = case("dt") | {"lag": 0, "error": 0}
    assert errors_from(table(null, reps=4000), 0.068).abs().max() < 3
    assert_size(table(null, reps=1000, bootstrap=39, methods="opg_full"), "bootstrap_")
    assert rates(case("dt", "variance exp(x)"), reps=200).min() > 0.95


def test_error_components(grid):
    def with_component(rng, shape):
        return 2 * grid["w"] @ rng.normal(size=shape) + rng.normal(size=shape)

    options = {"tests": "error_components", "alternative": "greater"}
    assert_size(table(grid, errors="mixture", **options))
    assert rates(grid, errors=with_component, **options).item() > 0.8


def test_dtg_table_3():
    found = table(case("dtg", data=outside_file("htoledo.dat")), lag=0, error=[0.3, 0.6], reps=4000)
    published = {
        (0.3, "lm", "robust_error"): 0.325,
        (0.3, "opg_het", "robust_error"): 0.285,
        (0.3, "opg_het", "robust_lag"): 0.099,
        (0.6, "opg_het", "robust_lag"): 0.208,
    }
    for cell, rate in published.items():  # each from 1,000 replications
        error = np.sqrt(rate * (1 - rate) * (1 / 1000 + 1 / 4000))
        assert found["rate"][0, *cell] == pytest.approx(rate, abs=3 * error)


@pytest.mark.parametrize("name", ["n=50 normal unequal", "n=50 lognormal equal"])
def test_wild_bootstrap_in_yangs_design(name):
    found = table(case("yang", name), methods="opg_het", bootstrap=199, reps=2000)
    assert_size(found.query("test == 'joint'"), "bootstrap_")


@pytest.mark.parametrize(("tested", "other"), [("lag", "error"), ("error", "lag")])
@pytest.mark.parametrize(("model", "strong"), [("sarar", 0.6), ("mess", -0.8)])
def test_conditional_tests_under_strong_dependence(grid, model, strong, tested, other):
    options = {"tests": f"conditional_{tested}", "model": model, "reps": 1000, other: strong}
    assert_size(table(grid, methods=["lm", "opg"], **options))
    unequal = np.exp(grid["x"][:, 0] + grid["w"] @ grid["x"][:, 0])
    assert_size(table(grid, methods="opg_het", variances=unequal, **options))
    assert rates(grid, **options | {"reps": 20, tested: strong}).item() > 0.8


@pytest.mark.parametrize("fitted", ["ols", "lag", "error", "sdm", "sdem", "sarar"])
def test_specification_tests_under_strong_dependence(fitted):
    found = table(case("specification", fitted), reps=1000)
    assert_size(found.query("test != 'variances'"))
    assert found.query("test == 'variances'")["rate"].item() > 0.95


def test_specification_tests_find_what_is_left_and_keep_equal_variances():
    found = rates(case("specification", "lag"), error=0.4, reps=100)[0.7, 0.4, "moments"]
    assert found["error"] > 0.85
    equal = table(case("specification", "sarar"), variances=None, reps=1000)
    assert_size(equal.query("test == 'variances'"))


@pytest.mark.parametrize("lag", [0, 0.7])
def test_specification_tests_with_an_endogenous_regressor(lag):
    layout, rng = case("specification", "ols"), np.random.default_rng(1)
    w, x, spread = layout["w"], layout["x"], np.sqrt(layout["variances"])[:, None]
    inverse, q, rejected = np.linalg.inv(np.eye(400) - lag * w), rng.normal(size=(400, 1)), []
    for _ in range(1000):
        errors = spread * rng.normal(size=(400, 1))
        endogenous = q + 0.6 * errors + rng.normal(size=(400, 1))
        y = inverse @ (x.sum(axis=1, keepdims=True) + endogenous + errors)
        own = (np.c_[endogenous, w @ y], np.c_[q, w @ x]) if lag else (endogenous, q)
        tests = esda_opg.specification_tests(spreg.TSLS(y, x, *own), w)
        rejected.append({key: test.rejects() for key, test in tests.items() if key != "variances"})
    assert_size(pd.DataFrame(rejected).mean().to_frame("rate").assign(reps=1000))


def test_specification_bootstrap_in_a_small_sample():
    found = table(
        case("sizes", "columbus"), tests="specification", methods=None, bootstrap=19, reps=400
    )
    assert_size(found.query("test != 'variances'"), "bootstrap_")


def test_the_true_model_is_named_as_often_as_by_the_moments():
    options = {"reps": 25, "methods": ["best", "best_or_close", "moments"]}
    table = designs.run_design("choice", seed=1, case="lattice", **options)
    found = table.groupby("method")["rate"].mean()
    # The moments know no broad pattern. Offering one where there is none may cost three points.
    assert found["best"] > max(0.7, found["moments"] - 0.05 - 0.03)
    assert found["best_or_close"] > 0.9
    # A spare coefficient costs ln 400 = 6, so the next larger models are within the margin.
    assert found["close_length"] < 2


@pytest.mark.parametrize("effects", ["unit", "both"])
@pytest.mark.parametrize("shape", ["10x10 T=3", "7x7 T=17"])
def test_panels(shape, effects):
    found = table(case("panel", f"{shape} {effects} hard"), reps=1000, methods=["centered", "lm"])
    assert_size(found.query("method == 'centered'"))
    assert found["rate"][0, 0, "lm", "error"] > 0.1
    assert (
        rates(case("panel", f"{shape} {effects} ideal"), error=0.5, reps=50)[:, :, :, "error"].min()
        > 0.85
    )


def test_an_unbalanced_panel_with_time_effects():
    assert_size(table(case("panel", "10x10 T=3 both hard, a fifth absent"), reps=1000))


def test_dtb_table_3():
    found = table(case("dtb"), lag=0.1, reps=1000).loc[0.1, 0]
    assert_size(found.query("test in ('robust_error', 'conditional_error')"))
    for framework, published in (("ml", 0.415), ("gmm", 0.455)):
        error = np.sqrt(published * (1 - published) * 2 / 1000)
        assert found["rate"][framework, "error"] == pytest.approx(published, abs=3 * error)
        assert found["rate"][framework][["lag", "robust_lag", "conditional_lag"]].min() > 0.5


def test_the_further_contextual_tests():
    layout, rng = case("dtb-9")["layouts"][0], np.random.default_rng(1)
    w, x, traits = layout["w"], rng.normal(size=len(layout["x"])), layout["contextual"]
    for strength, reps in ((0, 1000), (0.5, 20)):
        draws = x + strength * w @ traits[:, 0] + rng.normal(size=(reps, len(x)))
        runs = (
            esda_opg.network_tests(
                y, x, w, layout["groups"], contextual=traits, all_contextual=True
            )
            for y in draws
        )
        found = pd.DataFrame(
            {k: t.rejects() for k, t in run.items() if "contextual" in k} for run in runs
        ).mean()
        if strength:
            assert found.min() > 0.8
        else:
            assert_size(found.to_frame("rate").assign(reps=reps))


def test_network_tests_with_unequal_variances():
    arguments = case("dtb-het", "12 groups of 10-15 normal")
    found = table(arguments, error=0, reps=1000, methods=["ml", "het"]).loc[0, 0]
    assert found["rate"]["ml", "error"] > 0.1
    assert_size(found.loc["het"])
    power = rates(arguments, lag=0.4, error=0, beta=(1.2, 1), reps=60)[0.4, 0]
    assert min(power[:, "lag"].min(), power[:, "contextual"].min()) > 0.8
