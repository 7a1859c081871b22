"""Predictions from the regressors, and from the neighbours' outcomes (Goulard et al. 2017)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ..engine.arrays import Array, Sparse, row_sums
from ..errors import check_choice
from ..inputs.model_data import Places
from ..inputs.models.changed_data import changed_data
from ..inputs.variables import Columns
from .operators import spread
from .spectra import factorise

if TYPE_CHECKING:
    import pandas as pd

KINDS = ("trend", "neighbors")
SOLVED_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Predictor:
    """A fitted model over its ``places``. It is stored with the estimates, so it holds only data.

    ``x`` is places by k, and ``beta`` and ``gamma`` have k values. ``y`` is NaN where it is
    missing. ``offset`` holds any fixed effects. The weights are those of one period.
    """

    places: Places
    x: Columns
    y: Columns
    beta: Array
    gamma: Array
    lag: float
    error: float
    lag_weights: Sparse
    error_weights: Sparse
    precisions: Array
    offset: Array | float = 0.0

    def predict(self, data: Any, kind: str) -> "pd.Series":
        import pandas as pd

        check_choice("kind", kind, KINDS)
        x, y, index, rows = self.x.values, self.y.values[:, 0], self.places.index, self.places.rows
        if data is not None:
            x, y, index, rows = changed_data(data, self.places, self.x, self.y)
        periods = sparse.eye_array(len(y) // self.lag_weights.shape[0])
        w, m = (sparse.kron(periods, one, "csr") for one in (self.lag_weights, self.error_weights))
        mean = x @ self.beta + w @ (x @ self.gamma) + self.offset
        values = spread(w, self.lag, mean[:, None], 1e-12)[:, 0]
        if kind == "neighbors" and (self.lag or self.error):
            identity = sparse.eye_array(len(y))
            root = sparse.diags_array(np.sqrt(self.precisions)) @ (identity - self.error * m)
            values = values + _from_others(
                sparse.csc_array(root @ (identity - self.lag * w)), y - values
            )
        result = np.full(len(index), np.nan)
        result[rows] = values
        return pd.Series(result, index, name=kind)


def _from_others(root: Sparse, deviations: Array) -> Array:
    """Each deviation's best linear prediction from the others that are observed.

    Their precision matrix is Q = root' root, and the unobserved ones are NaN.
    """
    missing = np.isnan(deviations)
    filled, diagonal = np.where(missing, 0, deviations), row_sums(root.multiply(root).T)
    if missing.any():
        unseen = root[:, missing]
        factors = factorise(unseen.T @ unseen)
        filled[missing] = -factors.solve(unseen.T @ (root @ filled))
        # The observed units' own precision is Q less what passes through the missing ones.
        touching = sparse.csr_array(root.T @ unseen)
        near = np.flatnonzero((np.diff(touching.indptr) > 0) & ~missing)
        for start in range(0, len(near), SOLVED_AT_ONCE):
            some = near[start : start + SOLVED_AT_ONCE]
            block = touching[some].T.toarray()
            diagonal[some] -= np.einsum("mb,mb->b", block, factors.solve(block))
    return np.where(missing, filled, filled - root.T @ (root @ filled) / diagonal)
