"""A whole matrix as delimited text, with or without labels; and the layouts of Stata and INLA."""

from pathlib import Path

import numpy as np

from ....errors import InputError, first_few
from ...matching.labels import loose
from ...tables.numbers import MISSING, is_number, parse_columns
from ...tables.text import Cells
from ..objects import Weights
from .links import from_file_matrix, from_links

SMALLEST = 5  # a table of four columns or fewer is a list of links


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
    if len(rows) < SMALLEST:
        return None
    width, count = len(rows[-1]), len(rows)
    header = None
    if count == width + 1 or (count == width and _is_header(rows)):
        header, rows = rows[0], rows[1:]
    if width not in (len(rows), len(rows) + 1) or any(len(row) != width for row in rows):
        return None
    n = len(rows)
    labels = [row[0] for row in rows] if width > n else None
    flat = ["0" if cell.lower() in MISSING else cell for row in rows for cell in row[-n:]]
    values = parse_columns({0: flat}, None, cells.delimiter == ";").get(0)
    if values is None:
        raise InputError(f"The matrix in {path} must hold only numbers, with one decimal mark.")
    if any(cell.lower() in MISSING for row in rows for cell in row[-n:]):
        notes.append(f"Blank cells of {path.name} are read as zero.")
    matrix = values.reshape(n, n)
    if header is not None:
        matrix, labels = _by_labels(path, matrix, labels, header[-n:])
    return from_file_matrix(path, matrix, labels, notes)


def _is_header(rows: list[list[str]]) -> bool:
    """With as many lines as columns, there are labels on both sides or on neither."""
    if len(rows[0]) < len(rows[-1]) or not is_number(rows[0][0]):
        return True
    first = [loose(cell) for cell in rows[0][1:]]
    whole = all(isinstance(label, int) for label in first)
    return whole and len(set(first)) == len(first) and set(first) == {loose(r[0]) for r in rows[1:]}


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
