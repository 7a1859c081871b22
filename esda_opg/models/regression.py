"""One outcome in a space of models, held so that a fit needs only Gram matrices."""

from functools import cached_property

import numpy as np

from ..engine.arrays import Array, Sparse
from ..engine.columns import SparseDenseColumns
from ..inputs.variables import unit_scale
from .space import ModelSpace


class SpatialRegression:
    """The columns C = [X, WX, Wy, y], n by q + 2, and their lag on the error weights.

    X is given by a basis, and every later column by its residual on X. That changes only the
    coefficients on X, and keeps the data's origin out of the sums. y is in units of ``scale``.
    """

    def __init__(self, space: ModelSpace, y: Array) -> None:
        spatial, weights = space.spatial, space.spatial.lag[0]
        self.space, self.y = space, y
        self._stacked = space.stacking.stack(y)
        fit = spatial.design.regress(self._stacked)
        self.scale = unit_scale(fit.residuals)
        lagged_y = spatial.lag_residual(weights, self._stacked - fit.level, fit.level)
        x, _ = spatial.design.factors
        last = np.hstack([lagged_y / space.lag.scale, fit.residuals]) / self.scale
        dense = np.ascontiguousarray(np.hstack([x.dense, space.terms.basis, last]))
        self.columns = SparseDenseColumns(dense, x.sparse_part)
        self.on_error = self.lagged_on(spatial.error[0].matrix, space.error.scale)

    def lagged_on(self, matrix: Sparse, scale: float) -> SparseDenseColumns:
        return self.columns.lagged(matrix if scale == 1 else matrix / scale)

    def filtered(self, error: float) -> SparseDenseColumns:
        """(I - error W) C."""
        return self.columns.plus(-error, self.on_error)

    def combination(self, lag: float, slopes: Array) -> Array:
        """The q + 2 weights on C that give A y - Z δ."""
        weights = np.zeros(self.space.q + 2)
        weights[: len(slopes)] = -slopes
        weights[-2:] = -lag, 1
        return weights

    @cached_property
    def to_user(self) -> tuple[Array, Array]:
        """The user's coefficients on [X, WX] are ``origin + mapping @ (slopes, lag)``.

        ``origin`` has q values, and ``mapping`` is q by q + 1.
        """
        space, design = self.space, self.space.spatial.design
        k, q, weights = space.k, space.q, space.spatial.lag[0]
        lags = space.spatial.lags_of(weights, space.terms.columns)
        others = np.hstack([lags, space.lag.times(self._stacked), self._stacked])
        fit = design.regress(others)
        constant = design.betas(np.zeros(k), 1.0) if design.has_constant else np.zeros(k)
        on_x = design.betas(fit.coordinates, 0.0) + np.outer(constant, fit.level)
        mapping = np.zeros((q, q + 1))
        mapping[:k, :k] = self.scale * design.betas(np.linalg.inv(design.factors[1]), 0.0)
        mapping[k:, k:q] = self.scale * space.terms.coefficients
        mapping[:k, k:q] = -on_x[:, :-2] @ mapping[k:, k:q]
        mapping[:k, q] = -on_x[:, -2]
        return np.append(on_x[:, -1], np.zeros(q - k)), mapping
