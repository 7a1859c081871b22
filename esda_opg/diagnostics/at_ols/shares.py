"""Each unit's share of a dependence score."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...engine.arrays import Array
from ...errors import InputError, check_choice
from ...inputs.matching.alignment import require_single
from ...methods import METHODS, Method, methods_of
from ..ols_fit import OLSFit, refit_ols
from .dependence import Dependence


def score_shares(
    ols: Any,
    w: Any,
    *,
    test: str = "error",
    w_error: Any = None,
    method: str = "opg_het",
    ids: Any = None,
) -> Array:
    """Split a test's z value among the units, to show where the evidence comes from.

    The split is our own. Each link's term goes half to either end, so a unit's share does not
    depend on the order of the rows.

    Parameters
    ----------
    ols : spreg.OLS
    w, w_error : weights
    test : {"error", "lag", "robust_error", "robust_lag"}
    method : {"opg_het", "centered", "opg", "kp", "lm"}
        The OPG methods take the variance of ``kp`` or ``lm``, which ignore the order of the rows.
    ids : sequence, optional
        As in :func:`dependence_tests`.

    Returns
    -------
    ndarray
        One value for each row, in standard deviations of the score.

    Examples
    --------
    >>> import esda_opg, spreg
    >>> data = esda_opg.datasets.election()
    >>> shares = esda_opg.score_shares(spreg.OLS(data.y, data.x), data.w, method="centered")
    >>> round(float(shares.sum()) ** 2, 3)
    1107.959
    """
    check_choice("test", test, ("lag", "error", "robust_lag", "robust_error"))
    check_choice("method", method, methods_of("durbin"))
    return shares_of(refit_ols(ols, w, w_error, ids), test, METHODS[method])


def shares_of(ols_fit: OLSFit, test: str, method: Method) -> Array:
    for side in (ols_fit.spatial.lag, ols_fit.spatial.error):
        require_single(side, "score_shares")
    hypothesis = Dependence(ols_fit.spatial).plan_for(ols_fit, method.centered)[test]
    if hypothesis.reason:
        raise InputError(f"The {test} test is undefined: {hypothesis.reason}")
    scores = ols_fit.scores(method.centered)
    moments = scores.moments(replace(method, variance="closed_form"))
    mix, (own,) = np.zeros(2), hypothesis.tested
    mix[own] = 1
    for other in hypothesis.against:
        mix[other] = -moments.drift[own, other, 0] / moments.drift[other, other, 0]
    parts = np.hstack([scores.residuals.shares(score) for score in scores.scores])
    return parts @ mix / np.sqrt(mix @ moments.variance[..., 0] @ mix)
