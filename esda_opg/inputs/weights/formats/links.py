"""Links between labelled units, as weights."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ....engine.arrays import Array, Sparse
from ....errors import InputError, counted, first_few
from ..objects import Weights, from_matrix


def from_links(
    path: Path,
    sources: Sequence[Any] | Array,
    targets: Sequence[Any] | Array,
    values: Array,
    notes: list[str],
    units: Sequence[Any] | None = None,
) -> Weights:
    """``units`` lists them all, islands included, if the file does."""
    ends = np.concatenate(
        [np.asarray(side, dtype=object) for side in (units or [], sources, targets)]
    )
    codes, names = pd.factorize(ends)
    if units is not None and len(names) != len(units):
        if repeated := pd.Index(units)[pd.Index(units).duplicated()].tolist():
            raise InputError(f"{path} lists these units twice: {first_few(repeated)}.")
        strangers = names[len(units) :].tolist()
        raise InputError(f"{path} names neighbours that it does not list: {first_few(strangers)}.")
    rows, columns = np.split(codes[len(units or []) :], 2)
    table = pd.DataFrame({"row": rows, "column": columns, "value": values}).drop_duplicates()
    if (twice := table.duplicated(["row", "column"])).any():
        pair = names[table.loc[twice, ["row", "column"]].iloc[0]].tolist()
        raise InputError(f"{path.name} gives the link {first_few(pair)} two different weights.")
    matrix = sparse.csr_array((table["value"], (table["row"], table["column"])), (len(names),) * 2)
    weights = from_file_matrix(path, matrix, names.tolist(), notes)
    weights.lists_islands = units is not None
    return weights


def from_file_matrix(path: Path, matrix: Sparse, labels: Any, notes: list[str]) -> Weights:
    if len(matrix.shape) == 2 and matrix.shape[0] == matrix.shape[1]:
        matrix = sparse.csr_array(matrix, dtype=float)
        if own := np.count_nonzero(matrix.diagonal()):
            links = matrix.tocoo()
            other = links.row != links.col
            matrix = sparse.csr_array(
                (links.data[other], (links.row[other], links.col[other])), links.shape
            )
            notes.append(
                f"{path.name} links {counted(own, 'unit')} to itself, as kernel weights do. That "
                "diagonal is dropped, since a spatial lag has none."
            )
    weights = from_matrix(matrix, labels, path.name)
    weights.file = path.name
    return weights


def id_variable(name: str | None) -> str | None:
    """The column that a header names, unless that is a writer's word for none."""
    name = (name or "").strip('"').strip()
    return None if name.lower() in ("", "unknown", "null", "none", "na") else name
