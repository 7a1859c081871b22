"""Ranking the eight models by their penalised likelihood. This method is our own."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..engine.arrays import Array, link_dots
from .catalog import MODELS
from .likelihood import Likelihood, Peak
from .model_set import SpatialRegression
from .operators import LagOperator
from .weighting import Weighting

MARGIN = 6.0  # a model whose criterion is within this of the best is close


class Standing(NamedTuple):
    criterion: float
    model: str
    peak: Peak


class Ranking:
    """The models of one outcome under one set of weights. Each is climbed when it is asked for."""

    def __init__(self, regression: SpatialRegression, weighting: Weighting) -> None:
        self.space, self.weighting = regression.space, weighting
        self.likelihood = weighting.likelihood(regression)
        self._v = weighting.v(self.likelihood)
        self._peaks: dict[str, list[Peak]] = {}

    def peaks(self, name: str) -> list[Peak]:
        if name not in self._peaks:
            self._peaks[name] = self.likelihood.peaks(name, self._v)
        return self._peaks[name]

    @cached_property
    def _costs(self) -> dict[str, float]:
        return _penalties(self.likelihood, self.weighting)

    def standings(self, name: str) -> list[Standing]:
        """One for each of the model's peaks, best first."""
        penalty = sum(cost for effect, cost in self._costs.items() if getattr(MODELS[name], effect))
        base = self.peaks("ols")[0].height
        return [Standing(penalty - 2 * (one.height - base), name, one) for one in self.peaks(name)]


def _penalties(likelihood: Likelihood, weighting: Weighting) -> dict[str, float]:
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
    of_lag, of_error = (math.log(space.n) * np.maximum(ratios, 1)).tolist()
    return {"lag": of_lag, "error": of_error, "wx": float(block)}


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
