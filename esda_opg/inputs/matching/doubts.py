"""Warnings on a matching that nothing confirms."""

from collections.abc import Sequence

import numpy as np

from ...errors import Caution, first_few, option
from ..tables.columns import matching_columns
from ..weights.objects import Weights
from .candidates import Candidate, Rows
from .labels import Labels, as_list, is_plain

WRONG = "If that is not right, every spatial test here is wrong"


def doubts(
    chosen: Candidate, listed: Sequence[Candidate], weights: Weights, units: Labels, rows: Rows
) -> list[str]:
    """A warning where the map is silent and something speaks against the matching."""
    if rows.ids is False or chosen.kind in ("ids", "other"):
        return []
    others = [one for one in listed if one.positions is not None and one is not chosen]
    confirmed = any(one.kind == "column" and one.agrees_with(chosen) for one in others)
    numbered = any(one.kind == "numbers" for one in listed)
    ignored = {"column"} if confirmed or chosen.kind == "header" else set()
    # The order of a file says little, and so does that of weights whose ids are real labels.
    ignored |= {"position"} if weights.file or not numbered else set()
    ignored |= {"numbers"} if confirmed and chosen.kind == "position" else set()
    rivals = [one.how for one in others if one.kind not in ignored and not one.agrees_with(chosen)]
    doubt = (
        f"matching by {rivals[0]}{',' * (',' in rivals[0])} gives another order" if rivals else None
    )
    if chosen.kind in ("numbers", "position"):
        doubt = _misfit(listed, weights, rows) or doubt
    if chosen.kind == "position" and not confirmed and not doubt:
        doubt = _unrelated(weights, units, rows)
    if not doubt:
        return []
    return [
        Caution(
            f"Rows are matched to {weights.file or weights.name} by {chosen.how}, but {doubt}. "
            f"{WRONG}: give the rows' labels with {option('ids')}."
        )
    ]


def _misfit(listed: Sequence[Candidate], weights: Weights, rows: Rows) -> str | None:
    variable = weights.id_variable
    if variable and rows.frame is not None and not matching_columns(rows.frame, variable):
        return f"its header names the column {variable!r}, which the data lack"
    misfits = [one.how for one in listed if one.positions is None]
    return f"its ids do not fit {misfits[0]}" if misfits else None


def _unrelated(weights: Weights, units: Labels, rows: Rows) -> str | None:
    shown = first_few(as_list(units.exact[:6]), 6) + ", ..."
    if weights.labels is None:
        return None
    if weights.file:
        return f"no column holds its ids ({shown})"
    if weights.resorted or units.sorted_as_text:
        return f"its ids suggest another order ({shown})"
    if rows.index is not None and not is_plain(rows.index):
        return "the data's index and its ids have nothing in common"
    return None


def order_doubt(index: object, weights: Weights) -> list[str]:
    """A warning if labelled rows, which spreg takes by position, do not follow the weights' ids."""
    if index is None or is_plain(index):
        return []
    rows = Labels(index)
    units = Labels(np.arange(weights.n) if weights.labels is None else weights.labels)
    positions = units.find(rows) if rows.usable and units.usable else None
    if positions is None or positions.min() < 0:
        # Row numbers in another order show a sort, whatever the weights' ids are.
        numbers = rows.loose.to_numpy() if rows.first_row_numbers else np.zeros(1)
        differs = numbers.max() <= len(numbers) and np.any(np.diff(numbers) < 0)
    else:
        differs = np.any(np.diff(positions) < 0)
    note = (
        f"Rows are matched to {weights.name} by position, but the data's index lists the units in "
        f"another order. {WRONG}: sort the rows to the order of the weights."
    )
    return [Caution(note)] if differs else []
