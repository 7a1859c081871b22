"""Projected matrices P A P, held as A plus a low-rank term."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Array, Operator, symmetric_action
from .projection import Projector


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
