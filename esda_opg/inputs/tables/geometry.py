"""A table's geometry, also where it is stored as text or bytes."""

import re
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from .columns import folded

_WKT = re.compile(
    r"(?:SRID=(\d+);)?\s*(?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION"
    r"|CIRCULARSTRING|(?:MULTI|COMPOUND)CURVE|CURVEPOLYGON|MULTISURFACE)[ ZM]*(?:\(|EMPTY)",
    re.I,
)
_HEX = re.compile(r"0[01][0-9A-F]{40}", re.I)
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
                return gpd.GeoSeries(_parsed(shapely.from_wkt, plain), crs=text[1] and int(text[1]))
            if isinstance(first, str | bytes) and _is_wkb(first):
                shapes = _parsed(shapely.from_wkb, values)
                return gpd.GeoSeries(shapes, crs=max(shapely.get_srid(shapes).max(), 0) or None)
        except (TypeError, AttributeError):  # only the first value was geometry
            continue
    return None


def _is_wkb(cell: str | bytes) -> bool:
    """By its byte order and its type, which ISO and PostGIS mark differently for heights."""
    text = cell[:21].hex() if isinstance(cell, bytes) else cell
    if not _HEX.match(text):
        return False
    code = int.from_bytes(bytes.fromhex(text[2:10]), "little" if text[1] == "1" else "big")
    dimensions, kind = divmod(code & 0x1FFFFFFF, 1000)
    return dimensions <= 3 and 1 <= kind <= 12


def _parsed(parse: Callable[..., Any], cells: Any) -> Any:
    """Shapes without heights. shapely has no curves, so GDAL turns any into short lines."""
    with suppress(NotImplementedError):
        shapes = parse(cells, "ignore")
        if all(cell is None for cell, shape in zip(cells, shapes, strict=True) if shape is None):
            return shapely.force_2d(shapes)
    texts = [cell.hex() if isinstance(cell, bytes) else cell or "" for cell in cells]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "shapes.csv")
        pd.DataFrame({"WKT": texts, "row": range(len(texts))}).to_csv(path, index=False)
        return shapely.force_2d(gpd.read_file(path).geometry.to_numpy())
