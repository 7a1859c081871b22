"""From the user's table to the subject of a report."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..engine.arrays import Array
from ..errors import Caution, InputError, check_choice, first_few
from ..inputs.groups import numbered
from ..inputs.matching.alignment import Aligned
from ..inputs.matching.labels import is_plain
from ..inputs.models.formulas import Specification, Terms, model_terms
from ..inputs.models.missing import complete_rows
from ..inputs.models.suspects import looks_like_id
from ..inputs.panels import Grid
from ..inputs.tables.api import NOTES
from ..inputs.tables.columns import find_column
from ..inputs.variables import Columns
from ..inputs.weights.building.locations import map_of
from ..inputs.weights.frame import FrameWeights, WeightsOptions, is_built
from .subject import Subject

_TAKEN = (
    "fid geom geometry row period unit_number residual residual_lag share_lag share_error neighbors"
)


@dataclass(frozen=True)
class WeightsRequest:
    w: Any
    w_error: Any
    ids: Any
    options: WeightsOptions

    @property
    def given(self) -> dict[str, Any]:
        return {"w": self.w} | ({} if self.w_error is None else {"w_error": self.w_error})

    def placed(self, source: FrameWeights, rows: Array, drop: bool) -> Array:
        return source.placed(rows, drop) if any(map(is_built, self.given.values())) else rows

    def resolve(self, source: FrameWeights, rows: Array) -> tuple[Aligned, list[str]]:
        """The weights among these rows, and their descriptions."""
        weights, words = zip(
            *(source.resolve(w, name, rows) for name, w in self.given.items()), strict=True
        )
        lag, error = weights[0], weights[0] if weights[0].equals(weights[-1]) else weights[-1]
        return Aligned([lag], [error], source.notes), [words[0], words[-1]]


class Table:
    """The data with a formula. ``rows`` are the positions of those in use."""

    def __init__(
        self, data: Any, formula: Specification, missing: str, name: str, notes: Sequence[str]
    ) -> None:
        if not isinstance(data, pd.DataFrame) or data.empty:
            raise InputError("data must be a DataFrame or GeoDataFrame with at least one row.")
        check_choice("missing", missing, ("raise", "drop"))
        self.data, self._drop, self._name = data, missing == "drop", name
        read = data.attrs.get(NOTES, {})
        self._files = list(read.get("files", ()))
        self._notes = [Caution(n) if n in read["warnings"] else n for n in read.get("notes", ())]
        self._notes[:0] = notes
        self._terms = list(model_terms(formula, data))
        self.rows = np.arange(len(data))

    def also(self, names: Any) -> Terms:
        """Further columns that the model needs."""
        self._terms.append(Terms.of_columns(names, self.data, constant=True))
        return self._terms[-1]

    def values(self, terms: Terms) -> Columns:
        return terms.evaluate(self.data, self.rows)

    def _keep_complete(self, columns: Sequence[Any]) -> None:
        needed = [column for terms in self._terms for column in terms.columns.values()]
        self.rows, dropped = complete_rows(self.data, [*needed, *columns], self._drop)
        self._notes += dropped

    def cross_section(self, request: WeightsRequest, columns: Sequence[Any] = ()) -> Subject:
        source = FrameWeights(self.data, request.ids, request.options)
        self._keep_complete([*columns, *source.columns])
        self.rows = request.placed(source, self.rows, self._drop)
        y, x = self._terms[0].outcome(self.data, self.rows), self.values(self._terms[1])
        labels: dict[str, Any] = {}
        if source.ids:
            labels[_column_name(request.ids)] = [source.ids[row] for row in self.rows]
        elif not is_plain(self.data.index) and self.data.index.nlevels == 1:
            labels[_column_name(self.data.index.name)] = self.data.index[self.rows].to_numpy()
        else:
            labels |= {
                name: self.data[name].to_numpy()[self.rows] for name in _id_columns(self.data)
            }
        shapes = None if source.map is None else source.map.iloc[self.rows]
        return self._subject(
            y, x, request, source, self.rows, labels | {"row": self.rows + 1}, shapes
        )

    def panel(self, request: WeightsRequest, columns: Any) -> tuple[Subject, Grid]:
        """Weights come from each unit's first row. The rows then go period by period."""
        if isinstance(columns, str) or not np.iterable(columns) or len(list(columns)) != 2:
            raise InputError("panel must name two columns: the unit, then the period.")
        unit, period = (self._label_column(name) for name in columns)
        self._keep_complete([unit, period])
        known = np.flatnonzero(self.data[unit].notna())
        codes, names = numbered(self.data[unit].iloc[known], "units", len(known), sort=False)
        first = known[self._first_placed(request, known, codes)]
        units = self.data.iloc[first].set_axis(pd.Index(names.tolist(), tupleize_cols=False))
        ids = (
            request.ids
            if request.ids is None or isinstance(request.ids, str | bool)
            else np.asarray(request.ids)[first]
        )
        source, of_row = (
            FrameWeights(units, ids, request.options, first),
            np.full(len(self.data), -1),
        )
        of_row[known] = codes
        used = request.placed(source, np.unique(of_row[self.rows]), self._drop)
        self.rows = self.rows[np.isin(of_row[self.rows], used)]

        grid = Grid.of(
            self.data[unit].iloc[self.rows],
            self.data[period].iloc[self.rows],
            len(self.rows),
            self.rows,
        )
        order, used = np.lexsort((grid.units, grid.periods)), np.empty_like(used)
        used[grid.units] = of_row[self.rows]
        self.rows, grid = (
            self.rows[order],
            replace(grid, units=grid.units[order], periods=grid.periods[order]),
        )
        y, x = self._terms[0].outcome(self.data, self.rows), self.values(self._terms[1])
        labels = {
            name: self.data[c].to_numpy()[self.rows]
            for name, c in ((_column_name(unit), unit), ("period", period))
        }
        shapes = None if source.map is None else source.map.iloc[of_row[self.rows]]
        return self._subject(
            y, x, request, source, used, labels | {"row": self.rows + 1}, shapes
        ), grid

    def _label_column(self, name: Any) -> Any:
        if name in self.data.index.names and name not in self.data.columns:
            self.data = self.data.assign(**{name: self.data.index.get_level_values(name)})
        return find_column(self.data, name)

    def _first_placed(self, request: WeightsRequest, known: Array, codes: Array) -> Array:
        """For each unit, its first row that has a shape; and a warning if its others differ."""
        first = np.unique(codes, return_index=True)[1]
        coords = [find_column(self.data, name) for name in request.options.coords or ()]
        shapes = map_of(self.data, coords, None)
        if shapes is None:
            return first
        bounds = shapes.bounds.to_numpy()[known]
        placed = np.flatnonzero(np.isfinite(bounds).all(axis=1))
        found, where = np.unique(codes[placed], return_index=True)
        first[found] = placed[where]
        moved = np.abs(bounds - bounds[first[codes]]).max(axis=1) > 1e-9 * np.nanmax(
            np.abs(bounds), initial=0
        )
        if moved.any():
            rows = first_few((known[moved] + 1).tolist())
            self._notes.append(
                Caution(
                    f"Some units' shapes change over time (rows {rows}, counting from 1), and each "
                    "unit's first is used. Check that the unit column names one place."
                )
            )
        return first

    def _subject(
        self,
        y: Columns,
        x: Columns,
        request: WeightsRequest,
        source: FrameWeights,
        units: Array,
        labels: dict[str, Any],
        shapes: Any,
    ) -> Subject:
        weights, words = request.resolve(source, units)
        notes = [
            *self._notes,
            *(note for terms in self._terms for note in terms.notes),
            *weights.notes,
        ]
        files = [
            os.path.abspath(w)
            for w in request.given.values()
            if isinstance(w, str | os.PathLike) and not is_built(w)
        ]
        formula, weights = (
            f"{self._terms[0].text} ~ {self._terms[1].text}",
            weights._replace(notes=list(dict.fromkeys(notes))),
        )
        return Subject(
            formula, y, x, weights, words, self._name, labels, shapes, [*self._files, *files]
        )


def _column_name(name: Any) -> str:
    return name if isinstance(name, str) and name.lower() not in _TAKEN.split() else "id"


def _id_columns(data: pd.DataFrame) -> list[str]:
    """Those that a GIS user could join the result by."""
    names = [name for name in data.columns if _column_name(name) == name and looks_like_id(name)]
    return [name for name in names if list(data.columns).count(name) == 1 and data[name].is_unique][
        :2
    ]
