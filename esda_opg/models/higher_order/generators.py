"""The matrix of a score's quadratic form: Yang's C̄ for a lag and D for an error coefficient."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...engine.arrays import Array, Sparse
from ...engine.implicit_forms import swept_diagonal
from ..filters import Autoregressive, Filter
from ..spectra import DENSE_UNITS, trace_of_ratio


@dataclass(frozen=True)
class Generator:
    """``outer @ C_j @ inverse(outer)``, known by its action."""

    inner: Filter
    j: int
    outer: Filter | None = None
    transposed: bool = False

    @classmethod
    def of(cls, inner: Filter, j: int, outer: Filter | None = None) -> "Generator":
        own = inner.matrices[j]
        if outer and (not outer.active or (outer.only_in(own) and inner.only_in(own))):
            outer = None  # it commutes
        return cls(inner, j, outer)

    @property
    def T(self) -> "Generator":
        return replace(self, transposed=not self.transposed)

    def __matmul__(self, block: Array) -> Array:
        if self.outer is None:
            return self.inner.generate(self.j, block, self.transposed)
        if self.transposed:
            inner = self.inner.generate(self.j, self.outer.apply(block, True), True)
            return self.outer.solve(inner, True)
        return self.outer.apply(self.inner.generate(self.j, self.outer.solve(block)))

    @property
    def sparse(self) -> Sparse | None:
        """The matrix itself, when it is just W."""
        plain = self.outer is None and self.inner.generates_sparse(self.j)
        return self.inner.matrices[self.j].matrix if plain else None

    def weighted_trace(self, weights: Array) -> float:
        """Σ weights_i C_ii, without the diagonal itself wherever that is dear."""
        inner, outer, own = self.inner, self.outer, self.inner.matrices[self.j]
        if self.sparse is not None:
            return 0.0
        if isinstance(inner, Autoregressive):
            if outer is None and inner.only_in(own) and (basis := own.eigenbasis):
                values = basis.values / (1 - inner.coefficients.sum() * basis.values)
                return float(weights @ (basis.squares @ values))
            if own.n > DENSE_UNITS:
                numerator, denominator = own.matrix, inner.as_sparse()
                if isinstance(outer, Autoregressive):
                    left = outer.as_sparse()
                    numerator, denominator = left @ numerator, left @ denominator
                return trace_of_ratio(sparse.diags_array(weights) @ numerator, denominator)
        return float(np.dot(weights, swept_diagonal(self, own.n)))
