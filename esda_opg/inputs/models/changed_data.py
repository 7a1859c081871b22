"""Another table for a prediction: the fit's places with other values, and any new places."""

from typing import Any, NamedTuple

import numpy as np

from ...engine.arrays import Array, Sparse
from ...errors import InputError, counted, first_few
from ..matching.labels import Labels
from ..matching.places import Evidence, fit_rows, key_values
from ..model_data import Places
from ..tables.columns import matching_columns
from ..variables import Columns, as_columns
from ..weights.objects import Weights, as_weights


class Changed(NamedTuple):
    """``x``, ``y`` and ``offset`` are for the table's ``rows``; the last two may be None.

    ``places`` gives the place of each of those rows. New places follow the fit's, and ``weights``
    are then those of the lag and of the errors among them all.
    """

    index: Any
    rows: Array
    places: Array
    x: Array
    y: Array | None
    offset: Array | None
    weights: tuple[Sparse, Sparse] | None


def changed_data(
    data: Any,
    places: Places,
    x: Columns,
    y: Columns,
    fitted: tuple[Sparse, Sparse],
    w: Any,
    with_outcome: bool,
) -> Changed:
    """``x``, ``y`` and the ``fitted`` weights are those of the fit's places."""
    import pandas as pd

    data = data.to_frame() if isinstance(data, pd.Series) else data
    is_frame, encoder = isinstance(data, pd.DataFrame), places.encoder
    names = [name for name in x.names if name != "CONSTANT"]
    if encoder and is_frame and (lacking := encoder.lacking(data)):
        if not set(names) <= set(map(str, data.columns)):
            raise InputError(f"data lacks the regressors {first_few(lacking)}.")
        encoder = None  # its columns are finished, as those of report.x are
    if encoder and is_frame:
        data = encoder.cleaned(data)
        evidence = _variables(encoder.fitted, data, places)
    else:
        encoder, (values, outcome) = None, _finished(data, names, y.names[0])
        if values.shape[1] == len(x.names) - 1 and x.names[0] == "CONSTANT":
            values = np.column_stack([np.ones(len(values)), values])
        if values.shape[1] != len(x.names):
            raise InputError(f"data must have the model's regressors, {first_few(names, 10)}.")
        pairs = [
            *zip(x.values.T[:30], values.T, strict=False),
            *([] if outcome is None else [(y.values[:, 0], outcome)]),
        ]
        evidence = [(_by_row(known, places.rows, places), given) for known, given in pairs]
    shapes = _shapes(data, places) if is_frame else None
    points = None
    if shapes is not None and places.geography:
        points = _points(places.geography.shapes), _points(shapes)
    found = fit_rows(data, places, evidence, points)
    numbers = np.full(len(places.index) + 1, -1)
    numbers[places.rows] = np.arange(len(places.rows))
    own, new = numbers[found], np.flatnonzero(found < 0)
    if not len(new) and np.count_nonzero(own >= 0) < len(places.rows):
        raise InputError(
            f"data has {counted(len(found), 'row')}, but a prediction needs all "
            f"{len(places.index):,} places, since each depends on its neighbours. Pass the whole "
            "table."
        )
    own[new] = len(places.rows) + np.arange(len(new))
    weights = None
    if w is not None:
        weights = _given(w, data, places, own, fitted)
    elif len(new):
        weights = _rebuilt(places, shapes, new, fitted)
    rows, offset = np.flatnonzero(own >= 0), None
    if encoder:
        values, offset = encoder.regressors(data, rows)
        values = (
            np.column_stack([np.ones((len(rows), len(x.names) - values.shape[1])), values])
            if x.names[0] == "CONSTANT"
            else values
        )
        outcome = encoder.outcome(data, rows) if with_outcome else None
    else:
        values, outcome = values[rows], None if outcome is None else outcome[rows]
    index = data.index if is_frame else pd.RangeIndex(len(found))
    return Changed(index, rows, own[rows], values, outcome, offset, weights)


def _finished(data: Any, names: list[str], outcome: str) -> tuple[Array, Array | None]:
    """Columns by their names.

    Only where the fit's have none of their own do they go by position.
    """
    if not hasattr(data, "columns"):
        return as_columns(data, "data").values, None
    data = data.rename(columns=str)
    own = data[outcome].to_numpy(float, na_value=np.nan) if outcome in data else None
    if lacking := [name for name in names if name not in data]:
        is_unnamed = all(name.startswith(("var_", "x[")) or name[1:].isdigit() for name in names)
        if not (is_unnamed or all(name.isdigit() for name in data.columns)):
            raise InputError(f"data lacks the regressors {first_few(lacking)}.")
        return as_columns(data.drop(columns=outcome, errors="ignore"), "data").values, own
    return as_columns(data[names], "data").values, own


def _by_row(values: Array, rows: Array, places: Places) -> Array:
    known = np.full(len(places.index), np.nan)
    known[rows] = values
    return known


def _variables(fitted: Any, data: Any, places: Places) -> Evidence:
    """The numeric variables that both tables have."""
    pairs = [
        (fitted[name], data[own]) for name in fitted for own in matching_columns(data, name)[:1]
    ]
    return [
        (
            _by_row(known.to_numpy(float, na_value=np.nan), places.rows[places.fitted], places),
            given.to_numpy(float, na_value=np.nan),
        )
        for known, given in pairs
        if known.dtype.kind in "iufb" and given.dtype.kind in "iufb"
    ]


def _shapes(data: Any, places: Places) -> Any:
    """The table's shapes in the fit's CRS, if both have any."""
    if places.geography is None:
        return None
    from ..weights.locations import map_of

    crs = places.geography.shapes.crs
    coords = [own for name in places.geography.coords for own in matching_columns(data, name)[:1]]
    if len(coords) < len(places.geography.coords):
        return None
    shapes = map_of(data, coords, crs if coords else None)
    if shapes is None or crs is None or shapes.crs is None:
        return None if shapes is None else shapes.set_crs(crs, allow_override=True)
    return shapes.to_crs(crs)


def _points(shapes: Any) -> Array:
    bounds = shapes.bounds.to_numpy()
    return np.where(np.isfinite(bounds[:, :2]), (bounds[:, :2] + bounds[:, 2:]) / 2, np.nan)


def _like(weights: Weights, fitted: Sparse) -> Sparse:
    return (weights.standardize() if Weights(fitted).standardized else weights).matrix


def _rebuilt(
    places: Places, shapes: Any, new: Array, fitted: tuple[Sparse, Sparse]
) -> tuple[Sparse, Sparse]:
    """The weights by the fit's recipes, among its places and the new ones."""
    geography = places.geography
    if geography is None or shapes is None or None in geography.recipes:
        cause = (
            "the fit's weights were not built from a map"
            if geography is None or None in geography.recipes
            else "the table has no shapes or coordinates"
        )
        raise InputError(
            f"data has {counted(len(new), 'place')} that the fit lacks, going by their ids or "
            f"order, and {cause}. Give weights over the old and the new places with w=, or fit "
            "with a recipe such as knn:6."
        )
    import geopandas as gpd

    from ..weights.locations import Locations
    from ..weights.recipes import build, settled

    old = geography.shapes.iloc[places.rows]
    both = Locations(
        gpd.GeoSeries(np.append(np.asarray(old.array), np.asarray(shapes.array)[new]), crs=old.crs)
    )
    if len(both.kept) < len(old) + len(new):
        raise InputError("Some new places have no shape or coordinates. Repair them, or drop them.")
    built = {
        recipe: as_weights(
            build(settled(recipe, Locations(geography.shapes)), both, geography.snap)[0]
        )
        for recipe in set(map(str, geography.recipes))
    }
    lag, error = (built[str(recipe)] for recipe in geography.recipes)
    return _like(lag, fitted[0]), _like(error, fitted[1])


def _given(
    w: Any, data: Any, places: Places, own: Array, fitted: tuple[Sparse, Sparse]
) -> tuple[Sparse, Sparse]:
    """By ids; else in the order of a table of all places; else the fit's places come first."""
    weights, old = as_weights(w), len(places.rows)
    new, order = np.flatnonzero(own >= old), None
    if (fitted[0] != fitted[1]).nnz or fitted[0].shape[0] != old:
        raise InputError("w= does not go with a panel, nor with separate weights for the errors.")
    names = {**(places.keys or {}), **(places.alternatives or {}), None: np.asarray(places.index)}
    for name, known in names.items() if weights.labels is not None else ():
        given = (
            np.asarray(data.index)
            if name is None and hasattr(data, "index")
            else key_values(data, name)
        )
        if given is not None and order is None:
            labels = Labels([*known[places.rows].tolist(), *given[new].tolist()])
            found = Labels(weights.labels).find(labels) if labels.usable else None
            order = found if found is not None and found.min() >= 0 else None
    if order is None and weights.n != old + len(new):
        raise InputError(
            f"w has {weights.n:,} units, but the fit's {old:,} places and {len(new):,} new ones "
            f"make {old + len(new):,}. Give weights over them all."
        )
    if order is None:
        order = (
            np.argsort(own) if len(own) == weights.n and own.min() >= 0 else np.arange(weights.n)
        )
    matrix = _like(weights.take(order), fitted[0])
    kept = matrix[:old][:, :old]
    if kept.astype(bool).multiply(fitted[0].astype(bool)).nnz < min(kept.nnz, fitted[0].nnz) / 2:
        raise InputError(
            "Under w the fit's places have other neighbours than in the fit, so its order is "
            "wrong. Give w the places' ids, or put the fit's places first."
        )
    return matrix, matrix
