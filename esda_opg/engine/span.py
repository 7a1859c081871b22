"""The column space that quadratic forms are centered against."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from .arrays import Array, Sparse, column_norms
from .columns import SparseDenseColumns
from .projection import orthonormalise

NO_RESIDUAL = 1e-6  # of diag(M). Dividing by less would cost more digits than such a unit adds


@dataclass(frozen=True)
class Span:
    """The residual maker ``M = I - Z H Z'``. No ``inverse`` H means that Z is orthonormal."""

    columns: SparseDenseColumns
    inverse: Array | None = None

    @classmethod
    def of_basis(cls, basis: Array) -> "Span":
        return cls(SparseDenseColumns(np.ascontiguousarray(basis)))

    @classmethod
    def with_sparse(cls, sparse_part: Sparse, dense: Array, magnitudes: Array) -> "Span":
        """Columns that may be redundant. ``magnitudes`` are as for ``orthonormalise``."""
        gram = (sparse_part.T @ sparse_part).toarray()
        sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
        values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
        kept = values > 1e-11 * values[-1]
        root = vectors[:, kept] / sizes[:, None] / np.sqrt(values[kept])
        rest = dense
        for _ in range(2):
            rest = rest - sparse_part @ (root @ (root.T @ (sparse_part.T @ rest)))
        basis = np.ascontiguousarray(orthonormalise(rest, magnitudes, column_norms(dense))[0])
        inverse = np.eye(len(gram) + basis.shape[1])
        inverse[: len(gram), : len(gram)] = root @ root.T
        return cls(SparseDenseColumns(basis, sparse.csr_array(sparse_part)), inverse)

    def solve(self, small: Array) -> Array:
        """H times a matrix of k rows."""
        return small if self.inverse is None else self.inverse @ small

    def sandwich(self, small: Array) -> Array:
        """H K H for a symmetric K."""
        return self.solve(self.solve(small).T)

    def residual(self, block: Array) -> Array:
        return block - self.columns @ self.solve(self.columns.along(block))

    @cached_property
    def diagonal(self) -> Array:
        return 1 - self.columns.diagonal(self.inverse, self.columns)

    @cached_property
    def reciprocal(self) -> Array:
        """1 / diag(M), and zero for a unit that the regression fits exactly."""
        return 1 / np.where(self.diagonal > NO_RESIDUAL, self.diagonal, np.inf)

    def mix(self, h: Array) -> Array:
        """(M ∘ M) h, the diagonal of M diag(h) M."""
        z = self.columns
        return h * (2 * self.diagonal - 1) + z.diagonal(self.sandwich(z.inner(z.scaled(h))), z)

    def unmix(self, target: Array, tolerance: float) -> Array:
        """An h with (M ∘ M) h = target. The system may be singular, but it is consistent."""
        n, scale = len(target), self.reciprocal
        scaled = linalg.LinearOperator((n, n), lambda g: scale * self.mix(scale * g), dtype=float)
        # Scaled so, the system is nearly the identity, and the target nearly the solution.
        start = scale * target
        return scale * linalg.cg(scaled, start, start, rtol=0, atol=tolerance, maxiter=1000)[0]
