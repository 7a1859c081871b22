"""Weights files: choosing the reader, and the formats that hold a whole matrix."""

import warnings
from collections.abc import Callable
from io import StringIO
from itertools import dropwhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy import sparse

from ...errors import InputError, first_few
from ..matching.labels import loose
from ..tables.files import read_table
from ..tables.numbers import MISSING, is_number, parse_columns
from ..tables.text import Cells, existing_file, inner_suffix, read_cells, read_text, unreadable
from . import link_files, link_tables
from .link_files import from_file_matrix, from_links
from .objects import Weights

SMALLEST = 5  # a table of four columns or fewer is a list of links
WIDEST_LIST = 20


def read_matrix_market(path: Path, notes: list[str]) -> Weights:
    with _any_sparse_type():
        return from_file_matrix(path, scipy.io.mmread(StringIO(read_text(path)[0])), None, notes)


def read_matlab(path: Path, notes: list[str]) -> Weights:
    with _any_sparse_type():
        return _only_square(path, scipy.io.loadmat(path), notes)


def _any_sparse_type() -> Any:
    """scipy warns that the type which it returns will change, and either will do."""
    return warnings.catch_warnings(action="ignore", category=DeprecationWarning)


def read_numpy(path: Path, notes: list[str]) -> Weights:
    stored = np.load(path, allow_pickle=False)
    if isinstance(stored, np.ndarray):
        return from_file_matrix(path, stored, None, notes)
    with stored:
        arrays = {"": sparse.load_npz(path)} if "format" in stored else dict(stored)
    return _only_square(path, arrays, notes)


def _only_square(path: Path, arrays: dict[str, Any], notes: list[str]) -> Weights:
    shapes = {name: list(getattr(array, "shape", ())) for name, array in arrays.items()}
    square = [
        name for name, shape in shapes.items() if len(shape) == 2 and shape[0] == shape[1] > 1
    ]
    if len(square) != 1:
        found = f"{len(square)}: {first_few(square)}" if square else "none"
        raise InputError(f"{path} must hold one square matrix, and it holds {found}.")
    return from_file_matrix(path, arrays[square[0]], None, notes)


def read_square(path: Path, cells: Cells, notes: list[str]) -> Weights | None:
    """None if the cells are no square matrix."""
    rows = [row for _, row in cells.rows]
    if rows and rows[0][0].isdecimal() and len(rows[0]) == 1 and int(rows[0][0]) == len(rows) - 1:
        rows = rows[1:]  # Stata's count of units
        if all(row[1:2] == [str(len(row) - 2)] for row in rows):  # INLA adds each unit's count
            rows = [[row[0], *row[2:]] for row in rows]
        if any(len(row) != len(rows) + 1 for row in rows):
            sources = [row[0] for row in rows for _ in row[1:]]
            targets = [unit for row in rows for unit in row[1:]]
            return from_links(
                path, sources, targets, np.ones(len(sources)), notes, [r[0] for r in rows]
            )
    rows = list(dropwhile(lambda row: not any(row[1:]) and not is_number(row[0]), rows))  # titles
    if all(row[-1] == "" for row in rows):  # a delimiter ends each line
        rows = [row[:-1] for row in rows]
    if len(rows) < SMALLEST or len(rows[-1]) < SMALLEST:
        return None
    width, header = len(rows[-1]), None
    if len(rows) == width + 1 or (len(rows) == width and _is_header(rows)):
        header, rows = rows[0], rows[1:]
    n = len(rows)
    if width not in (n, n + 1) or any(len(row) != width for row in rows):
        if width > WIDEST_LIST and sum(map(is_number, rows[-1])) >= width - 1:
            raise InputError(
                f"The matrix in {path} is not square: it has {n:,} lines of {width:,} cells."
            )
        return None
    matrix = _numbers(path, [row[-n:] for row in rows], cells.delimiter == ";")
    labels = [row[0] for row in rows] if width > n else None
    if header is not None:
        matrix, labels = _by_labels(path, matrix, labels, header[-n:])
    return from_file_matrix(path, matrix, labels, notes)


def _numbers(path: Path, rows: list[list[str]], semicolons: bool) -> np.ndarray:
    """Blanks are zeros on the diagonal, or where the matrix has no other way of writing one."""
    flat = [cell for row in rows for cell in row]
    values = parse_columns({0: flat}, None, semicolons).get(0)
    if values is None:
        odd = next((c for c in flat if not (is_number(c) or c.lower() in MISSING)), None)
        cause = f"{odd!r}, which is not a number" if odd else "decimal marks that are in doubt"
        raise InputError(f"The matrix in {path} holds {cause}. Correct that.")
    matrix = values.reshape(len(rows), -1).astype(float)
    links = ~np.eye(len(rows), dtype=bool)
    if (gaps := np.argwhere(np.isnan(matrix) & links)).size and (matrix[links] == 0).any():
        row, column = gaps[0] + 1
        raise InputError(
            f"The matrix in {path} has no value in row {row}, column {column}. Fill it in."
        )
    return np.where(np.isnan(matrix), 0, matrix)


def _is_header(rows: list[list[str]]) -> bool:
    """With as many lines as columns, there are labels on both sides or on neither."""
    if len(rows[0]) < len(rows[-1]):
        return True
    blank_diagonal = all(row[i].lower() in MISSING for i, row in enumerate(rows[:SMALLEST]))
    if not is_number(rows[0][0]) and not blank_diagonal:
        return True
    first = [loose(cell) for cell in rows[0][1:]]
    # A symmetric matrix's first row is its first column too, but its values are no ids.
    are_ids = all(isinstance(label, int) or not is_number(label) for label in first)
    return (
        are_ids and len(set(first)) == len(first) and set(first) == {loose(r[0]) for r in rows[1:]}
    )


def _by_labels(
    path: Path, matrix: np.ndarray, labels: list[str] | None, header: list[str]
) -> tuple[np.ndarray, list[str] | None]:
    """Columns in the order of the rows. Names that pandas or R made up are no labels."""
    n = len(header)
    made_up = header in (
        [f"{p}{j + s}" for j in range(n)] for p, s in (("", 0), ("V", 1), ("X", 1))
    )
    if labels is None:
        return matrix, None if made_up else header
    # R puts an X before a name that starts with a digit.
    columns = {loose(name.removeprefix("X")): j for j, name in enumerate(header)}
    columns |= {loose(name): j for j, name in enumerate(header)}
    strangers = [label for label in labels if loose(label) not in columns]
    if strangers and not made_up:
        raise InputError(f"{path} has rows without a column of that name: {first_few(strangers)}.")
    return matrix if strangers else matrix[:, [columns[loose(label)] for label in labels]], labels


def _delimited(path: Path, notes: list[str]) -> Weights:
    cells = read_cells(path)
    if all(len(row) == 1 for _, row in cells.rows):  # lines of any length, split by spaces
        cells = read_cells(path, delimiter=" ")
    notes += cells.notes
    square = read_square(path, cells, notes)
    return square or link_tables.read_edge_list(path, cells, notes)


def _table(path: Path, notes: list[str]) -> Weights:
    table, more = read_table(path)
    notes += more
    return link_tables.from_table(path, pd.DataFrame(table), notes)


READERS: dict[str, Callable[[Path, list[str]], Weights]] = {
    ".gal": link_files.read_gal,
    ".kwt": lambda path, notes: link_files.read_gwt(path, "weights", notes),
    ".swm": link_files.read_swm,
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat"), _delimited),
    ".dbf": _table,
    ".parquet": link_tables.read_graph_parquet,
    ".mtx": read_matrix_market,
    ".mat": read_matlab,
    **dict.fromkeys((".npz", ".npy"), read_numpy),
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
            return link_files.read_gwt(path, gwt_values, notes)
        return READERS[suffix](path, notes)
