"""The places of a fit with other regressors or outcomes, for a prediction."""

from typing import Any

import numpy as np

from ...engine.arrays import Array
from ...errors import InputError, counted, first_few
from ..matching.labels import is_plain
from ..model_data import Places
from ..variables import Columns, as_columns


def changed_data(
    data: Any, places: Places, x: Columns, y: Columns
) -> tuple[Array, Array, Any, Array]:
    """X and y for the places; the index of the result; and the places' positions in that index."""
    import pandas as pd

    data = data.to_frame() if isinstance(data, pd.Series) else data
    is_frame = isinstance(data, pd.DataFrame)
    index = data.index if is_frame else pd.RangeIndex(len(as_columns(data, "data").values))
    # The columns of a finished X come in the order of the fit's rows, as report.x does.
    finished = not (is_frame and places.encoder and places.encoder.reads(data))
    rows = _rows(index, places, finished)
    if finished or places.encoder is None:
        values, outcome = _finished(
            data.iloc[rows] if is_frame else np.asarray(data)[rows], x, y.names[0]
        )
    else:
        values, outcome = places.encoder.encode(data, rows)
    if values.shape[1] == len(x.names) - 1 and x.names[0] == "CONSTANT":
        values = np.column_stack([np.ones(len(values)), values])
    if values.shape[1] != len(x.names):
        raise InputError(
            "data must have the model's regressors, "
            f"{first_few([n for n in x.names if n != 'CONSTANT'], 10)}, or the columns that its "
            "formula makes them from."
        )
    return values, y.values[:, 0] if outcome is None else outcome, index, rows


def _rows(index: Any, places: Places, finished: bool) -> Array:
    """Rows are matched by their labels where those are the fit's, and otherwise by position."""
    wanted = places.index[places.rows]
    if finished and is_plain(index) and len(index) == len(wanted):
        return np.arange(len(index))
    if (
        index.is_unique
        and places.index.is_unique
        and (found := index.get_indexer(wanted)).min() >= 0
    ):
        if len(index) > len(places.index):
            raise InputError(
                "data has places that the fit lacks. Add them to the fit's table with a missing "
                "outcome, and fit again with missing='drop'."
            )
        return found
    if len(index) == len(places.index):
        return places.rows
    raise InputError(
        f"data has {counted(len(index), 'row')}, but a prediction needs all {len(places.index):,} "
        "places, since each depends on its neighbours. Pass the whole table."
    )


def _finished(data: Any, x: Columns, outcome: str) -> tuple[Array, Array | None]:
    """Columns by their names if the table has those, and otherwise by position."""
    if not hasattr(data, "columns"):
        return as_columns(data, "data").values, None
    data = data.rename(columns=str)
    own = data[outcome].to_numpy(float, na_value=np.nan) if outcome in data else None
    names = [name for name in x.names if name != "CONSTANT"]
    present = [name in data for name in names]
    if any(present) and not all(present):
        raise InputError(
            f"data lacks the regressors {first_few([n for n in names if n not in data])}."
        )
    columns = data[names] if all(present) else data.drop(columns=outcome, errors="ignore")
    return as_columns(columns, "data").values, own
