"""Weights that depend on the map alone, and not on how its numbers were rounded."""

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
import shapely
from libpysal.graph import Graph
from scipy.spatial import distance_matrix
from shapely import box

from esda_opg import InputError, diagnose
from tests.helpers import has_note, warns


def layer(shapes, crs=None):
    y, x = np.random.default_rng(0).normal(size=(2, len(shapes)))
    return gpd.GeoDataFrame({"y": y, "x": x}, geometry=list(shapes), crs=crs)


def built(shapes, recipe=None, crs=None, **options):
    return diagnose(layer(shapes, crs), "y ~ x", recipe, choose=False, **options)


def same_links(first, second):
    return (first.links != second.links).nnz == 0


def squares(side=8, size=1.0, gap=0.0, origin=0.0):
    corners = [(origin + c * size, origin + r * size) for r in range(side) for c in range(side)]
    return [box(x, y, x + size - gap, y + size - gap) for x, y in corners]


GRID = np.array(np.divmod(np.arange(64), 8), float).T


@pytest.mark.parametrize("rook", [False, True])
@pytest.mark.parametrize(
    "name",
    [
        "columbus",
        "sids2",
        "us48",
        "stl_hom",
        "virginia",
        "10740",
        "mexicojoin",
        "G_utm",
        "Chicago77",
    ],
)
def test_clean_maps_equal_libpysal(name, rook):
    shapes = gpd.read_file(libpysal.examples.get_path(f"{name}.shp")).geometry
    report = built(shapes, "rook" if rook else "queen", shapes.crs)
    assert ((report.links != 0) != (Graph.build_contiguity(shapes, rook).sparse != 0)).nnz == 0
    assert report.warnings == []


@pytest.mark.parametrize("recipe", ["queen", "rook"])
@pytest.mark.parametrize(("size", "origin"), [(0.1, -3.7), (0.1, 5.4e6), (3e-7, 0.3), (2.51, 0)])
def test_corners_that_differ_by_rounding(recipe, size, origin):
    report = built(squares(size=size, origin=origin), recipe)
    assert (same_links(report, built(squares(), recipe)), report.warnings) == (True, [])


def test_rook_needs_a_border_however_vertices_repeat():
    cells, rook = squares(), built(squares(), "rook")
    doubled = [shapely.Polygon(np.repeat(shapely.get_coordinates(c), 2, axis=0)) for c in cells]
    halved = [shapely.segmentize(c, 0.5) if i % 3 else c for i, c in enumerate(cells)]
    assert same_links(built(doubled, "rook"), rook)
    assert same_links(built(halved, "rook"), rook)


def test_holes_and_parts_make_no_false_edges():
    cells = squares()
    cells[0] = shapely.MultiPolygon([cells[0], box(-3, -3, -2, -2)])
    cells[9] = cells[9] - box(1.2, 1.2, 1.8, 1.8)
    report = built([*cells, box(1.2, 1.2, 1.8, 1.8)], "rook")
    assert (report.weights["links"], report.w.neighbors[64]) == (226, [9])


@pytest.mark.parametrize(("gap", "words"), [(1e-4, "nearly touch"), (-0.05, "touch or overlap")])
@pytest.mark.parametrize("recipe", ["queen", "rook"])
def test_gaps_and_overlaps_are_reported_and_can_be_snapped(recipe, gap, words):
    cells = squares()[:32] + [shapely.affinity.translate(c, 0, gap) for c in squares()[32:]]
    report = built(cells, recipe)
    assert warns(report, words)
    snap = float(report.warnings[0].split("snap=")[1].rstrip("."))
    snapped = built(cells, "queen", snap=snap)
    assert (same_links(snapped, built(squares())), snapped.warnings) == (True, [])


def test_snapped_rook_leaves_out_corners():
    assert same_links(built(squares(gap=0.01), "rook", snap=0.02), built(squares(), "rook"))
    with pytest.raises(InputError, match=r"no links.*nearly touch.*snap="):
        built(squares(gap=1e-4))


def test_collections_mixed_types_and_copies():
    cells = squares()
    with_line = shapely.GeometryCollection(
        [shapely.MultiPolygon([cells[0]]), shapely.LineString([(0, 0), (8, 8)])]
    )
    assert same_links(built([with_line, *cells[1:]]), built(cells))
    assert warns(
        built([*cells[:63], shapely.Point(9, 9)]),
        "mixes points and polygons: it has no polygon in row 64",
    )
    assert warns(built([*cells, cells[5].reverse()]), "1 duplicate shape, in row 65")
    assert warns(built(shapely.points(np.tile(GRID, (3, 1)))), "panel=")


def test_an_empty_geometry_can_be_dropped_and_rows_keep_their_numbers():
    cells = [None, shapely.Polygon(), *squares(), box(20, 20, 21, 21)]
    with pytest.raises(InputError, match=r"rows 1, 2 .*missing='drop'"):
        built(cells)
    report = built(cells, missing="drop")
    assert (report.n, has_note(report, "lag of zero: row 67 ")) == (65, True)
    assert report.rows["row"].tolist() == list(range(3, 68))


@pytest.mark.parametrize("recipe", ["delaunay", "knn:3", "band:0.1", "band:min"])
def test_points_on_a_grid_far_from_the_origin(recipe):
    near, far = (built(shapely.points(GRID / 10 + origin), recipe) for origin in (0.3, 5.4e6))
    assert same_links(near, far)
    if recipe == "knn:3":
        assert warns(far, "tied")
    else:
        assert same_links(far, built(squares(), "rook"))


def test_a_triangulation_ignores_the_origin_and_the_order():
    xy = np.random.default_rng(1).uniform(0, 5, (200, 2)).round(3)
    near, far = built(shapely.points(xy)), built(shapely.points(xy[::-1] + 7e6))
    assert np.array_equal(near.links.toarray(), far.links.toarray()[::-1, ::-1])


@pytest.mark.parametrize("recipe", ["queen", "delaunay", "knn:4", "band:300"])
def test_the_date_line(recipe):
    steps = np.cumsum(np.random.default_rng(0).uniform(1, 3, (2, 8)), axis=1) + np.array(
        [[172], [-30]]
    )
    cells = [
        box(steps[0, c], steps[1, r], steps[0, c + 1], steps[1, r + 1])
        for r in range(7)
        for c in range(7)
    ]
    east = box(180, -90, 360, 90)
    split = [(c - east) | shapely.affinity.translate(c & east, -360) for c in cells]
    assert same_links(built(split, recipe, 4326), built(cells, recipe, 4326))


def test_higher_orders_the_smallest_band_and_inverse_distance(frame):
    first = built(frame.geometry).links.toarray() > 0
    second = (first | (first @ first)) & ~np.eye(49, dtype=bool)
    assert np.array_equal(built(frame.geometry, "queen:2").links.toarray() > 0, second)
    xy = frame[["X", "Y"]].to_numpy()
    distances = distance_matrix(xy, xy) + np.diag(np.full(49, np.inf))
    smallest = built(shapely.points(xy), "band:min", 3857)
    assert np.array_equal(smallest.links.toarray() > 0, distances <= distances.min(axis=1).max())
    assert " m, row-standardised" in smallest.findings["Weights"]
    inverse = built(shapely.points(xy), "inverse:5:2", standardize=False)
    assert inverse.links.toarray() == pytest.approx((distances <= 5) / distances**2)
    with pytest.raises(InputError, match="Duplicate points"):
        built(shapely.points(xy[[0, *range(49)]]), "inverse:min")


@pytest.mark.parametrize(
    "encode", [shapely.to_wkt, shapely.to_wkb, lambda g: shapely.to_wkb(g, hex=True), np.asarray]
)
def test_geometry_in_a_plain_column(encode):
    table = pd.DataFrame(layer(squares())).assign(geometry=lambda t: encode(t.geometry.to_numpy()))
    assert same_links(diagnose(table, "y ~ x"), built(squares()))
