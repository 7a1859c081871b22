"""Bytes to text, and delimited text to cells, however they were saved."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from ...errors import InputError, option

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ("\t", ";", "|", ",", " ")  # the rarer in ordinary text, the earlier
_COMPRESSED: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}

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


def inner_suffix(path: Path) -> str:
    """The extension, under any compression."""
    suffix = path.suffix.lower()
    return path.with_suffix("").suffix.lower() if suffix in _COMPRESSED else suffix


@contextmanager
def unreadable(path: Path) -> Iterator[None]:
    """Each library has exceptions of its own for a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except UnicodeError as error:
        raise InputError(
            f"{path} has text that is not UTF-8; give its {option('encoding')}."
        ) from error
    except Exception as error:
        raise InputError(
            f"{path} could not be read as {inner_suffix(path)[1:] or 'data'} ({error}). Check that "
            "it is complete and that its extension fits its format."
        ) from error


def check_encoding(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(f"{encoding!r} is not an encoding; try utf-8 or cp1252.") from None


def read_text(path: Path, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text with plain line ends, and a note if its encoding had to be guessed."""
    raw, notes = existing_file(path).read_bytes(), []
    if compression := _COMPRESSED.get(path.suffix.lower()):
        raw = compression.decompress(raw)
    declared = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding)
    if not declared and raw[:200].count(0) > len(raw[:200]) // 4:
        declared = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    check_encoding(declared or "utf-8")
    try:
        text = raw.decode(declared or "utf-8")
    except UnicodeError:
        if declared:
            raise InputError(
                f"{path} is not {declared} text; give its {option('encoding')}."
            ) from None
        try:
            text = raw.decode("cp1252")
        except UnicodeError:
            text = raw.decode("latin-1")
        notes.append(
            f"{path.name} is not UTF-8 and was read as Windows-1252. Numbers are unaffected; if "
            f"names look wrong, save it as UTF-8 or give {option('encoding')}."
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
    limit = csv.field_size_limit(2**31 - 1)  # a polygon as text can be of any length
    try:
        delimiter = delimiter or _guess_delimiter("\n".join(text.split("\n", 200)[:200]))
        return Cells(_with_row_names(_split(text, delimiter), text, delimiter), delimiter, notes)
    except csv.Error as error:
        raise InputError(f"{path} is not a readable table ({error}); check its quotes.") from None
    finally:
        csv.field_size_limit(limit)


def _with_row_names(rows: Rows, text: str, delimiter: str) -> Rows:
    """R's write.table gives its column of row names no heading, not even an empty one."""
    if len(rows) < 3 or any(len(cells) != len(rows[0][1]) + 1 for _, cells in rows[1:]):
        return rows
    (line, header), body = rows[0], [cells for _, cells in rows[1:]]
    # With commas, one cell too many may be a decimal comma; R's quotes tell the two apart.
    quoted = text.split("\n", line + 1)[line].startswith('"')
    named = len(header) > 1 and len({cells[0] for cells in body}) == len(body)
    if named and any(cells[-1] for cells in body) and (quoted or delimiter != ","):
        return [(line, ["", *header]), *rows[1:]]
    return rows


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
