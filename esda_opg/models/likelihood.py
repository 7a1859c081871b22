"""One quasi-likelihood for the eight models, and the search for its peaks.

Every term is a smooth function of the lag or of the error coefficient. Each is evaluated once, at
fixed nodes that crowd towards the bounds, and interpolated in the position u = atanh(t). So a
search costs nothing that grows with the number of rows or of regressors.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, optimize

from ..engine.arrays import Array
from ..engine.columns import SparseDenseColumns, weighted_grams
from ..engine.projection import NO_RESIDUAL
from .catalog import MODELS, Model
from .model_set import SpatialRegression
from .operators import LagOperator
from .powers import log_series

BOUND = 0.999  # for either coefficient, with the weights scaled to a spectral radius of one
POSITIONS = np.linspace(-np.arctanh(BOUND), np.arctanh(BOUND), 65)
NODES = np.tanh(POSITIONS)
SEARCH_GRID = np.linspace(POSITIONS[0], POSITIONS[-1], 129)
MOST_PEAKS = 3
LEAST_SQUARES = 1e-13  # of the sum of squares of OLS. Below this is rounding, as in a perfect fit


class Peak(NamedTuple):
    height: float
    lag: float
    error: float


class Innovations(NamedTuple):
    """A fit at given lag and error. ``corrected`` is over the root of one less the leverage."""

    slopes: Array
    raw: Array
    corrected: Array


class Solution(NamedTuple):
    """``curvature`` is minus the Hessian of the robust likelihood in lag and error, 2 by 2."""

    name: str
    peak: Peak
    innovations: Innovations
    curvature: Array = np.zeros((2, 2))


def interpolant(values: Array) -> Any:
    """The function of the position that has these values at the nodes."""
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(POSITIONS, values, k=7, check_finite=False)


@cache
def _log_series_at_nodes() -> Array:
    return log_series(NODES)


class Grams(NamedTuple):
    """C'(I - tW)' D (I - tW) C as a polynomial in t."""

    plain: Array
    cross: Array
    lagged: Array

    @classmethod
    def of(cls, columns: SparseDenseColumns, lags: SparseDenseColumns, d: Array) -> "Grams":
        grams = weighted_grams([columns, lags], d)
        return cls(grams[0, 0], grams[0, 1] + grams[1, 0], grams[1, 1])

    def at(self, t: float) -> Array:
        return self.plain + t * (t * self.lagged - self.cross)


class Likelihood:
    """The likelihood under ``precisions``, one for each unit.

    With ``textbook`` it makes no allowance for the regressors, as in spreg and spatialreg.
    """

    def __init__(self, regression: SpatialRegression, precisions: Array, textbook: bool) -> None:
        space, spatial = regression.space, regression.space.spatial
        self.regression, self.space, self.textbook = regression, space, textbook
        self.precisions, self.d = precisions, space.by_row(precisions)
        self._last_v = np.empty(0)
        self._jacobians: dict[tuple[LagOperator, int], Array] = {}
        self.grams = Grams.of(regression.columns, regression.on_error, self.d)
        determinants, self._squares = _at_nodes(self.grams, space.k, space.q)
        self.error_allowance = self.lag_allowance = self._allowance(determinants, space.error)
        if space.lag is not space.error:
            lags = regression.lagged_on(spatial.lag[0].matrix, space.lag.scale)
            grams = Grams.of(regression.columns, lags, self.d)
            determinants = _at_nodes(grams, space.k, space.q)[0]
            self.lag_allowance = self._allowance(determinants, space.lag)

    def _allowance(self, determinants: Array, operator: LagOperator) -> Array:
        """The term a(t) at the nodes: a column for X, and one for Z."""
        if self.textbook:
            return np.zeros_like(determinants)
        if self.space.spatial.design.has_constant and not self.space.hidden:
            sums, d = operator.times(np.ones(operator.n)), self.precisions
            own = d.sum() - 2 * NODES * (d @ sums) + NODES**2 * (d @ sums**2)
            determinants = determinants - np.log(own)[:, None]
        return -(determinants - determinants[len(NODES) // 2]) / 2

    def jacobian(self, operator: LagOperator, v: Array, powers: int) -> Array:
        """The term J(t) at the nodes."""
        if not np.array_equal(v, self._last_v):
            self._last_v, self._jacobians = v, {}
        if (operator, powers) not in self._jacobians:
            of_one_period = _log_series_at_nodes() @ operator.power_sums(v, powers)
            self._jacobians[operator, powers] = self.space.periods * of_one_period
        return self._jacobians[operator, powers]

    def peaks(self, name: str, v: Array) -> list[Peak]:
        """A model's peaks as the ranking sees them, highest first."""
        model = MODELS[name]
        freedom = self.space.n - (0 if self.textbook else self.space.k)
        allowances = self.lag_allowance[:, 0], self.error_allowance[:, 0]
        rough = self.surface(model, v, freedom, allowances, Peak(0, 0, 0))
        found: list[Peak] = []
        for start in rough.starts():
            peak = self.surface(model, v, freedom, allowances, start).climb(start)
            if all(abs(peak.lag - p.lag) + abs(peak.error - p.error) > 0.02 for p in found):
                found.append(peak)
        return sorted(found, reverse=True)

    def surface(
        self, model: Model, v: Array, freedom: float, allowances: Sequence[Array], near: Peak
    ) -> "ProfileLikelihood":
        """The likelihood of a model, with as many powers of W as it needs ``near`` a point."""
        values = np.zeros((len(NODES), 5))
        values[:, :3] = self._squares[:, int(model.wx)]
        sides = (model.lag, self.space.lag, near.lag), (model.error, self.space.error, near.error)
        for j, (free, operator, coefficient) in enumerate(sides):
            if free:
                powers = operator.powers_for(coefficient)
                values[:, 3 + j] = self.jacobian(operator, v, powers) + allowances[j]
        return ProfileLikelihood(model, values, freedom)

    def innovations(self, name: str, peak: Peak) -> Innovations:
        width, regression = self.space.width(name), self.regression
        gram = self.grams.at(peak.error)
        inverse = np.zeros_like(gram)
        inverse[:width, :width] = np.linalg.inv(gram[:width, :width])
        slopes = (inverse @ (gram[:, -1] - peak.lag * gram[:, -2]))[:width]
        filtered = regression.filtered(peak.error) if peak.error else regression.columns
        raw = filtered @ regression.combination(peak.lag, slopes)
        share = 1 - self.d * filtered.diagonal(inverse, filtered)
        # A unit with a dummy of its own shows nothing of its variance, and gets a typical one.
        typical = np.sqrt(max(np.mean(self.d * raw**2), 1e-30) / self.d)
        corrected = np.where(
            share > NO_RESIDUAL, raw / np.sqrt(np.maximum(share, NO_RESIDUAL)), typical
        )
        return Innovations(slopes, raw, corrected)

    def unit_variances(self, residuals: Array) -> Array:
        """The weights v: each unit's weighted squared residual, scaled to a mean of one."""
        squares = self.precisions * self.space.unit_means(residuals**2) + 1e-300
        return squares / squares.mean()


def _at_nodes(grams: Grams, k: int, q: int) -> tuple[Array, Array]:
    """For X and for Z at each node: ln of their Gram determinant, and what they leave of y and Wy.

    The shapes are (nodes, 2) and (nodes, 2, 3); the three are y'y, y'Wy and (Wy)'Wy.
    """
    determinants, squares = np.empty((len(NODES), 2)), np.empty((len(NODES), 2, 3))
    for i, node in enumerate(NODES):
        gram = grams.at(node)
        last = gram[q:, q:].copy()
        gram[[q, q + 1], [q, q + 1]] += 1 + last.trace()  # only the factor's first q columns count
        factor = np.linalg.cholesky(gram)
        logs = 2 * np.log(factor.diagonal())
        for j, width in enumerate((k, q)):
            left = last - factor[q:, :width] @ factor[q:, :width].T
            determinants[i, j] = logs[:width].sum()
            squares[i, j] = left[1, 1], left[0, 1], left[0, 0]
    return determinants, squares


class ProfileLikelihood:
    """One model's likelihood over lag and error, with the slopes and the variance maximised out.

    ``values`` has a row for each node: three sums of squares, the lag's terms and the error's.
    """

    def __init__(self, model: Model, values: Array, freedom: float) -> None:
        self._free = np.array([model.lag, model.error])
        self._spline, self._half = interpolant(values), freedom / 2
        self._floor = LEAST_SQUARES * values[len(NODES) // 2, 0]

    def starts(self) -> list[Peak]:
        """The highest local peaks on a grid. In the general model there are often two."""
        lags, errors = (SEARCH_GRID if free else np.zeros(1) for free in self._free)
        of_error, t = self._spline(errors).T[:, :, None], np.tanh(lags)
        squares = np.maximum(of_error[0] - t * (2 * of_error[1] - t * of_error[2]), self._floor)
        heights = self._spline(lags)[:, 3] + of_error[4] - self._half * np.log(squares)
        is_top = heights >= ndimage.maximum_filter(heights, 3, mode="nearest")
        # Between its points the grid misses some height, in proportion to the rows.
        tops = np.argwhere(is_top & (heights > heights.max() - 10 - 0.05 * self._half))
        found = [Peak(heights[e, g], t[g], np.tanh(errors[e])) for e, g in tops]
        return sorted(found, reverse=True)[:MOST_PEAKS]

    def climb(self, start: Peak) -> Peak:
        position = np.arctanh([start.lag, start.error])
        if self._free.any():
            position[self._free] = optimize.minimize(
                self._depth,
                position[self._free],
                jac=True,
                method="L-BFGS-B",
                bounds=[(POSITIONS[0], POSITIONS[-1])] * self._free.sum(),
                options={"ftol": 1e-15, "gtol": 1e-10},
            ).x
        height = -self._half * self._depth(position[self._free])[0]
        return Peak(height, *np.tanh(position).tolist())

    def curvature(self, peak: Peak) -> Array:
        """Minus the Hessian in lag and error, with zeros for one that is not free."""
        coefficients, hessian = np.array([peak.lag, peak.error])[self._free], np.zeros((2, 2))

        def gradient(at: Array) -> Array:
            return self._half * self._depth(np.arctanh(at))[1] / (1 - at**2)

        steps = 1e-5 * np.eye(len(coefficients))
        rows = [gradient(coefficients + h) - gradient(coefficients - h) for h in steps]
        hessian[np.ix_(self._free, self._free)] = np.array(rows) / 2e-5
        return (hessian + hessian.T) / 2

    def _depth(self, free_position: Array) -> tuple[float, Array]:
        """Minus the likelihood for each two degrees of freedom, and its gradient."""
        position = np.zeros(2)
        position[self._free] = free_position
        of_lag, of_error = self._spline(position)
        lag_slopes, error_slopes = self._spline(position, 1)
        t = math.tanh(position[0])
        weights = np.array([1, -2 * t, t * t])
        squares = max(of_error[:3] @ weights, self._floor)
        by_lag = 2 * (t * of_error[2] - of_error[1]) * (1 - t * t)
        gradient = np.array([by_lag, error_slopes[:3] @ weights]) / squares
        gradient -= np.array([lag_slopes[3], error_slopes[4]]) / self._half
        return math.log(squares) - (of_lag[3] + of_error[4]) / self._half, gradient[self._free]


def at_bound(coefficient: float) -> bool:
    return abs(coefficient) > BOUND - 1e-5
