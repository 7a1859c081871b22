"""The moment conditions that X and the weights allow, whatever y is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...engine.arrays import Array, Sparse, column_norms
from ...engine.centering import CenteredForms
from ...engine.columns import SparseDenseColumns
from ...engine.products import Product
from ...engine.span import Span
from ...engine.sparse_forms import SparseForms
from ...models.spectra import SpatialMatrix, in_order, local_order

SQUARE_WORK = 100_000_000  # multiplications for W², or 100 for each unit if that is more


@dataclass(frozen=True)
class Exogenous:
    """The columns that the moments are built from.

    ``basis`` spans X, and ``terms`` the rest of [X, W X_l]; both are orthonormal. ``sources`` are
    lagged up to ``order`` times for instruments, and the user's ``instruments`` once. With many
    dummies, X comes again ``split`` into sparse and dense columns.
    """

    basis: Array
    terms: Array
    sources: Array
    instruments: Array
    free_share: Array  # one less each unit's leverage
    order: int
    split: SparseDenseColumns | None


class Conditions:
    """Instruments Q and centered forms. The weights are scaled to a spectral radius of one.

    Rows are kept in the order ``rows``, which puts neighbours near each other in memory.
    """

    def __init__(self, columns: Exogenous, lag: Sparse, error: Sparse) -> None:
        self.n, self.shared = lag.shape[0], error is lag
        self.rows = local_order(lag)
        matrices = [
            in_order(matrix, self.rows) for matrix in ([lag] if self.shared else [lag, error])
        ]
        radii = [SpatialMatrix(matrix).scale for matrix in matrices]
        matrices = [matrix / radius for matrix, radius in zip(matrices, radii, strict=True)]
        self.lag, self.error, self.radii = matrices[0], matrices[-1], (radii[0], radii[-1])
        self.term_count = columns.terms.shape[1]
        self.regressors = np.hstack([columns.terms, columns.basis])[self.rows]
        self.free_share = columns.free_share[self.rows]

        self.instruments = np.hstack([self.regressors, self._excluded(columns)])
        filtered = self.error @ self.regressors
        identity = np.eye(self.instruments.shape[1], self.regressors.shape[1])
        self.on_regressors = identity, self.instruments.T @ filtered
        self.span = self._span(columns, filtered)

        squares = [square for matrix in matrices if (square := _square(matrix)) is not None]
        self.has_squares = len(squares) == len(matrices)
        self.forms = CenteredForms(SparseForms([*matrices, *squares]), self.span)
        # Combinations of the forms with an identity Gram matrix; redundant ones drop out.
        sizes = np.array([self.forms.plain.size(a) or 1.0 for a in range(self.forms.count)])
        gram = self.forms.overlaps(np.ones((self.n, 1)))[..., 0]
        values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
        kept = values > 1e-9
        self.mix = (vectors[:, kept] / np.sqrt(values[kept]) / sizes[:, None]).T

    @property
    def count(self) -> int:
        return self.instruments.shape[1] + len(self.mix)

    @cached_property
    def inverse_rows(self) -> Array | slice:
        return self.rows if isinstance(self.rows, slice) else np.argsort(self.rows)

    def _excluded(self, columns: Exogenous) -> Array:
        """The instruments that are no regressors."""
        own, lags = _unit(columns.instruments[self.rows]), [_unit(columns.sources[self.rows])]
        for _ in range(columns.order):
            lags.append(self.lag @ lags[-1])
        blocks = [*lags[1:], own, self.lag @ own]
        if not self.shared:
            blocks += [self.error @ block for block in (lags[0], lags[1], own)]
        return complement(self.regressors, np.hstack(blocks))

    def _span(self, columns: Exogenous, filtered: Array) -> Span:
        """The regressors and their lags on the error weights: the forms then ignore β and γ."""
        if columns.split is None or columns.split.sparse_part is None:
            return Span.of_basis(
                np.hstack([self.regressors, complement(self.regressors, filtered)])
            )
        sparse_part = columns.split.sparse_part[self.rows]
        dense = _unit(np.hstack([columns.split.dense, columns.terms])[self.rows])
        dense = np.hstack([dense, self.error @ dense])
        both = sparse.hstack([sparse_part, self.error @ sparse_part], format="csr")
        return Span.with_sparse(both, dense, np.full(dense.shape[1], 1e6))

    def whitener(self, variances: Array) -> tuple[Array, Array]:
        """Inverse roots of the linear and of the quadratic moments' variance."""
        weighted = self.instruments * np.sqrt(variances)[:, None]
        quadratic = self.mix @ self.forms.overlaps(variances[:, None])[..., 0] @ self.mix.T
        return _inverse_root(weighted.T @ weighted), _inverse_root(quadratic)


def complement(basis: Array, columns: Array) -> Array:
    """An orthonormal basis for what columns of about unit length add to an orthonormal basis."""
    for least in (1e-10, 0.25):  # the second pass mends the rounding of the first
        columns = columns - basis @ (basis.T @ columns)
        values, vectors = np.linalg.eigh(columns.T @ columns)
        columns = columns @ (vectors[:, values > least] / np.sqrt(values[values > least]))
    return columns


def _unit(columns: Array) -> Array:
    return columns / np.maximum(column_norms(columns), np.finfo(float).tiny)


def _inverse_root(variance: Array) -> Array:
    values, vectors = np.linalg.eigh(variance)
    return (vectors / np.sqrt(np.maximum(values, 1e-14 * values.max(initial=0)))).T


def _square(matrix: Sparse) -> Sparse | None:
    """W² without its diagonal, which centering would remove; None if it is too large."""
    if Product(matrix, matrix).entries_so_far()[-1] > max(SQUARE_WORK, 100 * matrix.shape[0]):
        return None
    square = matrix @ matrix
    square.data[square.indices == np.repeat(np.arange(square.shape[0]), np.diff(square.indptr))] = 0
    square.eliminate_zeros()
    square.sort_indices()
    return square
