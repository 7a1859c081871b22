"""Panels as people keep them, as one long table with one spelling for each unit and period."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, first_few
from ..matching.labels import loose
from ..models.formulas import variable_names
from ..models.syntax import refuse_time_lags
from ..request import DataRequest
from ..tables.columns import find_column, folded, matching_columns

_DATE = re.compile(
    r"\d+[-/.]\d+[-/.]\d+([ T].*)?|\d{4}[-/]\d\d?|\d\d?/\d{4}|\d{8}"
    r"|(\d+[-. ]*)?[a-z]{3,9}[-., ]+[\d, ]+",
    re.I,
)
_PARTS = re.compile(r"^-|\d+|[^\W\d_]+")  # so that 2020Q1 and 2020-q1 are alike


def long_table(data: pd.DataFrame, request: DataRequest, notes: list[str]) -> pd.DataFrame:
    names = request.panel
    if isinstance(names, str) or not np.iterable(names) or len(list(names)) != 2:
        raise InputError("panel must name two columns: the unit, then the period.")
    names = list(names)
    if isinstance(request.formula, str):
        refuse_time_lags(request.formula)
    data = data.copy(deep=False)
    for name in names:
        if name in data.index.names and name not in data.columns:
            data[name] = data.index.get_level_values(name)
    if not matching_columns(data, names[1]):
        data = _from_wide(data, variable_names(request.formula, data), names[1], notes)
    unit, period = (find_column(data, name) for name in names)
    for name, other, keys in ((period, unit, _period_keys), (unit, period, _unit_keys)):
        if data[name].dtype.kind == "O" and data[name].dtype != "category":
            data[name] = _one_spelling(data[name], data[other], keys, notes)
    return data


def _from_wide(
    data: pd.DataFrame, variables: Sequence[Any], period: Any, notes: list[str]
) -> pd.DataFrame:
    """A row for each period, from columns such as inc2010 and inc2011. Without such, the table."""
    stems: dict[Any, dict[str, Any]] = {}
    for name in variables:
        stem = re.escape(folded(name))
        pattern = re.compile(rf"{stem}[_. ]?(\d+)|(\d+)[_. ]?{stem}")
        matches = {column: pattern.fullmatch(folded(column)) for column in data.columns}
        found = {match[1] or match[2]: column for column, match in matches.items() if match}
        if len(found) > 1 and not matching_columns(data, name):
            stems[name] = found
    if not stems:
        return data
    shared = sorted(set.intersection(*map(set, stems.values())), key=int)
    listed = "; ".join(f"{name}: {first_few(list(own), 6, str)}" for name, own in stems.items())
    if len(shared) < 2:
        raise InputError(
            f"These variables share fewer than two periods. {listed}. Rename their columns alike."
        )
    notes.append(
        f"Each period has its own columns, and those in {first_few(shared, 12, str)} are used. "
        f"Found for {listed}."
    )
    rest = data.drop(columns=[column for own in stems.values() for column in own.values()])
    parts = [
        rest.assign(
            **{str(period): int(when)},
            **{str(name): data[own[when]] for name, own in stems.items()},
        )
        for when in shared
    ]
    return pd.concat(parts, ignore_index=True)


def _unit_keys(labels: list[Any]) -> Iterator[list[Any]]:
    yield [loose(label) for label in labels]


def _period_keys(labels: list[Any]) -> Iterator[list[Any]]:
    """Ways to read the labels. Numbers stay text, since 2020.1 and 2020.10 are two months."""
    texts = [str(label).strip() for label in labels]
    yield [tuple(_PARTS.findall(text.removesuffix(".0").casefold())) for text in texts]
    if all(map(_DATE.fullmatch, texts)):
        for day_first in (False, True):
            with warnings.catch_warnings(action="ignore"):
                dates = [
                    pd.to_datetime(t, errors="coerce", dayfirst=day_first and not t[:4].isdigit())
                    for t in texts
                ]
            if not any(map(pd.isna, dates)):
                yield [date.tz_localize(None) for date in dates]


def _one_spelling(
    column: pd.Series,
    other: pd.Series,
    readings: Callable[[list[Any]], Iterator[list[Any]]],
    notes: list[str],
) -> pd.Series:
    """Labels that mean the same become one, unless the ``other`` column shows that they differ."""
    codes, distinct = pd.factorize(column)
    labels = distinct.tolist()
    for keys in sorted(readings(labels), key=lambda keys: len(set(keys))):
        longest = dict(sorted(zip(keys, labels, strict=True), key=lambda pair: len(str(pair[1]))))
        if len(longest) == len(labels):
            break
        spelt = np.array([*(longest[key] for key in keys), None], object)
        cells = pd.DataFrame({"own": spelt[codes], "other": other.to_numpy()}).dropna()
        if not cells.duplicated().any():
            old, new = next(pair for pair in zip(labels, spelt, strict=False) if pair[0] != pair[1])
            notes.append(
                f"{column.name!r} spells some labels in several ways, such as {old!r} and "
                f"{new!r}; each is taken as one."
            )
            return pd.Series(spelt[codes], column.index)
    return column
