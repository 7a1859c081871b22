"""Each unit's share of a dependence score."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.arrays import Array
from ..errors import InputError, check_choice
from ..inputs.matching.alignment import require_single
from ..methods import METHODS, Method, methods_of
from ..procedure.setting import Sample, observe_ols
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

    Each link's term goes half to either end, so a unit's share of the score does not depend on
    the order of the rows. ``test`` is ``"lag"``, ``"error"``, ``"robust_lag"`` or
    ``"robust_error"``; the other arguments are as in :func:`dependence_tests`.

    Returns
    -------
    ndarray
        One value for each row, in standard deviations of the score as ``kp`` (or ``lm``, for
        the methods that assume equal variances) estimates them in any row order.
    """
    check_choice("test", test, ("lag", "error", "robust_lag", "robust_error"))
    check_choice("method", method, methods_of("durbin"))
    return shares_of(observe_ols(ols, w, w_error, ids), test, METHODS[method])


def shares_of(sample: Sample, test: str, method: Method) -> Array:
    for side in (sample.setting.lag, sample.setting.error):
        require_single(side, "score_shares")
    hypothesis = Dependence(sample.setting).plan_for(sample, method.centred)[test]
    if hypothesis.reason:
        raise InputError(f"The {test} test is undefined: {hypothesis.reason}")
    scores = sample.scores(method.centred)
    moments = scores.moments(replace(method, variance="closed_form"))
    mix, (own,) = np.zeros(2), hypothesis.tested
    mix[own] = 1
    for other in hypothesis.against:
        mix[other] = -moments.drift[own, other, 0] / moments.drift[other, other, 0]
    parts = np.hstack([scores.residuals.shares(score) for score in scores.scores])
    return parts @ mix / np.sqrt(mix @ moments.variance[..., 0] @ mix)
