"""Regressors that are probably not what their author meant."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from ...errors import Caution, first_few
from ..tables.columns import folded, looks_like_id
from ..tables.numbers import MISSING

_DATE = re.compile(r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4})([ T].*)?")


def doubtful_categories(column: pd.Series, declared: bool) -> list[str]:
    counts = {level: count for level, count in column.value_counts().items() if count}
    if not declared and all(_DATE.fullmatch(str(level)) for level in counts):
        return [
            Caution(
                f"{column.name!r} holds dates as text, so it enters as a dummy for each of "
                f"{len(counts):,} dates. For a trend, make it a number; to keep the dummies, "
                f"write C({column.name})."
            )
        ]
    spellings = Counter(map(folded, counts))
    odd = [a for a in counts if counts[a] == 1 or spellings[folded(a)] > 1 or folded(a) in MISSING]
    if not odd:
        return []
    return [
        f"Check the categories {first_few(odd)} of {column.name!r} for typing errors: each has a "
        "single row, looks like a missing value, or differs from another only in case or spaces."
    ]


def doubtful_number(name: object, values: np.ndarray) -> list[str]:
    """A warning on a label or a date that enters the model as a quantity."""
    if (values[:100] % 1).any() or (values % 1).any() or len(distinct := np.unique(values)) < 3:
        return []
    month, day = distinct // 100 % 100, distinct % 100
    is_date = (distinct > 18e6) & (distinct < 22e6) & (month >= 1) & (month <= 12) & (day <= 31)
    counts_rows = len(values) >= 20 and len(distinct) == len(values) == np.ptp(distinct) + 1
    if is_date.all():
        what = f"dates such as {distinct[0]:.0f}, whose differences are not days"
    elif counts_rows or looks_like_id(name):
        what = "ids or codes"
    else:
        return []
    return [code_as_quantity(name, what)]


def code_as_quantity(name: object, what: str) -> str:
    return Caution(
        f"{name!r} enters the model as a quantity, but it seems to hold {what}. Leave it out, "
        f"write C({name}) for categories, or write I({name}) if a number is meant."
    )
