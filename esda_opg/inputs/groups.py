"""Group labels, as codes that the weights respect."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..engine.arrays import Array
from ..errors import InputError, counted, first_few
from .weights.objects import Weights


def numbered(labels: Any, name: str, n: int, sort: bool = True) -> tuple[Array, Any]:
    """0, 1, ... for labels of any type, and an index of those labels."""
    import pandas as pd

    if isinstance(labels, pd.DataFrame | np.ndarray) and labels.shape == (n, 1):
        labels = np.asarray(labels)[:, 0]
    is_column = hasattr(labels, "__len__") and getattr(labels, "ndim", 1) == 1
    if isinstance(labels, str) or not is_column or len(labels) != n:
        raise InputError(f"{name} must hold one label for each of the {n:,} rows.")
    column = pd.Series(list(labels) if isinstance(labels, tuple) else labels)
    codes, names = pd.factorize(column, sort=sort)
    if blank := np.count_nonzero(codes < 0):
        raise InputError(f"{name} has no label in {counted(blank, 'row')}; fill in or drop them.")
    return codes, names


def group_codes(groups: Any, n: int, all_weights: Iterable[Weights]) -> Array:
    """The groups' numbers, having checked that no link leaves its group."""
    codes, names = numbered(groups, "groups", n, sort=False)
    for weights in all_weights:
        matrix = weights.matrix
        sources = np.repeat(codes, np.diff(matrix.indptr))
        crossing = np.flatnonzero(sources != codes[matrix.indices])
        if crossing.size:
            ends = (
                np.searchsorted(matrix.indptr, crossing[0], "right") - 1,
                matrix.indices[crossing[0]],
            )
            units = ends if weights.labels is None else [weights.labels[end] for end in ends]
            raise InputError(
                f"{weights.name} has {counted(crossing.size, 'link')} across groups; the first "
                f"joins units {first_few(units)} of groups {first_few(names[codes[list(ends)]])}. "
                "The model allows links only within a group: remove them, or merge the groups."
            )
    return codes
