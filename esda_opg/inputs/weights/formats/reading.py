"""Choosing the reader for a weights file."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from ....errors import InputError
from ...tables.files import read_table
from ...tables.text import existing_file, inner_suffix, read_cells, unreadable
from ..objects import Weights
from . import gal, gwt, neighbour_table, scipy_matrix, square_text, swm


def _delimited(path: Path, notes: list[str]) -> Weights:
    cells = read_cells(path)
    if all(len(row) == 1 for _, row in cells.rows):  # lines of any length, split by spaces
        cells = read_cells(path, delimiter=" ")
    notes += cells.notes
    square = square_text.read_square(path, cells, notes)
    return square or neighbour_table.read_edge_list(path, cells, notes)


def _table(path: Path, notes: list[str]) -> Weights:
    table, more = read_table(path)
    notes += more
    return neighbour_table.from_table(path, pd.DataFrame(table), notes)


READERS: dict[str, Callable[[Path, list[str]], Weights]] = {
    ".gal": gal.read_gal,
    ".kwt": lambda path, notes: gwt.read_gwt(path, "weights", notes),
    ".swm": swm.read_swm,
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat"), _delimited),
    ".dbf": _table,
    ".parquet": neighbour_table.read_graph_parquet,
    ".mtx": scipy_matrix.read_matrix_market,
    ".mat": scipy_matrix.read_matlab,
    **dict.fromkeys((".npz", ".npy"), scipy_matrix.read_numpy),
}


def read_weights(path: Path, gwt_values: str, notes: list[str]) -> Weights:
    suffix = inner_suffix(path)
    if suffix not in READERS and suffix != ".gwt":
        raise InputError(
            f"{str(path)!r} is neither queen, rook, delaunay, knn:K, band:D or inverse:D, nor a "
            f"file that ends in {', '.join(['.gwt', *READERS])}."
        )
    with unreadable(existing_file(path)):
        if suffix == ".gwt":
            return gwt.read_gwt(path, gwt_values, notes)
        return READERS[suffix](path, notes)
