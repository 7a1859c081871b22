"""The vector formats that GDAL reads."""

import io
import json
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio

from ...errors import InputError, option
from .columns import choose_layer
from .text import read_text

_NO_DATA = ("layer_styles", "qgis_projects")  # what QGIS adds to a GeoPackage


def read_layer(
    path: Path, layer: str | None, encoding: str | None, notes: list[str]
) -> pd.DataFrame:
    if path.suffix.lower() == ".kml":
        _check_kml_driver(path)
    kinds = {name: kind for name, kind in pyogrio.list_layers(path) if name not in _NO_DATA}
    maps = [name for name, kind in kinds.items() if kind]
    if layer is None and len(kinds) > len(maps) == 1:
        layer = maps[0]
        notes.append(f"Read the layer {layer!r}, the only one in {path.name} with geometry.")
    chosen = choose_layer(path, list(kinds), layer)
    key = pyogrio.read_info(path, layer=chosen, encoding=encoding)["fid_column"]
    frame = gpd.read_file(path, layer=chosen, fid_as_index=True, encoding=encoding)
    return frame.rename_axis(key).reset_index(drop=not key or key in frame.columns)


def _check_kml_driver(path: Path) -> None:
    """Without LIBKML, GDAL reads the shapes and drops their attributes in silence."""
    if "LIBKML" not in pyogrio.list_drivers() and b"ExtendedData" in path.read_bytes():
        raise InputError(
            f"The attributes in {path.name} need GDAL's LIBKML driver, which pyogrio includes "
            "from version 0.12. Upgrade pyogrio, or save the map as a GeoPackage."
        )


def read_geojson(
    path: Path, layer: str | None, encoding: str | None, notes: list[str]
) -> pd.DataFrame:
    text, more = read_text(path, encoding)
    notes += more
    document = json.loads(text)
    source = io.BytesIO(text.strip().encode())
    if document.get("type") == "Topology":
        objects = document["objects"]
        maps = [name for name, own in objects.items() if own.get("type") == "GeometryCollection"]
        return gpd.read_file(source, layer=choose_layer(path, maps, layer) if maps else None)
    if layer:
        raise InputError(f"{path} has no layers; leave out {option('layer')}.")
    listed, frame = len(document["features"]), gpd.read_file(source)
    if listed != len(frame):  # GDAL skips malformed features without a word
        raise InputError(
            f"Only {len(frame):,} of the {listed:,} features in {path} can be read. Each needs "
            '"type": "Feature", spelt exactly so.'
        )
    return frame


def read_shapefile(path: Path, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    beside = {part.suffix.lower(): part for part in path.parent.iterdir() if part.stem == path.stem}
    if path.suffix.lower() == ".shp" and (lost := [s for s in (".shx", ".dbf") if s not in beside]):
        raise InputError(
            f"{path.name} lacks its {' and '.join(lost)} file; keep the parts together."
        )
    if encoding or ".cpg" in beside:
        return gpd.read_file(path, encoding=encoding)
    with beside[".dbf"].open("rb") as table:
        language_driver = table.read(30)[29]
    if language_driver not in (0, 0x57):  # those two say nothing definite about the code page
        return gpd.read_file(path)
    try:
        return gpd.read_file(path, encoding="utf-8")
    except UnicodeError:
        notes.append(
            f"{path.name} has no .cpg file and was read as Windows-1252. Numbers are unaffected; "
            f"if names look wrong, give {option('encoding')}."
        )
        return gpd.read_file(path, encoding="cp1252")
