"""Weights for a DataFrame's rows: built from its geometry, read from a file, or given."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..engine.arrays import Array
from ..errors import InputError, check_choice, first_few
from . import labels
from .alignment import align_some, require_single
from .building import build, is_recipe
from .columns import find_column, matching_columns
from .locations import Locations, map_doubt
from .weight_files import GWT_VALUES, Links, read_links
from .weights import Weights, as_weights_list, from_matrix


@dataclass
class FrameWeights:
    """``ids`` is a column's name, the labels themselves, None, or False for positions."""

    data: pd.DataFrame
    ids: Any
    coords: Sequence[str] | None
    crs: Any
    standardize: bool | None
    gwt_values: str
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_choice("gwt_values", self.gwt_values, GWT_VALUES)
        if isinstance(self.ids, str):
            is_index = self.ids == self.data.index.name and self.ids not in self.data.columns
            self.ids = self.data.index if is_index else self.data[find_column(self.data, self.ids)]
        if self.ids is not None and self.ids is not False:
            if not hasattr(self.ids, "__len__") or len(self.ids) != len(self.data):
                raise InputError("ids must name a column, or hold one label for each row.")
            self.ids = labels.as_list(self.ids)
            labels.check_unique(self.ids, "the data")
        if self.coords is not None and (isinstance(self.coords, str) or len(self.coords) != 2):
            raise InputError("coords must name two columns: x (longitude), then y (latitude).")

    @cached_property
    def columns(self) -> list[Any]:
        """The coordinate columns, if any."""
        return [] if self.coords is None else [find_column(self.data, name) for name in self.coords]

    @cached_property
    def _located(self) -> Array:
        return np.flatnonzero(self.data[self.columns].notna().all(axis=1))

    @cached_property
    def _places(self) -> Locations:
        return Locations(self.data.iloc[self._located], self.columns, self.crs)

    def resolve(self, w: Any, name: str, rows: Array) -> tuple[Weights, str]:
        """The weights among these rows, in their order, and a description."""
        built = w is None or (isinstance(w, str) and is_recipe(w))
        if built:
            weights, source = build(w, self._places, name)
            names = self.ids or labels.as_list(self.data.index)
            weights.labels = [names[row] for row in self._located]
            rows = np.searchsorted(self._located, rows)
            self.notes += self._places.notes
        elif isinstance(w, str | os.PathLike):
            weights, source = self._from_file(Path(w), name), Path(w).name
        else:
            weights, source = self._given(w, name), name
        if not built:
            self.notes += map_doubt(self.data, weights)

        asked = built if self.standardize is None else self.standardize
        again = len(rows) < weights.n and weights.standardized and self.standardize is not False
        weights = weights.take(rows) if len(rows) < weights.n else weights
        if asked or again:
            weights = weights.standardize()
            self.notes.append(f"Weights: {source}, row-standardised{' again' * again}.")
        return weights, source

    def _given(self, w: Any, name: str) -> Weights:
        given = require_single(as_weights_list(w, name), "diagnose")
        aligned = align_some(given, None, len(self.data), self.ids, self.data.index)
        weights = aligned.lag[0]
        self.notes += aligned.notes
        has_ids = weights.labels is not None and not labels.counts_from(weights.labels, 0)
        if self.ids is None and has_ids and not labels.same_set(self.data.index, weights.labels):
            self._doubt_position(weights.labels, name)
        return weights

    def _columns_holding(self, units: Sequence[Any]) -> dict[Any, list[str]]:
        """The columns that could be ids for these units, with their loose labels."""
        wanted, found = set(map(labels.loose, units)), {}
        for j, name in enumerate(self.data.columns):
            column = self.data.iloc[:, j]
            if pd.api.types.infer_dtype(column) in ("string", "integer", "floating") and (
                column.is_unique
                and (len(wanted) < len(column) or labels.loose(column.iloc[0]) in wanted)
            ):
                keys = [labels.loose(value) for value in column.tolist()]
                if wanted <= set(keys):
                    found[name] = keys
        return found

    def _doubt_position(self, units: Sequence[Any], name: str) -> None:
        found = self._columns_holding(units)
        if found and [labels.loose(unit) for unit in units] not in found.values():
            self.notes.append(
                f"Rows are matched to {name} by position, but the column {first_few(found)} holds "
                "its ids in another order. If those are the ids, give ids= (--id)."
            )

    def _from_file(self, path: Path, name: str) -> Weights:
        n = len(self.data)
        known = set(map(labels.loose, self.ids or ()))
        links = read_links(path, self.gwt_values, known)
        self.notes += links.notes
        units = links.units or list(dict.fromkeys(links.sources + links.targets))
        if links.declared not in (None, n) and not (self.ids and links.units):
            raise InputError(
                f"{path.name} has {links.declared:,} units but the data have {n:,} rows. Use "
                "weights built for these rows."
            )
        row_ids = self._row_ids(links, units, path.name)
        if links.units is None:  # the file does not name its islands
            named = set(map(labels.loose, units))
            units = units + [str(label) for label in row_ids if labels.loose(label) not in named]
        positions = labels.match(
            row_ids, units, path.name, ", or name their id column in ids= (--id)"
        )
        row_of = dict(zip((units[i] for i in positions), range(n), strict=True))
        table = pd.DataFrame(
            {
                "source": [row_of[unit] for unit in links.sources],
                "target": [row_of[unit] for unit in links.targets],
                "value": links.values,
            }
        ).drop_duplicates()
        if (twice := table.duplicated(["source", "target"])).any():
            ends = [row_ids[i] for i in table.loc[twice, ["source", "target"]].iloc[0]]
            raise InputError(f"{path.name} gives the link {first_few(ends)} two different weights.")
        matrix = sparse.csr_array((table["value"], (table["source"], table["target"])), (n, n))
        return from_matrix(matrix, row_ids, name)

    def _row_ids(self, links: Links, units: list[str], file: str) -> list[Any]:
        """What the file calls each row."""
        n, variable = len(self.data), links.id_variable
        own = matching_columns(self.data, variable)[:1] if variable else []
        if self.ids:
            if own and [*map(labels.loose, self.data[own[0]])] != [*map(labels.loose, self.ids)]:
                self.notes.append(f"{file} names {variable!r} as its id, but other ids were given.")
            return self.ids
        if self.ids is None and own:
            self.notes.append(f"Rows are matched to {file} by {own[0]!r}, which its header names.")
            return self.data[own[0]].tolist()
        keys, index = set(map(labels.loose, units)), self.data.index
        if self.ids is None and not labels.counts_from(index, 0):
            return labels.as_list(index)
        starts = [s for s in (0, 1) if keys <= set(map(str, range(s, s + n)))]
        if len(starts) == 1:
            self.notes.append(
                f"The ids in {file} are read as row numbers, counting from {starts[0]}."
            )
            self._doubt_position(range(starts[0], starts[0] + n), file)
            return list(range(starts[0], starts[0] + n))
        found = {} if starts or self.ids is False else self._columns_holding(units)
        if len(found) == 1:
            self.notes.append(
                f"Rows are matched to {file} by {first_few(found)}, which holds its ids."
            )
            return self.data[next(iter(found))].tolist()
        if links.units and not found:
            self.notes.append(
                f"Rows are matched to {file} by position, as no column holds its ids "
                f"({first_few(units)}). If the orders differ, every spatial test here is wrong."
            )
            return units
        raise InputError(
            f"It is unclear which rows the ids in {file} ({first_few(units)}) stand for. Name the "
            "column that holds them: ids= (--id)."
        )
