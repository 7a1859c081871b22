"""A spreg OLS result with its weights, as :class:`ModelData`."""

import os
from typing import Any

import numpy as np

from ...errors import InputError
from ..matching.alignment import align_some, require_single
from ..model_data import ModelData, Places, among, as_precisions, is_candidates, named_candidates
from ..variables import Columns
from ..weights.objects import as_weights_list
from .fitted_weights import refuse_lags_in_regimes
from .spreg_fits import is_least_squares, read_fit, read_ols

SLX_REMOVED = "The fit's lagged regressors were taken out; the models with WX add them."


def data_of_ols(ols: Any, w: Any, w_error: Any, ids: Any, obs_weights: Any) -> ModelData:
    import pandas as pd

    if not is_least_squares(ols):
        read_ols(ols)  # which refuses other estimators by name
    fit = read_fit(ols)
    n, x = len(fit.y), fit.without_slx()
    y = Columns(fit.y.copy(), [str(vars(ols).get("name_y", "y"))])
    precisions, rows = as_precisions(obs_weights, n), np.arange(n)
    places = Places(pd.RangeIndex(n), rows, rows)

    def under(one: Any, name: str | None = None) -> ModelData:
        if isinstance(one, str | os.PathLike):
            raise InputError(
                f"{str(one)!r} is a recipe or a file, and a spreg result has no map to match it "
                "to. Give a weights object, or use diagnose(data, formula, w)."
            )
        named = one if name is None else require_single(as_weights_list(one, name), "A candidate")
        weights = align_some(named, w_error, n, ids)
        refuse_lags_in_regimes(ols, x, weights.lag[0])
        if fit.slx_columns:
            weights.notes.append(SLX_REMOVED)
        return ModelData(y, x, weights, places, x_has_constant=True, obs_weights=precisions)

    if is_candidates(w):
        return among({name: under(one, name) for name, one in named_candidates(w).items()})
    return under(w)
