"""Which 0/1 regressors spill over, as a treatment can. Region dummies are never lagged."""

import math

import numpy as np

from ..engine.arrays import Array, column_norms
from .catalog import MODELS
from .likelihood import Likelihood, Peak
from .model_set import ModelSet, SpatialRegression
from .weighting import Weighting, general_peaks

REGION = 0.5  # a dummy that correlates so much with its own lag marks a region
MOST_DUMMIES = 20  # among more, only those that are one in a twentieth of the rows are tried


def spilling_dummies(regression: SpatialRegression, weighting: Weighting) -> list[int]:
    """The dummies whose lag both Durbin models lack, with one sign and beyond the usual penalty.

    A lag or an error coefficient can mimic such a lag in one of the two, but not in both.
    """
    space = regression.space
    tried, lags = _scattered(space)
    if not tried:
        return []
    likelihood = weighting.likelihood(regression)
    peaks = general_peaks(likelihood, weighting.v(likelihood))
    z = np.array([_scores(likelihood, name, peak, lags) for name, peak in peaks.items()])
    limit = math.sqrt(math.log(space.n) + 2 * math.log(len(tried)) + 2)
    found = (z.min(axis=0) > limit) | (z.max(axis=0) < -limit)
    return [j for j, spills in zip(tried, found, strict=True) if spills]


def _scattered(space: ModelSet) -> tuple[list[int], Array]:
    """The dummies that mark no region, and their lags, n by their number."""
    columns, x = space.dummies, space.spatial.x.values
    if len(columns) > MOST_DUMMIES:
        common = [j for j in columns if space.spatial.design.magnitudes[j] ** 2 >= space.n / 20]
        columns = common[: 2 * MOST_DUMMIES]
    own = x[:, columns] - x[:, columns].mean(axis=0)
    lags = space.lag.times(x[:, columns]) if columns else own
    spread = lags - lags.mean(axis=0)
    kept = np.einsum("ic,ic->c", own, spread) < REGION * column_norms(own) * column_norms(spread)
    return [j for j, keep in zip(columns, kept, strict=True) if keep], lags[:, kept]


def _scores(likelihood: Likelihood, name: str, peak: Peak, lags: Array) -> Array:
    """The robust z value for adding each column to a fitted model."""
    space, d = likelihood.space, likelihood.d[:, None]
    filtered = likelihood.regression.filtered(peak.error)
    lags = lags - peak.error * space.error.times(lags)
    free = np.append(np.arange(space.q) < space.width(name), [MODELS[name].lag, False])
    gram, weights = (
        likelihood.grams.at(peak.error)[np.ix_(free, free)],
        np.zeros((space.q + 2, lags.shape[1])),
    )
    weights[free] = np.linalg.lstsq(gram, filtered.along(d * lags)[free])[0]
    rest = lags - filtered @ weights
    rest *= column_norms(rest) > 1e-6 * column_norms(lags)
    innovations = likelihood.innovations(name, peak)
    terms = (d * rest * innovations.corrected[:, None]).reshape(-1, space.periods, lags.shape[1])
    return innovations.raw @ (d * rest) / (column_norms(terms.sum(axis=1)) + 1e-300)
