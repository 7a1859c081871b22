"""Traces of sparse, multiplied and projected matrices, without forming a dense one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array, Operator, Sparse, symmetric_action
from .projection import Projector

ROW_BLOCK_ENTRIES = 4_000_000


class Product:
    """One sparse matrix, or the product of two, which is never formed whole."""

    def __init__(self, *factors: Sparse, symmetric: bool = False) -> None:
        self.factors = [factor.tocsr() for factor in factors]
        self.symmetric = symmetric

    def __matmul__(self, block: Array) -> Array:
        for factor in reversed(self.factors):
            block = factor @ block
        return block

    @cached_property
    def T(self) -> "Product":
        transposes = [factor.T for factor in reversed(self.factors)]
        return Product(*self.factors, symmetric=True) if self.symmetric else Product(*transposes)

    def rows(self, span: slice) -> Sparse:
        first = self.factors[0][span]
        return first @ self.factors[1] if len(self.factors) > 1 else first

    def entries_so_far(self) -> Array:
        """An upper bound on the entries above each row boundary."""
        first = self.factors[0]
        if len(self.factors) == 1:
            return first.indptr.astype(np.int64)
        reach = np.diff(self.factors[1].indptr)[first.indices]
        return np.concatenate([[0], np.cumsum(reach, dtype=np.int64)])[first.indptr]


def product_gram(products: Sequence[Product]) -> tuple[Array, Array]:
    """The diagonals, and half the Frobenius products of the symmetrised matrices."""
    entries = np.sum([p.entries_so_far() + p.T.entries_so_far() for p in products], axis=0)
    n, count = len(entries) - 1, len(products)
    diagonals, gram = np.zeros((count, n)), np.zeros((count, count))
    for span in row_blocks(entries):
        both = [
            2 * p.rows(span) if p.symmetric else p.rows(span) + p.T.rows(span) for p in products
        ]
        for a, rows in enumerate(both):
            diagonals[a, span] = rows.diagonal(span.start) / 2
            gram[a, a] += rows.data @ rows.data / 2
            for c in range(a):
                gram[a, c] = gram[c, a] = gram[a, c] + rows.multiply(both[c]).sum() / 2
    return diagonals, gram


def row_blocks(entries: Array) -> Iterator[slice]:
    """Stretches of rows that fit in memory, given the entries above each row boundary."""
    start = 0
    while start < len(entries) - 1:
        reach = np.searchsorted(entries, entries[start] + ROW_BLOCK_ENTRIES, side="right") - 1
        stop = max(int(reach), start + 1)
        yield slice(start, stop)
        start = stop


@dataclass(frozen=True)
class LowRankForm:
    """A matrix T with T + T' = A + A' + QE' + EQ', for the projector's basis Q and a factor E."""

    operator: Operator
    operator_diagonal: Array
    projector: Projector
    factor: Array

    @classmethod
    def projected(cls, projector: Projector, operator: Operator, diagonal: Array) -> "LowRankForm":
        """T = P A P, given the diagonal of A."""
        image = symmetric_action(operator, projector.basis)
        factor = projector.combine(projector.inner(projector.basis, image)) / 2 - image
        return cls(operator, diagonal, projector, factor)

    @property
    def diagonal(self) -> Array:
        return self.operator_diagonal + np.einsum("ir,ir->i", self.projector.basis, self.factor)

    def lower_part(self, u: Array) -> Array:
        """strict_lower(QE' + EQ') u, by running sums. For a projector without groups."""
        out = np.zeros_like(u)
        for q, e in zip(self.projector.basis.T, self.factor.T, strict=True):
            for left, right in ((q, e), (e, q)):
                out[1:] += left[1:, None] * np.cumsum(right[:-1, None] * u[:-1], axis=0)
        return out


def low_rank_gram(forms: Sequence[LowRankForm], variances: Array | float = 1.0) -> Array:
    """What the low-rank terms add to ``½ Σ v_i v_j (T_a + T_a')_ij (T_c + T_c')_ij``."""
    projector = forms[0].projector
    weights = np.reshape(variances, (-1, 1))
    basis = weights * projector.basis
    metric = projector.inner(basis, projector.basis)
    images = [weights * symmetric_action(form.operator, basis) for form in forms]
    along = [projector.inner(basis, form.factor) for form in forms]
    gram = np.zeros((len(forms), len(forms)))
    for a, first in enumerate(forms):
        for c, second in enumerate(forms[: a + 1]):
            gram[a, c] = gram[c, a] = (
                np.vdot(images[a], second.factor)
                + np.vdot(images[c], first.factor)
                + np.vdot(metric, projector.inner(weights * first.factor, second.factor))
                + np.einsum("grs,gsr->", along[a], along[c])
            )
    return gram


def centered_gram(
    projector: Projector,
    operators: Sequence[Operator],
    diagonals: Array,
    gram: Array,
    by_group: bool = False,
) -> tuple[Array, Array, Array]:
    """For T = P A P - c P with zero trace, overall or in each group: c, diag(T) and the Gram.

    ``diagonals`` and ``gram`` are those of the matrices A, and c has a row for each unit.
    """
    forms = [LowRankForm.projected(projector, *a) for a in zip(operators, diagonals, strict=True)]
    projected = np.column_stack([form.diagonal for form in forms])
    pool = projector if by_group else Projector(projector.basis)
    traces = pool.totals(projected)
    ranks = np.rint(pool.totals(projector.diagonal[:, None]))
    means = traces / np.maximum(ranks, 1)
    centres = means if pool.groups is None else means[pool.groups]
    centered = projected - centres * projector.diagonal[:, None]
    return centres, centered, gram + low_rank_gram(forms) - 2 * traces.T @ means
