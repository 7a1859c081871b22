"""Tests for spatially lagged regressors, alone and with a spatial lag."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from ..bootstrap import Inference, Options
from ..engine.arrays import Array, column_norms, columns_of
from ..engine.hypotheses import Hypothesis, Moments, identify
from ..engine.projection import orthonormalise
from ..engine.scores import Score, Scores
from ..errors import check_choice, first_few
from ..inputs.alignment import require_single
from ..parallel import Seed
from ..results.diagnostics import Diagnostics
from .family import FIXED, METHODS, Family, Plan, fit_in_full
from .setting import Sample, Setting, observe_ols

NO_TERMS = "there is no lagged regressor to test: X is a constant, or W X lies in the span of X."
REPEATED = "the lag score is a combination of the scores for W X."


class Durbin(Family):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._weights = weights = require_single(setting.lag, "durbin_tests")
        design, names = setting.design, setting.x.names
        lagged = [j for j in range(design.k) if not _is_intercept(setting, j)]
        centred, means = design.centred[:, lagged], design.means[lagged]
        self._terms = setting.lag_residual(weights, centred, means)
        sizes = weights.row_norm * np.array([design.magnitudes[lagged], column_norms(centred)])
        self._basis, self._kept = orthonormalise(self._terms, *sizes)
        self._columns = [lagged[j] for j in self._kept]
        self._scores = [Score(linear=column) for column in columns_of(self._basis)]
        if self._kept and (dropped := [names[j] for j in lagged if j not in self._columns]):
            self.notes.append(
                f"The Durbin tests leave out the lags of {first_few(dropped)}, which the other "
                "columns already span; the degrees of freedom count the rest."
            )
        wx, reason = range(1, 1 + len(self._kept)), None if self._kept else NO_TERMS
        self.hypotheses = {
            "wx": Hypothesis("no lagged regressors, given no spatial lag", wx, reason=reason),
            "robust_wx": Hypothesis(
                "no lagged regressors, allowing a weak spatial lag", wx, [0], reason=reason
            ),
            "lag": Hypothesis("no spatial lag, given no lagged regressors", [0]),
            "robust_lag": Hypothesis("no spatial lag, allowing weak lagged regressors", [0], wx),
            "joint": Hypothesis("no spatial lag and no lagged regressors", [0, *wx], reason=reason),
        }

    def _all_scores(self, sample: Sample) -> Scores:
        return Scores(sample.residuals, [sample.dependence.scores[0], *self._scores])

    def plan(self, sample: Sample) -> Plan:
        return identify(self.hypotheses, self._all_scores(sample).information(), FIXED, REPEATED)

    def moments(self, sample: Sample, methods: Sequence[str]) -> list[Moments]:
        scores = self._all_scores(sample)
        return [scores.moments(method) for method in methods]

    def same_model_as(self, key: str) -> str:
        return key if key in ("wx", "lag") else "joint"

    def unrestricted(self, y: Array, key: str, adjusted: bool) -> tuple[Array, Array]:
        model = self.setting.model("sarar", [] if key == "wx" else [self._weights], [])
        if key == "lag":
            return fit_in_full(model, y, adjusted)
        wider = replace(model, basis=np.hstack([model.basis, self._basis]))
        mean, innovations = fit_in_full(wider, y, adjusted)
        slopes = np.linalg.solve(self._basis.T @ self._terms[:, self._kept], self._basis.T @ mean)
        lagged = self._weights.matrix @ (self.setting.x.values[:, self._columns] @ slopes)
        return mean - lagged, innovations


def _is_intercept(setting: Setting, j: int) -> bool:
    """The constant, or one regime's; spreg lags neither."""
    column = setting.x.values[:, j]
    if setting.x.names[j].endswith("_CONSTANT"):
        return bool(np.isin(column, (0, 1)).all())
    return bool(column[0] == column[-1] and np.all(column == column[0]))


def durbin_tests(
    ols: Any,
    w: Any,
    *,
    method: str = "opg_het",
    ids: Any = None,
    bootstrap: int = 0,
    seed: Seed = None,
    **options: Unpack[Options],
) -> Diagnostics:
    """Test an OLS fit against the spatial Durbin model.

    ``method`` is ``"opg_het"``, ``"opg"``, ``"kp"``, or ``"lm"`` for Koley and Bera's tests as
    spreg prints them. The other arguments are as in :func:`dependence_tests`, with one ``w``.

    Returns
    -------
    Diagnostics
        ``wx``, ``robust_wx``, ``lag``, ``robust_lag`` and ``joint``.
    """
    check_choice("method", method, METHODS)
    inference = Inference(bootstrap, seed, **options)
    sample = observe_ols(ols, w, ids=ids)
    return Durbin(sample.setting).run(sample, [method], inference)[method]
