"""No path whose null is OLS may hold an n-by-n array, which here would take 7 GB."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import esda_opg
from tests.helpers import fit, ring

N = 30_000
Y, X = np.random.default_rng(0).normal(size=(2, N))
HALVES = sparse.block_diag([ring(N // 2)] * 2, format="csr")
CALLS = {
    "choice": lambda: esda_opg.choose_model(fit(Y, X), HALVES),
    "panel": lambda: esda_opg.panel_tests(
        np.r_[Y, X], np.r_[X, Y**2], HALVES, *np.divmod(np.arange(2 * N), 2), effects="both"
    ),
    "centered": lambda: esda_opg.durbin_tests(fit(Y, X), HALVES, method="centered"),
    "standardized": lambda: esda_opg.dependence_tests(fit(Y, X), HALVES, method="standardized"),
    "bootstrap": lambda: esda_opg.dependence_tests(fit(Y, X), HALVES, bootstrap=499),
    "durbin": lambda: esda_opg.durbin_tests(fit(Y, X), HALVES, method="kp"),
    "homoskedasticity": lambda: esda_opg.homoskedasticity_test(fit(Y, X), HALVES),
    "components": lambda: esda_opg.error_components_test(fit(Y, X), HALVES),
    "reduction": lambda: esda_opg.reduction_test(Y, X, w_lag=HALVES, drop_lag=0),
    **{
        name: lambda name=name: esda_opg.network_tests(
            Y, X, HALVES, np.arange(N) // (N // 2), contextual=X, framework=name
        )
        for name in ("ml", "gmm", "het")
    },
}


@pytest.mark.parametrize("name", CALLS)
def test_memory_is_linear(name):
    tracemalloc.start()
    try:
        CALLS[name]()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 80e6
