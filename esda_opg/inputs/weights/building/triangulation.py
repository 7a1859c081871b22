"""Delaunay weights."""

import numpy as np
from scipy import sparse, spatial

from ....engine.arrays import Array, Sparse
from ....errors import InputError, counted
from ....limits import check_links
from .distances import distinct_points
from .locations import Locations, unwrapped


def delaunay(places: Locations) -> Sparse:
    points = places.points
    if places.in_degrees:
        places.notes.append("The triangulation takes longitude and latitude as a plane.")
        points = np.column_stack([unwrapped(points[:, 0]), points[:, 1]])
    treatment = "points at one location are linked to each other and share their neighbours."
    first, location = distinct_points(places, points, places.rounding, treatment)
    # Qhull squares the coordinates, so far from the origin it would lose the small triangles.
    points = points[first] - np.median(points, axis=0)
    try:
        triangles = spatial.Delaunay(points)
    except (spatial.QhullError, ValueError):
        triangles = None
    ends, tied = (
        (np.empty((2, 0), int), 0) if triangles is None else _edges(triangles, places.rounding)
    )
    if triangles is None or len(ends[0]) < len(first):
        raise InputError(
            "A Delaunay triangulation needs three or more points that are not on one line. "
            "Check the coordinates, or use knn:K."
        )
    if tied:
        places.notes.append(
            f"In {counted(tied, 'place')} four points lie on one circle, as on a grid. Either "
            "diagonal would be an accident of rounding, so neither is a link."
        )
    # Qhull leaves out a point too near another to tell apart; it joins that one.
    stands_for = np.arange(len(first))
    stands_for[triangles.coplanar[:, 0]] = triangles.coplanar[:, 2]
    location = stands_for[location]
    one_way = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (len(first),) * 2)
    links = (one_way + one_way.T + sparse.eye_array(len(first))).astype(bool).astype(float)
    sizes = np.bincount(location, minlength=len(first))
    check_links(
        sizes @ (links @ sizes), "So many duplicate points", "Aggregate them, or use knn:K."
    )
    return links[location][:, location] - sparse.eye_array(len(location))


def _edges(triangles: spatial.Delaunay, rounding: float) -> tuple[Array, int]:
    """The edges that no rounding could remove, and how many others lie inside the hull.

    An edge is one if the two angles that face it sum to less than a half turn.
    """
    corners, across = triangles.simplices, triangles.neighbors
    after, before = np.roll(corners, -1, axis=1), np.roll(corners, 1, axis=1)
    places = triangles.points @ [1, 1j]
    first, second = places[after] - places[corners], places[before] - places[corners]
    angles = np.abs(np.angle(first * second.conj()))
    doubt = rounding / np.minimum(np.abs(first), np.abs(second))
    least = angles + np.minimum(doubt, 1e-4) + 1e-11
    facing = across[across] == np.arange(len(corners))[:, None, None]
    other = np.where(across < 0, 0, (least[across] * facing).sum(axis=2))
    sure = least + other < np.pi
    once = across < np.arange(len(corners))[:, None]
    flat = angles.max(axis=1) > np.pi - 1e-4
    tied = ~sure & once & (across >= 0) & ~flat[:, None] & ~flat[across]
    return np.stack([after[sure & once], before[sure & once]]), int(tied.sum())
