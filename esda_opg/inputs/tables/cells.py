"""Rows of cells, from delimited text or a spreadsheet, as a DataFrame."""

import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import InputError, option
from .columns import choose_layer, folded, looks_like_id
from .numbers import MISSING, are_codes, is_mark, is_number, parse_columns
from .text import Rows


def read_sheet(path: Path, sheet: str | None, notes: list[str]) -> Rows:
    import openpyxl

    def text(value: Any) -> str:
        if isinstance(value, float):  # with an exponent, no decimal mark can be in doubt
            return str(int(value)) if value.is_integer() else f"{value:.17e}"
        return "" if value is None else str(value).strip()

    with path.open("rb") as file:
        sheets = {}
        for page in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            page.reset_dimensions()  # some programs write a wrong size
            rows = enumerate(page.iter_rows(values_only=True), 1)
            cells = [(number, [text(value) for value in row]) for number, row in rows]
            if filled := [row for row in cells if any(row[1])]:
                sheets[page.title] = filled
    with_data = [title for title, filled in sheets.items() if _holds_numbers(filled)]
    if sheet is None and len(sheets) > len(with_data) == 1:
        sheet = with_data[0]
        notes.append(
            f"Read the sheet {sheet!r}, the only one in {path.name} with a table of numbers."
        )
    return sheets[choose_layer(path, list(sheets), sheet, "sheet")]


def _holds_numbers(rows: Rows) -> bool:
    return sum(any(map(is_number, cells)) for _, cells in rows[:200]) > 3


def from_header(path: Path, rows: Rows) -> Rows:
    """The header and the rows below it, without a title above and without empty columns."""
    if not rows:
        raise InputError(f"{path} has no rows.")
    counts = Counter(sum(map(bool, cells)) for _, cells in rows[:200])
    usual = max(count for count, seen in counts.items() if 4 * seen >= max(counts.values()))
    least = max(usual - 1, min(usual, 2))  # the column of row names may lack a heading
    first = next(i for i, (_, cells) in enumerate(rows) if sum(map(bool, cells)) >= least)
    if first + 2 < len(rows) and sum(map(bool, rows[first][1])) < usual:
        below = rows[first + 1][1]
        if sum(map(bool, below)) >= usual and not any(map(is_number, below)):
            first += any(map(is_number, rows[first + 2][1]))  # that was a title with a delimiter
    rows = rows[first:]
    width = max(len(cells) for _, cells in rows)
    padded = [cells + [""] * (width - len(cells)) for _, cells in rows]
    used = [j for j, column in enumerate(zip(*padded, strict=True)) if any(column)]
    if len(used) < width:
        padded = [[cells[j] for j in used] for cells in padded]
    return [(line, cells) for (line, _), cells in zip(rows, padded, strict=True)]


def check_widths(path: Path, rows: Rows, header_line: int) -> None:
    """Refuse ragged lines of delimited text, whose values would land in the wrong columns."""
    header, *body = [row for row in rows if row[0] >= header_line]
    named = max(j for j, cell in enumerate(header[1]) if cell) + 1
    for line, cells in body:
        if len(cells) < named or any(cells[len(header[1]) :]):
            raise InputError(
                f"Line {line} of {path} has {len(cells)} cells, but the header on line "
                f"{header[0]} has {named}. Remove notes below the table, quote values that hold "
                f"the delimiter (such as decimal commas), or give {option('delimiter')}."
            )


def as_frame(
    path: Path,
    rows: Rows,
    labels: Collection[str],
    decimal: str | None,
    semicolons: bool,
    notes: list[str],
) -> pd.DataFrame:
    """Columns become numbers where they can. Those named in ``labels`` stay text."""
    (line, header), body = rows[0], rows[1:]
    if not body:
        raise InputError(f"{path} has a header but no data.")
    if all(is_number(cell) for cell in header if cell):
        raise InputError(f"Line {line} of {path} holds only numbers; add a row of column names.")
    if any(re.fullmatch(r"(grand )?(totals?|sum):?", cell.lower()) for cell in body[-1][1][:2]):
        raise InputError(f"Line {body[-1][0]} of {path} is a row of totals; delete it.")
    if again := next((number for number, cells in body if cells == header), None):
        raise InputError(f"Line {again} of {path} repeats the header; delete it.")
    if _describes_columns(body):
        notes.append(
            f"Line {body[0][0]} of {path.name} describes the columns, and is skipped as a second "
            "header."
        )
        body = body[1:]
    columns = list(zip(*(cells for _, cells in body), strict=True))
    frame = pd.DataFrame({j: pd.Series(cells, dtype=object) for j, cells in enumerate(columns)})
    frame.columns = [name or f"column{j + 1}" for j, name in enumerate(header)]
    return with_numbers(frame, labels, decimal, semicolons)


def _describes_columns(body: Rows) -> bool:
    """Whether the first row has words, and no gap, in the columns that hold numbers below it."""
    first, below = body[0][1], [cells for _, cells in body[1:200]]
    above = [
        cell
        for cell, column in zip(first, zip(*below, strict=True), strict=False)
        if sum(map(is_number, column)) > len(column) / 2
    ]
    are_words = not any(
        is_number(cell) or is_mark(cell) or cell.lower() in MISSING - {""} for cell in above
    )
    return len(below) > 2 and are_words and len(set(filter(None, above))) > 1


def with_numbers(
    frame: pd.DataFrame,
    labels: Collection[str],
    decimal: str | None,
    semicolons: bool = False,
    typed: bool = False,
) -> pd.DataFrame:
    """Trim the frame's text in place, and turn columns of numbers stored as text into numbers.

    Codes such as 01001 stay text, and so do the ids of a ``typed`` file that stores them so.
    """
    texts, keep = {}, {folded(name) for name in labels}
    for j, name in enumerate(frame.columns):
        column = frame.iloc[:, j]
        if pd.api.types.infer_dtype(column) == "string":
            cells = [cell.strip() if isinstance(cell, str) else "" for cell in column]
            frame.isetitem(j, pd.array([cell or None for cell in cells], dtype=object))
            if folded(name) not in keep and max(map(len, cells[:20])) < 100:
                is_id = typed and looks_like_id(name)
                if "." in cells[0][1:] or not are_codes(set(cells), is_id):
                    texts[j] = cells
    for j, numbers in parse_columns(texts, decimal, semicolons).items():
        frame.isetitem(j, numbers)
    return frame
