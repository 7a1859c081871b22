"""Reading the data out of spreg's results, and refusing the models that cannot be tested."""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...engine.arrays import Array
from ...errors import InputError
from ..panel.grid import Grid
from ..response import Response, check_outcome
from ..variables import Columns, as_columns, as_outcome
from .from_statsmodels import is_statsmodels, read_statsmodels

_GM = ("GM_Error", "GM_Endog_Error", "GM_Combo")
ESTIMATORS = (
    "TSLS",
    "GM_Lag",
    *(name + variant for name in _GM for variant in ("", "_Het", "_Hom")),
    "GMM_Error",
    "ML_Lag",
    "ML_Error",
)
PANELS = {"PooledOLS": "none", "PanelFE": "unit", "PanelRE": "unit"}  # with their effects
KEPT_INSTRUMENTS = "_opg_instruments"  # the attribute in which a registered fit keeps its q
_LAG_NAME = re.compile(r"W(\d*)_")


class FittedData(NamedTuple):
    y: Array
    x: Columns


def read_regression(fit: Any, families: bool) -> tuple[Array, Columns, Response | None]:
    """A fit without spatial effects, by spreg or statsmodels.

    ``families`` may be other than linear.
    """
    if is_statsmodels(fit):
        y, x, response = read_statsmodels(fit)
    elif estimator_name(fit) == "Probit":
        y, x, response = as_outcome(fit.y), _named(as_columns(fit.x, "x"), fit), Response("probit")
    else:
        return *read_ols(fit), None
    if response and not families:
        raise InputError(
            f"This test needs a linear model, not a {response.family} one. For that, use "
            "dependence_tests and durbin_tests."
        )
    if response:
        check_outcome(Columns(y, ["The outcome"]), response.family, np.arange(len(y)))
    return y, x, response


def read_ols(ols: Any) -> FittedData:
    """y and X, constant included. Residuals are recomputed, as spreg's suffer from offsets."""
    import spreg

    refuse_panel(ols)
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
        if kind in ESTIMATORS:
            either = " or conditional_test" * is_ml(ols)
            remedy = f"After this fit, use specification_tests{either}."
        raise InputError(f"These tests need an OLS result, not {_described(ols)}. {remedy}")
    y = as_outcome(ols.y)
    x = _stacked_regimes(ols) if regimes and "multi" in vars(ols) else ols.x
    return FittedData(y, _named(as_columns(x, "x", len(y)), ols))


def estimator_name(fit: Any) -> str:
    """The name of spreg's own class, also for a user's subclass."""
    own = (c.__name__ for c in type(fit).__mro__ if c.__module__.startswith("spreg"))
    return next(own, type(fit).__name__)


def is_least_squares(fit: Any) -> bool:
    return bool(re.search("OLS|WLS", estimator_name(fit)))


def has_no_spatial_effect(fit: Any) -> bool:
    return is_statsmodels(fit) or is_least_squares(fit) or estimator_name(fit) == "Probit"


def is_ml(fit: Any) -> bool:
    import spreg

    return isinstance(fit, spreg.ML_Lag | spreg.ML_Error)


@dataclass(frozen=True)
class SpregResult:
    """A result of any cross-section estimator that we can test.

    ``slx_columns`` gives the order of each column of x that is a lag. ``evidence`` holds, for the
    lag and the error weights, pairs of columns v and W v that the fit left behind.
    """

    kind: str
    y: Array
    x: Columns
    endogenous: Columns
    instruments: Array
    has_lag: bool
    has_error: bool
    slx_columns: dict[int, int]
    evidence: dict[str, list[tuple[Array, Array]]]
    by_eigenvalues: bool
    response: Response | None

    def without_slx(self) -> Columns:
        kept = [j for j in range(len(self.x.names)) if j not in self.slx_columns]
        return (
            Columns(self.x.values[:, kept], [self.x.names[j] for j in kept])
            if self.slx_columns
            else self.x
        )


def read_fit(fit: Any, given: Any = None, families: bool = False) -> SpregResult:
    """By what the result holds, since GMM_Error is an instance of nine estimators.

    GM_Endog_Error and GM_Combo do not keep their instruments, so those may be ``given``.
    """
    kind, held = type(fit).__name__, getattr(fit, "__dict__", {})
    response = None
    if has_no_spatial_effect(fit):
        y, x, response = read_regression(fit, families)
    elif estimator_name(fit) in ESTIMATORS:
        y, x = as_outcome(fit.y), _named(as_columns(fit.x, "x"), fit)
    else:
        refuse_panel(fit)
        raise InputError(
            f"These tests do not take {_described(fit)}. They take OLS, and without regimes "
            f"{', '.join(ESTIMATORS)}."
        )
    names = [str(name) for name in held.get("name_yend") or []]
    endogenous = as_columns(held.get("yend"), "yend", len(y)).values
    instruments = as_columns(None if response else held.get("q"), "q", len(y)).values
    evidence: dict[str, list[tuple[Array, Array]]] = {"lag": [], "error": []}
    if "rho" in held and "yend" in held:
        evidence["lag"].append((y, endogenous[:, -1:]))
        endogenous, names = endogenous[:, :-1], names[:-1]

    elif "rho" in held and abs(fit.rho) > 1e-6:
        evidence["lag"].append((y, (fit.predy - fit.x @ fit.betas[:-1]) / fit.rho))
    if "e_filtered" in held and abs(error := fit.betas[-1].item()) > 1e-6:
        evidence["error"].append((fit.u, (fit.u - fit.e_filtered) / error))
    given = held.get(KEPT_INSTRUMENTS) if given is None else given
    if given is not None:
        instruments = as_columns(given, "instruments", len(y)).values

    slx = (
        _lags_at_the_end(x.names) if held.get("slx_lags") or "SLX" in held.get("title", "") else {}
    )
    side = "error" if "e_filtered" in held and "rho" not in held else "lag"  # spreg has one W
    for j in (j for j, order in slx.items() if order == 1):
        evidence[side].append((x.values[:, [x.names.index(x.names[j][2:])]], x.values[:, [j]]))
    effects = "rho" in held, "e_filtered" in held
    ord_method = str(held.get("method")).upper() == "ORD"
    return SpregResult(
        kind,
        y,
        x,
        Columns(endogenous, names),
        instruments,
        *effects,
        slx,
        evidence,
        ord_method,
        response,
    )


def _lags_at_the_end(names: list[str]) -> dict[int, int]:
    """The order of each lag that spreg appended. They follow the user's columns in sequence."""
    found, later = {}, (math.inf, 0)
    for j in reversed(range(len(names))):
        match = _LAG_NAME.match(names[j])
        if not match or names[j][match.end() :] not in names[:j]:
            break
        own = int(match[1] or 1), names.index(names[j][match.end() :])
        if own >= later:
            break
        found[j], later = own[0], own
    return dict(sorted(found.items()))


def read_ml(fit: Any) -> SpregResult:
    if not is_ml(fit):
        refuse_panel(fit)
        raise InputError(
            f"The conditional test needs a spreg.ML_Lag or spreg.ML_Error result without "
            f"regimes, not {_described(fit)}. After other fits, use specification_tests(fit, w)."
        )
    return read_fit(fit)


def read_panel(fit: Any) -> tuple[Array, Columns, Grid]:
    """From y and x, whose rows go period by period: the residuals differ between releases."""
    y = as_outcome(fit.y)
    count = len(y) // fit.t
    periods, units = np.divmod(np.arange(len(y)), count)
    return (
        y,
        _named(as_columns(fit.x, "x"), fit),
        Grid(units, periods, list(range(count)), list(range(fit.t))),
    )


def refuse_panel(fit: Any) -> None:
    if "panel" in type(fit).__module__:
        raise InputError(
            f"{type(fit).__name__} is a panel estimator, which these tests do not take. Use "
            "panel_tests(y, x, w, units, periods), or attach(fit, w) after spreg.PooledOLS, "
            "PanelFE or PanelRE."
        )


def _described(fit: Any) -> str:
    kind = type(fit).__name__
    if "TSLS" in kind or "GM_Lag" in kind:
        return f"{kind} (two-stage least squares, 2SLS)"
    return f"{kind} (maximum likelihood)" if "ML_" in kind else kind


def _named(x: Columns, fit: Any) -> Columns:
    names = vars(fit).get("name_x") or []  # the Base classes keep no names
    return Columns(
        x.values, [str(name) for name in [*names, *x.names[len(names) :]][: len(x.names)]]
    )


def _stacked_regimes(ols: Any) -> Array:
    """The block-diagonal X of regimes that were fitted one by one."""
    membership, blocks = np.asarray(ols.regimes), []
    for regime in ols.regimes_set:
        own = ols.multi[regime].x
        blocks.append(np.zeros((len(membership), own.shape[1])))
        blocks[-1][membership == regime] = own
    return np.hstack(blocks)
