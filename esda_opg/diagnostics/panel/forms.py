"""The weights of each period, and their quadratic forms summed within units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...engine.arrays import Array, Sparse, column_norms, link_dots
from ...engine.centering import CenteredForm, CenteredForms
from ...engine.columns import SparseDenseColumns
from ...engine.projection import orthonormalise
from ...engine.span import Span
from ...engine.sparse_forms import SparseForms
from ...inputs.weights.objects import Weights


@dataclass
class Stretch:
    """The ``periods`` that have the same units, and the weights among those units."""

    periods: Array | slice
    count: int
    plain: SparseForms
    patterns: Array

    @cached_property
    def centered(self) -> CenteredForms:
        basis = orthonormalise(self.patterns, column_norms(self.patterns))[0]
        return CenteredForms(self.plain, Span.of_basis(basis))

    def forms(self, centered: bool) -> SparseForms | CenteredForms:
        return self.centered if centered else self.plain


class PanelForms:
    """``patterns`` are the columns to centre against; there may be none."""

    def __init__(self, weights: list[Weights], observed: Array, patterns: Array) -> None:
        self._weights, self.centres = weights, patterns.shape[1] > 0
        periods: dict[bytes, list[int]] = {}
        for t, column in enumerate(observed.T):
            periods.setdefault(column.tobytes(), []).append(t)
        self.stretches = []
        for own in periods.values():
            present = observed[:, own[0]] * 1.0
            forms = SparseForms([_among(one, present) for one in weights])
            columns = slice(None) if len(periods) == 1 else np.array(own)
            self.stretches.append(Stretch(columns, len(own), forms, patterns * present[:, None]))

    def lagged(self, a: int, wide: Array) -> Array:
        out = np.empty_like(wide)
        for stretch in self.stretches:
            out[:, stretch.periods] = stretch.plain.matrices[a] @ wide[:, stretch.periods]
        return out

    def images(self, a: int, wide: Array, centered: bool) -> Array:
        """Each period's symmetric form times its column."""
        out = np.empty_like(wide)
        for stretch in self.stretches:
            forms = stretch.forms(centered and self.centres)
            out[:, stretch.periods] = forms.symmetric(a, wide[:, stretch.periods]) / 2
        return out

    def traces(self, u: Array, centered: bool) -> Array:
        """Σ_t tr(A_aˢ W_c diag(u_t²))."""
        out = np.zeros((len(self._weights),) * 2)
        for stretch in self.stretches:
            forms, v = (
                stretch.forms(centered and self.centres),
                column_norms(u[:, stretch.periods].T) ** 2,
            )
            for a, c in np.ndindex(out.shape):
                out[a, c] += forms.trace(a, c, v[:, None])[0]
        return out

    def overlaps(self, v: Array, centered: bool) -> Array:
        """Σ_t ½ v'(A_aˢ ∘ A_cˢ) v."""
        each = (
            s.count * s.forms(centered and self.centres).overlaps(v[:, None])
            for s in self.stretches
        )
        return np.sum(list(each), axis=0)[..., 0]

    def total(self) -> SparseForms:
        """The weights, summed over the periods."""
        sums = (
            sum(s.count * s.plain.matrices[a].data for s in self.stretches)
            for a in range(len(self._weights))
        )
        return SparseForms(
            [_holding(one.matrix, data) for one, data in zip(self._weights, sums, strict=True)]
        )

    def within_units(self, u: Array, centered: bool) -> SparseForms | CenteredForms:
        """The forms with entries Σ_t A_ij u_it u_jt. On a vector of ones they give the scores."""
        matrices = []
        for a, weights in enumerate(self._weights):
            data = sum(
                s.plain.matrices[a].data * link_dots(weights.matrix, u[:, s.periods])
                for s in self.stretches
            )
            matrices.append(_holding(weights.matrix, data))
        plain = SparseForms(matrices)
        if not (centered and self.centres):
            return plain

        def weighted(factors: list[SparseDenseColumns]) -> SparseDenseColumns:
            pairs = zip(factors, self.stretches, strict=True)
            blocks = [f.dense[:, :, None] * u[:, None, s.periods] for f, s in pairs]
            return SparseDenseColumns(np.hstack([block.reshape(len(u), -1) for block in blocks]))

        squares, forms = [column_norms(u[:, s.periods].T) ** 2 for s in self.stretches], []
        for a in range(plain.count):
            own = [stretch.centered.forms[a] for stretch in self.stretches]
            shift = np.sum([form.shift * v for form, v in zip(own, squares, strict=True)], axis=0)
            forms.append(
                CenteredForm(plain.half(a), shift, weighted([form.factor for form in own]))
            )
        span = Span(weighted([stretch.centered.span.columns for stretch in self.stretches]))
        return CenteredForms(plain, span, forms)


def _holding(matrix: Sparse, data: Array | int) -> Sparse:
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def _among(weights: Weights, present: Array) -> Sparse:
    """On the whole pattern, with zeros for absent units; standardised again if the weights were."""
    matrix = weights.matrix
    if present.all():
        return matrix
    sums = matrix @ present
    rows = present / np.where(sums > 0, sums, np.inf) if weights.standardized else present
    return _holding(
        matrix, matrix.data * present[matrix.indices] * np.repeat(rows, np.diff(matrix.indptr))
    )
