"""Weights for a DataFrame's rows: built from its geometry, read from a file, or given."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...engine.arrays import Array
from ...errors import InputError, called, check_choice, option, which_rows
from ..matching import labels
from ..matching.alignment import require_single
from ..matching.candidates import Rows
from ..matching.decision import in_row_order
from ..tables.columns import find_column
from .building.locations import Locations, map_of
from .building.recipes import build, is_recipe
from .formats.gwt import GWT_VALUES
from .formats.reading import read_weights
from .objects import Weights, as_weights_list, from_matrix


@dataclass(frozen=True)
class WeightsOptions:
    """How weights are built, read and matched, as ``diagnose`` takes it."""

    coords: Sequence[str] | None
    crs: Any
    standardize: bool | None
    gwt_values: str
    snap: float | None
    subset: bool

    def __post_init__(self) -> None:
        check_choice("gwt_values", self.gwt_values, GWT_VALUES)
        if self.coords is not None and (isinstance(self.coords, str) or len(self.coords) != 2):
            raise InputError("coords must name two columns: x (longitude), then y (latitude).")


def is_built(w: Any) -> bool:
    return w is None or (isinstance(w, str) and is_recipe(w))


@dataclass
class FrameWeights:
    """``ids`` is a column's name, the labels themselves, None, or False for positions.

    ``row_numbers`` are the rows' places in the user's table, if ``data`` is only a part of it.
    """

    data: pd.DataFrame
    ids: Any
    options: WeightsOptions
    row_numbers: Array | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if isinstance(self.ids, str):
            is_index = self.ids == self.data.index.name and self.ids not in self.data.columns
            self.ids = self.data.index if is_index else self.data[find_column(self.data, self.ids)]
        if self.ids is not None and self.ids is not False:
            if not hasattr(self.ids, "__len__") or len(self.ids) != len(self.data):
                raise InputError("ids must name a column, or hold one label for each row.")
            self.ids = labels.as_list(self.ids)
            labels.check_unique(self.ids, "the data", f", or for a panel use {option('panel')}")

    @cached_property
    def columns(self) -> list[Any]:
        """The coordinate columns, if any."""
        return [find_column(self.data, name) for name in self.options.coords or ()]

    @cached_property
    def map(self) -> Any:
        return map_of(self.data, self.columns, self.options.crs)

    @cached_property
    def _places(self) -> Locations:
        if self.map is None:
            raise InputError(
                "The data have no geometry to build weights from. Name the coordinate columns "
                f"with {option('coords')}, or give weights with {option('w')}."
            )
        return Locations(self.map, self.row_numbers)

    def placed(self, rows: Array, drop: bool) -> Array:
        """Those of these rows that have a shape to build weights from."""
        kept = np.isin(rows, self._places.kept)
        if kept.all():
            return rows
        lost = rows[~kept] if self.row_numbers is None else self.row_numbers[rows[~kept]]
        where = f"Empty geometry or missing coordinates in {which_rows(lost)}"
        if not drop or not kept.any():
            raise InputError(
                f"{where}. Repair them, or drop them with {option('missing', 'drop')}."
            )
        self.notes.append(f"{where}: dropped.")
        return rows[kept]

    def _points(self) -> Array | None:
        if self.map is None or not len(self._places.kept):
            return None
        known = self._places.on_sphere(self._places.centres)
        points = np.full((len(self.data), known.shape[1]), np.nan)
        points[self._places.kept] = known
        return points

    def resolve(self, w: Any, argument: str, rows: Array) -> tuple[Weights, str]:
        """The weights among these rows, in their order, and a description."""
        name, options = called(argument), self.options
        if is_built(w):
            weights, source = self._built(w, name)
            positions, was_standardized, whole = (
                np.searchsorted(self._places.kept, rows),
                False,
                weights.n,
            )
        else:
            is_file = isinstance(w, str | os.PathLike)
            if is_file:
                given, source = read_weights(Path(w), options.gwt_values, self.notes), Path(w).name
            else:
                given, source = require_single(as_weights_list(w, name), "diagnose"), name
            known = Rows(
                len(self.data), self.ids, self.data.index, self.data, self._points, options.subset
            )
            weights, notes = in_row_order(given, known)
            positions, was_standardized, whole = rows, given.standardized, given.n
            self.notes += notes
        if not np.array_equal(positions, np.arange(weights.n)):
            weights = weights.take(positions)
        weights = Weights(weights.matrix, weights.labels, name)
        if self.ids:
            weights.labels = weights.labels or [self.ids[row] for row in rows]
        elif self.row_numbers is None and (
            is_built(w) or weights.labels is None or labels.is_plain(self.data.index)
        ):
            weights.rows = rows

        again = len(rows) < whole and was_standardized and options.standardize is not False
        if again or (is_built(w) if options.standardize is None else options.standardize):
            weights = weights.standardize()
            self.notes.append(f"Weights: {source}, row-standardised{' again' * again}.")
        return weights, source

    def _built(self, recipe: str | None, name: str) -> tuple[Weights, str]:
        places = self._places
        places.check()
        matrix, source = build(recipe, places, self.options.snap)
        if self.options.snap is not None and "contiguity" not in source:
            self.notes.append(f"{option('snap')} is for queen and rook only, so not for {name}.")
        self.notes += places.notes
        names = self.ids or labels.as_list(self.data.index)
        try:
            return from_matrix(matrix, [names[row] for row in places.kept.tolist()], name), source
        except InputError as error:  # no links, and a note may say why
            causes = [note for note in places.notes if "not linked" in note]
            raise InputError(" ".join([str(error), *causes])) from None
