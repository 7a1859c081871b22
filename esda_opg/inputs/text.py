"""Bytes to text, and delimited text to cells, however they were saved."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeAlias

from ..errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ("\t", ";", "|", ",", " ")  # the rarer in ordinary text, the earlier

Rows: TypeAlias = list[tuple[int, list[str]]]  # each with its line number


class Cells(NamedTuple):
    rows: Rows
    delimiter: str
    notes: list[str]


def existing_file(path: str | Path) -> Path:
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path} is {'a folder, not a file' if path.is_dir() else 'not found'}.")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty.")
    return path


def check_encoding(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(f"{encoding!r} is not an encoding; try utf-8 or cp1252.") from None


def read_text(path: Path, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text with plain line ends, and a note if its encoding had to be guessed."""
    raw, notes = existing_file(path).read_bytes(), []
    declared = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding)
    if not declared and raw[:200].count(0) > len(raw[:200]) // 4:
        declared = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    check_encoding(declared or "utf-8")
    try:
        text = raw.decode(declared or "utf-8")
    except UnicodeError:
        if declared:
            raise InputError(f"{path} is not {declared} text; give its --encoding.") from None
        try:
            text = raw.decode("cp1252")
        except UnicodeError:
            text = raw.decode("latin-1")
        notes.append(
            f"{path.name} is not UTF-8 and was read as Windows-1252. Numbers are unaffected; if "
            "names look wrong, save it as UTF-8 or give --encoding."
        )
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path} is not a text file; check that its extension fits its format.")
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a\0"), notes


def read_cells(path: Path, encoding: str | None = None, delimiter: str | None = None) -> Cells:
    """The rows that are not blank, with their cells trimmed."""
    text, notes = read_text(path, encoding)
    if hint := re.match(r'"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE):  # as Excel reads it
        text, delimiter = "\n" + text[hint.end() :], delimiter or hint[1]
    delimiter = "\t" if delimiter in ("tab", r"\t") else delimiter
    if delimiter is not None and len(delimiter) != 1:
        raise InputError("The delimiter must be one character, or 'tab'.")
    try:
        delimiter = delimiter or _guess_delimiter(text[:100_000])
        return Cells(_split(text, delimiter), delimiter, notes)
    except csv.Error as error:
        raise InputError(f"{path} is not a readable table ({error}); check its quotes.") from None


def _split(text: str, delimiter: str, most: int | None = None) -> Rows:
    if delimiter == " ":
        text = re.sub(r"[ \t]+$", "", text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    return list(islice((row for row in rows if any(row[1]) and not _is_comment(row[1])), most))


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("# ") and not any(cells[1:])


def _guess_delimiter(text: str) -> str:
    """The delimiter that splits the most lines into the same number of cells."""
    agreement = {}
    for delimiter in _DELIMITERS:
        widths = Counter(len(cells) for _, cells in _split(text, delimiter, 60))
        lines = widths.total()
        widths.pop(1, None)
        agreement[delimiter] = max(widths.values(), default=0) / max(lines, 1)
    # Titles can tip the count, so a clear majority for an earlier delimiter is enough.
    clear = (delimiter for delimiter in _DELIMITERS if agreement[delimiter] > 0.6)
    return next(clear, max(_DELIMITERS[:-1], key=lambda delimiter: agreement[delimiter]))
