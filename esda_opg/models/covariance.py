"""The covariance of a fit's coefficients."""

import numpy as np
from scipy import sparse

from ..engine.arrays import Array
from ..engine.columns import SparseDenseColumns
from .record import Fit


def covariance_of(fit: Fit) -> Array:
    """Zero for a coefficient that the model lacks, and NaN for one that ended on its bound."""
    parts = fit.sandwich
    cells, mapping = np.ix_(parts.free, parts.free), parts.mapping[:, parts.free]
    inner = inverse_of(parts.bread[cells])
    if parts.gradient is not None:
        scores = unit_sums(parts.gradient.scaled(parts.corrected), parts.periods)
        inner = inner @ (scores.inner(scores) + parts.traces)[cells] @ inner.T
    covariance = mapping @ ((inner + inner.T) / 2) @ mapping.T
    np.fill_diagonal(covariance, np.abs(covariance.diagonal()))
    for j in fit.blocks.spatial.values():
        if not parts.free[j]:
            covariance[j, :] = covariance[:, j] = np.nan
    return covariance


def unit_sums(columns: SparseDenseColumns, periods: int) -> SparseDenseColumns:
    if periods == 1:
        return columns
    units = sparse.eye_array(len(columns.dense) // periods)
    return columns.lagged(sparse.kron(units, np.ones((1, periods)), "csr"))


def inverse_of(matrix: Array) -> Array:
    """The inverse, which is huge and never singular along a direction without information."""
    sizes = np.sqrt(np.abs(matrix.diagonal())) + 1e-150
    scales = np.outer(sizes, sizes)
    return np.linalg.inv(matrix / scales + 1e-14 * np.eye(len(sizes))) / scales
