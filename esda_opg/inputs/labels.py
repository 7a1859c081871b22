"""Comparing the labels of rows with the labels of weights."""

import re
from collections import Counter
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..engine.arrays import Array
from ..errors import InputError, counted, first_few

_WHOLE_NUMBER = re.compile(r"([+-]?\d+)(\.0*)?")


def loose(label: Any) -> str:
    """A label without its type or leading zeros: 7, 7.0 and '007' are all '7'."""
    if isinstance(label, str | bytes):
        text = (label.decode(errors="replace") if isinstance(label, bytes) else label).strip()
        number = _WHOLE_NUMBER.fullmatch(text)
        return str(int(number[1])) if number else text
    if isinstance(label, Integral) or (isinstance(label, Real) and float(label).is_integer()):
        return str(int(label))  # type: ignore[call-overload]
    return str(label)


def as_list(labels: Any) -> list[Any]:
    return labels.tolist() if hasattr(labels, "tolist") else list(labels)


def check_unique(labels: Sequence[Any], owner: str, remedy: str = "") -> None:
    import pandas as pd

    if blank := int(pd.Series(labels, dtype=object).isna().sum()):
        raise InputError(
            f"The ids of {owner} are missing in {counted(blank, 'row')}; fill them in."
        )
    if len(set(labels)) < len(labels):
        repeated = [label for label, count in Counter(labels).items() if count > 1]
        raise InputError(
            f"Duplicate ids in {owner}: {first_few(repeated)}. Give each unit its own id{remedy}."
        )


def match(rows: Any, units: Any, name: str, remedy: str = "") -> Array:
    """For each row's label, its position among the labels of the weights called ``name``."""
    rows, units = as_list(rows), as_list(units)
    check_unique(rows, "the data", remedy)
    check_unique(units, name)
    row_keys, unit_keys = rows, units
    if set(rows) != set(units):
        row_keys, unit_keys = [loose(r) for r in rows], [loose(u) for u in units]
        for labels, keys in ((rows, row_keys), (units, unit_keys)):
            counts = Counter(keys)
            if clashing := [a for a, key in zip(labels, keys, strict=True) if counts[key] > 1]:
                raise InputError(
                    f"The ids {first_few(clashing)} differ only in type or leading zeros, so "
                    f"matching them is ambiguous. Write them the same way in the data and {name}."
                )
    position, known = {key: i for i, key in enumerate(unit_keys)}, set(row_keys)
    missing = [row for row, key in zip(rows, row_keys, strict=True) if key not in position]
    extra = [unit for unit, key in zip(units, unit_keys, strict=True) if key not in known]
    if missing or extra:
        lacks = [(missing, "the data", name), (extra, name, "the data")]
        parts = [
            f"{counted(len(ids), 'id')} in {here} missing from {there} ({first_few(ids)})"
            for ids, here, there in lacks
            if ids
        ]
        raise InputError(
            f"The ids do not match: {'; '.join(parts)}. Use weights built for these rows{remedy}."
        )
    return np.array([position[key] for key in row_keys])


def counts_from(labels: Any, start: int) -> bool:
    """Whether the labels are the integers start, start + 1, ... in order."""
    if not all(isinstance(a, Integral) and a == start + i for i, a in enumerate(labels[:20])):
        return False
    return as_list(labels) == list(range(start, start + len(labels)))


def same_set(first: Any, second: Any) -> bool:
    return set(map(loose, as_list(first))) == set(map(loose, as_list(second)))


def out_of_order(labels: Any) -> bool:
    """Whether the labels look like row numbers, or numbers sorted as text, in another order."""
    first = as_list(labels[:200])
    if first == list(range(len(first))):
        return False
    head = [loose(label) for label in first]
    if not all(key.isdecimal() for key in head):
        return False
    numbers = [int(key) for key in head]
    if numbers == sorted(numbers):
        return False
    if all(isinstance(a, str) for a in first) and head == sorted(head):
        return True
    n = len(labels)
    return max(numbers) <= n and any(same_set(labels, range(s, s + n)) for s in (0, 1))
