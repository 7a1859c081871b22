"""What the map says about a matching: linked units should lie near each other."""

from functools import cached_property

import numpy as np
from scipy import spatial

from ...engine.arrays import Array, Sparse

FEWEST_LINKS, MOST_LINKS, PROBED_LINKS = 30, 2_000_000, 2000
NEAR = 0.75  # of the distance between any two units
STRAY, STRAY_SHARE = 4, 0.2  # a link so many times too long, and how many such are too many


class MapEvidence:
    """``points`` holds each row's place, NaN where it has none."""

    def __init__(self, points: Array, matrix: Sparse) -> None:
        self._points, self._n = points, matrix.shape[0]
        self._placed = points[np.isfinite(points).all(axis=1)]
        chosen = np.arange(0, matrix.nnz, -(-matrix.nnz // MOST_LINKS))
        self._ends = np.searchsorted(matrix.indptr, chosen, "right") - 1, matrix.indices[chosen]
        self._neighbours = max(round(matrix.nnz / self._n), 1)
        strangers = np.random.default_rng(0).permutation(self._placed)
        self._apart = np.linalg.norm(self._placed - strangers, axis=1).sum() / max(
            len(strangers), 1
        )
        self.speaks = matrix.nnz >= FEWEST_LINKS and self._apart > 0
        # Few units, or links to a quarter of them, can look random on the right rows too.
        self.can_object = self.speaks and FEWEST_LINKS <= self._n <= matrix.nnz <= self._n**2 / 4

    def _links(self, positions: Array) -> tuple[Array, Array, Array]:
        places = np.full((self._n, self._points.shape[1]), np.nan)
        places[positions[positions >= 0]] = self._points[positions >= 0]
        first, second = (places[end] for end in self._ends)
        lengths = np.linalg.norm(first - second, axis=1)
        known = np.isfinite(lengths)
        return first[known], second[known], lengths[known]

    def length(self, positions: Array) -> float:
        """The mean length of a link, where 1 is that between any two units."""
        lengths = self._links(positions)[2]
        return float(lengths.mean() / self._apart) if len(lengths) else np.inf

    @cached_property
    def _tree(self) -> spatial.KDTree:
        return spatial.KDTree(self._placed, balanced_tree=False)

    def fits(self, positions: Array) -> bool:
        """Whether links are short, also against the local spacing: a sort within regions is not."""
        if not self.length(positions) < NEAR:
            return False
        links = self._links(positions)
        first, second, lengths = (part[:: -(-len(part) // PROBED_LINKS)] for part in links)
        k = [min(max(self._neighbours, 4) + 1, len(self._placed))]
        reach = np.maximum(*(self._tree.query(end, k)[0][:, 0] for end in (first, second)))
        spaced = reach > 0  # many rows at one place say nothing of the spacing
        return bool(np.mean(spaced & (lengths > STRAY * reach)) < STRAY_SHARE)
