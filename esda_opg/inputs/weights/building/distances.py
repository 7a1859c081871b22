"""Nearest-neighbour, distance-band and inverse-distance weights."""

import math

import numpy as np
import pandas as pd
from scipy import sparse, spatial
from scipy.sparse import csgraph

from ....engine.arrays import Array, Sparse
from ....errors import Caution, InputError, counted
from ....limits import MAX_LINKS, check_links
from .locations import EARTH_RADIUS_KM, Locations

RELATIVE = 1e-12  # distances that differ by less than this share are equal


def distinct_points(
    places: Locations, points: Array, rounding: float, treatment: str
) -> tuple[Array, Array]:
    """The first row at each location, and each row's location."""
    location = pd.MultiIndex.from_arrays((points + 0.0).T).factorize()[0]
    first = np.unique(location, return_index=True)[1]
    near = spatial.KDTree(points[first], balanced_tree=False).query_pairs(
        rounding, output_type="ndarray"
    )
    if len(near):
        graph = sparse.coo_array((np.ones(len(near)), tuple(near.T)), (len(first),) * 2)
        location = csgraph.connected_components(graph, directed=False)[1][location]
        first = np.unique(location, return_index=True)[1]
    places.note_repeats(first[location] != np.arange(len(points)), "point", treatment)
    return first, location


def nearest(places: Locations, k: int) -> Sparse:
    """Among neighbours at one distance, earlier rows come first."""
    points, rounding = places.metric_points()
    n, tree = len(points), spatial.KDTree(points)
    check_links(n * k, f"knn:{k}", "Use fewer neighbours.")
    distinct_points(places, points, rounding, "they count as each other's nearest.")
    chosen, open_rows, width, ties = np.empty((n, k), np.int32), np.arange(n), k + 2, 0
    while len(open_rows):
        check_links(
            len(open_rows) * width, "So many tied neighbours", "Aggregate duplicate points."
        )
        distances, found = tree.query(points[open_rows], min(width, n))
        edge = distances[:, k : k + 1]
        tied = np.abs(distances - edge) <= rounding + RELATIVE * edge
        done = ~tied[:, -1] | (width >= n)
        rank = np.where(tied, found, np.where(distances < edge, -1, n)).astype(np.int64)
        rank[found == open_rows[:, None]] = n + 1
        order = np.argsort(rank[done], axis=1, kind="stable")[:, :k]
        chosen[open_rows[done]] = np.take_along_axis(found[done], order, axis=1)
        ties += int(tied[done, k + 1 :].any(axis=1).sum())
        open_rows, width = open_rows[~done], 2 * width
    if ties:
        note = (
            f"For {counted(ties, 'unit')}, neighbour {k} is tied with the next at one distance; "
            "the earlier row is taken. A distance band would treat them alike."
        )
        places.notes.append(Caution(note) if ties >= 0.1 * n else note)
    return sparse.csr_array((np.ones(n * k), chosen.ravel(), np.arange(0, n * k + 1, k)), (n, n))


def smallest_band(places: Locations) -> float:
    """The shortest distance that leaves no island."""
    points = places.metric_points()[0]
    return float(_arc(places, spatial.KDTree(points).query(points, [2])[0].max()))


def band(places: Locations, distance: float, power: float = 0) -> Sparse:
    """Links up to and at the distance, weighted by their length to the minus ``power``."""
    points, rounding = places.metric_points()
    radius = distance
    if places.in_degrees:  # the chord under that arc
        radius = 2 * EARTH_RADIUS_KM * math.sin(min(radius / EARTH_RADIUS_KM, math.pi) / 2)
    n, tree, radius = len(points), spatial.KDTree(points), radius * (1 + RELATIVE) + rounding
    if n * (n - 1) > MAX_LINKS:
        # A sample refuses a hopeless band at once; only a close call needs the exact count.
        what, remedy = f"A band of {distance:g}", "Use a shorter distance, or knn:K."
        sample = points[np.random.default_rng(0).choice(n, min(n, 500), replace=False)]
        estimate = n * (spatial.KDTree(sample).count_neighbors(tree, radius) / len(sample) - 1)
        if estimate > 1.5 * MAX_LINKS:
            check_links(estimate, what, remedy)
        if estimate > MAX_LINKS / 10:
            check_links(tree.count_neighbors(tree, radius) - n, what, remedy)
    first, _ = distinct_points(places, points, rounding, "they lie within each other's band.")
    if power and len(first) < n:
        raise InputError(
            "Duplicate points have no inverse distance. Aggregate them, or use band:D or knn:K."
        )
    # The tree's own pairs, since libpysal's band builders lose links of length zero.
    pairs = tree.query_pairs(radius, output_type="ndarray").astype(np.int32).T
    values = np.ones(pairs.shape[1])
    if power:
        values = _arc(places, np.linalg.norm(points[pairs[0]] - points[pairs[1]], axis=1)) ** -power
    one_way = sparse.csr_array((values, tuple(pairs)), shape=(n, n))
    return one_way + one_way.T


def _arc(places: Locations, chord: Array) -> Array:
    if not places.in_degrees:
        return chord
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS_KM), 1))
