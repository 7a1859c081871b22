"""Testing for one spatial effect with the other estimated."""

from typing import Any, Unpack

from ...engine.arrays import Array
from ...errors import check_choice
from ...inputs.matching.alignment import align_some
from ...inputs.models.fitted_weights import fitted_weights
from ...inputs.models.spreg_fits import read_ml
from ...methods import methods_of
from ...models.design import SpatialDesign
from ...parallel import Seed
from ...results.statistic import Statistic
from ..bootstrap import Inference, Options
from .reduction import Reduction


def conditional(spatial: SpatialDesign, effect: str, kind: str = "sarar") -> Reduction:
    """Yang's (c) for the effect ``"lag"``, and his (d) for ``"error"``."""
    p, q = len(spatial.lag), len(spatial.error)
    dropped = range(p) if effect == "lag" else range(p, p + q)
    return Reduction(spatial, dropped, kind, f"conditional_{effect}")


def after_fit(fit: Any, w: Any, w_error: Any = None, ids: Any = None) -> tuple[Reduction, Array]:
    """The test for what an ML_Lag or ML_Error fit left out, and the fit's y."""
    data = read_ml(fit)
    weights = fitted_weights(data, align_some(w, w_error, len(data.y), ids))
    return conditional(SpatialDesign(data.x, weights), "error" if data.has_lag else "lag"), data.y


def conditional_test(
    fit: Any,
    w: Any,
    *,
    w_error: Any = None,
    method: str = "opg_het",
    ids: Any = None,
    bootstrap: int = 0,
    seed: Seed = None,
    **options: Unpack[Options],
) -> Statistic:
    """After ``spreg.ML_Lag``, is error dependence left? After ``spreg.ML_Error``, is a lag left?

    Tests (c) and (d) of Yang (2017), for up to 30,000 units. The model is estimated again, since
    ``opg_het`` needs estimates that allow unequal variances.

    Parameters
    ----------
    fit : spreg.ML_Lag or spreg.ML_Error
    w, w_error : weights
        Those of the fitted effect must be the ones that were fitted.
    method, ids, bootstrap, seed, **options
        As in :func:`reduction_test`.

    Returns
    -------
    Statistic
        With the estimates in ``null_fit``.

    Examples
    --------
    >>> import esda_opg, libpysal, spreg
    >>> tracts = esda_opg.read_data(libpysal.examples.get_path("columbus.shp"))
    >>> report = esda_opg.diagnose(tracts, "CRIME ~ INC + HOVAL")
    >>> fit = spreg.ML_Lag(report.y, report.x, report.w)
    ML_Lag
    >>> round(esda_opg.conditional_test(fit, report.w).statistic, 3)
    0.333
    """
    check_choice("method", method, methods_of("reduction"))
    inference = Inference.of(bootstrap, seed, options)
    reduction, y = after_fit(fit, w, w_error, ids)
    return reduction.run(y, method, inference)
