"""A formula and a DataFrame, as an outcome and regressors."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.parser.types import Factor, Term

from ..engine.arrays import Array
from ..errors import InputError, counted, first_few
from .columns import find_column, folded
from .numbers import is_number, looks_numeric
from .variables import Columns, require_finite

Specification: TypeAlias = str | tuple[str, Sequence[str]]


class Terms:
    """One side of a formula, with the columns it reads."""

    def __init__(self, side: Any, variables: Sequence[str], data: pd.DataFrame) -> None:
        self._side, self.text = side, " + ".join(map(str, side)).removeprefix("1 + ")
        self.notes: list[str] = []
        self.columns = {name: find_column(data, name) for name in variables}

    @classmethod
    def of_columns(cls, names: str | Sequence[str], data: pd.DataFrame, constant: bool) -> "Terms":
        """Plain column names, which are never read as code."""
        found = [
            str(find_column(data, name)) for name in ([names] if isinstance(names, str) else names)
        ]
        if repeated := {name for name in found if found.count(name) > 1}:
            raise InputError(f"{first_few(repeated)} is listed twice, and so collinear. Drop one.")
        terms = [Term([Factor("1", eval_method="literal")])] * constant
        terms += [Term([Factor(name, eval_method="lookup")]) for name in found]
        return cls(Formula(terms), found, data)

    @classmethod
    def of_formula(cls, side: Any, data: pd.DataFrame) -> "Terms":
        quoted = re.findall(r"""\bQ\(\s*["'](.+?)["']\s*\)""", str(side))
        return cls(side, [*sorted(map(str, side.required_variables)), *quoted], data)

    def evaluate(self, data: pd.DataFrame) -> Columns:
        """The model matrix without its constant. No value may be missing."""
        clean = {name: self._usable(name, data[column]) for name, column in self.columns.items()}
        frame = pd.DataFrame(clean, index=range(len(data)))
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                matrix = self._side.get_model_matrix(frame, na_action="ignore")
                values, names = matrix.to_numpy(float), [str(name) for name in matrix.columns]
        except Exception as error:  # a formula may call any function
            raise InputError(f"The formula could not be evaluated: {_headline(error)}") from error
        remedy = "The log of zero or less is such a value. Change the term, or blank those cells."
        require_finite(Columns(values, names), remedy)
        first = int(_has_constant(self._side))
        return Columns(values[:, first:], names[first:])

    def outcome(self, data: pd.DataFrame) -> Columns:
        y = self.evaluate(data)
        if len(y.names) != 1:
            raise InputError(f"The outcome must be one numeric column, not {first_few(y.names)}.")
        return y

    def _usable(self, name: str, column: pd.Series) -> pd.Series:
        column = column.reset_index(drop=True)
        is_category = isinstance(column.dtype, pd.CategoricalDtype)
        declared = is_category or re.search(rf"\bC\(\s*`?{re.escape(name)}\b", self.text)
        if not is_category and pd.api.types.infer_dtype(column) not in (
            "string",
            "mixed",
            "mixed-integer",
        ):
            return column.astype(object) if declared else pd.Series(numeric_column(column))
        if not declared:
            _refuse_numbers_as_text(column)
        levels = column.nunique()
        if levels == 1 or levels > max(len(column) / 2, 2):
            raise InputError(
                f"The column {name!r} holds {counted(levels, 'distinct value')} of text in "
                f"{len(column):,} rows, so as a category it is of no use. Drop it from the model."
            )
        counts = column.value_counts()
        spellings = Counter(folded(level) for level in counts.index[counts > 0])
        if odd := [a for a, seen in counts.items() if seen == 1 or spellings[folded(a)] > 1]:
            self.notes.append(
                f"Check the categories {first_few(odd)} of {name!r} for typing errors: each has "
                "a single row, or differs from another only in letter case or spaces."
            )
        if is_category:
            return column.cat.remove_unused_categories()
        return column.astype(str).astype("category")


def model_terms(specification: Specification, data: pd.DataFrame) -> tuple[Terms, Terms]:
    """The outcome and the regressors of ``"y ~ x1 + x2"`` or of ``(y, [x1, x2])``."""
    if isinstance(specification, str):
        formula = _parsed(specification)
        return Terms.of_formula(formula.lhs, data), Terms.of_formula(formula.rhs, data)
    if not isinstance(specification, tuple) or len(specification) != 2:
        raise InputError("The formula must be text such as 'y ~ x1 + x2', or (y, [x1, x2]).")
    y, x = specification
    return Terms.of_columns(y, data, constant=False), Terms.of_columns(x, data, constant=True)


def _has_constant(side: Any) -> bool:
    return any(
        f.eval_method is Factor.EvalMethod.LITERAL for term in side[:1] for f in term.factors
    )


def _parsed(text: str) -> Any:
    try:
        formula: Any = Formula(text)
    except Exception as error:  # formulaic lets Python's own syntax errors through
        raise InputError(
            f"The formula is not valid: {_headline(error)} Put names with spaces or symbols in "
            "`backticks`."
        ) from error
    if (
        not hasattr(formula, "lhs")
        or isinstance(formula.rhs, tuple)
        or isinstance(formula.lhs, tuple)
    ):
        raise InputError("The formula needs one outcome and one set of regressors: 'y ~ x1 + x2'.")
    if not _has_constant(formula.rhs):
        raise InputError(
            "spreg always fits an intercept; remove the '- 1' or '0 +' from the formula."
        )
    return formula


def _headline(error: Exception) -> str:
    return (str(error).splitlines() or [type(error).__name__])[0]


def numeric_column(column: pd.Series) -> Array:
    """Booleans, nullable and plain numbers as floats, with NaN for missing values."""
    kind = pd.api.types.infer_dtype(column)
    if kind not in ("boolean", "integer", "floating", "mixed-integer-float", "decimal", "empty"):
        _refuse_numbers_as_text(column)
        raise InputError(
            f"The column {column.name!r} must hold numbers, but it holds {kind} values."
        )
    return column.to_numpy(float, na_value=np.nan)


def _refuse_numbers_as_text(column: pd.Series) -> None:
    cells = [(row, str(cell)) for row, cell in enumerate(column, 1) if not pd.isna(cell)]
    if column.dtype.kind in "mM" or sum(looks_numeric(c) for _, c in cells) <= len(cells) / 2:
        return
    odd = [(row, cell) for row, cell in cells if not is_number(cell)]
    if odd:
        cause = f"row {odd[0][0]} holds {odd[0][1]!r}, which is not a number. Correct it"
    elif marked := next((cell for _, cell in cells if "," in cell), None) or next(
        (cell for _, cell in cells if "." in cell), None
    ):
        cause = (
            f"the decimal mark in values such as {marked!r} is ambiguous or mixed. "
            "Give --decimal, or convert the column to numbers"
        )
    else:
        cause = "it is stored as text. Convert it to numbers"
    raise InputError(
        f"The column {column.name!r} looks numeric, but {cause}; if it holds categories, write "
        f"C({column.name}) in a formula."
    )


def complete_rows(
    data: pd.DataFrame, columns: Sequence[Any], drop: bool
) -> tuple[Array, list[str]]:
    """The positions of the rows with no missing value, and a note on the others."""
    gaps = data[list(dict.fromkeys(columns))].isna()
    incomplete = gaps.any(axis=1).to_numpy()
    if not incomplete.any():
        return np.arange(len(data)), []
    where = ", ".join(f"{name} ({count})" for name, count in gaps.sum().items() if count)
    rows = counted(int(incomplete.sum()), "row")
    if incomplete.all():
        raise InputError(f"Every row has a missing value, in {where}. Leave out those columns.")
    if not drop:
        raise InputError(
            f"Missing values in {rows}: {where}. Fill them in, or drop those rows from the data "
            "and the weights together with missing='drop' (--missing drop)."
        )
    note = f"Dropped {rows} with missing values, in {where}, from the data and the weights."
    return np.flatnonzero(~incomplete), [note]
