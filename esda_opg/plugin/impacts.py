"""Impacts for spreg's own lag and Durbin fits."""

from typing import Any

import numpy as np

from ..inputs.matching.alignment import align_some
from ..inputs.models.fitted_weights import fitted_weights
from ..inputs.models.spreg_fits import read_fit
from ..models.impacts import Multipliers, impacts_of
from ..models.operators import LagOperator
from ..results.estimates import impact_frame


def spreg_impacts(fit: Any, w: Any, w_error: Any, ids: Any, notes: list[str]) -> Any:
    """A table as ``Estimates.impacts`` gives, or None. Any reason for that goes into ``notes``."""
    if "rho" not in vars(fit):
        return None
    result = read_fit(fit)
    weights = fitted_weights(result, align_some(w, w_error, len(result.y), ids))
    operator, lag = LagOperator(weights.lag[0].matrix), float(np.ravel(fit.rho)[0])
    names, lags = result.x.names + result.endogenous.names, result.slx_columns
    covariance, place = np.asarray(getattr(fit, "vm", ()), float), len(names)
    reason = None
    if abs(lag) * operator.scale >= 1:
        reason = "its lag is out of bounds"
    elif any(order > 1 for order in lags.values()):
        reason = "it has higher-order lags of the regressors"
    elif len(covariance) <= place or not np.isfinite(covariance).all():
        reason = "it has no covariance of the lag and the slopes"
    if reason:
        notes.append(f"This fit gets no impacts, as {reason}. esda_opg.estimate gives them.")
        return None
    regressors: dict[int, int | None] = {j: None for j in range(1, place) if j not in lags}
    regressors |= {names.index(names[j].removeprefix("W_")): j for j in lags}
    table = impacts_of(
        Multipliers.of(operator, lag), np.ravel(fit.betas), covariance, regressors, place
    )
    return impact_frame(table, [names[j] for j in regressors], 0.95)
