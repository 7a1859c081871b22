"""Putting every weights matrix in the order of the data's rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ..weights.objects import Weights, as_weights_list
from . import labels
from .candidates import Rows
from .decision import in_row_order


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
    first_ids = None
    for weights in dict.fromkeys([*lag, *error]):
        result, more = in_row_order(weights, Rows(n, ids, index, other_ids=first_ids))
        notes += more
        first_ids = result.labels if first_ids is None else first_ids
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
