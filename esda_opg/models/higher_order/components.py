"""Quasi-ML for the error-components model, whose errors have variance σ² (I + θ W W')."""

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import optimize, sparse

from ...engine.arrays import Array, Sparse
from ..spectra import factorise
from .solver import NoEstimate

LARGEST_SHARE = 0.999  # of the spatial component, in the direction where it is largest


def fit_components(y: Array, basis: Array, matrix: Sparse) -> tuple[Array, Array]:
    """The fitted mean and the whitened residuals."""
    n, level = len(y), basis @ (basis.T @ y)
    spread = matrix @ matrix.T
    spread = spread / abs(spread).sum(axis=1).max()  # its eigenvalues now lie in [0, 1]
    data = np.hstack([y - level, basis])

    def profile(share: float) -> tuple[float, Array]:
        factors = factorise((1 - share) * sparse.eye_array(n) + share * spread)
        gram = data.T @ factors.solve(data)
        shift = np.linalg.solve(gram[1:, 1:], gram[1:, :1])
        squares = gram[0, 0] - (gram[:1, 1:] @ shift).item()
        return n * np.log(squares) + np.log(np.abs(factors.U.diagonal())).sum(), shift

    # Zero is a proper estimate here: it is the null.
    share = optimize.minimize_scalar(
        lambda value: profile(value)[0], bounds=(0, LARGEST_SHARE), options={"xatol": 1e-8}
    ).x
    if share > LARGEST_SHARE - 1e-5:
        raise NoEstimate("the estimate lies on the boundary, with no individual error component")
    mean = level + basis @ profile(share)[1]
    return mean, _inverse_root(spread, share / (1 - share), y - mean)


def _inverse_root(spread: Sparse, ratio: float, block: Array) -> Array:
    """(I + ratio * spread) ** -0.5 times a block, by Clenshaw's recurrence."""
    degree = int(12 * np.sqrt(1 + ratio))
    series = Chebyshev.interpolate(lambda t: (1 + ratio * t) ** -0.5, degree, domain=[0, 1]).coef
    later, latest = np.zeros_like(block), np.zeros_like(block)
    for coefficient in series[:0:-1]:
        later, latest = latest, coefficient * block + 4 * (spread @ latest) - 2 * latest - later
    return series[0] * block + 2 * (spread @ latest) - latest - later
