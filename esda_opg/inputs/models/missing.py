"""Rows with missing values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...engine.arrays import Array
from ...errors import InputError, counted, option


def complete_rows(
    data: pd.DataFrame, columns: Sequence[Any], drop: bool
) -> tuple[Array, list[str]]:
    """The positions of the rows with no missing value, and a note on the others."""
    gaps = data[list(dict.fromkeys(columns))].isna()
    incomplete = gaps.any(axis=1).to_numpy()
    if not incomplete.any():
        return np.arange(len(data)), []
    where = ", ".join(f"{name} ({count})" for name, count in gaps.sum().items() if count)
    rows = counted(int(incomplete.sum()), "row")
    if incomplete.all():
        raise InputError(f"Every row has a missing value, in {where}. Leave out those columns.")
    if not drop:
        raise InputError(
            f"Missing values in {rows}: {where}. Fill them in, or drop those rows from the data "
            f"and the weights together with {option('missing', 'drop')}."
        )
    note = f"Dropped {rows} with missing values, in {where}, from the data and the weights."
    return np.flatnonzero(~incomplete), [note]
