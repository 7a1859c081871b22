"""Reading the data out of spreg's results, and refusing the models that cannot be tested."""

from typing import Any, NamedTuple

import numpy as np

from ..engine.arrays import Array
from ..errors import InputError
from .variables import Columns, as_columns, as_outcome
from .weights import Weights


class FittedData(NamedTuple):
    y: Array
    x: Columns


def read_ols(ols: Any) -> FittedData:
    """y and X, constant included. Residuals are recomputed, as spreg's suffer from offsets."""
    import spreg

    kind = type(ols).__name__
    regimes = isinstance(ols, spreg.OLS_Regimes)
    if isinstance(ols, spreg.OLS_Endog_Regimes):
        raise InputError(f"{kind} chose its regimes from y, so the tests do not hold for it.")
    if isinstance(ols, spreg.ols.BaseWLS) or (
        regimes and "Group-wise" in vars(ols).get("title", "")
    ):
        raise InputError(
            f"This {kind} was fitted by weighted least squares, and the tests need ordinary least "
            "squares. Fit without weights (for regimes, regime_err_sep=False); the robust "
            "methods allow unequal variances."
        )
    if not (regimes or isinstance(ols, spreg.OLS) or type(ols) is spreg.ols.BaseOLS):
        remedy = "Fit the model with spreg.OLS and pass that result."
        if "ML_" in kind:
            remedy = "After ML_Lag or ML_Error without regimes, use conditional_test(fit, w)."
        raise InputError(f"These tests need an OLS result, not {_described(ols)}. {remedy}")
    y = as_outcome(ols.y)
    x = _stacked_regimes(ols) if regimes and "multi" in vars(ols) else ols.x
    return FittedData(y, _named(as_columns(x, "x", len(y)), ols))


def is_ml(fit: Any) -> bool:
    import spreg

    return isinstance(fit, spreg.ML_Lag | spreg.ML_Error)


def read_ml(fit: Any) -> tuple[FittedData, str]:
    """The data of an ML_Lag or ML_Error result, and which effect it estimated."""
    import spreg

    if not is_ml(fit):
        raise InputError(
            f"The conditional test needs a spreg.ML_Lag or spreg.ML_Error result without "
            f"regimes, not {_described(fit)}. After OLS, use dependence_tests(ols, w)."
        )
    data = FittedData(as_outcome(fit.y), _named(as_columns(fit.x, "x"), fit))
    return data, "lag" if isinstance(fit, spreg.ML_Lag) else "error"


def check_fitted_weights(fit: Any, effect: str, weights: Weights) -> None:
    """An ML result does not keep its W, but its residuals show whether this is the one."""
    if effect == "lag":
        expected, got = fit.y - fit.x @ fit.betas[:-1] - fit.rho * (weights.matrix @ fit.y), fit.u
    else:
        expected, got = fit.u - fit.lam * (weights.matrix @ fit.u), fit.e_filtered
    if np.linalg.norm(expected - got) > 1e-5 * np.linalg.norm(got) + 1e-9 * np.linalg.norm(fit.y):
        raise InputError(
            f"w is not the weights matrix this {type(fit).__name__} was fitted with. Pass that "
            "one, with the same transform and order; use reduction_test for other weights."
        )


def _described(fit: Any) -> str:
    kind = type(fit).__name__
    if "TSLS" in kind or "GM_Lag" in kind:
        return f"{kind} (two-stage least squares, 2SLS)"
    return f"{kind} (maximum likelihood)" if "ML_" in kind else kind


def _named(x: Columns, fit: Any) -> Columns:
    names = vars(fit).get("name_x") or []  # the Base classes keep no names
    return Columns(x.values, [str(name) for name in [*names, *x.names[len(names) :]]])


def _stacked_regimes(ols: Any) -> Array:
    """The block-diagonal X of regimes that were fitted one by one."""
    membership, blocks = np.asarray(ols.regimes), []
    for regime in ols.regimes_set:
        own = ols.multi[regime].x
        blocks.append(np.zeros((len(membership), own.shape[1])))
        blocks[-1][membership == regime] = own
    return np.hstack(blocks)
