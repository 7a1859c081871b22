"""Traces of sparse matrices and their products, taken in row blocks so a hub cannot fill memory."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from .arrays import Array, Sparse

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
