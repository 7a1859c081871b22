"""Two-step estimates of any of the eight models, for one outcome."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...engine.arrays import Array, column_norms
from ...engine.span import NO_RESIDUAL
from .conditions import Conditions
from .objective import BOUND, ERROR, LAG, Objective


@dataclass(frozen=True)
class MomentSolution:
    """θ, which of it was ``free``, and the whitened moments with their Jacobian there."""

    theta: Array
    free: Array
    moments: Array
    jacobian: Array

    @property
    def overall(self) -> float:
        return float(self.moments @ self.moments)

    @property
    def freedom(self) -> int:
        return len(self.moments) - int(self.free.sum())

    @property
    def at_boundary(self) -> Array:
        found = np.zeros(len(self.theta), bool)
        found[[LAG, ERROR]] = np.abs(self.theta[[LAG, ERROR]]) >= BOUND
        return found

    @cached_property
    def covariance(self) -> Array:
        """Of θ, with zeros for what is not free."""
        columns = self.jacobian[:, self.free]
        sizes = np.maximum(column_norms(columns), np.finfo(float).tiny)
        _, values, vectors = np.linalg.svd(columns / sizes, full_matrices=False)
        root = vectors / np.maximum(values, 1e-12)[:, None] / sizes
        covariance = np.zeros((len(self.theta),) * 2)
        covariance[np.ix_(self.free, self.free)] = root.T @ root
        return covariance


class Problem:
    """One outcome's Gram matrices.

    ``random`` holds y, W y and any endogenous regressors, each less its regression on X. They are
    divided by ``sizes``, so that the search sees the same numbers in any units.
    """

    def __init__(self, conditions: Conditions, random: Array) -> None:
        self.conditions, count = conditions, random.shape[1]
        self.sizes = np.maximum(column_norms(random), np.finfo(float).tiny)
        self.sizes[1] = self.sizes[0] * conditions.radii[0]
        self._random = random[conditions.rows] / self.sizes
        both = np.hstack([self._random, conditions.error @ self._random])
        along, (plain, filtered) = conditions.instruments.T @ both, conditions.on_regressors
        linear = np.hstack([along[:, :count], plain, along[:, count:], filtered])
        self.size = linear.shape[1] // 2
        rest, forms = conditions.span.residual(both), conditions.forms.forms
        grams = np.stack([rest.T @ (f.half @ rest - f.shift[:, None] * rest) for f in forms])
        places = np.concatenate([np.arange(count), self.size + np.arange(count)])
        self._raw = Objective(linear, np.tensordot(conditions.mix, grams, 1), places)
        self.endogenous = np.arange(1, count - 1)
        self.terms = np.arange(count - 1, count - 1 + conditions.term_count)

        # The innovations' variance is not known yet, and this is near it under every model.
        first = self._random[:, :2] - conditions.regressors @ along[: plain.shape[1], :2]
        slope = np.clip(first[:, 0] @ first[:, 1] / max(first[:, 1] @ first[:, 1], 1e-300), -1, 1)
        variance = max(np.mean((first[:, 0] - slope * first[:, 1]) ** 2), 1e-20 / len(first))
        self._first_step = Objective(
            linear / np.sqrt(variance), self._raw.quadratic / variance, places
        )

    def free(self, lag: bool, error: bool, wx: bool) -> Array:
        free = np.ones(self.size, bool)
        free[LAG], free[ERROR], free[self.terms] = lag, error, wx
        return free

    def fit(self, free: Array) -> MomentSolution:
        """First with equal variances, then with those that the first residuals show."""
        linear, quadratic = self.conditions.whitener(
            self.variances(self._first_step.minimise(free))
        )
        raw = self._raw
        objective = Objective(
            linear @ raw.linear, np.tensordot(quadratic, raw.quadratic, 1), raw.random
        )
        theta = objective.minimise(free)
        return MomentSolution(theta, free, objective.moments(theta), objective.jacobian(theta))

    def innovations(self, theta: Array) -> Array:
        """In the conditions' order of rows, and in units of ``sizes[0]``."""
        count, conditions = self._random.shape[1], self.conditions
        residuals = self._random[:, 0] - self._random[:, 1:] @ theta[: count - 1]
        residuals -= conditions.regressors @ theta[count - 1 : -1]
        return (
            residuals - theta[ERROR] * (conditions.error @ residuals) if theta[ERROR] else residuals
        )

    def variances(self, theta: Array) -> Array:
        squares, share = self.innovations(theta) ** 2, self.conditions.free_share
        typical = max(squares.mean(), 1e-20 / len(squares))
        # A unit with a dummy of its own shows nothing of its variance, and any value will do.
        known = np.where(share > NO_RESIDUAL, squares / np.maximum(share, NO_RESIDUAL), typical)
        return known + 1e-10 * typical

    def least_squares(self, free: Array) -> tuple[Array, Array]:
        """θ and its robust (HC2) covariance, where only exogenous regressors are free."""
        conditions, first = self.conditions, self._random.shape[1] - 1
        regressors = conditions.regressors[:, free[first:-1]]
        theta, covariance = np.zeros(self.size), np.zeros((self.size, self.size))
        theta[free] = regressors.T @ self._random[:, 0]
        share = np.maximum(1 - column_norms(regressors.T) ** 2, NO_RESIDUAL)
        weighted = regressors * (self.innovations(theta) / np.sqrt(share))[:, None]
        covariance[np.ix_(free, free)] = weighted.T @ weighted
        return theta, covariance
