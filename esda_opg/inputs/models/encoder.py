"""A model's formula, kept so that it can be applied to changed data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...engine.arrays import Array
from ...errors import InputError, first_few
from ..response import log_exposure
from ..tables.columns import find_column, matching_columns, numeric_column
from ..variables import Columns
from .formulas import Specification, Terms, model_terms, without_offsets
from .missing import with_gaps

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class FormulaEncoder:
    """It holds the formula's text and the ``fitted`` rows, so no formulaic object is stored.

    ``codes`` were declared missing, and ``exposure`` is a column.
    """

    specification: Specification
    fitted: "pd.DataFrame"
    codes: Any = None
    exposure: Any = None

    def lacking(self, data: Any) -> list[Any]:
        right = model_terms(self.specification, self.fitted)[1]
        return [name for name in right.columns.values() if not matching_columns(data, name)]

    def cleaned(self, data: Any) -> Any:
        names = [own for name in self.fitted for own in matching_columns(data, name)[:1]]
        return with_gaps(data, names, self.codes)[0]

    def regressors(self, data: Any, rows: Array) -> tuple[Array, Array | None]:
        x, offset = without_offsets(self._evaluated(1, data, rows))
        if self.exposure is not None and matching_columns(data, self.exposure):
            own = log_exposure(numeric_column(data[find_column(data, self.exposure)])[rows], rows)
            return x.values, own if offset is None else offset + own
        return x.values, offset if self.exposure is None else None

    def outcome(self, data: Any, rows: Array) -> Array | None:
        left = model_terms(self.specification, self.fitted)[0]
        names = [own for name in left.columns.values() for own in matching_columns(data, name)[:1]]
        if len(names) < len(left.columns):
            return None
        y, seen = np.full(len(rows), np.nan), data[names].iloc[rows].notna().all(axis=1).to_numpy()
        if seen.any():
            y[seen] = self._evaluated(0, data, rows[seen]).values[:, 0]
        return y

    def _evaluated(self, side: int, data: Any, rows: Array) -> Columns:
        terms = model_terms(self.specification, self.fitted)[side].frozen(self.fitted)
        everywhere = np.arange(len(self.fitted))
        whole = terms.evaluate(self.fitted, everywhere)
        found = terms.evaluate_again(self.fitted, data, rows)
        if found.values.shape != whole.values.shape or not np.allclose(
            found.values, whole.values, 1e-9, 0
        ):
            self._refuse_relative_terms(terms, whole)
        return found

    def _refuse_relative_terms(self, terms: Terms, whole: Columns) -> None:
        """A term such as a rank depends on the other rows, so other data change its meaning."""
        half = np.arange(0, len(self.fitted), 2)[::-1]
        again = terms.evaluate_again(self.fitted, self.fitted, half).values
        relative = np.flatnonzero(~np.isclose(again, whole.values[half], rtol=1e-9).all(axis=0))
        if len(relative):
            raise InputError(
                "The term "
                f"{first_few([whole.names[j] for j in relative])} "
                "depends on the other rows, so it would mean something else in this table. Make "
                "it a column before the fit, or use center() or scale(), which keep the fit's "
                "mean."
            )
