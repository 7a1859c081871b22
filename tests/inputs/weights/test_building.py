"""Weights built from geometry."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from libpysal import weights
from scipy.spatial import Delaunay, distance_matrix
from sklearn.metrics.pairwise import haversine_distances

from esda_opg import InputError, diagnose
from tests.helpers import has_note


def points(xy, crs=None):
    y, x = np.random.default_rng(0).normal(size=(2, len(xy)))
    return gpd.GeoDataFrame({"y": y, "x": x}, geometry=shapely.points(xy), crs=crs)


def links(data, recipe=None, formula="y ~ x", **options):
    report = diagnose(data, formula, recipe, **options)
    return report.w.full()[0] > 0, report


def off_diagonal(mask):
    return mask & ~np.eye(len(mask), dtype=bool)


XY = np.random.default_rng(1).uniform(0, 1000, (60, 2))


def test_rook(frame):
    expected = weights.Rook.from_dataframe(frame, use_index=False).full()[0] > 0
    assert np.array_equal(links(frame, "Rook", "CRIME ~ INC")[0], expected)


def test_points_default_to_delaunay():
    expected = np.zeros((60, 60), bool)
    for triangle in Delaunay(XY).simplices:
        expected[np.ix_(triangle, triangle)] = True
    assert np.array_equal(links(points(XY))[0], off_diagonal(expected))


@pytest.mark.parametrize("degrees", [False, True])
def test_knn_and_band(degrees):
    # Far north and across the date line, where degrees are worst as a plane.
    xy = np.c_[(XY[:, 0] / 25 + 340) % 360 - 180, 70 + XY[:, 1] / 100] if degrees else XY
    distances = (
        6371.0088 * haversine_distances(np.radians(xy[:, ::-1]))
        if degrees
        else distance_matrix(xy, xy)
    )
    data = points(xy, 4326 if degrees else 3857)
    nearest, report = links(data, "knn:4")
    assert np.array_equal(nearest, off_diagonal(distances.argsort().argsort() <= 4))
    assert np.array_equal(links(data, "band:250")[0], off_diagonal(distances <= 250))
    assert has_note(report, "great-circle") == degrees


def test_coordinate_columns():
    table = pd.DataFrame(points(XY)).assign(lon=XY[:, 0] / 25, lat=70 + XY[:, 1] / 100)
    spherical = links(table, "knn:3", coords=("lon", "lat"))[0]
    assert np.array_equal(links(table, "knn:3", coords=("lat", "lon"))[0], spherical)
    table = table.rename(columns={"lon": "a", "lat": "b"})
    planar, report = links(table, "knn:3", coords=("a", "b"))
    assert has_note(report, "EPSG:4326")
    assert not np.array_equal(planar, spherical)
    assert np.array_equal(links(table, "knn:3", coords=("a", "b"), crs=4326)[0], spherical)


@pytest.mark.parametrize("recipe", ["delaunay", "knn:3", "band:200"])
def test_duplicate_points(recipe):
    found, report = links(points(np.vstack([XY, XY[[5, 5]]])), recipe)
    assert off_diagonal(found[np.ix_([5, 60, 61], [5, 60, 61])]).sum() == 6
    assert np.array_equal(found[60, :5], found[5, :5])
    assert has_note(report, "2 duplicate points")


def test_geometry_problems_are_reported_by_row(frame):
    frame.loc[6, "geometry"] = shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    report = diagnose(frame, "CRIME ~ INC")
    assert has_note(report, "Invalid geometry in row 7")
    assert has_note(report, "1 island")
    frame.loc[2, "geometry"], frame.loc[4, "geometry"] = None, shapely.Polygon()
    with pytest.raises(InputError, match="rows 3, 5"):
        diagnose(frame, "CRIME ~ INC")


@pytest.mark.parametrize(
    ("xy", "recipe", "message"),
    [
        (XY, "queen", "needs polygons"),
        (XY, "knn:60", "from 1 to 59"),
        (XY, "knn", "knn:K"),
        (XY, "band:-1", "positive"),
        (XY, "band:0.001", "no links"),
        (XY, "kernel", "neither queen"),
        (XY[:, [0, 0]], "delaunay", "one line"),
        (np.random.default_rng(2).random((20_000, 2)), "band:1", "limit is 50,000,000"),
        (np.random.default_rng(2).random((20_000, 2)), "knn:5000", "limit is 50,000,000"),
    ],
)
def test_bad_recipes(xy, recipe, message):
    with pytest.raises(InputError, match=message):
        diagnose(points(xy), "y ~ x", recipe)


def test_rows_without_coordinates_are_missing_values():
    table = pd.DataFrame(points(XY)).assign(a=XY[:, 0], b=XY[:, 1])
    table.loc[3, "a"], table.loc[7, "y"] = np.nan, np.nan
    with pytest.raises(InputError, match=r"2 rows: y \(1\), a \(1\)"):
        diagnose(table, "y ~ x", coords=("a", "b"))
    found = links(table, "band:300", coords=("a", "b"), missing="drop")[0]
    rest = np.delete(XY, [3, 7], axis=0)
    assert np.array_equal(found, off_diagonal(distance_matrix(rest, rest) <= 300))
