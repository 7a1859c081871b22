"""The reported fit of one model: from a peak of the ranking to the root of its unbiased scores."""

import math
from typing import NamedTuple

import numpy as np

from ..engine.arrays import Array, probe_stream
from .catalog import MODELS
from .likelihood import NODES, Innovations, Likelihood, Peak, smooth

MOST_PASSES = 25
SETTLED = 1e-3  # of 1 / sqrt(n), the order of a standard error
SMALL = 200_000  # rows times regressors, up to which the lag's allowance is exact


class Solution(NamedTuple):
    """``curvature`` is minus the Hessian of the robust likelihood in lag and error, 2 by 2."""

    name: str
    peak: Peak
    innovations: Innovations
    curvature: Array = np.zeros((2, 2))


def solve_model(likelihood: Likelihood, name: str, peak: Peak) -> Solution:
    """Take the variances from the model's own residuals, until the estimates settle."""
    model, space = MODELS[name], likelihood.space
    innovations = likelihood.innovations(name, peak)
    if likelihood.textbook or not (model.lag or model.error):
        return Solution(name, peak, innovations)
    which, width = int(model.wx), space.width(name)
    of_lag, of_error = likelihood.lag_allowance[:, which], likelihood.error_allowance[:, which]
    shares, anchor = None, peak.lag
    for _ in range(MOST_PASSES):
        v = likelihood.unit_variances(innovations.corrected)
        tilt = 0.0
        if model.lag:
            if shares is None or space.n * width <= SMALL:
                shares, anchor = _regressor_shares(likelihood, width, peak.lag), peak.lag
            # a(lag) has nearly the right curvature, so a tilt gives it the unbiased slope.
            tilt = v @ shares - smooth(of_lag)(np.arctanh(anchor), 1) / (1 - anchor**2)
        allowances = of_lag + tilt * NODES, of_error
        surface = likelihood.surface(model, v, space.n - width, allowances, peak)
        before, peak = peak, surface.climb(peak)
        innovations = likelihood.innovations(name, peak)
        if abs(peak.lag - before.lag) + abs(peak.error - before.error) < SETTLED / math.sqrt(
            space.n
        ):
            break
    return Solution(name, peak, innovations, surface.curvature(peak))


def _regressor_shares(likelihood: Likelihood, width: int, lag: float) -> Array:
    """Each unit's part in tr(U'GU), by which the regressors bias the lag's score.

    U is an orthonormal basis of the weighted regressors beside the constant (Martellosio and
    Hillier 2020). In a large problem, a few random combinations stand for its columns.
    """
    space, columns, d = likelihood.space, likelihood.regression.columns, likelihood.d
    whitening = np.linalg.inv(np.linalg.cholesky(likelihood.grams.plain[:width, :width])).T
    if space.n * width > SMALL:
        count = max(SMALL // space.n, 2)
        signs = probe_stream().integers(0, 2, (width, count)) * 2.0 - 1
        whitening = whitening @ signs / math.sqrt(count)
    basis = columns @ np.pad(whitening, ((0, space.q + 2 - width), (0, 0)))
    if space.spatial.design.has_constant and not space.hidden:
        basis -= d @ basis / d.sum()
    image = space.lag.multiply(lag, d[:, None] * basis, transposed=True, tolerance=1e-3)
    return space.periods * space.unit_means(np.einsum("ic,ic->i", basis, image))
