"""Yang's test for a spatial error component, his (2.18)."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from ...bootstrap import Inference, Options
from ...engine.arrays import column_dot
from ...engine.hypotheses import Hypothesis, Information, Moments, identify
from ...engine.low_rank import centred_gram
from ...engine.products import Product, product_gram
from ...estimation.components import fit_components
from ...estimation.model import Estimator
from ...inputs.matching.alignment import require_single
from ...methods import Method
from ...parallel import Seed
from ...procedure.conclusion import Plan
from ...procedure.estimates import FullFit
from ...procedure.family import Family
from ...procedure.setting import Sample, Setting, observe_ols
from ...results.statistic import Statistic

KEY = "error_components"
FIXED = "the design fixes this score whatever y is: on the residuals, W W' acts as a constant."


class ErrorComponents(Family):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.hypotheses = {KEY: Hypothesis("no spatial error component", [0])}
        self._matrix = require_single(setting.error, "error_components_test").matrix
        spread = [Product(self._matrix, self._matrix.T, symmetric=True)]
        diagonals, gram = product_gram(spread)
        centre, diagonal, centred = centred_gram(setting.design.projector, spread, diagonals, gram)
        self._centre, self._diagonal_squares = centre.item(), np.vdot(diagonal, diagonal)
        self._information = Information(centred, gram.diagonal())

    def plan(self, sample: Sample, centred: bool) -> Plan:
        return identify(self.hypotheses, self._information, FIXED, FIXED)

    def moments(self, sample: Sample, methods: Sequence[Method]) -> list[Moments]:
        u = sample.fit.residuals
        squares, shared = u * u, self._matrix.T @ u
        variance = squares.mean(axis=0)
        cumulant = column_dot(squares, squares) / len(u) - 3 * variance**2
        score = column_dot(shared, shared) - self._centre * len(u) * variance
        spread = variance**2 * self._information.gram[..., None] + cumulant * self._diagonal_squares
        return [Moments(score[None], spread, spread)] * len(methods)

    def unrestricted(self, sample: Sample, key: str, estimator: Estimator) -> FullFit:
        return FullFit(*fit_components(sample.y, self.setting.design.basis, self._matrix))


def error_components_test(
    ols: Any,
    w: Any,
    *,
    ids: Any = None,
    bootstrap: int = 0,
    seed: Seed = None,
    **options: Unpack[Options],
) -> Statistic:
    """Test an OLS fit against errors ``W v + e`` with a shared component v.

    From Yang (2017). The test allows non-normal errors but assumes equal variances, so its method
    is ``lm`` and its bootstrap is iid by default.

    Parameters
    ----------
    ols : spreg.OLS
    w : weights
    ids, bootstrap, seed, **options
        As in :func:`dependence_tests`. A variance cannot be negative, so
        ``alternative="greater"`` gives the more powerful test.

    Returns
    -------
    Statistic

    Examples
    --------
    >>> import esda_opg, spreg
    >>> data = esda_opg.datasets.election()
    >>> esda_opg.error_components_test(spreg.OLS(data.y, data.x), data.w).rejects()
    True
    """
    inference = Inference(bootstrap, seed, **options)
    sample = observe_ols(ols, w, ids=ids)
    return ErrorComponents(sample.setting).run_one(sample, "lm", inference)
