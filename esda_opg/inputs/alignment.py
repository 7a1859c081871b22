"""Putting every weights matrix in the order of the data's rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, first_few
from . import labels
from .weights import Weights, as_weights_list

BY_POSITION = "ids=False"


class Aligned(NamedTuple):
    """Equal matrices are one object, so that work on them is shared."""

    lag: list[Weights]
    error: list[Weights]
    notes: list[str]

    @property
    def distinct(self) -> list[Weights]:
        return list(dict.fromkeys([*self.lag, *self.error]))

    def all_notes(self) -> list[str]:
        return self.notes + [note for weights in self.distinct for note in weights.notes()]


def align(
    w: Any, w_error: Any, n: int, ids: Any = None, index: Any = None, name: str = "w"
) -> Aligned:
    """Check the lag and error weights and match them to n rows.

    ``ids`` are labels the user gave, or False for matching by position. ``index`` is the data's
    own pandas index, which serves when there are no ids.
    """
    lag = as_weights_list(w, name)
    error = lag if w_error is None or w_error is w else as_weights_list(w_error, "w_error")
    if ids is not None and ids is not False:
        if isinstance(ids, str) or not hasattr(ids, "__len__") or len(ids) != n:
            raise InputError(f"ids must hold one label for each of the {n:,} rows.")
        ids = labels.as_list(np.ravel(ids) if getattr(ids, "ndim", 1) == 2 else ids)
    notes: list[str] = []
    ordered: dict[Weights, Weights] = {}
    leader = None
    for weights in dict.fromkeys([*lag, *error]):
        result = _in_row_order(weights, n, ids, index, leader, notes)
        if leader is None and result.labels is not None:
            leader = result
        ordered[weights] = next((seen for seen in ordered.values() if seen.equals(result)), result)
    return Aligned([ordered[one] for one in lag], [ordered[one] for one in error], notes)


def align_some(w: Any, w_error: Any, n: int, ids: Any = None, index: Any = None) -> Aligned:
    """As :func:`align`, for tests that need a lag and an error matrix."""
    aligned = align(w, w_error, n, ids, index)
    if not aligned.lag or not aligned.error:
        raise InputError("The list of weights is empty; give at least one weights object.")
    return aligned


def require_single(weights: Sequence[Weights], test: str) -> Weights:
    if len(weights) != 1:
        raise InputError(f"{test} takes one weights object, not a list of {len(weights)}.")
    return weights[0]


def _in_row_order(
    weights: Weights, n: int, ids: Any, index: Any, leader: Weights | None, notes: list[str]
) -> Weights:
    name, units = weights.name, weights.labels
    if ids is False or units is None:
        if ids:
            notes.append(f"{name} has no labels, so rows are matched to it by position, not by id.")
        elif ids is None and index is not None and labels.out_of_order(index):
            notes.append(_by_position(name, "the data's index suggests another order"))
        return _sized(weights, n)
    if ids is not None:
        return _reordered(weights, labels.match(ids, units, name))
    if index is not None and _comparable(index, units):
        remedy = f", name the id column in ids=, or pass {BY_POSITION} to match by position"
        result = _reordered(weights, labels.match(index, units, name, remedy))
        if result is not weights:
            notes.append(
                f"Rows were matched to {name} by the data's index, which lists the units in "
                f"another order. If {name} was built by position, pass {BY_POSITION}."
            )
        return result
    _sized(weights, n)
    if leader is not None and labels.same_set(leader.labels, units):
        return _reordered(weights, labels.match(leader.labels, units, name))
    if weights.resorted or labels.out_of_order(units):
        notes.append(_by_position(name, f"its ids suggest another order ({first_few(units)})"))
    elif index is not None and not labels.counts_from(index, 0):
        notes.append(_by_position(name, "the data's index and its ids have nothing in common"))
    return weights


def _comparable(index: Any, units: Any) -> bool:
    """Whether an index and the weights' ids are one labelling. Plain row numbers may be none."""
    plain_rows, plain_units = labels.counts_from(index, 0), labels.counts_from(units, 0)
    if plain_rows:
        return not plain_units and labels.same_set(index, units)
    if plain_units:
        known = set(map(labels.loose, range(len(units))))
        return any(labels.loose(label) in known for label in index)
    return True


def _by_position(name: str, doubt: str) -> str:
    return (
        f"Rows are matched to {name} by position, but {doubt}. If the orders differ, every "
        "spatial test here is wrong: give the rows' labels as ids= (--id)."
    )


def _sized(weights: Weights, n: int) -> Weights:
    if weights.n != n:
        raise InputError(
            f"{weights.name} has {weights.n:,} units but the data have {n:,} rows. Use weights "
            "built for these rows; diagnose(missing='drop') drops incomplete rows from both."
        )
    return weights


def _reordered(weights: Weights, positions: np.ndarray) -> Weights:
    return weights if np.array_equal(positions, np.arange(weights.n)) else weights.take(positions)


def order_doubt(index: Any, weights: Weights) -> list[str]:
    """A note if labelled rows, which spreg takes by position, do not follow the weights' ids."""
    if index is None or labels.counts_from(index, 0):
        return []
    if weights.labels is None:
        differs = labels.out_of_order(index)
    else:
        rows, units = (list(map(labels.loose, labels.as_list(a))) for a in (index, weights.labels))
        differs = rows != units and (set(rows) == set(units) or labels.out_of_order(index))
    doubt = "the data's index lists the units in another order"
    return [_by_position(weights.name, doubt)] if differs else []
