"""Data files of every supported format, as a (Geo)DataFrame."""

import io
import json
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Collection
from pathlib import Path, PurePosixPath

import geopandas as gpd
import pandas as pd
import pyogrio

from ..errors import InputError
from . import tables
from .columns import choose_layer
from .text import check_encoding, existing_file, read_cells, read_text

_DELIMITED = (".csv", ".tsv", ".txt", ".tab")
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


def read_data(
    path: str | Path,
    *,
    layer: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    labels: Collection[str] = (),
) -> tuple[pd.DataFrame, list[str]]:
    """The table and notes on how it was read. Columns named in ``labels`` keep their text."""
    path = existing_file(path)
    suffix, notes = path.suffix.lower(), list[str]()
    if encoding:
        check_encoding(encoding)
    if layer and suffix not in (".gpkg", ".zip", ".xlsx", ".xlsm"):
        raise InputError(f"{path} has no layers; --layer is for GeoPackage, zip and xlsx files.")
    try:
        if suffix in _DELIMITED:
            cells = read_cells(path, encoding, delimiter)
            rows = tables.from_header(path, cells.rows)
            tables.check_widths(path, cells.rows, rows[0][0])
            return tables.as_frame(path, rows, labels, decimal, cells.delimiter == ";"), cells.notes
        if suffix in (".xlsx", ".xlsm"):
            rows = tables.from_header(path, tables.read_sheet(path, layer, notes))
            return tables.as_frame(path, rows, labels, decimal, semicolons=False), notes
        with warnings.catch_warnings(action="ignore"):
            frame = _read_typed(path, layer, encoding, notes)
    except InputError:
        raise
    except Exception as error:  # each library has exceptions of its own for a damaged file
        raise InputError(
            f"{path} could not be read as {suffix[1:]} ({error}). Check that it is complete and "
            "that its extension fits its format."
        ) from error
    if frame.empty:
        raise InputError(f"{path} has no rows.")
    return tables.with_numbers(frame, labels, decimal), notes


def _read_typed(
    path: Path, layer: str | None, encoding: str | None, notes: list[str]
) -> pd.DataFrame:
    suffix = path.suffix.lower()
    if suffix in (".parquet", ".geoparquet"):
        import pyarrow.parquet

        is_geo = b"geo" in (pyarrow.parquet.read_schema(path).metadata or {})
        frame = gpd.read_parquet(path) if is_geo else pd.read_parquet(path)
        return frame.reset_index(drop=not any(frame.index.names))
    if suffix in (".geojson", ".json"):
        return _read_geojson(path, encoding, notes)
    if suffix == ".gpkg":
        chosen = choose_layer(path, [name for name, _ in pyogrio.list_layers(path)], layer)
        key = pyogrio.read_info(path, layer=chosen)["fid_column"]
        frame = gpd.read_file(path, layer=chosen, fid_as_index=True)
        return frame.rename_axis(key).reset_index(drop=not key or key in frame.columns)
    if suffix in (".shp", ".dbf"):
        return _read_shapefile(path, encoding, notes)
    if suffix == ".zip":
        return _read_zipped(path, layer, encoding, notes)
    raise InputError(
        f"{path}: the extension {suffix!r} is not one of shp, zip, gpkg, geojson, parquet, dbf, "
        "xlsx, csv, tsv and txt. Save the data in one of these formats."
    )


def _read_geojson(path: Path, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    text, more = read_text(path, encoding)
    notes += more
    listed = len(json.loads(text)["features"])
    frame = gpd.read_file(io.BytesIO(text.strip().encode()))
    if len(frame) != listed:  # GDAL skips malformed features without a word
        raise InputError(
            f"Only {len(frame):,} of the {listed:,} features in {path} can be read. Each needs "
            '"type": "Feature", spelt exactly so.'
        )
    return frame


def _read_shapefile(path: Path, encoding: str | None, notes: list[str]) -> pd.DataFrame:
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
            "if names look wrong, give --encoding."
        )
        return gpd.read_file(path, encoding="cp1252")


def _read_zipped(
    path: Path, layer: str | None, encoding: str | None, notes: list[str]
) -> pd.DataFrame:
    with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
        members = {name: PurePosixPath(name) for name in archive.namelist()}
        shapes = [m for m in members.values() if m.suffix.lower() == ".shp" and m.name[0] != "."]
        stems = [shape.stem for shape in shapes]
        names = stems if len(set(stems)) == len(stems) else [str(shape) for shape in shapes]
        shape = shapes[names.index(choose_layer(path, names, layer, "shapefile"))]
        for name, member in members.items():
            suffix = member.suffix.lower()
            if suffix in _SHAPEFILE_PARTS and member.with_suffix("") == shape.with_suffix(""):
                # Only the bare name is used, so no member can land outside the folder.
                target = Path(folder, Path(shape.stem).name + suffix)
                with archive.open(name) as source, target.open("wb") as copy:
                    shutil.copyfileobj(source, copy)
        return _read_shapefile(Path(folder, Path(shape.stem).name + ".shp"), encoding, notes)
