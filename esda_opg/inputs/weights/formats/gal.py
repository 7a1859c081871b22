"""GAL files: each unit's id and count of neighbours, and then those neighbours."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ...tables.text import read_text
from ..objects import Weights
from .links import from_links, id_variable


class Listing(NamedTuple):
    """The header that GAL and GWT files share, and the numbered lines below it."""

    declared: int
    id_variable: str | None
    lines: list[tuple[int, str]]


def read_listing(path: Path, notes: list[str]) -> Listing:
    text, more = read_text(path)
    notes += more
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    # "n", "0 n", or "0 n layer id", where names with spaces may be in quotes
    header = re.fullmatch(
        r'\s*(?:\d+\s+)?(\d+)(?:\s+.*?\s("[^"]*"|\S+)|\s+\S+)?\s*', lines[0][1] if lines else ""
    )
    if not header:
        raise InputError(f"{path} must start with 'n' or '0 n layer id', where n counts the units.")
    return Listing(int(header[1]), id_variable(header[2]), lines[1:])


def fields(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [token.strip('"') for token in re.findall(r'"[^"]*"|\S+', line)]


def read_gal(path: Path, notes: list[str]) -> Weights:
    listing = read_listing(path, notes)
    try:
        units = _plain(path, listing.lines)
    except InputError:
        if not (units := _with_spaces(listing.lines)):
            raise
    if len(units) != listing.declared:
        raise InputError(
            f"{path} declares {listing.declared} units but lists {len(units)}; is it cut short?"
        )
    sources = [unit for unit, neighbours in units for _ in neighbours]
    targets = [neighbour for _, neighbours in units for neighbour in neighbours]
    weights = from_links(
        path, sources, targets, np.ones(len(sources)), notes, [u for u, _ in units]
    )
    weights.declared, weights.id_variable = listing.declared, listing.id_variable
    return weights


def _plain(path: Path, lines: list[tuple[int, str]]) -> list[tuple[str, list[str]]]:
    units, rest = [], iter(lines)
    for number, line in rest:
        head = fields(line)
        if len(head) != 2 or not head[1].isdecimal():
            raise InputError(
                f"Line {number} of {path} should hold an id and its count of neighbours."
            )
        count, neighbours = int(head[1]), list[str]()
        while len(neighbours) < count and (more := next(rest, None)):
            neighbours += fields(more[1])
        if len(neighbours) != count:
            raise InputError(
                f"Line {number} of {path} promises {count} neighbours for {head[0]!r}, but "
                "another number follows."
            )
        units.append((head[0], neighbours))
    return units


def _with_spaces(lines: list[tuple[int, str]]) -> list[tuple[str, list[str]]]:
    """libpysal writes ids such as New York without quotes. Empty if that does not explain it."""
    entries, rest = [], iter(lines)
    for _, line in rest:
        *words, last = line.split()
        if not words or not last.isdecimal():
            return []
        entries.append((" ".join(words), int(last), next(rest, (0, ""))[1] if int(last) else ""))
    known = {name for name, _, _ in entries}
    longest, units = max(name.count(" ") for name in known) + 1, []
    for name, count, line in entries:
        words, neighbours = line.split(), []
        while words:
            size = next((s for s in range(longest, 0, -1) if " ".join(words[:s]) in known), 0)
            if not size:
                return []
            neighbours.append(" ".join(words[:size]))
            words = words[size:]
        if len(neighbours) != count:
            return []
        units.append((name, neighbours))
    return units
