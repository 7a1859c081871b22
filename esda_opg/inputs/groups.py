"""Group labels, as codes that the weights respect."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..engine.arrays import Array
from ..errors import InputError, counted, first_few
from .weights import Weights


def group_codes(groups: Any, n: int, all_weights: Iterable[Weights]) -> Array:
    """0, 1, ... for labels of any type, having checked that no link leaves its group."""
    import pandas as pd

    if isinstance(groups, pd.DataFrame | np.ndarray) and groups.shape == (n, 1):
        groups = np.asarray(groups)[:, 0]
    is_column = hasattr(groups, "__len__") and getattr(groups, "ndim", 1) == 1
    if isinstance(groups, str) or not is_column or len(groups) != n:
        raise InputError(f"groups must hold one label for each of the {n:,} rows.")
    codes, names = pd.factorize(pd.Series(list(groups) if isinstance(groups, tuple) else groups))
    if blank := np.count_nonzero(codes < 0):
        raise InputError(f"groups has no label in {counted(blank, 'row')}; fill in or drop them.")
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
