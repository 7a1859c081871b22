"""The one path from scores to a :class:`Statistic`, with its bootstrap."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ..engine.arrays import Array
from ..engine.hypotheses import Hypothesis, Moments, Outcome, quadratic_form
from ..models.higher_order.fitting import NoEstimate
from ..results.diagnostics import Diagnostics
from ..results.statistic import SpatialFit, Statistic, tail_probability
from .bootstrap import Inference, Sampler, resample, with_bootstrap

Plan: TypeAlias = Mapping[str, Hypothesis]

FIXED = (
    "the design fixes this score whatever y is, as when every unit is linked to all others, "
    "or to all others in a group that has its own dummy."
)
SINGULAR = "the estimated variance of the score is not positive: a few residuals carry it all."


@dataclass(frozen=True)
class NullWorld:
    """How to draw data under the null of some tests, and how to test those data.

    ``outcomes`` takes what ``sampler`` draws, one data set in each column, and returns
    what :func:`outcomes` does for ``keys``. It gets ``chunk`` data sets at a time.
    """

    keys: Sequence[str]
    outcomes: Callable[[Array], Array]
    sampler: Sampler
    scheme: str
    chunk: int
    chunks_per_task: int = 1
    source: str = "restricted"
    fit: SpatialFit | None = None  # the unrestricted estimates, if they gave the residuals
    notes: Sequence[str] = ()


def outcomes(moments: Moments | None, plan: Plan, width: int = 1) -> Array:
    """Statistics and signed roots, indexed by [key, 0 or 1, data set]. NaN without moments."""
    if moments is None:
        return np.full((len(plan), 2, width), np.nan)
    return np.array([quadratic_form(moments, hypothesis) for hypothesis in plan.values()])


def undefined(plan: Plan, reason: str) -> Plan:
    return {key: replace(hypothesis, reason=reason) for key, hypothesis in plan.items()}


def conclude(
    method: str,
    plan: Plan,
    observed: Array,
    inference: Inference,
    worlds: Callable[[Plan], Iterable[NullWorld]] | None = None,
    notes: Iterable[str] = (),
) -> Diagnostics:
    """Turn the ``observed`` outcomes into tests.

    If a bootstrap is asked for, ``worlds`` gets the tests that are defined and says how to draw.
    """
    tests = {
        key: _statistic(key, method, hypothesis, statistic, root, inference.alternative)
        for (key, hypothesis), (statistic, root) in zip(
            plan.items(), observed[..., 0].tolist(), strict=True
        )
    }
    notes = list(notes)
    if inference.bootstrap:
        defined = {key: plan[key] for key, test in tests.items() if not test.reason}
        tests = {key: replace(test, bootstrap_pvalue=math.nan) for key, test in tests.items()}
        for world in worlds(defined) if worlds and defined else ():
            draws = resample(
                world.outcomes, world.sampler, inference, world.chunk, world.chunks_per_task
            )
            notes += world.notes
            for key, values in zip(world.keys, draws, strict=True):
                tests[key], more = with_bootstrap(
                    tests[key], Outcome(*values), world.scheme, world.source, inference
                )
                tests[key] = replace(tests[key], unrestricted_fit=world.fit)
                notes += more
    return Diagnostics(tests, notes)


def only_test(tests: Diagnostics) -> Statistic:
    """A family's single test, carrying the family's notes."""
    (test,) = tests.values()
    return replace(test, notes=tuple(tests.notes))


def fallback_note(keys: Sequence[str], failure: NoEstimate) -> str:
    return (
        f"The unrestricted model for {', '.join(keys)} has no usable estimate ({failure}), so "
        "those bootstrap draws come from the null model's estimates and residuals."
    )


def _statistic(
    key: str, method: str, hypothesis: Hypothesis, statistic: float, root: float, alternative: str
) -> Statistic:
    df = len(hypothesis.tested)
    signed = df == 1 and hypothesis.signed
    alternative = alternative if signed else "two-sided"
    return Statistic(
        statistic=statistic,
        df=df,
        pvalue=float(tail_probability(statistic, root, df, alternative)),
        null=hypothesis.null,
        z=root if signed else None,
        reason=hypothesis.reason or (SINGULAR if math.isnan(statistic) else None),
        method=method,
        test=key,
        alternative=alternative,
    )
