"""Building contiguity, Delaunay, nearest-neighbour and distance-band weights with libpysal."""

import math
import re
import warnings

import geopandas as gpd
import numpy as np
from libpysal import cg, graph
from libpysal.weights import KNN
from scipy import sparse, spatial

from ..engine.arrays import Array, Sparse
from ..errors import InputError, counted
from .locations import EARTH_RADIUS_KM, Locations
from .weights import MAX_LINKS, Weights, as_weights, check_links, from_matrix

_RECIPE = re.compile(r"(queen|rook|delaunay)|(knn|band)(?::(.*))?", re.IGNORECASE)


def is_recipe(text: str) -> bool:
    return bool(_RECIPE.fullmatch(text.strip()))


def build(recipe: str | None, places: Locations, name: str) -> tuple[Weights, str]:
    """Binary weights, and their description."""
    recipe = (recipe or ("delaunay" if places.has_points else "queen")).strip().lower()
    kind, _, argument = recipe.partition(":")
    with warnings.catch_warnings(action="ignore"):  # libpysal's are about islands and numba
        if kind in ("queen", "rook"):
            matrix, description = _contiguity(places, kind), f"{kind} contiguity"
        elif kind == "delaunay":
            matrix, description = _delaunay(places), "Delaunay triangulation"
        elif kind == "knn":
            matrix, description = _nearest(places, argument), f"{argument} nearest neighbours"
        else:
            matrix, description = _band(places, argument), f"distance band of {argument}"
    return from_matrix(matrix, None, name), description


def _contiguity(places: Locations, kind: str) -> Sparse:
    if places.has_points:
        raise InputError(
            f"{kind} contiguity needs polygons; for points use delaunay, knn:K or band:D."
        )
    contiguity = graph.Graph.build_contiguity(gpd.GeoSeries(places.shapes), rook=kind == "rook")
    return as_weights(contiguity).matrix


def _duplicates(places: Locations, treatment: str) -> tuple[Array, Array]:
    """The first row at each location, and each row's location."""
    _, first, location = np.unique(places.points, axis=0, return_index=True, return_inverse=True)
    if extra := len(location) - len(first):
        places.notes.append(f"{counted(extra, 'duplicate point')}: {treatment}")
    order = np.argsort(first)  # file order, which settles ties as libpysal alone would
    return first[order], np.argsort(order)[location.ravel()]


def _delaunay(places: Locations) -> Sparse:
    treatment = "points at one location are linked to each other and share their neighbours."
    first, location = _duplicates(places, treatment)
    points = places.points[first]
    if places.in_degrees:
        places.notes.append("The triangulation takes longitude and latitude as a plane.")
    try:
        links = as_weights(graph.Graph.build_triangulation(points, coplanar="clique")).matrix
    except (spatial.QhullError, ValueError):
        raise InputError(
            "A Delaunay triangulation needs three or more points that are not on one line. "
            "Check the coordinates, or use knn:K."
        ) from None
    links, sizes = links + sparse.eye_array(len(first)), np.bincount(location)
    check_links(
        sizes @ (links @ sizes), "So many duplicate points", "Aggregate them, or use knn:K."
    )
    return links[location][:, location] - sparse.eye_array(len(location))


def _nearest(places: Locations, argument: str) -> Sparse:
    n = len(places.shapes)
    if not argument.isdecimal() or not 0 < int(argument) < n:
        raise InputError(f"knn:K needs a whole number K from 1 to {n - 1}, as in knn:6.")
    check_links(n * int(argument), f"knn:{argument}", "Use fewer neighbours.")
    _duplicates(places, "they count as each other's nearest, and ties are broken arbitrarily.")
    return KNN.from_array(places.metric_points(), k=int(argument), silence_warnings=True).sparse


def _band(places: Locations, argument: str) -> Sparse:
    try:
        radius = float(argument)
    except ValueError:
        radius = math.nan
    if not 0 < radius < math.inf:
        raise InputError("band:D needs a positive distance D, as in band:2.5.")
    points = places.metric_points()
    if places.in_degrees:  # the chord under that arc
        radius = 2 * EARTH_RADIUS_KM * math.sin(min(radius / EARTH_RADIUS_KM, math.pi) / 2)
    n, tree = len(points), cg.KDTree(points)
    if n * (n - 1) > MAX_LINKS:
        # A sample refuses a hopeless band at once; only a close call needs the exact count.
        what, remedy = f"band:{argument}", "Use a shorter distance, or knn:K."
        sample = points[np.random.default_rng(0).choice(n, min(n, 500), replace=False)]
        estimate = n * (cg.KDTree(sample).count_neighbors(tree, radius) / len(sample) - 1)
        if estimate > 1.5 * MAX_LINKS:
            check_links(estimate, what, remedy)
        check_links(tree.count_neighbors(tree, radius) - n, what, remedy)
    _duplicates(places, "they lie within each other's band.")
    # The tree's own pairs, since libpysal's band builders lose links of length zero.
    pairs = tree.query_pairs(radius, output_type="ndarray").astype(np.int32)
    one_way = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(n, n))
    return one_way + one_way.T
