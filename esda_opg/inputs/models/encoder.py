"""A model's formula, kept so that it can be applied to changed data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...engine.arrays import Array
from ..tables.columns import matching_columns
from .formulas import Specification, model_terms

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class FormulaEncoder:
    """It holds the formula's text and the ``fitted`` rows, so no formulaic object is stored."""

    specification: Specification
    fitted: "pd.DataFrame"

    def reads(self, data: Any) -> bool:
        right = model_terms(self.specification, self.fitted)[1]
        return all(matching_columns(data, name) for name in right.columns.values())

    def encode(self, data: Any, rows: Array) -> tuple[Array, Array | None]:
        left, right = model_terms(self.specification, self.fitted)
        for terms in (left, right):
            terms.evaluate(self.fitted, np.arange(len(self.fitted)))
        x = right.evaluate_again(self.fitted, data, rows).values
        names = [own for name in left.columns.values() for own in matching_columns(data, name)[:1]]
        if len(names) < len(left.columns):
            return x, None
        y, seen = np.full(len(rows), np.nan), data[names].iloc[rows].notna().all(axis=1).to_numpy()
        if seen.any():
            y[seen] = left.evaluate_again(self.fitted, data, rows[seen]).values[:, 0]
        return x, y
