"""Which place of a fit each row of another table stands for. Position alone is never trusted."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...engine.arrays import Array
from ...errors import InputError, first_few
from ..model_data import Places
from ..tables.columns import matching_columns
from .labels import Labels, is_plain

#: A variable's values by row of the fit's table, NaN where unknown; and those of the other table.
Evidence = Sequence[tuple[Array, Array]]


def fit_rows(
    data: Any, places: Places, evidence: Evidence, points: tuple[Array, Array] | None
) -> Array:
    """For each row of ``data``, its row in the fit's table, or -1 for a new place.

    ``points`` are the positions of the rows of both tables, if both have any.
    """
    found = _by_keys(data, places.keys or {})
    if found is not None and (len(places.keys or {}) > 1 or found.max() >= 0):
        if points and _lie_apart(found, *points):
            raise InputError(
                "Some ids in this table are those of other places in the fit, far away on the "
                "map. Give new places ids of their own."
            )
        return found
    for name, values in (places.alternatives or {}).items():
        found = _by_keys(data, {name: values}, strict=False)
        if found is not None and found.max() >= 0 and not (points and _lie_apart(found, *points)):
            return found
    return _without_ids(data, places, evidence, points)


def _without_ids(
    data: Any, places: Places, evidence: Evidence, points: tuple[Array, Array] | None
) -> Array:
    is_frame, unconfirmed, contradicted = hasattr(data, "columns"), None, False
    for found, is_labelled in _orders(data, places):
        support = _support(found, evidence)
        if points and _lie_apart(found, *points):
            continue
        if support > 0 or (support == 0 and (is_labelled or points)):
            return found
        contradicted |= support < 0
        # Where the lengths differ, row numbers that nothing confirms say nothing.
        if (
            support == 0
            and unconfirmed is None
            and len(found) in (len(places.index), len(places.rows))
        ):
            unconfirmed = found
    if points:
        return _by_location(places, evidence, *points)
    if contradicted:
        wanted = first_few([n for n in places.keys or () if n is not None]) or "the fit's index"
        raise InputError(
            "The rows of this table are in another order than the fit's places, and have no ids "
            f"to match them by. Keep {wanted} in the table, or the order of the rows."
        )
    if unconfirmed is None or (
        is_frame and not is_plain(data.index) and not is_plain(places.index)
    ):
        return np.full(len(data), -1)
    if is_frame:
        warnings.warn(
            "This table has no ids, and nothing in it confirms its order, so its rows are taken "
            "to be the fit's places in the fit's order.",
            stacklevel=6,
        )
    return unconfirmed


def key_values(data: Any, name: Any) -> Array | None:
    """A column, or a level of the index. None names the index itself."""
    if not hasattr(data, "columns"):
        return None
    if name is None:
        return None if is_plain(data.index) else data.index.to_numpy()
    if columns := matching_columns(data, name):
        return data[columns[0]].to_numpy()
    return data.index.get_level_values(name).to_numpy() if name in data.index.names else None


def _by_keys(data: Any, keys: Mapping[Any, Array], strict: bool = True) -> Array | None:
    """None if the table lacks one of them."""
    import pandas as pd

    known, given = np.zeros(1, int), np.zeros(1, int)
    for name, values in keys.items():
        if (own := key_values(data, name)) is None:
            return None
        (codes, levels), (other, seen) = (
            pd.factorize(one, use_na_sentinel=False) for one in (values, own)
        )
        positions = Labels(levels).find(Labels(seen))
        positions = pd.Index(levels).get_indexer(seen) if positions is None else positions
        if len(keys) > 1 and positions.min() < 0:
            raise InputError(
                f"The fit has no {name} {first_few(seen[positions < 0].tolist())}, and a panel "
                "predicts only its own units and periods, whose effects it knows."
            )
        known, given = known * len(levels) + codes, given * len(levels) + positions[other]
    if not keys:
        return None
    # Rows that the fit dropped may share an id, and then go by their order.
    found = _numbered(known).get_indexer(_numbered(given))
    if (repeated := (found < 0) & np.isin(given, known)).any():
        if not strict:
            return None
        raise InputError(
            f"This table repeats some ids, as in row {np.argmax(repeated) + 1}. Keep one row for "
            "each place."
        )
    return found


def _numbered(codes: Array, order: Array | None = None) -> Any:
    """Each code with the number of its earlier occurrences, in this order of the rows."""
    import pandas as pd

    series = pd.Series(codes) if order is None else pd.Series(codes).iloc[order]
    return pd.MultiIndex.from_arrays([codes, series.groupby(series).cumcount().sort_index()])


def _orders(data: Any, places: Places) -> Iterator[tuple[Array, bool]]:
    """Matchings by the index and by position, and whether real labels stand behind each."""
    index = getattr(data, "index", None)
    if index is not None and index.is_unique and places.index.is_unique:
        found = places.index.get_indexer(index)
        is_reset = is_plain(index) and len(index) == len(places.rows) != len(places.index)
        if found.max() >= 0 and not is_reset:
            yield found, not is_plain(index)
    if len(data) == len(places.rows):  # as report.x is
        yield places.rows, False
    if len(data) >= len(places.index):
        yield np.where(np.arange(len(data)) < len(places.index), np.arange(len(data)), -1), False


def _support(found: Array, evidence: Evidence) -> int:
    """1 if some variable shows that the matching is right, -1 if one shows it wrong, else 0."""
    equal, shuffled, alike = 0, 0, False
    for known, given in evidence:
        first, second = known[found[found >= 0]], given[found >= 0]
        both = ~np.isnan(first + second)
        first, second = first[both], second[both]
        if (distinct := len(np.unique(first))) < 2:
            continue
        if np.allclose(first, second, 1e-6, 0):
            equal = max(equal, distinct * (1 + (distinct > 0.9 * len(first))))
        elif np.allclose(np.sort(first), np.sort(second), 1e-6, 0):
            shuffled = max(shuffled, distinct)
        elif np.ptp(second) and np.corrcoef(first, second)[0, 1] > 0.95:
            alike = True
    if shuffled:
        return 1 if equal > shuffled else -1
    return int(equal > 2 or alike)


def _reach(known: Array) -> float:
    """The distance within which two positions count as one."""
    return float(1e-6 * np.nanmax(np.nanmax(known, axis=0) - np.nanmin(known, axis=0)))


def _lie_apart(found: Array, known: Array, given: Array) -> bool:
    distances = np.abs(known[found[found >= 0]] - given[found >= 0]).max(axis=1)
    return bool(np.any(distances > 100 * _reach(known)))


def _by_location(places: Places, evidence: Evidence, known: Array, given: Array) -> Array:
    """Rows that share a position are paired in the order of their values."""
    from scipy.spatial import KDTree

    tree, placed = KDTree(np.nan_to_num(known, nan=1e150)), np.nan_to_num(given, nan=1e150)
    sites = tree.query(tree.data)[1]
    distances, nearest = tree.query(placed)
    values = [
        np.nan_to_num([pair[side] for pair in evidence]).reshape(len(evidence), len(points))
        for side, points in enumerate((known, given))
    ]
    orders = [np.lexsort(own) if evidence else None for own in values]
    own = np.where(distances <= _reach(known), sites[nearest], -1)
    found = _numbered(sites, orders[0]).get_indexer(_numbered(own, orders[1]))
    if not np.isin(places.rows, found).all():
        # A table of new places may have one at an old address, as with a house that is sold again.
        found[~np.isclose(values[0][:, found], values[1], 1e-6, 0).all(axis=0)] = -1
    return found
