"""The entry point for data files."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    import pandas as pd

FilePath: TypeAlias = str | os.PathLike[str]
NOTES = "esda_opg"  # the key in a frame's ``attrs``


def read_data(
    path: FilePath,
    *,
    layer: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    join: FilePath | None = None,
    ids: str | None = None,
    join_id: str | None = None,
    panel: Sequence[str] | None = None,
    labels: Sequence[str] = (),
) -> "pd.DataFrame":
    """Read a data file as the command line does, for :func:`diagnose`.

    Parameters
    ----------
    path : path
        Any format listed under :doc:`/inputs`.
    layer, encoding, delimiter, decimal : str, optional
        What cannot be detected: the layer or sheet, the code page, and the two marks.
    join : path, optional
        A table of attributes to join to the map in ``path``.
    ids, join_id : str, optional
        The column of ids, and its name in the joined table if that differs.
    panel : (str, str), optional
        The unit and period columns, if the joined table has a row for each pair.
    labels : sequence of str
        Other columns that must keep their text, leading zeros included.

    Returns
    -------
    DataFrame or GeoDataFrame
        Its ``attrs`` hold the notes and warnings, which :func:`diagnose` passes on.

    Examples
    --------
    >>> import esda_opg, libpysal
    >>> esda_opg.read_data(libpysal.examples.get_path("columbus.shp")).shape
    (49, 21)
    """
    # Imported here, as geopandas takes seconds that other users need not spend.
    from ...errors import Caution
    from .columns import matching_columns
    from .files import Reading, read_table
    from .join import join_table

    unit = panel[0] if panel else None
    how = Reading(
        layer, encoding, delimiter, decimal, [n for n in (ids, join_id, unit, *labels) if n]
    )
    frame, notes = read_table(path, how)
    if join is not None:
        table, more = read_table(join, replace(how, layer=None))
        own = join_id or (unit if ids and not matching_columns(table, ids) else None)
        frame, joined = join_table(frame, table, Path(join).name, ids or unit, own, bool(panel))
        notes += more + joined
    # Plain lists, so that the frame can still be written to Parquet.
    warnings = [str(note) for note in notes if isinstance(note, Caution)]
    frame.attrs[NOTES] = {"notes": list(map(str, notes)), "warnings": warnings}
    sources = [Path(source).resolve() for source in (path, join) if source is not None]
    frame.attrs[NOTES]["files"] = list(map(str, sources))
    return frame
