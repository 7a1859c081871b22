"""Joining a table of attributes to a map."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import Caution, InputError, counted, first_few, option
from ..matching.labels import Labels, check_unique, mismatch
from .columns import find_column, folded, matching_columns


def join_table(
    shapes: pd.DataFrame, table: pd.DataFrame, name: str, key: Any, table_key: Any, long: bool
) -> tuple[pd.DataFrame, list[str]]:
    """The map's rows, in its order, with the table's columns. A ``long`` table repeats them."""
    key = key or table_key or _common_key(shapes, table, name)
    left, right = find_column(shapes, key), _table_column(table, table_key or key, name)
    check_unique(shapes[left].to_numpy(), "the map")
    named = table[right].notna().to_numpy()
    if not long:
        check_unique(
            table[right][named].to_numpy(), name, f", or for a panel use {option('panel')}"
        )
    codes, distinct = pd.factorize(table[right])
    units, rows = Labels(shapes[left].to_numpy()), Labels(np.asarray(distinct))
    found = units.find(rows)
    if found is None or found.max(initial=-1) < 0:
        raise InputError(f"{name} cannot be joined by {left!r}. {mismatch(units, rows, name)}")
    places = np.where(named, found[codes], -1)

    notes = [
        f"Joined {name} to the map by {left!r}: {counted(np.sum(places >= 0), 'row')} matched."
    ]
    if (places < 0).any():
        lost = table[right][places < 0].drop_duplicates().tolist()
        notes.append(
            Caution(
                f"{counted(len(lost), 'id')} in {name} not on the map, and left out: "
                f"{first_few(lost)}."
            )
        )
    bare = np.setdiff1d(np.arange(len(shapes)), places)
    if len(bare):
        lost = shapes[left].iloc[bare].tolist()
        notes.append(
            Caution(
                f"{counted(len(lost), 'id')} on the map with no row in {name}: {first_few(lost)}."
            )
        )

    shape_names = table.select_dtypes("geometry").columns if hasattr(shapes, "geometry") else []
    same_key = [right] if folded(right) == folded(left) else []
    added = pd.DataFrame(table.drop(columns=[*same_key, *shape_names])).reset_index(drop=True)
    replaced = [own for column in added for own in matching_columns(shapes, column) if own != left]
    added = added.drop(columns=matching_columns(added, left))
    if replaced:
        notes.append(f"Both have the columns {first_few(replaced)}; those of {name} are used.")
    from_table = np.concatenate([np.flatnonzero(places >= 0), np.full(len(bare), -1)])
    from_map = np.concatenate([places[places >= 0], bare])
    order = np.argsort(from_map, kind="stable")
    joined = shapes.drop(columns=replaced).iloc[from_map[order]].reset_index(drop=True)
    joined = pd.concat([joined, added.reindex(from_table[order]).reset_index(drop=True)], axis=1)
    return joined if long else joined.set_axis(shapes.index), notes


def _table_column(table: pd.DataFrame, key: Any, name: str) -> Any:
    try:
        return find_column(table, key)
    except InputError as error:
        raise InputError(f"In {name}: {error} Name its ids with {option('join_id')}.") from None


def _common_key(shapes: pd.DataFrame, table: pd.DataFrame, name: str) -> Any:
    common = [
        column
        for column in shapes.columns
        if matching_columns(table, column) and shapes[column].dtype.name != "geometry"
        if shapes[column].is_unique
        and (shapes[column].dtype.kind != "f" or not (shapes[column] % 1).any())
    ]
    if len(common) != 1:
        raise InputError(f"Name the column by which {name} joins the map, with {option('ids')}.")
    return common[0]
