"""Running any family of tests whose null is OLS: on the data, and on bootstrap draws."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..bootstrap import Inference, resample, with_bootstrap
from ..engine.arrays import Array, block_width
from ..engine.hypotheses import Hypothesis, Moments, Outcome, quadratic_form, side_by_side
from ..estimation.fitting import Estimation
from ..estimation.model import SpatialModel, check_size
from ..estimation.solver import NoEstimate
from ..results.diagnostics import Diagnostics
from ..results.statistic import Statistic, tail_probability
from .setting import Sample, Setting

METHODS = ("opg_het", "opg", "kp", "lm")
ALLOWS_UNEQUAL_VARIANCES = ("opg_het", "kp", "standardized")
FIXED = (
    "the design fixes this score whatever y is, as when every unit is linked to all others, "
    "or to all others in a group that has its own dummy."
)
SINGULAR = "the estimated variance of the score is not positive: a few residuals carry it all."
NOT_ESTIMATED = "Use residuals='restricted', or the tests that need only OLS (dependence_tests)."

Plan = Mapping[str, Hypothesis]


class Family(ABC):
    """A short list of scores, and the hypotheses on them."""

    hypotheses: dict[str, Hypothesis]

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.notes: list[str] = []

    @abstractmethod
    def plan(self, sample: Sample) -> Plan:
        """The hypotheses, less what the design cannot identify."""

    @abstractmethod
    def moments(self, sample: Sample, methods: Sequence[str]) -> list[Moments]: ...

    @abstractmethod
    def unrestricted(self, y: Array, key: str, adjusted: bool) -> tuple[Array, Array]:
        """X β and the innovations of the model that the test named ``key`` reduces."""

    def same_model_as(self, key: str) -> str:
        """The key that stands for all tests with the same unrestricted model."""
        return key

    def offers(self, key: str, method: str) -> bool:
        return True

    def evaluate(self, sample: Sample, methods: Sequence[str], plan: Plan) -> Array:
        """Statistics and signed roots, indexed by [key, 0 or 1, method, data set]."""
        shape = len(plan), 2, len(methods), sample.y.shape[1]
        if all(hypothesis.reason for hypothesis in plan.values()):
            return np.full(shape, np.nan)
        moments = side_by_side(self.moments(sample, methods))
        return np.array([quadratic_form(moments, h) for h in plan.values()]).reshape(shape)

    def plan_for(self, sample: Sample) -> Plan:
        if sample.reason:
            return {key: replace(h, reason=sample.reason) for key, h in self.hypotheses.items()}
        return self.plan(sample)

    def run(
        self, sample: Sample, methods: Sequence[str], inference: Inference
    ) -> dict[str, Diagnostics]:
        if inference.bootstrap and inference.residuals == "unrestricted":
            check_size(self.setting.design.n, NOT_ESTIMATED)
        plan = self.plan_for(sample)
        values = self.evaluate(sample, methods, plan)[..., 0].tolist()
        shared = self.setting.weights.all_notes() + self.notes
        results = {}
        for m, method in enumerate(methods):
            tests = {
                key: to_statistic(key, method, h, statistics[m], roots[m], inference.alternative)
                for (key, h), (statistics, roots) in zip(plan.items(), values, strict=True)
                if self.offers(key, method)
            }
            notes = self._bootstrap(sample, method, plan, tests, inference)
            results[method] = Diagnostics(tests, shared + notes)
        return results

    def run_one(self, sample: Sample, method: str, inference: Inference) -> Statistic:
        """For a family of one test."""
        diagnostics = self.run(sample, [method], inference)[method]
        (test,) = diagnostics.values()
        return replace(test, notes=tuple(diagnostics.notes))

    def _bootstrap(
        self,
        sample: Sample,
        method: str,
        plan: Plan,
        tests: dict[str, Statistic],
        inference: Inference,
    ) -> list[str]:
        """Put bootstrap p-values into ``tests``, and return the notes."""
        if not inference.bootstrap:
            return []
        batches: dict[str | None, dict[str, Hypothesis]] = {}
        for key, test in tests.items():
            if test.reason:
                tests[key] = replace(test, bootstrap_pvalue=math.nan)
            else:
                model = self.same_model_as(key) if inference.residuals == "unrestricted" else None
                batches.setdefault(model, {})[key] = plan[key]
        notes, scheme = [], inference.scheme_for(method)
        for model, batch in batches.items():
            errors, source = sample.fit.residuals, "restricted"
            mean = sample.y - errors
            if model:
                try:
                    adjusted = method in ALLOWS_UNEQUAL_VARIANCES
                    mean, errors = self.unrestricted(sample.y, model, adjusted)
                    source = "unrestricted"
                except NoEstimate as failure:
                    notes.append(fallback_note(list(batch), failure))
            statistics = partial(self._on_draws, mean, method, batch)
            values = resample(statistics, errors, scheme, inference, block_width(len(errors)), 16)
            for key, outcome in zip(batch, values, strict=True):
                tests[key], more = with_bootstrap(
                    tests[key], Outcome(*outcome), scheme, source, inference
                )
                notes += more
        return notes

    def _on_draws(self, mean: Array, method: str, plan: Plan, errors: Array) -> Array:
        errors += mean
        with np.errstate(divide="ignore", invalid="ignore"):  # a draw can be a perfect fit
            return self.evaluate(Sample(self.setting, errors), [method], plan)[:, :, 0]


def fit_in_full(model: SpatialModel, y: Array, adjusted: bool) -> tuple[Array, Array]:
    """X β and the innovations, with every spatial coefficient estimated."""
    count = len(model.matrices)
    point = Estimation(model, y, np.arange(count), np.zeros(count)).fit(adjusted)
    return point.mean, point.innovations


def fallback_note(keys: Sequence[str], failure: NoEstimate) -> str:
    return (
        f"The unrestricted model for {', '.join(keys)} has no usable estimate ({failure}), so "
        "those bootstrap draws come from the null model's estimates and residuals."
    )


def to_statistic(
    key: str,
    method: str,
    hypothesis: Hypothesis,
    statistic: float,
    root: float,
    alternative: str = "two-sided",
) -> Statistic:
    df = len(hypothesis.tested)
    alternative = alternative if df == 1 else "two-sided"
    return Statistic(
        statistic=statistic,
        df=df,
        pvalue=float(tail_probability(statistic, root, df, alternative)),
        null=hypothesis.null,
        z=root if df == 1 else None,
        reason=hypothesis.reason or (SINGULAR if math.isnan(statistic) else None),
        method=method,
        test=key,
        alternative=alternative,
    )


def single_statistic(
    key: str,
    method: str,
    hypothesis: Hypothesis,
    moments: Moments | None,
    alternative: str = "two-sided",
) -> Statistic:
    """One test on one data set. There need be no moments if the hypothesis has a reason."""
    outcome = np.full((2, 1), np.nan) if moments is None else quadratic_form(moments, hypothesis)
    statistic, root = (float(values[0]) for values in outcome)
    return to_statistic(key, method, hypothesis, statistic, root, alternative)
