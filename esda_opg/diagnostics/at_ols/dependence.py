"""Tests for a spatial lag and for spatially dependent errors."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Unpack

from ...engine.hypotheses import Hypothesis, Moments, identify
from ...errors import check_choice
from ...methods import Method, methods_of
from ...models.design import BIAS, SpatialDesign
from ...models.higher_order.model import Estimator
from ...parallel import Seed
from ...results.diagnostics import Diagnostics
from ..bootstrap import Inference, Options
from ..conclusion import FIXED, Plan
from ..null_fits import UnrestrictedModel, fit_in_full
from ..ols_fit import OLSFit, refit_ols
from .family import Family
from .standardized import Standardized

REPEATED = (
    "its scores cannot be told apart: the same weights are listed twice, or lag and error share "
    "weights while W X b lies in the span of X, as in a model with only an intercept."
)


def dependence_hypotheses(lag: Sequence[int], error: Sequence[int]) -> dict[str, Hypothesis]:
    return {
        "lag": Hypothesis("no spatial lag, given no error dependence", lag),
        "error": Hypothesis("no error dependence, given no spatial lag", error),
        "joint": Hypothesis("no spatial lag and no error dependence", [*lag, *error]),
        "robust_lag": Hypothesis("no spatial lag, allowing weak error dependence", lag, error),
        "robust_error": Hypothesis("no error dependence, allowing a weak spatial lag", error, lag),
    }


class Dependence(Family):
    def __init__(self, spatial: SpatialDesign, kind: str = "sarar") -> None:
        super().__init__(spatial)
        p, q = len(spatial.lag), len(spatial.error)
        self.hypotheses = dependence_hypotheses(range(p), range(p, p + q))
        self._kind = kind

    @cached_property
    def _standardized(self) -> Standardized:
        return Standardized(self.spatial)

    def plan(self, ols_fit: OLSFit, centered: bool) -> Plan:
        return identify(self.hypotheses, ols_fit.scores(centered).information(), FIXED, REPEATED)

    def moments(self, ols_fit: OLSFit, methods: Sequence[Method]) -> list[Moments]:
        return [
            self._standardized.moments(ols_fit.dependence)
            if method.variance == "standardized"
            else ols_fit.scores(method.centered).moments(method)
            for method in methods
        ]

    def notes_on(self, ols_fit: OLSFit, method: Method) -> list[str]:
        return super().notes_on(ols_fit, method) + bias_note(self.spatial.bias, method)

    def same_model_as(self, key: str) -> str:
        return key if key in ("lag", "error") else "joint"

    def unrestricted(self, ols_fit: OLSFit, key: str, estimator: Estimator) -> UnrestrictedModel:
        lag = [] if key == "error" else self.spatial.lag
        error = [] if key == "lag" else self.spatial.error
        point = fit_in_full(self.spatial.model(self._kind, lag, error), ols_fit.y, estimator)
        return UnrestrictedModel.at(point, ols_fit, estimator)


def bias_note(bias: float, method: Method) -> list[str]:
    if bias <= BIAS or not method.is_biased:
        return []
    return [
        f"With these regressors and weights the uncentered scores are biased by {bias:.1f} "
        "standard deviations, so the LM, OPG and KP tests reject true nulls and miss positive "
        "dependence. Trust the centered tests instead."
    ]


def dependence_tests(
    ols: Any,
    w: Any,
    *,
    w_error: Any = None,
    method: str = "opg_het",
    ids: Any = None,
    obs_weights: Any = None,
    bootstrap: int = 0,
    seed: Seed = None,
    **options: Unpack[Options],
) -> Diagnostics:
    """Test an OLS fit for a spatial lag and for spatially dependent errors.

    From Doğan, Taşpınar and Güloğlu; ``kp`` is Prucha's (2017), and ``centered`` is our own.

    Parameters
    ----------
    ols : spreg.OLS
        With or without regimes. Other estimators are refused.
    w, w_error : weights, or a list of them
        A libpysal ``W``, ``WSP`` or ``Graph``, or a scipy or numpy matrix, used as given.
        ``w`` is for the lag; ``w_error`` defaults to it. Lists test higher orders.
    method : {"opg_het", "centered", "opg", "kp", "lm", "standardized"}
        All but ``opg`` and ``lm`` allow unequal variances. ``centered`` also keeps its size with
        region dummies and wide bands, in any row order.
    ids : sequence, optional
        The label of each row, to match against the weights' ids. Without it, rows are matched
        by position.
    obs_weights : array-like, optional
        As in :func:`estimate`. The tests then use the weighted regression.
    bootstrap : int
        The number of bootstrap draws.
    seed : int or numpy.random.Generator, optional
    **options
        ``scheme``, ``residuals``, ``alternative``, ``n_jobs``, ``progress``, ``score``: see
        :doc:`/bootstrap`.

    Returns
    -------
    Diagnostics
        ``lag``, ``error``, ``joint``, ``robust_lag`` and ``robust_error``; under
        ``standardized`` only the first three.

    Examples
    --------
    >>> import esda_opg, spreg
    >>> data = esda_opg.datasets.election()
    >>> tests = esda_opg.dependence_tests(spreg.OLS(data.y, data.x), data.w)
    >>> round(tests["robust_error"].statistic, 3)
    100.057
    """
    check_choice("method", method, methods_of("dependence"))
    inference = Inference.of(bootstrap, seed, options)
    ols_fit = refit_ols(ols, w, w_error, ids, obs_weights)
    return Dependence(ols_fit.spatial).run(ols_fit, [method], inference)[method]
