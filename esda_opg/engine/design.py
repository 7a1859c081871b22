"""Least squares on a fixed regressor matrix, for any number of outcomes at once."""

from typing import NamedTuple

import numpy as np

from .arrays import Array, column_norms, column_sums
from .projection import ROUNDING, Projector, orthonormalise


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
        self.n, self.k = x.shape
        self.centred = np.array(x, dtype=float, order="F")
        self.magnitudes = column_norms(self.centred) if magnitudes is None else magnitudes
        self.means = np.zeros(self.k)
        first = self.centred[:, :1]
        self.has_constant = bool(self.k and first[0] != 0 and np.all(first == first[0]))
        if self.has_constant:
            self.means[1:] = self.centred[:, 1:].mean(axis=0)
            self.centred -= self.means
        self.basis, kept = orthonormalise(self.centred, self.magnitudes)
        self.redundant = sorted(set(range(self.k)) - set(kept))
        self.projector = Projector(self.basis)
        if not self.has_constant:
            outside = self.projector.residual(np.ones((self.n, 1)))
            self.has_constant = bool(np.abs(outside).max() < 1e-10)

    def regress(self, y: Array) -> Regression:
        level = column_sums(y) / self.n * self.has_constant
        residuals = y - level
        coordinates = self.basis.T @ residuals
        residuals -= self.basis @ coordinates
        return Regression(level, coordinates, residuals)

    def betas(self, coordinates: Array, level: float) -> Array:
        """The coefficients on X of ``level + basis @ coordinates``."""
        target = coordinates + level * self.basis.sum(axis=0)
        betas = np.linalg.solve(self.basis.T @ self.centred, target)
        if self.means.any():
            betas[0] -= betas @ self.means / self.centred[0, 0]
        return betas

    def fits_perfectly(self, fit: Regression, magnitude: float) -> bool:
        """Whether the first residuals are mere rounding; ``magnitude`` is the norm of raw y."""
        coordinates, length = fit.coordinates[:, 0], np.linalg.norm(fit.residuals[:, 0])
        spread = np.linalg.norm(coordinates)
        if length > 1e-3 * (spread + magnitude):
            return False
        rounding = ROUNDING * (magnitude + np.abs(self.betas(coordinates, 0)) @ self.magnitudes)
        return bool(length <= 1e-10 * spread + rounding)
