"""Values that should stop a user: codes for missing data, and outcomes that are no quantity."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ...engine.arrays import Array
from ...errors import ON_COMMAND_LINE, Caution, first_few, option
from ..variables import Columns

_CODE = re.compile(r"-9|-?(\d)\1+[0-9]?(\.\1+)?|-?3276[78]|65535|-?214748364[78]|-?3\.40\d*e\+38")
MANY_ZEROS = 0.25


def code_warnings(name: Any, values: Array, describe: Callable[[Array], str]) -> list[str]:
    """A warning if a column's extremes look like codes such as -9999, far from its other values.

    ``describe`` names the units at some positions.
    """
    distinct, codes = np.unique(values), list[float]()
    while len(distinct) > 3 and len(codes) < 6:
        # The farther end first, so that a wild code does not hide a milder one.
        middle = distinct[len(distinct) // 2]
        sides = (0, -1) if middle - distinct[0] > distinct[-1] - middle else (-1, 0)
        side = next((side for side in sides if _ends_in_code(distinct, side)), None)
        if side is None:
            break
        codes.append(distinct[side])
        distinct = np.delete(distinct, side)
    if not codes:
        return []
    shown = [int(code) if code.is_integer() and abs(code) < 1e15 else float(code) for code in codes]
    declared = " ".join(map(str, shown)) if ON_COMMAND_LINE.get() else shown
    return [
        Caution(
            f"{name!r} holds {first_few(shown)} in "
            f"{describe(np.flatnonzero(np.isin(values, codes)))}, while its other values run from "
            f"{distinct[0]:.6g} to {distinct[-1]:.6g}. That looks like a code for missing data, "
            "and every result here treats it as a number. If it is one, give "
            f"{option('missing_values', declared)} with {option('missing', 'drop')}."
        )
    ]


def _ends_in_code(distinct: Array, side: int) -> bool:
    value = distinct[side]
    if not _looks_like_code(value):
        return False
    inward = distinct[1:] if side == 0 else distinct[-2::-1]
    # Codes come in families, such as -666666666 and -999999999.
    skipped = next(
        (j for j, other in enumerate(inward[:4]) if not _looks_like_code(other) or abs(other) < 77),
        0,
    )
    rest = inward[skipped:]
    if value < 0 <= rest.min() and (value <= -77 or (value == -9 and len(rest) > 20)):
        return True
    return bool(
        len(rest) > 1 and abs(value - rest[0]) > np.ptp(rest) * (1 if abs(value) > 900 else 2)
    )


def _looks_like_code(value: float) -> bool:
    text = f"{value:.12g}"
    digits = text.lstrip("-")
    return bool(_CODE.fullmatch(text)) and (digits[0] in "6789" or len(digits) > 4)


def outcome_warnings(y: Columns) -> list[str]:
    values, name = y.values[:, 0], y.names[0]
    low, high = values.min(), values.max()
    if low < high and np.all((values == low) | (values == high)):
        return [
            Caution(
                f"{name} takes only two values, and these models are linear: they may predict "
                "beyond both, and understate dependence. For a binary outcome, consider a spatial "
                "probit such as spreg's."
            )
        ]
    zeros = np.mean(values == 0)
    if low == 0 < high and zeros >= MANY_ZEROS:
        what = "a quantity" if (values % 1).any() else "a count"
        return [
            Caution(
                f"{name} is {what} with many zeros ({zeros:.0%} of the rows), and these models are "
                "linear: they predict values below zero, and the intervals are rough. Consider "
                "larger areas, or a Poisson or two-part model."
            )
        ]
    return []
