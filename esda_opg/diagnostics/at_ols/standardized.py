"""Baltagi and Yang's (2013) recentering of the lag and error scores."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...engine.arrays import column_sums, cross_products
from ...engine.hypotheses import Moments
from ...engine.low_rank import LowRankForm
from ...engine.scores import Scores
from ...inputs.weights.objects import Weights
from ...models.design import SpatialDesign


class Standardized:
    """``A* = A - M diag(h) M`` with ``h = diag(A) / diag(M)²``; A is M W or M W M."""

    def __init__(self, spatial: SpatialDesign) -> None:
        self._forms = [_recentered(spatial, w, is_lag=True) for w in spatial.lag]
        self._forms += [_recentered(spatial, w, is_lag=False) for w in spatial.error]
        self._diagonals = [form.diagonal[:, None] for form in self._forms]

    def moments(self, scores: Scores) -> Moments:
        residuals = scores.residuals
        u, width = residuals.u, residuals.width
        products = [
            residuals.contributions(score) + u * form.lower_part(u)
            for score, form in zip(scores.scores, self._forms, strict=True)
        ]
        squares = [diagonal * residuals.squares for diagonal in self._diagonals]
        totals = [column_sums(a) + column_sums(b) for a, b in zip(products, squares, strict=True)]
        variance = cross_products(products, products, width)
        variance += cross_products(squares, squares, width)
        return Moments(np.array(totals), variance, variance)


def _recentered(spatial: SpatialDesign, weights: Weights, is_lag: bool) -> LowRankForm:
    projector = spatial.design.projector

    def form(shift: np.ndarray) -> LowRankForm:
        inner = LowRankForm.projected(projector, weights.matrix - sparse.diags_array(shift), -shift)
        if not is_lag:
            return inner
        # M W = M W M + (M W Q) Q'
        return replace(inner, factor=inner.factor + projector.residual(weights.matrix @ basis))

    basis, free = projector.basis, projector.diagonal
    # A unit with a dummy of its own has no residual, and any h will do for it.
    return form(form(np.zeros(len(free))).diagonal / np.where(free > 1e-10, free, np.inf) ** 2)
