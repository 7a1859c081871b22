"""Predictions from the regressors, and from the neighbours' outcomes (Goulard et al. 2017)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ..engine.arrays import Array, Sparse, row_sums
from ..errors import check_choice
from ..inputs.model_data import ModelData, Places
from ..inputs.models.changed_data import changed_data
from ..inputs.variables import Columns, with_constant
from .operators import spread
from .record import Fit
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


def predictor_of(fit: Fit, data: ModelData) -> Predictor:
    blocks, places, y, precisions = fit.blocks, data.places, data.y, fit.precisions
    beta, lag, offset = fit.values[blocks.x], fit.coefficient("lag"), np.zeros(1)
    gamma = np.array([fit.values[blocks.lags[j]] if j in blocks.lags else 0.0 for j in blocks.x])
    x = data.regressors() if len(beta) > len(data.x.names) else data.x
    w, m = data.weights.lag[0].matrix, data.weights.error[0].matrix
    if data.grid is not None:
        # The fixed effects are what the regressors and the errors leave of A y.
        lagged = (lag * y.values[:, 0] + x.values @ gamma).reshape(-1, w.shape[0]) @ w.T
        offset = y.values[:, 0] - x.values @ beta - lagged.ravel() - fit.disturbances
        precisions = np.tile(precisions, data.grid.shape[1])
    elif places.x is not None:
        x, w, m = with_constant(Columns(places.x, data.x.names)), places.lag, places.error
        outcomes, local = np.full((len(x.values), 1), np.nan), np.zeros(len(x.values))
        outcomes[places.fitted] = y.values
        local[places.fitted] = (1 if data.obs_weights is None else data.obs_weights) / precisions
        # A place without an outcome is taken to be as noisy as its neighbours.
        around, seen = abs(w) @ local, abs(w) @ (local > 0)
        guess = np.where(
            seen > 0, around / np.where(seen > 0, seen, 1), local[places.fitted].mean()
        )
        given = 1.0 if places.obs_weights is None else places.obs_weights
        y, precisions = Columns(outcomes, y.names), given / np.where(local > 0, local, guess)
    error = fit.coefficient("error")
    return Predictor(places, x, y, beta, gamma, lag, error, w, m, precisions, offset)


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
