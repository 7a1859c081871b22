"""What a fitted model still leaves out. This method is our own."""

from typing import Any, Unpack

import numpy as np

from ...engine.arrays import Array
from ...errors import Caution
from ...inputs.matching.alignment import align_some
from ...inputs.models.fitted_weights import (
    fitted_weights,
    with_lag_found,
    without_lagged_instruments,
)
from ...inputs.models.spreg_fits import read_fit
from ...inputs.variables import Columns, full_rank_design
from ...models.catalog import EFFECTS, MODELS, model_with
from ...models.design import SpatialDesign, lagged_columns, regressor_columns
from ...parallel import Seed
from ...results.diagnostics import Diagnostics
from ..bootstrap import Inference, Options
from ..ols_fit import fit_ols
from .design import MomentDesign
from .tests import MomentTests

NO_INSTRUMENTS = (
    "This {} does not keep its instruments, so only lags of the regressors stand in, and they may "
    "be weak. Pass q as specification_tests(..., instruments=q), or fit it while registered."
)
AT_BOUNDARY = (
    "Fitted to the moments, this model's estimate lies on the boundary of the stable region, so "
    "the tests are only a guide: the model is wrong, or y has a trend that the regressors miss."
)


def left_out_of(name: str) -> list[str]:
    absent = [key for key, has in zip(EFFECTS, MODELS[name].effects, strict=True) if not has]
    return [*absent, "variances", "overall"]


def moment_design_for(
    spatial: SpatialDesign,
    lagged: Any,
    slx: dict[int, int] | None = None,
    endogenous: Columns | None = None,
    instruments: Array | None = None,
) -> MomentDesign:
    """``slx`` gives the order of each column of X that is itself a lag."""
    slx = slx or {}
    chosen = lagged_columns(spatial, lagged, slx)
    # With nothing to lag, other regressors' lags still tell a lag from error dependence.
    sources = chosen or lagged_columns(spatial, None, slx) or regressor_columns(spatial, slx)
    return MomentDesign(spatial, chosen, sources, slx, endogenous, instruments)


def after_any_fit(
    fit: Any,
    w: Any,
    w_error: Any,
    lagged: Any,
    ids: Any,
    inference: Inference,
    instruments: Any = None,
) -> Diagnostics:
    data = read_fit(fit, instruments)
    weights = fitted_weights(data, align_some(w, w_error, len(data.y), ids))
    spatial, data = SpatialDesign(data.x, weights), with_lag_found(data, weights.lag[0])
    data = without_lagged_instruments(data, weights.lag[0])
    if data.endogenous.names and not data.instruments.shape[1]:
        weights.notes.append(Caution(NO_INSTRUMENTS.format(data.kind)))
    if data.endogenous.names:
        both = np.hstack([data.x.values, data.endogenous.values])
        full_rank_design(Columns(both, data.x.names + data.endogenous.names))
    comparison = moment_design_for(
        spatial, lagged, data.slx_columns, data.endogenous, data.instruments
    )
    name = model_with(data.has_lag, data.has_error, wx=False)
    # Lags that are in X count as regressors, and only those that it lacks are left to test.
    complete = data.slx_columns and not comparison.terms.columns
    fitted = MomentTests(comparison, fit_ols(spatial, data.y))
    keys = [key for key in left_out_of(name) if key != "wx" or not complete]
    tests = fitted.test(name, keys, inference)
    notes = comparison.notes + tests.notes
    if tests["overall"].null_fit and fitted.estimate(name).at_boundary.any():
        notes.append(AT_BOUNDARY)
    return Diagnostics(tests, notes)


def specification_tests(
    fit: Any,
    w: Any,
    *,
    w_error: Any = None,
    lagged: Any = None,
    ids: Any = None,
    instruments: Any = None,
    bootstrap: int = 0,
    seed: Seed = None,
    **options: Unpack[Options],
) -> Diagnostics:
    """Test what a fitted model still leaves out, at any size and allowing unequal variances.

    The model is estimated again from the moments of :func:`choose_model`, so the tests hold
    however strong the fitted effects are. The method is our own, with the test of Koenker (1981)
    for the variances: see :doc:`/methods`.

    Parameters
    ----------
    fit : spreg result
        ``OLS``, ``TSLS``, ``GM_Lag``, ``GMM_Error``, ``ML_Lag``, ``ML_Error``, or one of the
        ``GM_Error``, ``GM_Endog_Error`` and ``GM_Combo`` families. It may have ``slx_lags`` and
        endogenous regressors; only ``OLS`` may have regimes.
    w, w_error : weights
        Those of the fitted effects must be the ones that were fitted, and this is checked.
    instruments : array-like, optional
        The fit's ``q``. Only ``GM_Endog_Error`` and ``GM_Combo`` need it, as they keep none.
    lagged, ids, bootstrap, seed, **options
        As in :func:`choose_model`.

    Returns
    -------
    Diagnostics
        Those of ``lag``, ``error`` and ``wx`` that the fit leaves out; ``variances``, whose null
        is that they are equal; and ``overall``. Each has our estimates in ``null_fit``.

    Examples
    --------
    >>> import esda_opg, spreg
    >>> data = esda_opg.datasets.election()
    >>> tests = esda_opg.specification_tests(spreg.OLS(data.y, data.x, data.w, slx_lags=1), data.w)
    >>> list(tests), tests["error"].rejects()
    (['lag', 'error', 'variances', 'overall'], True)
    """
    return after_any_fit(
        fit, w, w_error, lagged, ids, Inference.of(bootstrap, seed, options), instruments
    )
