"""The one place that decides which row is which unit."""

from collections.abc import Sequence

import numpy as np

from ...errors import Caution, InputError, first_few, option
from ..tables.columns import matching_columns
from ..weights.objects import Weights
from .candidates import Candidate, Rows, candidates
from .evidence import MapEvidence
from .labels import Labels, as_list, check_unique, is_plain, mismatch

WRONG = "If that is not right, every spatial test here is wrong"


def in_row_order(weights: Weights, rows: Rows) -> tuple[Weights, list[str]]:
    """The weights with unit i in row i, and what the user should know about the matching."""
    if weights.n == rows.n and rows.frame is None and _nothing_to_decide(weights, rows):
        return weights, []
    name = weights.file or weights.name
    if weights.labels is not None:
        check_unique(weights.labels, name)
    units = Labels(np.arange(weights.n) if weights.labels is None else weights.labels)
    declared = weights.declared if weights.declared is not None else rows.n
    if declared != rows.n and not rows.subset and not (rows.ids and weights.lists_islands):
        raise _wrong_size(name, declared, rows)
    listed = list(candidates(weights, units, rows))
    fitting = [one for one in listed if one.positions is not None]
    points = rows.points() if rows.points and fitting else None
    evidence = None if points is None else MapEvidence(points, weights.matrix)

    chosen = _by_the_map(fitting, evidence, rows) if evidence and evidence.speaks else None
    _check_misfits(listed, chosen, weights, units, rows)
    if chosen:
        notes = _after_the_map(chosen, fitting[0], name)
    else:
        echoed = _listed_alike(fitting, weights)
        chosen = echoed or _by_precedence(fitting, weights, units, rows)
        notes = [] if echoed else _doubts(chosen, listed, weights, units, rows)
        if evidence and evidence.can_object:
            notes.append(
                Caution(
                    f"Units linked in {name} do not lie near each other on the map. If the weights "
                    "are meant to be geographic, they are matched to the wrong rows: name the "
                    f"column of their ids with {option('ids')}."
                )
            )
    positions, labels = chosen.positions, chosen.labels
    assert positions is not None
    if weights.labels is None and rows.ids:
        notes.append(f"{name} has no labels, so the ids given do not tie the rows to it.")
    elif (chosen is fitting[0] or not notes) and (
        weights.file or not np.array_equal(positions, np.arange(rows.n))
    ):
        notes[:0] = [f"Rows are matched to {name} by {chosen.how}."] * (
            chosen.kind not in ("ids", "other")
        )
    if extra := weights.n - np.count_nonzero(positions >= 0):
        notes.append(f"{name} was cut down to the data: {extra:,} of its units have no row.")
    ordered = (
        weights if np.array_equal(positions, np.arange(weights.n)) else weights.take(positions)
    )
    if weights.file and labels:
        ordered = Weights(ordered.matrix, as_list(labels.exact), weights.name)
    return ordered, notes


def _nothing_to_decide(weights: Weights, rows: Rows) -> bool:
    sides = weights.labels, rows.index, rows.other_ids, rows.ids or None
    return rows.ids is False or all(side is None or is_plain(side) for side in sides)


def _by_the_map(
    fitting: Sequence[Candidate], evidence: MapEvidence, rows: Rows
) -> Candidate | None:
    """The matching with the shortest links, if they are short. The user's stands if it fits."""
    first = fitting[0]
    if first.kind == "ids" or rows.ids is False:
        if evidence.fits(first.positions):  # type: ignore[arg-type]
            return first
        if rows.ids is False:
            return None
    distinct = [one for i, one in enumerate(fitting) if not any(map(one.agrees_with, fitting[:i]))]
    best = min(distinct, key=lambda one: round(evidence.length(one.positions), 9))  # type: ignore[arg-type]
    return best if evidence.fits(best.positions) else None  # type: ignore[arg-type]


def _listed_alike(fitting: Sequence[Candidate], weights: Weights) -> Candidate | None:
    """Labels in the very order, not that of row numbers, in which a file lists its units."""
    if not (fitting and weights.file and weights.lists_islands) or fitting[0].kind == "ids":
        return None
    in_order = [one for one in fitting if np.array_equal(one.positions, np.arange(weights.n))]  # type: ignore[arg-type]
    if any(one.kind == "numbers" for one in in_order):
        return None
    return next((one for one in in_order if one.kind != "position"), None)


def _after_the_map(chosen: Candidate, first: Candidate, name: str) -> list[str]:
    if chosen is first:
        return []
    note = (
        f"Rows are matched to {name} by {chosen.how}, and not by {first.how}: that puts linked "
        "units nearer each other on the map."
    )
    return [Caution(note) if first.kind == "ids" else note]


def _check_misfits(
    listed: Sequence[Candidate],
    by_map: Candidate | None,
    weights: Weights,
    units: Labels,
    rows: Rows,
) -> None:
    """Labels that should have fitted are an error, unless something explains why they do not."""
    first = listed[0] if listed else None
    if first is None or first.positions is not None or first.labels is None:
        return
    # spdep names a column in the header, and yet writes row numbers.
    numbered = bool(weights.file) and any(one.kind == "numbers" for one in listed)
    if first.kind == "ids":
        unrelated = not first.labels.loose.isin(units.loose).any()
        explained = numbered and bool(by_map or (unrelated and weights.id_variable))
    else:
        explained = numbered or bool(by_map)
    if explained:
        return
    name, remedy = weights.file or weights.name, f", or name their id column with {option('ids')}"
    if first.kind == "index" and not weights.file:
        remedy += f", or pass {option('ids', False)} to match by position"
    check_unique(first.labels.values, "the data", remedy)
    if weights.n > rows.n and rows.frame is not None and not rows.subset:
        remedy = f", or cut these down with {option('subset_weights', True)}"
    cause = mismatch(first.labels, units, name, weights.lists_islands)
    raise InputError(f"{cause} Use weights built for these rows{remedy}.")


def _by_precedence(
    fitting: Sequence[Candidate], weights: Weights, units: Labels, rows: Rows
) -> Candidate:
    name = weights.file or weights.name
    if not fitting and weights.lists_islands:
        raise _wrong_size(name, weights.n, rows)
    if not fitting or any(
        one.kind == fitting[0].kind and not one.agrees_with(fitting[0]) for one in fitting
    ):
        raise InputError(
            f"It is unclear which rows the ids in {name} ({first_few(as_list(units.exact))}) stand "
            f"for. Name the column that holds them with {option('ids')}."
        )
    return fitting[0]


def _wrong_size(name: str, units: int, rows: Rows) -> InputError:
    remedy = f"{option('missing', 'drop')} drops incomplete rows from both"
    if rows.frame is None:
        remedy = "diagnose(missing='drop') drops incomplete rows from both"
    elif units > rows.n:
        remedy = f"{option('subset_weights', True)} with {option('ids')} cuts these down"
    return InputError(
        f"{name} has {units:,} units but the data have {rows.n:,} rows. Use weights built for "
        f"these rows; {remedy}."
    )


def _doubts(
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
    return [Caution(note)] * bool(differs)
