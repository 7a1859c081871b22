"""Ranking the eight models by their penalised likelihood. This method is our own."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..engine.arrays import Array, link_dots
from .catalog import MODELS
from .likelihood import Likelihood, Peak
from .operators import LagOperator
from .regression import SpatialRegression
from .weighting import Weighting

MARGIN = 6.0  # a model whose criterion is within this of the best is close


class Standing(NamedTuple):
    criterion: float
    model: str
    peak: Peak


class Ranking:
    """Each identified model's peaks, and its ``criteria``, lowest first.

    Every model but OLS pays ``charge`` more, for a search over several weights.
    """

    def __init__(
        self, regression: SpatialRegression, weighting: Weighting, charge: float = 0.0
    ) -> None:
        self.space, self.weighting = regression.space, weighting
        self.likelihood = likelihood = weighting.likelihood(regression)
        v = weighting.v(likelihood)
        self.peaks = {
            name: likelihood.peaks(name, v) for name in MODELS if not self.space.obstacle(name)
        }
        penalties = _penalties(likelihood, weighting)
        criteria = {}
        for name, peaks in self.peaks.items():
            penalty = float(penalties @ MODELS[name].effects) + (charge if name != "ols" else 0)
            criteria[name] = penalty - 2 * (peaks[0].height - self.peaks["ols"][0].height)
        # Rounded, so that models that are one and the same keep the catalog's order.
        self.criteria = dict(sorted(criteria.items(), key=lambda item: round(item[1], 5)))
        self.best = next(iter(self.criteria))

    @property
    def standings(self) -> list[Standing]:
        """Each model once for each of its peaks, best first."""
        found = [
            Standing(criterion + 2 * (self.peaks[name][0].height - peak.height), name, peak)
            for name, criterion in self.criteria.items()
            for peak in self.peaks[name]
        ]
        return sorted(found, key=lambda one: round(one.criterion, 5))

    @property
    def close(self) -> list[str]:
        limit = self.criteria[self.best] + MARGIN
        return [name for name, criterion in self.criteria.items() if criterion < limit][1:]


def _penalties(likelihood: Likelihood, weighting: Weighting) -> Array:
    """Those of the lag, the error and WX: ln n, or more where unequal variances call for it."""
    space = likelihood.space
    count, tail = space.q - space.k, special.chdtrc(1, math.log(space.n))
    ratios, block = np.ones(2), special.chdtri(max(count, 1), tail)
    if weighting.residuals is not None:
        roots = np.sqrt(likelihood.d)
        scaled = roots * weighting.residuals
        scaled = (scaled / np.sqrt(np.mean(scaled**2) + 1e-300)).reshape(-1, space.periods)
        left = roots[:, None] * _beyond_x(likelihood)
        by_unit = np.einsum("it,itc->ic", scaled, left.reshape(*scaled.shape, -1))
        robust, plain = by_unit.T @ by_unit, left.T @ left
        forms = {
            one: _form_variances(one, likelihood.precisions, scaled)
            for one in {space.lag, space.error}
        }
        variance = likelihood.grams.plain[-1, -1] / space.n
        lag = forms[space.lag] + np.array([robust[-1, -1], plain[-1, -1]]) / variance
        ratios = np.array([own[0] / max(own[1], 1e-300) for own in (lag, forms[space.error])])
        if count:
            values = np.linalg.eigvals(np.linalg.solve(plain[:-1, :-1], robust[:-1, :-1])).real
            total, squares = values.sum() + 1e-100, values @ values + 1e-200
            block = max(block, squares / total * special.chdtri(total**2 / squares, tail))
    block *= (space.n - space.k) / max(space.n - space.q, 1)
    return np.append(math.log(space.n) * np.maximum(ratios, 1), block)


def _beyond_x(likelihood: Likelihood) -> Array:
    """What the weighted regression on X leaves of WX and of W X β: n by q - k + 1."""
    space, columns, gram = likelihood.space, likelihood.regression.columns, likelihood.grams.plain
    k, q = space.k, space.q
    weights = np.eye(q + 2)[:, k:]
    weights[:k] = -np.linalg.solve(gram[:k, :k], gram[:k, k:])
    left = columns @ weights
    lagged = space.lag.times(left[:, -1:])  # of the residuals, so that W y less it is W X β
    on_x = np.zeros((q + 2, 1))
    on_x[:k] = np.linalg.solve(gram[:k, :k], columns.along(likelihood.d[:, None] * lagged)[:k])
    left[:, -2:-1] -= lagged - columns @ on_x
    return left[:, :-1]


def _form_variances(operator: LagOperator, precisions: Array, residuals: Array) -> Array:
    """The robust and the plain variance of ε'DWε, given residuals as units by periods."""
    roots = np.sqrt(precisions)
    matrix = (
        sparse.diags_array(roots / operator.scale) @ operator.given @ sparse.diags_array(1 / roots)
    )
    both = sparse.csr_array(matrix + matrix.T)
    squares = both.data**2 / 2
    return np.array([squares @ link_dots(both, residuals) ** 2, residuals.shape[1] * squares.sum()])
