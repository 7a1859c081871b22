"""GAL, GWT and edge-list files, as links between labelled units.

libpysal's readers want a DBF beside a GWT file, lose its islands and read distances as weights.
"""

import re
from collections.abc import Container
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..engine.arrays import Array
from ..errors import InputError, first_few
from .columns import folded
from .labels import loose
from .numbers import is_number, parse_columns
from .tables import check_widths, from_header
from .text import read_cells, read_text

GWT_VALUES = ("binary", "weights", "inverse")
EDGE_LISTS = (".csv", ".tsv", ".txt")
_SOURCES = ("from", "source", "src", "focal", "origin", "ego", "i")
_TARGETS = ("to", "target", "dst", "neighbor", "neighbour", "destination", "alter", "j")
_WEIGHTS = ("weight", "weights", "w", "value")


@dataclass
class Links:
    sources: list[str]
    targets: list[str]
    values: Array
    units: list[str] | None = None  # only GAL lists them all, islands included
    declared: int | None = None
    id_variable: str | None = None
    notes: list[str] = field(default_factory=list)


def read_links(path: Path, gwt_values: str, known: Container[str]) -> Links:
    """``known`` holds the rows' loose ids, by which an edge list without a header is told."""
    suffix = path.suffix.lower()
    if suffix in EDGE_LISTS:
        return _read_edge_list(path, known)
    if suffix not in (".gal", ".gwt", ".kwt"):
        raise InputError(
            f"{str(path)!r} is neither queen, rook, delaunay, knn:K or band:D, nor a .gal, .gwt or "
            "edge-list .csv file."
        )
    text, notes = read_text(path)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    # "n", "0 n", or "0 n layer id", where names with spaces may be in quotes
    header = re.fullmatch(
        r'\s*(?:\d+\s+)?(\d+)(?:\s+.*?\s("[^"]*"|\S+)|\s+\S+)?\s*', lines[0][1] if lines else ""
    )
    if not header:
        raise InputError(f"{path} must start with 'n' or '0 n layer id', where n counts the units.")
    links = (
        _read_gal(path, lines[1:]) if suffix == ".gal" else _read_gwt(path, lines[1:], gwt_values)
    )
    links.declared, links.id_variable = int(header[1]), header[2] and header[2].strip('"')
    if links.units is not None and len(links.units) != links.declared:
        raise InputError(
            f"{path} declares {links.declared} units but lists {len(links.units)}; is it cut short?"
        )
    links.notes += notes
    return links


def _fields(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [token.strip('"') for token in re.findall(r'"[^"]*"|\S+', line)]


def _read_gal(path: Path, lines: list[tuple[int, str]]) -> Links:
    units, sources, targets = [], [], []
    rest = iter(lines)
    for number, line in rest:
        fields = _fields(line)
        if len(fields) != 2 or not fields[1].isdecimal():
            raise InputError(
                f"Line {number} of {path} should hold an id and its count of neighbours."
            )
        count, neighbours = int(fields[1]), list[str]()
        while len(neighbours) < count and (more := next(rest, None)):
            neighbours += _fields(more[1])
        if len(neighbours) != count:
            raise InputError(
                f"Line {number} of {path} promises {count} neighbours for {fields[0]!r}, but "
                "another number follows."
            )
        units.append(fields[0])
        sources += [fields[0]] * count
        targets += neighbours
    if strangers := set(targets) - set(units):
        raise InputError(
            f"{path} names neighbours that it does not list: {first_few(sorted(strangers))}."
        )
    return Links(sources, targets, np.ones(len(sources)), units)


def _read_gwt(path: Path, lines: list[tuple[int, str]], gwt_values: str) -> Links:
    sources, targets, numbers = [], [], []
    for number, line in lines:
        try:
            source, target, value = _fields(line)
            numbers.append(float(value.replace(",", ".")))
        except ValueError:
            raise InputError(f"Line {number} of {path} should hold two ids and a number.") from None
        sources.append(source)
        targets.append(target)
    values, notes = np.array(numbers), []
    # An island may be written as a link to itself with a value of zero.
    real = (np.array(sources) != np.array(targets)) | (values != 0)
    if gwt_values == "inverse":
        if (values[real] <= 0).any():
            raise InputError(f"{path} has distances of zero or less, which have no inverse weight.")
        values = real / np.where(real, values, 1)
        notes.append(f"The weights are the inverse of the third column of {path.name}.")
    elif gwt_values == "binary":
        values = real.astype(float)
        notes.append(
            f"Every link in {path.name} has weight 1: GeoDa writes distances in the third column. "
            "To use it, give gwt_values (--gwt-values) 'weights' or 'inverse'."
        )
    return Links(sources, targets, values, notes=notes)


def _read_edge_list(path: Path, known: Container[str]) -> Links:
    cells = read_cells(path)
    rows = from_header(path, cells.rows)
    check_widths(path, cells.rows, rows[0][0])
    first, notes = [folded(cell) for cell in rows[0][1]], cells.notes
    named = [j for j, name in enumerate(first) if name]  # pandas and R add an unnamed row number
    if len(named) < 2:
        raise InputError(f"{path} needs two columns of ids, from and to, and may have a weight.")
    source, target, weight = (
        next((j for j in named if first[j] in names), None)
        for names in (_SOURCES, _TARGETS, _WEIGHTS)
    )
    if source is None or target is None:
        source, target = named[:2]
    ends = rows[0][1][source], rows[0][1][target]
    if any(is_number(end) or loose(end) in known for end in ends):  # no header
        weight = named[2] if len(named) == 3 else None
    else:
        rows = rows[1:]
    if unused := [first[j] for j in named if j not in (source, target, weight)]:
        notes.append(
            f"Columns of {path.name} not used: {first_few(unused)}. Name weights 'weight'."
        )
    if gap := next((line for line, row in rows if not (row[source] and row[target])), None):
        raise InputError(f"Line {gap} of {path} lacks an id. Leave out units that have no links.")
    values = np.ones(len(rows))
    if weight is not None:
        column = {weight: [row[weight] for _, row in rows]}
        values = parse_columns(column, None, cells.delimiter == ";").get(weight, np.array([np.nan]))
        if np.isnan(values).any():
            raise InputError(
                f"The weights in {path} must be numbers in every row, with a decimal mark that is "
                "not in doubt (1,234 is)."
            )
    notes.append(f"Each line of {path.name} is one directed link, from the first id to its peer.")
    sources, targets = ([row[j] for _, row in rows] for j in (source, target))
    return Links(sources, targets, values.astype(float), notes=notes)
