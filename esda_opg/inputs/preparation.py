"""From the user's table to one checked :class:`ModelData`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..engine.arrays import Array
from ..errors import Caution, InputError, check_choice, which_rows
from .groups import numbered
from .matching.alignment import Aligned
from .matching.labels import is_plain
from .model_data import ModelData
from .models.formulas import Specification, Terms, model_terms
from .models.missing import complete_rows
from .models.suspects import looks_like_id
from .panels import Grid
from .tables.api import NOTES
from .tables.columns import find_column
from .weights.building.locations import map_of
from .weights.frame import FrameWeights, WeightsOptions, is_built

_TAKEN = (
    "fid geom geometry row period unit_number residual residual_lag share_lag share_error neighbors"
)


@dataclass(frozen=True)
class DataRequest:
    """The arguments of ``diagnose`` that say which data are meant."""

    formula: Specification
    w: Any
    w_error: Any
    ids: Any
    options: WeightsOptions
    missing: str
    name: str
    notes: Sequence[str]
    panel: Any
    groups: str | None
    extra: Mapping[str, Any]  # lists of further columns, by argument

    @property
    def given_weights(self) -> dict[str, Any]:
        return {"w": self.w} | ({} if self.w_error is None else {"w_error": self.w_error})

    @property
    def builds_weights(self) -> bool:
        return any(map(is_built, self.given_weights.values()))


class Selection(NamedTuple):
    """The positions of the ``rows`` in use, and of their ``units`` in the source of weights."""

    rows: Array
    units: Array
    source: FrameWeights
    labels: dict[str, Any]
    shapes: Any
    grid: Grid | None = None


def prepare(data: Any, request: DataRequest) -> ModelData:
    """Evaluate the formula, choose the rows, and build or match the weights."""
    if not isinstance(data, pd.DataFrame) or data.empty:
        raise InputError("data must be a DataFrame or GeoDataFrame with at least one row.")
    check_choice("missing", request.missing, ("raise", "drop"))
    read = data.attrs.get(NOTES, {})
    notes = [*request.notes]
    notes += [Caution(n) if n in read["warnings"] else n for n in read.get("notes", ())]

    left, right = model_terms(request.formula, data)
    extra = {key: Terms.of_columns(names, data, True) for key, names in request.extra.items()}
    all_terms = [left, right, *extra.values()]
    groups = [] if request.groups is None else [find_column(data, request.groups)]
    needed = [column for terms in all_terms for column in terms.columns.values()] + groups

    select = _cross_section if request.panel is None else _panel
    chosen = select(data, request, needed, notes)
    y = left.outcome(data, chosen.rows)
    x = right.evaluate(data, chosen.rows)
    further = {key: terms.evaluate(data, chosen.rows) for key, terms in extra.items()}
    notes += [note for terms in all_terms for note in terms.notes]

    given = request.given_weights
    resolved = [chosen.source.resolve(w, name, chosen.units) for name, w in given.items()]
    lag, error = resolved[0][0], resolved[-1][0]
    notes = list(dict.fromkeys(notes + chosen.source.notes))
    files = [w for w in given.values() if isinstance(w, str | os.PathLike) and not is_built(w)]
    return ModelData(
        formula=f"{left.text} ~ {right.text}",
        name=request.name,
        y=y,
        x=x,
        weights=Aligned([lag], [lag if lag.equals(error) else error], notes),
        descriptions=[resolved[0][1], resolved[-1][1]],
        labels=chosen.labels | {"row": chosen.rows + 1},
        shapes=chosen.shapes,
        sources=[*read.get("files", ()), *map(os.path.abspath, files)],
        grid=chosen.grid,
        groups=data[groups[0]].iloc[chosen.rows] if groups else None,
        extra=further,
    )


def _cross_section(
    data: pd.DataFrame, request: DataRequest, needed: list[Any], notes: list[str]
) -> Selection:
    source = FrameWeights(data, request.ids, request.options)
    drop = request.missing == "drop"
    rows, dropped = complete_rows(data, [*needed, *source.columns], drop)
    notes += dropped
    if request.builds_weights:
        rows = source.placed(rows, drop)
    if source.ids:
        labels: dict[str, Any] = {_column_name(request.ids): [source.ids[row] for row in rows]}
    elif not is_plain(data.index) and data.index.nlevels == 1:
        labels = {_column_name(data.index.name): data.index[rows].to_numpy()}
    else:
        labels = {name: data[name].to_numpy()[rows] for name in _id_columns(data)}
    shapes = None if source.map is None else source.map.iloc[rows]
    return Selection(rows, rows, source, labels, shapes)


def _panel(
    data: pd.DataFrame, request: DataRequest, needed: list[Any], notes: list[str]
) -> Selection:
    """The rows in the order of periods. Weights come from a table with one row for each unit."""
    names = request.panel
    if isinstance(names, str) or not np.iterable(names) or len(list(names)) != 2:
        raise InputError("panel must name two columns: the unit, then the period.")
    in_index = [name for name in names if name in data.index.names and name not in data.columns]
    data = data.assign(**{name: data.index.get_level_values(name) for name in in_index})
    unit, period = (find_column(data, name) for name in names)
    drop = request.missing == "drop"
    rows, dropped = complete_rows(data, [*needed, unit, period], drop)
    notes += dropped

    source, unit_of_row = _units(data, request, unit, notes)
    if request.builds_weights:
        placed = source.placed(np.unique(unit_of_row[rows]), drop)
        rows = rows[np.isin(unit_of_row[rows], placed)]
    grid = Grid.of(data[unit].iloc[rows], data[period].iloc[rows], len(rows), rows)
    units = np.empty(grid.shape[0], int)
    units[grid.units] = unit_of_row[rows]

    order = np.lexsort((grid.units, grid.periods))
    rows = rows[order]
    grid = replace(grid, units=grid.units[order], periods=grid.periods[order])
    labels = {
        _column_name(unit): data[unit].to_numpy()[rows],
        "period": data[period].to_numpy()[rows],
    }
    shapes = None if source.map is None else source.map.iloc[unit_of_row[rows]]
    return Selection(rows, units, source, labels, shapes, grid)


def _units(
    data: pd.DataFrame, request: DataRequest, unit: Any, notes: list[str]
) -> tuple[FrameWeights, Array]:
    """The source of weights among a panel's units, and each row's place in it (or -1)."""
    known = np.flatnonzero(data[unit].notna())
    codes, names = numbered(data[unit].iloc[known], "units", len(known), sort=False)
    first = known[_first_placed(data, request, known, codes, notes)]
    table = data.iloc[first].set_axis(pd.Index(names.tolist(), tupleize_cols=False))
    ids = request.ids
    if ids is not None and not isinstance(ids, str | bool):
        ids = np.asarray(ids)[first]
    unit_of_row = np.full(len(data), -1)
    unit_of_row[known] = codes
    return FrameWeights(table, ids, request.options, first), unit_of_row


def _first_placed(
    data: pd.DataFrame, request: DataRequest, known: Array, codes: Array, notes: list[str]
) -> Array:
    """Each unit's first row that has a shape, among ``known``. Warns if its others differ."""
    first = np.unique(codes, return_index=True)[1]
    coords = [find_column(data, name) for name in request.options.coords or ()]
    shapes = map_of(data, coords, None)
    if shapes is None:
        return first
    bounds = shapes.bounds.to_numpy()[known]
    placed = np.flatnonzero(np.isfinite(bounds).all(axis=1))
    found, where = np.unique(codes[placed], return_index=True)
    first[found] = placed[where]
    rounding = 1e-9 * np.nanmax(np.abs(bounds), initial=0)
    moved = np.abs(bounds - bounds[first[codes]]).max(axis=1) > rounding
    if moved.any():
        notes.append(
            Caution(
                f"Some units' shapes change over time, in {which_rows(known[moved])}, and each "
                "unit's first is used. Check that the unit column names one place."
            )
        )
    return first


def _column_name(name: Any) -> str:
    return name if isinstance(name, str) and name.lower() not in _TAKEN.split() else "id"


def _id_columns(data: pd.DataFrame) -> list[str]:
    """The first two columns that a GIS user could join the result by."""
    names = [name for name in data.columns if _column_name(name) == name and looks_like_id(name)]
    single = [name for name in names if list(data.columns).count(name) == 1]
    return [name for name in single if data[name].is_unique][:2]
