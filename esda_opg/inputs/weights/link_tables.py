"""Tables with a row for each link: edge lists, ArcGIS's neighbour tables and a Graph's Parquet."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, first_few
from ..tables.cells import check_widths, from_header
from ..tables.columns import folded
from ..tables.numbers import is_number, parse_columns
from ..tables.text import Cells
from .link_files import from_links, id_variable
from .objects import Weights

_SOURCES = r"(from|source|src|focal|origin|ego|in|input)([ _.].*|_?id)?|i|row"
_TARGETS = r"(to|target|dst|dest|neighbou?r|nbr|destination|alter|near)([ _.].*|_?id)?|j|col|nid"
_WEIGHTS = r"weights?|wij|w|value"
_COUNTERS = r"|field1|oid_?|fid|objectid|index|rowid|unnamed: 0"


def _named(names: Sequence[str], pattern: str) -> int | None:
    return next((j for j, name in enumerate(names) if re.fullmatch(pattern, name)), None)


def from_table(
    path: Path, table: pd.DataFrame, notes: list[str], semicolons: bool = False
) -> Weights:
    names = [folded(name) for name in table.columns]
    source, target, weight = (_named(names, kind) for kind in (_SOURCES, _TARGETS, _WEIGHTS))
    variable = None
    if [name for name in names if name] == ["i", "j", "x"]:  # as R lists a sparse matrix
        weight = names.index("x")
    if weight is not None:
        notes.append(
            f"The column {table.columns[weight]!r} of {path.name} is taken as the links' weights."
        )
    if target and names[target] == "nid":  # ArcGIS puts the id field, by its name, before that
        source, variable = target - 1, table.columns[target - 1]
    elif source is None or target is None:
        others = [j for j, name in enumerate(names) if j != weight and name]
        # A row counter is no id.
        if len(others) > 2 and re.fullmatch(_COUNTERS, names[others[0]]):
            others = others[1:]
        elif len(others) > 2 and weight is not None:
            others = [j for j in others if not _counts_rows(table.iloc[:, j])]
        if len(others) < 2:
            raise InputError(
                f"{path} needs two columns of ids, from and to, and may have a weight."
            )
        source, target = others[:2]
    if names[source].startswith("src_"):
        variable = str(table.columns[source])[4:]
    unused = [j for j, name in enumerate(names) if not re.fullmatch(_COUNTERS, name)]
    if unused := [j for j in unused if j not in (source, target, weight)]:
        shown = first_few(table.columns[unused].tolist())
        notes.append(
            f"Columns of {path.name} not used: {shown}. Name a column of weights 'weight'."
        )
    ends = table.iloc[:, [source, target]]
    if (gaps := (ends.isna() | (ends == "")).any(axis=1)).any():
        raise InputError(
            f"Link {gaps.to_numpy().argmax() + 1} of {path} lacks an id. Leave out units that have "
            "no links."
        )
    values = (
        np.ones(len(table)) if weight is None else _numbers(path, table.iloc[:, weight], semicolons)
    )
    notes.append(f"Each line of {path.name} is one directed link, from the first id to its peer.")
    weights = from_links(
        path, ends.iloc[:, 0].to_numpy(), ends.iloc[:, 1].to_numpy(), values, notes
    )
    weights.id_variable = id_variable(variable)
    return weights


def _counts_rows(column: pd.Series) -> bool:
    numbers = pd.to_numeric(column, errors="coerce")
    return bool((numbers.diff().iloc[1:] == 1).all())


def _numbers(path: Path, column: pd.Series, semicolons: bool) -> Any:
    values = column
    if not pd.api.types.is_numeric_dtype(column):
        values = parse_columns({0: column.astype(str).tolist()}, None, semicolons).get(0, [np.nan])
    if np.isnan(values := np.asarray(values, float)).any():
        raise InputError(
            f"The weights in {path} must be numbers in every row, with a decimal mark that is "
            "not in doubt (1,234 is)."
        )
    return values


def read_edge_list(path: Path, cells: Cells, notes: list[str]) -> Weights:
    rows = from_header(path, cells.rows)
    check_widths(path, cells.rows, rows[0][0])
    first, *body = (row for _, row in rows)
    ids = [cell for cell in first if cell][:2]
    below = {cell for row in body for cell in row}
    numbered = first == ["", *map(str, range(len(first) - 1))]  # as pandas heads unnamed columns
    # A first line is a link if it holds what the other lines do.
    if not numbered and any(is_number(cell) or cell in below for cell in ids):
        body.insert(0, first)
        numbered, first = True, ["0"] * len(first)
    if numbered:
        start = first.count("")
        if len(first) - start > 3:
            raise InputError(
                f"{path} has {len(first)} columns and no header; name them from, to and weight."
            )
        first = ["", "from", "to", "weight"][1 - start :][: len(first)]
    weights = from_table(
        path, pd.DataFrame(body, columns=first, dtype=object), notes, cells.delimiter == ";"
    )
    title = cells.rows[0][1]
    if len(title) == 1 and title[0].isidentifier():  # ArcGIS's text format names the id field
        weights.id_variable = id_variable(title[0])
    return weights


def read_graph_parquet(path: Path, notes: list[str]) -> Weights:
    table = pd.read_parquet(path)
    if list(table.index.names) != ["focal", "neighbor"]:
        return from_table(path, table.reset_index(drop=not any(table.index.names)), notes)
    sources, targets = (table.index.get_level_values(j).to_numpy() for j in (0, 1))
    values = table.iloc[:, 0].to_numpy(float)
    return from_links(path, sources, targets, values, notes, pd.unique(sources).tolist())
