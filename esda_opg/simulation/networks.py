"""The weights matrices of the papers' simulation designs, all row-standardised."""

import numpy as np
from scipy import sparse, spatial

from ..engine.arrays import Array, Sparse
from ..inputs.weights.objects import from_matrix


def lattice(rows: int, columns: int, rng: np.random.Generator | None, rook: bool) -> Sparse:
    """Contiguity on a grid whose cells the units occupy at random, or without rng in order."""
    from libpysal.weights import lat2W

    grid = from_matrix(lat2W(rows, columns, rook=rook).sparse)
    return (grid if rng is None else grid.take(rng.permutation(grid.n))).standardize().matrix


def band(points: Array, share: float) -> Sparse:
    """The distance band that links this share of all pairs."""
    distances = spatial.distance.pdist(points)
    linked = spatial.distance.squareform(distances <= np.quantile(distances, share))
    return from_matrix(linked).standardize().matrix


def nearest(points: Array, k: int) -> Sparse:
    from libpysal.weights import KNN

    return from_matrix(KNN.from_array(points, k, silence_warnings=True).sparse).standardize().matrix


def group_sizes(n: int, rng: np.random.Generator) -> Array:
    """n / 10 groups of 2 to 18 members that total n."""
    while True:
        sizes = rng.integers(2, 19, n // 10)
        if sizes.sum() == n:
            return sizes


def membership(sizes: Array) -> Array:
    return np.repeat(np.arange(len(sizes)), sizes)


def complete_groups(sizes: Array) -> Sparse:
    """Everyone is linked to all others in the group."""
    blocks = [sparse.coo_array((1 - np.eye(size)) / (size - 1)) for size in sizes]
    return from_matrix(sparse.block_diag(blocks)).matrix


def next_in_group(sizes: Array, rng: np.random.Generator) -> Sparse:
    """Everyone names the next one to four members of the group.

    As the paper words it, someone whose count passes the group's end names only the overflow,
    from the group's start.
    """
    groups, n = membership(sizes), sizes.sum()
    first, size = (np.cumsum(sizes) - sizes)[groups], sizes[groups]
    counts = np.minimum(rng.integers(1, 5, n), size - 1)
    overflow = np.arange(n) - first + counts + 1 - size
    starts = np.where(overflow > 0, first, np.arange(n) + 1)
    counts = np.where(overflow > 0, overflow, counts)
    sources = np.repeat(np.arange(n), counts)
    targets = starts[sources] + np.arange(len(sources)) - (np.cumsum(counts) - counts)[sources]
    return sparse.csr_array((1 / counts[sources], (sources, targets)), shape=(n, n))
