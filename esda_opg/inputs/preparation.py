"""From the user's table to one checked :class:`ModelData`."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from ..engine.arrays import Array
from ..errors import Caution, InputError, check_choice, option, which_rows
from .matching.alignment import Aligned
from .matching.labels import is_plain
from .model_data import (
    ModelData,
    Places,
    among,
    as_precisions,
    is_candidates,
    named_candidates,
)
from .models.doubts import value_warnings
from .models.encoder import FormulaEncoder
from .models.formulas import Terms, model_terms
from .models.missing import complete_rows, with_gaps
from .panel.rows import long_table, panel_rows
from .request import DataRequest, Selection, label_name
from .tables.columns import NOTES, find_column, looks_like_id, numeric_column
from .variables import shared_index
from .weights.frame import FrameWeights, is_auto

_OBS_WEIGHTS = "observation weights"  # the column that holds those given as values


def prepare(data: Any, request: DataRequest) -> ModelData:
    """Evaluate the formula, choose the rows, and build or match the weights."""
    if not isinstance(data, pd.DataFrame) or data.empty:
        raise InputError("data must be a DataFrame or GeoDataFrame with at least one row.")
    check_choice("missing", request.missing, ("raise", "drop"))
    read = data.attrs.get(NOTES, {})
    notes = [*request.notes]
    notes += [Caution(n) if n in read["warnings"] else n for n in read.get("notes", ())]
    data = _decoded(data)
    if request.panel is not None:
        data = long_table(data, request, notes)

    left, right = model_terms(request.formula, data)
    extra = {key: Terms.of_columns(names, data, True) for key, names in request.extra.items()}
    variables = [own for terms in (left, right, *extra.values()) for own in terms.columns.values()]
    groups = [] if request.groups is None else [find_column(data, request.groups)]
    data, precisions = _with_obs_weights(data, request)
    data, marked = with_gaps(data, variables + precisions, request.missing_values)
    notes += marked
    for name in precisions:
        data[name] = _positive(data[name], request, notes)

    select = _cross_section if request.panel is None else panel_rows
    chosen = select(data, request, variables + groups + precisions, notes)
    rows = chosen.rows
    y, x = left.outcome(data, rows), right.evaluate(data, rows)
    further = {key: terms.evaluate(data, rows) for key, terms in extra.items()}
    all_labels = chosen.labels | {"row": np.arange(1, len(data) + 1)}
    labels = {name: values[rows] for name, values in all_labels.items()}
    numeric = [name for name in variables if data[name].dtype.kind in "iuf"]
    notes += value_warnings(y, {name: numeric_column(data[name])[rows] for name in numeric}, labels)
    notes += [note for terms in (left, right, *extra.values()) for note in terms.notes]

    files = [w for w in request.all_weights if isinstance(w, str | os.PathLike)]
    common = partial(
        ModelData,
        y=y,
        x=x,
        obs_weights=as_precisions(data[precisions[0]].iloc[rows], len(rows))
        if precisions
        else None,
        entangled=right.entangled(x, data),
        formula=f"{left.text} ~ {right.text}",
        name=request.name,
        labels=labels,
        shapes=None if chosen.shapes is None else chosen.shapes.iloc[rows],
        dropped=_dropped(all_labels, chosen),
        sources=[*read.get("files", ()), *map(os.path.abspath, filter(os.path.exists, files))],
        grid=chosen.grid,
        groups=data[groups[0]].iloc[rows] if groups else None,
        extra=further,
    )
    places = _places(data, request, chosen, (left, right), precisions)
    return _under_weights(common, request, chosen, places, notes + chosen.source.notes)


def _decoded(data: pd.DataFrame) -> pd.DataFrame:
    """A shallow copy, with the values in place of Arrow's dictionary codes."""
    data = data.copy(deep=False)
    for j, dtype in enumerate(data.dtypes):
        if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
            data.isetitem(j, data.iloc[:, j].astype(pd.ArrowDtype(dtype.pyarrow_dtype.value_type)))
    return data


def _under_weights(
    common: Callable[..., ModelData],
    request: DataRequest,
    chosen: Selection,
    places: Places,
    notes: list[str],
) -> ModelData:
    """The data under the weights that were asked for, or under each candidate."""
    wider = None if places.x is None else places.rows
    resolve = partial(chosen.source.resolve, rows=chosen.units, wider=wider)
    of_errors = None if request.w_error is None else resolve(request.w_error, "w_error")

    def under(w: Any, name: str = "w") -> ModelData:
        lag = resolve(w, name)
        error = of_errors or lag
        same = lag.weights.equals(error.weights)
        all_notes = list(dict.fromkeys(notes + lag.notes + error.notes))
        return common(
            weights=Aligned([lag.weights], [lag.weights if same else error.weights], all_notes),
            places=replace(places, lag=lag.wider, error=error.wider),
            descriptions=[lag.description, error.description],
        )

    if is_auto(request.w):
        found = {}
        for recipe in chosen.source.ladder():
            try:
                found[recipe] = under(recipe, recipe)
            except InputError as error:  # as where no two polygons touch
                notes.append(f"The candidate {recipe} is left out. {error}")
        if not found:
            raise InputError(notes[-1])
        return among(found)
    if is_candidates(request.w):
        return among({name: under(w, name) for name, w in named_candidates(request.w).items()})
    return under(request.w)


def _with_obs_weights(data: pd.DataFrame, request: DataRequest) -> tuple[pd.DataFrame, list[Any]]:
    """The table with a column of any observation weights, and that column's name."""
    given = request.obs_weights
    if given is None:
        return data, []
    if isinstance(given, str):
        return data, [find_column(data, given)]
    if np.shape(given) not in ((len(data),), (len(data), 1)):
        raise InputError("obs_weights must name a column, or hold one number for each row.")
    shared_index(data=data, obs_weights=given)
    return data.assign(**{_OBS_WEIGHTS: np.ravel(given)}), [_OBS_WEIGHTS]


def _positive(column: pd.Series, request: DataRequest, notes: list[str]) -> Array:
    """Observation weights of zero or less are an error, or missing under that rule."""
    values = numeric_column(column)
    if (bad := values <= 0).any():
        problem = (
            f"The observation weights are zero or negative in {which_rows(np.flatnonzero(bad))}"
        )
        if not request.drops:
            raise InputError(
                f"{problem}. They are precisions, so make them positive, or drop those rows with "
                f"{option('missing', 'drop')}."
            )
        notes.append(f"{problem}, which counts as missing.")
    return np.where(bad, np.nan, values)


def _cross_section(
    data: pd.DataFrame, request: DataRequest, needed: list[Any], notes: list[str]
) -> Selection:
    coords = [find_column(data, name) for name in request.options.coords or ()]
    rows, dropped = complete_rows(data, [*needed, *coords], request.drops)
    source = FrameWeights(data, request.ids, request.options, used=rows)
    notes += dropped
    if request.builds_weights:
        rows = source.placed(rows, request.drops)
    if source.ids:
        labels = {label_name(request.ids): pd.Series(source.given_ids).to_numpy()}
    elif not is_plain(data.index) and data.index.nlevels == 1:
        labels = {label_name(data.index.name): data.index.to_numpy()}
    else:
        labels = {name: data[name].to_numpy() for name in _id_columns(data)}
    return Selection(rows, rows, source, labels, source.map)


def _places(
    data: pd.DataFrame,
    request: DataRequest,
    chosen: Selection,
    sides: tuple[Terms, Terms],
    precisions: list[Any],
) -> Places:
    """The rows of the fit, and in a cross-section those that lack only their outcome."""
    rows, (left, right) = chosen.rows, sides
    columns = list(dict.fromkeys([*left.columns.values(), *right.columns.values()]))
    encoder = FormulaEncoder(request.formula, pd.DataFrame(data[columns]).iloc[rows].copy())
    places = Places(data.index, rows, np.arange(len(rows)), encoder=encoder)
    if chosen.grid is not None or len(rows) == len(data):
        return places
    known = data[[*right.columns.values(), *chosen.source.columns]].notna().all(axis=1)
    wider = np.flatnonzero(known)
    if request.builds_weights:
        wider = np.intersect1d(wider, chosen.source.with_shapes)
    if len(wider) == len(rows):
        return places
    try:
        x = right.evaluate_again(data, data, wider).values
    except InputError:  # as with a category that only those rows have
        return places
    obs_weights = None
    if precisions:
        given = numeric_column(data[precisions[0]])
        obs_weights = np.nan_to_num(given[wider] / given[rows].mean(), nan=1.0)
    return replace(
        places, rows=wider, fitted=np.searchsorted(wider, rows), x=x, obs_weights=obs_weights
    )


def _dropped(labels: Mapping[str, Array], chosen: Selection) -> Any:
    unused = np.ones(len(labels["row"]), bool)
    unused[chosen.rows] = False
    if not unused.any():
        return None
    table = pd.DataFrame({name: values[unused] for name, values in labels.items()})
    return (
        table
        if chosen.shapes is None
        else gpd.GeoDataFrame(table, geometry=chosen.shapes.array[unused])
    )


def _id_columns(data: pd.DataFrame) -> list[str]:
    """The first two columns that a GIS user could join the result by."""
    names = [name for name in data.columns if label_name(name) == name and looks_like_id(name)]
    single = [name for name in names if list(data.columns).count(name) == 1]
    return [name for name in single if data[name].is_unique][:2]
