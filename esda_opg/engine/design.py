"""Least squares on a fixed regressor matrix, for any number of outcomes at once."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .arrays import Array, Sparse, column_norms, column_sums
from .projection import ROUNDING, Projector, orthonormalise
from .span import Span
from .tall import Tall

MANY_DUMMIES = 60


class Regression(NamedTuple):
    """y = level + basis @ coordinates + residuals, one column for each data set."""

    level: Array
    coordinates: Array
    residuals: Array


class Design:
    """The column space of X. Centring, where X spans a constant, keeps offsets out of the sums.

    For regressors that were transformed already, ``magnitudes`` gives their former norms.
    """

    def __init__(self, x: Array, magnitudes: Array | None = None) -> None:
        self._x = x
        self.n, self.k = x.shape
        self.centred = np.array(x, dtype=float, order="F")
        self.magnitudes = column_norms(self.centred) if magnitudes is None else magnitudes
        self.means = np.zeros(self.k)
        first = self.centred[:, :1]
        self.has_constant = bool(self.k and first[0] != 0 and np.all(first == first[0]))
        if self.has_constant:
            self.means[1:] = self.centred[:, 1:].mean(axis=0)
            self.centred -= self.means
        self.basis, kept = orthonormalise(self.centred, self.magnitudes, factors=self._factors())
        self.redundant = sorted(set(range(self.k)) - set(kept))
        self.projector = Projector(self.basis)
        if not self.has_constant:
            outside = self.projector.residual(np.ones((self.n, 1)))
            self.has_constant = bool(np.abs(outside).max() < 1e-10)

    @cached_property
    def is_indicator(self) -> Array:
        """Which columns hold only zeros and ones. The constant is one of them."""
        found = _binary(self._x[:50])
        if found.sum() > self.k / 2:
            return _binary(self._x)
        found[found] = _binary(self._x[:, found])
        return found

    @cached_property
    def is_sparse(self) -> Array:
        """The dummies, if they are so many that holding them as a sparse matrix pays."""
        if self.k < MANY_DUMMIES or not self.means.any():
            return np.zeros(self.k, bool)
        dummies = self.is_indicator & (self.means < 0.2) & (self.means > 0)
        return dummies & (dummies.sum() >= MANY_DUMMIES)

    @cached_property
    def dummies(self) -> Sparse | None:
        if not self.is_sparse.any():
            return None
        rows, columns = np.divmod(np.flatnonzero((self._x == 1) & self.is_sparse), self.k)
        places = rows, np.cumsum(self.is_sparse)[columns] - 1
        return sparse.csr_array((np.ones(len(rows)), places), (self.n, self.is_sparse.sum()))

    def _factors(self) -> tuple[Tall, Array] | None:
        """The centred columns, as a mostly sparse matrix times a small one."""
        if self.dummies is None:
            return None
        thin = self.is_sparse
        mixing = np.eye(self.k)
        mixing[0, thin] = -self.means[thin] / self.centred[0, 0]
        return Tall(self.centred[:, ~thin], self.dummies), np.vstack([mixing[thin], mixing[~thin]])

    @cached_property
    def span(self) -> Span:
        if self.dummies is None:
            return Span.of_basis(self.basis)
        others = ~self.is_sparse
        return Span.with_sparse(self.dummies, self.centred[:, others], self.magnitudes[others])

    def regress(self, y: Array) -> Regression:
        level = column_sums(y) / self.n * self.has_constant
        residuals = y - level
        coordinates = self.basis.T @ residuals
        residuals -= self.basis @ coordinates
        return Regression(level, coordinates, residuals)

    def betas(self, coordinates: Array, level: float) -> Array:
        """The coefficients on X of ``level + basis @ coordinates``."""
        target = coordinates + level * self.basis.sum(axis=0) if level else coordinates
        betas = np.linalg.solve(self._triangle, target)
        if self.means.any():
            betas[0] -= self.means @ betas / self.centred[0, 0]
        return betas

    @cached_property
    def _triangle(self) -> Array:
        return self.basis.T @ self.centred

    @cached_property
    def slopes(self) -> Array:
        """An orthonormal basis for the columns, each less its mean."""
        if np.ptp(self.basis[:, 0]) <= 1e-12:
            return self.basis[:, 1:]
        ones = np.ones(self.k)
        return orthonormalise(self.basis - self.basis.mean(axis=0), ones, ones)[0]

    def fits_perfectly(self, fit: Regression, magnitude: float) -> bool:
        """Whether the first residuals are mere rounding; ``magnitude`` is the norm of raw y."""
        coordinates, length = fit.coordinates[:, 0], np.linalg.norm(fit.residuals[:, 0])
        spread = np.linalg.norm(coordinates)
        if length > 1e-3 * (spread + magnitude):
            return False
        rounding = ROUNDING * (magnitude + np.abs(self.betas(coordinates, 0)) @ self.magnitudes)
        return bool(length <= 1e-10 * spread + rounding)


def _binary(x: Array) -> Array:
    return ((x == 0) | (x == 1)).all(axis=0)
