"""A table's geometry, also where it is stored as text or bytes."""

import re
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from .columns import folded

_WKT = re.compile(
    r"(?:SRID=(\d+);)?\s*(?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)[ "
    r"ZM]*(?:\(|EMPTY)",
    re.I,
)
_HEX = re.compile(r"(?:010[1-7]0000[02]0|00[02]000000[1-7])[0-9A-F]{32}", re.I)
_NAMES = ("geometry", "geom", "wkt", "the_geom", "shape", "wkb_geometry")


def geometry_of(data: Any) -> gpd.GeoSeries | None:
    if isinstance(data, gpd.GeoDataFrame) and data.active_geometry_name in data.columns:
        return data.geometry
    places = sorted(range(data.shape[1]), key=lambda j: folded(data.columns[j]) not in _NAMES)
    for column in (data.iloc[:, j] for j in places if data.dtypes.iloc[j].kind == "O"):
        filled = column.notna().to_numpy()
        if not filled.any():
            continue
        first, values = column.iloc[filled.argmax()], np.where(filled, column.astype(object), None)
        try:
            if isinstance(first, shapely.Geometry):
                return gpd.GeoSeries(column.array)
            if isinstance(first, str) and (text := _WKT.match(first)):
                plain = [cell and cell.rpartition(";")[2] for cell in values]
                return gpd.GeoSeries(
                    shapely.from_wkt(plain, "ignore"), crs=text[1] and int(text[1])
                )
            if isinstance(first, str | bytes) and _HEX.match(
                first if isinstance(first, str) else first.hex()
            ):
                shapes = shapely.from_wkb(values, "ignore")
                return gpd.GeoSeries(shapes, crs=max(shapely.get_srid(shapes).max(), 0) or None)
        except (TypeError, AttributeError):  # only the first value was geometry
            continue
    return None
