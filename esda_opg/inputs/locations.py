"""Where the units are: checked geometries and coordinates."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from ..engine.arrays import Array
from ..errors import InputError, first_few
from .columns import folded
from .formulas import numeric_column
from .weights import Weights

EARTH_RADIUS_KM = 6371.0088
_LONGITUDE, _LATITUDE = ("lon", "long", "lng", "longitude"), ("lat", "latitude")


def geometry_of(data: Any) -> Any:
    has_one = isinstance(data, gpd.GeoDataFrame) and data.active_geometry_name in data.columns
    return data.geometry if has_one else None


class Locations:
    """From two coordinate columns if they are named, else from the geometry."""

    def __init__(self, data: Any, coords: Sequence[Any], crs: Any) -> None:
        self.notes: list[str] = []
        self._named_degrees = False
        geometry = self._from_columns(data, *coords) if coords else geometry_of(data)
        if geometry is None:
            raise InputError(
                "The data have no geometry to build weights from. Name the coordinate columns "
                "(coords=, --coords X Y), or give weights (w=, --weights PATH)."
            )
        self.shapes = np.asarray(geometry.array)
        try:
            self._crs = geometry.crs if crs is None else pyproj.CRS(crs)
        except pyproj.exceptions.CRSError:
            raise InputError(f"{crs!r} is not a known CRS; try, for example, EPSG:4326.") from None
        if (blank := ~np.isfinite(shapely.bounds(self.shapes)).all(axis=1)).any():
            raise InputError(
                f"Empty geometry or missing coordinates in {_rows(blank)}. Repair or delete them."
            )
        if (invalid := ~shapely.is_valid(self.shapes)).any():
            self.notes.append(
                f"Invalid geometry in {_rows(invalid)}; the first: "
                f"{shapely.is_valid_reason(self.shapes[invalid][0])}. It is used as it is; "
                "GeoSeries.make_valid() repairs it."
            )
        self.has_points = bool((shapely.get_dimensions(self.shapes) == 0).any())

    def _from_columns(self, data: Any, x: Any, y: Any) -> Any:
        if folded(x) in _LATITUDE and folded(y) in _LONGITUDE:
            x, y = y, x
        self._named_degrees = folded(x) in _LONGITUDE and folded(y) in _LATITUDE
        return gpd.GeoSeries(shapely.points(numeric_column(data[x]), numeric_column(data[y])))

    @cached_property
    def points(self) -> Array:
        """Coordinates as they are stored; for polygons, of their centroids."""
        if (shapely.get_type_id(self.shapes) != 0).any():
            self.notes.append("Each shape stands at its centroid.")
        return shapely.get_coordinates(shapely.centroid(self.shapes))

    @cached_property
    def _fits_degrees(self) -> bool:
        x, y = self.points.T
        return bool(x.min() >= -180 and x.max() <= 360 and np.abs(y).max() <= 90)

    @property
    def in_degrees(self) -> bool:
        declared = self._named_degrees if self._crs is None else self._crs.is_geographic
        return declared and self._fits_degrees

    def metric_points(self) -> Array:
        """Coordinates whose straight-line distances rank as true distances do."""
        if self.in_degrees:
            self.notes.append(
                "The coordinates are longitude and latitude, so distances are great-circle, in km."
            )
            x, y = np.radians(self.points).T
            unit = np.column_stack([np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)])
            return EARTH_RADIUS_KM * unit
        if self._crs is None and self._fits_degrees:
            self.notes.append(
                "There is no CRS, so distances are planar. If the coordinates are longitude and "
                "latitude, say so with crs='EPSG:4326' (--crs EPSG:4326)."
            )
        elif self._crs is not None and self._crs.is_geographic:
            self.notes.append(
                "The CRS is in degrees but the coordinates are out of range for that, so "
                "distances are planar. Check that longitude comes first."
            )
        return self.points


def _rows(mask: Array) -> str:
    rows = np.flatnonzero(mask) + 1
    return f"row{'s' * (len(rows) > 1)} {first_few(rows, 10)} (counting from 1)"


def map_doubt(data: Any, weights: Weights) -> list[str]:
    """A note if linked units lie hardly closer than any two, as after a wrong match of rows."""
    geometry = geometry_of(data)
    if geometry is None or not 30 <= weights.n <= weights.matrix.nnz <= weights.n**2 / 4:
        return []
    bounds = shapely.bounds(np.asarray(geometry.array))
    centres, links = (bounds[:, :2] + bounds[:, 2:]) / 2, weights.matrix.tocoo()
    strangers = np.random.default_rng(0).permutation(weights.n)
    linked = np.linalg.norm(centres[links.row] - centres[links.col], axis=1).mean()
    if not linked > 0.75 * np.linalg.norm(centres - centres[strangers], axis=1).mean():
        return []
    return [
        f"Units linked in {weights.name} lie hardly closer on the map than any two units. If the "
        "weights are meant to be geographic, they are matched to the wrong rows: check the ids."
    ]
