"""Seeded simulations. Bounds allow about three standard errors around the stated targets."""

import numpy as np
import pytest

from esda_opg.simulation import designs, networks
from tests.helpers import outside_file


def rates(arguments, column="rate", **changes):
    table = designs.run_case(1, **(arguments | changes))
    return table.set_index(["lag", "error", "method", "test"])[column].sort_index()


def case(design, name=None, data=None):
    return next(given for label, given in designs.cases(design, data) if name in (None, label))


@pytest.fixture(scope="module")
def grid():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(225, 2))
    return {"w": networks.lattice(15, 15, rng, rook=True), "x": x, "reps": 2000}


@pytest.mark.parametrize("errors", ["normal", "chi2"])
def test_dependence_and_durbin(grid, errors):
    methods = ["opg_het", "opg", "kp", "lm", "standardized"]
    for family, chosen in (("dependence", methods), ("durbin", methods[:4])):
        found = rates(
            grid, tests=family, methods=chosen, errors=errors, lag=[0, 0.4], error=[0, 0.4]
        )
        assert found[0, 0].between(0.03, 0.075).all()
        assert found[0.4, 0][:, "lag"].min() > 0.95
        assert found[0, 0.4][:, "joint"].min() > 0.85
        assert found[0.4, 0][:, "robust_lag"].min() > 0.8
    assert found[0, 0.4][:, "robust_wx"].min() > 0.7  # error dependence is a Durbin model too


def test_robust_tests_resist_a_weak_other_effect(grid):
    found = rates(grid, lag=[0, 0.15], error=[0, 0.15])
    assert found[0.15, 0][:, "error"].min() > 0.2 > 0.08 > found[0.15, 0][:, "robust_error"].max()
    assert found[0, 0.15][:, "lag"].min() > 0.1 > 0.08 > found[0, 0.15][:, "robust_lag"].max()


def test_why_the_package_exists():
    found = rates(case("groups-het"), reps=1500)[0, 0][:, "error"]
    assert found["lm"] > 0.4
    assert found[["opg_het", "kp"]].between(0.005, 0.06).all()


def test_homoskedasticity():
    assert rates(case("dt"), lag=0, error=0, reps=2000).between(0.04, 0.085).all()
    assert (
        rates(case("dt"), "bootstrap_rate", lag=0, error=0, reps=500, bootstrap=59)
        .between(0.02, 0.08)
        .all()
    )
    assert rates(case("dt", "variance exp(x)"), reps=200).min() > 0.95


def test_error_components(grid):
    def with_component(rng, shape):
        return 2 * grid["w"] @ rng.normal(size=shape) + rng.normal(size=shape)

    options = {"tests": "error_components", "alternative": "greater"}
    assert 0.03 < rates(grid, errors="mixture", **options).item() < 0.08
    assert rates(grid, errors=with_component, **options).item() > 0.8


def test_dtg_table_3():
    found = rates(case("dtg", data=outside_file("htoledo.dat")), lag=0, error=[0.3, 0.6], reps=4000)
    ours = [found[0, 0.3, *key] for key in (("lm", "robust_error"), ("opg_het", "robust_error"))]
    ours += [found[0, error, "opg_het", "robust_lag"] for error in (0.3, 0.6)]
    assert ours == pytest.approx([0.325, 0.285, 0.099, 0.208], abs=0.045)


@pytest.mark.parametrize("name", ["n=50 normal unequal", "n=50 lognormal equal"])
def test_wild_bootstrap_in_yangs_design(name):
    found = rates(case("yang", name), "bootstrap_rate", methods="opg_het", bootstrap=199, reps=2000)
    assert 0.03 < found[0, 0, "opg_het", "joint"] < 0.075


@pytest.mark.parametrize(("model", "strong"), [("sarar", 0.6), ("mess", -0.8)])
def test_conditional_tests_under_strong_dependence(grid, model, strong):
    options = {"model": model, "reps": 150, "methods": ["lm", "opg", "opg_het"]}
    for tested, other in (("lag", "error"), ("error", "lag")):
        size = rates(grid, tests=f"conditional_{tested}", **options, **{other: strong})
        assert size.between(0.005, 0.11).all()
    power = rates(
        grid, tests="conditional_error", **options | {"reps": 20}, lag=strong, error=strong
    )
    assert power.min() > 0.8


def test_dtb_table_3():
    found = rates(case("dtb"), lag=0.1, reps=200)[0.1, 0]
    for framework, published in (("ml", 0.415), ("gmm", 0.455)):
        assert found[framework, "error"] == pytest.approx(published, abs=0.13)
        assert found[framework][["robust_error", "conditional_error"]].between(0.01, 0.11).all()
        assert found[framework][["lag", "robust_lag", "conditional_lag"]].min() > 0.5


def test_network_tests_with_unequal_variances():
    arguments = case("dtb-het", "12 groups of 10-15 normal")
    found = rates(arguments, error=0, reps=600, methods=["ml", "het"])[0, 0]
    assert found["ml", "error"] > 0.1
    assert found["het"].between(0.015, 0.08).all()
    power = rates(arguments, lag=0.4, error=0, beta=(1.2, 1), reps=60)[0.4, 0]
    assert min(power[:, "lag"].min(), power[:, "contextual"].min()) > 0.8
