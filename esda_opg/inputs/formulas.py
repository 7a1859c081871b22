"""A formula and a DataFrame, as an outcome and regressors."""

import ast
import builtins
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS

from ..engine.arrays import Array
from ..errors import InputError, counted, first_few
from .columns import find_column, folded, matching_columns
from .numbers import MISSING, is_number, looks_numeric
from .variables import Columns, require_finite

Specification: TypeAlias = str | tuple[str, Sequence[str]]


class Terms:
    """One side of a formula. ``columns`` maps each of its variables to a column of the data."""

    def __init__(self, side: Any, columns: dict[str, Any], text: str, aliased: bool) -> None:
        self._side, self.columns, self.text, self._aliased = side, columns, text, aliased
        self.notes: list[str] = []

    @classmethod
    def of_columns(cls, names: Any, data: pd.DataFrame, constant: bool) -> "Terms":
        """Plain column names. Aliases stand for them, so that none is read as code or a number."""
        found = [find_column(data, name) for name in ([names] if np.isscalar(names) else names)]
        if repeated := {name for name in found if found.count(name) > 1}:
            raise InputError(f"{first_few(repeated)} is listed twice, and so collinear. Drop one.")
        columns = {f"v{j}": column for j, column in enumerate(found)}
        side = Formula(" + ".join([str(int(constant)), *columns]))
        return cls(side, columns, " + ".join(map(str, found)) or "1", aliased=True)

    @classmethod
    def of_formula(cls, side: Any, data: pd.DataFrame) -> "Terms":
        variables = [name for term in side for f in term.factors for name in _variables(f, data)]
        columns = {name: find_column(data, name) for name in variables}
        return cls(side, columns, " + ".join(map(str, side)).removeprefix("1 + "), aliased=False)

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
        if self._aliased:
            names = [re.sub(r"^v\d+", lambda alias: str(self.columns[alias[0]]), n) for n in names]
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
        declared = is_category or re.search(rf"\bC\(\s*`?{re.escape(name)}\b", str(self._side))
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
                f"The column {column.name!r} holds {counted(levels, 'distinct value')} of text in "
                f"{len(column):,} rows, so as a category it is of no use. Drop it from the model."
            )
        self.notes += _doubtful_categories(column)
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


def _doubtful_categories(column: pd.Series) -> list[str]:
    counts = {level: count for level, count in column.value_counts().items() if count}
    spellings = Counter(map(folded, counts))
    odd = [a for a in counts if counts[a] == 1 or spellings[folded(a)] > 1 or folded(a) in MISSING]
    return [
        f"Check the categories {first_few(odd)} of {column.name!r} for typing errors: each has a "
        "single row, looks like a missing value, or differs from another only in case or spaces."
    ] * bool(odd)


def _variables(factor: Factor, data: pd.DataFrame) -> list[str]:
    """The names a factor reads. formulaic's own list misses those inside ``scale`` and its like."""
    if factor.eval_method is not Factor.EvalMethod.PYTHON:
        return [factor.expr] * (factor.eval_method is Factor.EvalMethod.LOOKUP)
    quoted = r"""`([^`]+)`|\bQ\(\s*["'](.+?)["']\s*\)"""
    nodes = list(ast.walk(ast.parse(re.sub(quoted, "0", factor.expr).strip())))
    known = {*TRANSFORMS, *vars(builtins)}
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    dotted = {node.value for node in nodes if isinstance(node, ast.Attribute)}
    names = [
        node.id
        for node in nodes
        if isinstance(node, ast.Name) and node not in called
        if node.id not in known or (node not in dotted and matching_columns(data, node.id))
    ]
    return [*map("".join, re.findall(quoted, factor.expr)), *names]


def _has_constant(side: Any) -> bool:
    return any(
        f.eval_method is Factor.EvalMethod.LITERAL for term in side[:1] for f in term.factors
    )


def _parsed(text: str) -> Any:
    if re.search(r"[~+]\s*\.\s*($|[-+])", text):
        raise InputError(
            "The formula's '.' would take in ids and coordinates; list the regressors."
        )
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
