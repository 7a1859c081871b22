"""Every way in which the rows could stand for the units of some weights."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ...engine.arrays import Array
from ..tables.columns import matching_columns
from ..weights.objects import Weights
from .labels import Labels, is_plain, loose

Kind = Literal["ids", "header", "index", "other", "numbers", "position", "column"]


@dataclass(frozen=True)
class Rows:
    """What is known about the data's rows.

    ``ids`` are the labels that the user gave, or False for matching by position. ``points``
    gives the rows' places, if they have any. With ``subset``, the weights may have more units.
    """

    n: int
    ids: Any = None
    index: Any = None
    frame: Any = None
    points: Callable[[], Array | None] | None = None
    subset: bool = False
    other_ids: Any = None  # those of weights that were matched before


@dataclass(frozen=True)
class Candidate:
    """``positions`` gives each row's unit, or -1 for an island that the file does not list.

    They are None if the ``labels`` do not fit the units.
    """

    kind: Kind
    how: str
    labels: Labels | None
    positions: Array | None

    def agrees_with(self, other: "Candidate") -> bool:
        return np.array_equal(self.positions, other.positions)  # type: ignore[arg-type]


def candidates(weights: Weights, units: Labels, rows: Rows) -> Iterator[Candidate]:
    """In order of precedence. Labels that were meant to fit are listed even if they do not."""

    def by(kind: Kind, how: str, values: Any) -> Candidate:
        labels = Labels(values)
        positions = units.find(labels) if labels.usable else None
        if positions is not None:
            found, cut = np.count_nonzero(positions >= 0), rows.subset and kind != "numbers"
            every_row = found == rows.n or (found and not weights.lists_islands)
            positions = positions if every_row and (found == weights.n or cut) else None
        return Candidate(kind, how, labels, positions)

    def fitting(candidate: Candidate) -> list[Candidate]:
        return [] if candidate.positions is None else [candidate]

    position = Candidate("position", "position", None, np.arange(rows.n))
    by_position = [position] if weights.n == rows.n and weights.lists_islands else []
    named = weights.labels is not None
    if not named or (rows.ids is False and not weights.file):
        yield from by_position
    if rows.ids is not None and rows.ids is not False:
        given = by("ids", "the ids given", rows.ids)
        yield from [given] if named else fitting(given)
    if rows.ids is not False:
        if rows.frame is not None and weights.id_variable:
            for name in matching_columns(rows.frame, weights.id_variable)[:1]:
                yield by("header", f"{name!r}, which the file's header names", rows.frame[name])
        if rows.index is not None and not is_plain(rows.index):
            index = by("index", "the data's index", rows.index)
            # Plain row numbers of the weights may be no labelling at all.
            unrelated = not named or (
                not weights.file and is_plain(units.values) and not _overlap(index.labels, units)
            )
            yield from fitting(index) if unrelated else [index]
        elif rows.index is not None and named and not weights.file:
            yield from fitting(by("index", "the data's index", rows.index))
        if rows.other_ids is not None and named:
            yield from fitting(by("other", "the ids of the other weights", rows.other_ids))
    if not weights.file:
        yield from by_position
    if named and (weights.file or rows.ids is not False):
        for start in units.first_row_numbers:
            numbers = np.arange(start, start + rows.n)
            yield from fitting(by("numbers", f"row number, counting from {start}", numbers))
    if named and rows.frame is not None and rows.ids is not False:
        for name, column in _possible_ids(rows, weights, units):
            yield from fitting(by("column", f"the column {name!r}, which holds its ids", column))
    yield from by_position


def _overlap(labels: Labels | None, units: Labels) -> bool:
    return labels is not None and bool(labels.loose.isin(units.loose).any())


def _possible_ids(rows: Rows, weights: Weights, units: Labels) -> Iterator[tuple[Any, Any]]:
    import pandas as pd

    for j, name in enumerate(rows.frame.columns):
        column = rows.frame.iloc[:, j]
        head = column.iloc[:50].astype(object) if column.dtype == "category" else column.iloc[:50]
        if pd.api.types.infer_dtype(head) in ("string", "integer", "floating") and head.is_unique:
            known = [loose(label) in units.loose for label in head]
            if all(known) or (any(known) and not weights.lists_islands):
                yield name, column.to_numpy()
