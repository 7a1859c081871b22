"""Tests applied to blocks of simulated outcomes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, TypeAlias

import numpy as np

from ..bootstrap import Inference
from ..engine.arrays import Array
from ..families.dependence import Dependence
from ..families.durbin import Durbin
from ..families.error_components import ErrorComponents
from ..families.homoskedasticity import Homoskedasticity
from ..families.network.api import FRAMEWORKS
from ..families.network.design import Framework
from ..families.reduction import Reduction
from ..methods import methods_of
from ..procedure.family import Family
from ..procedure.setting import Sample, Setting
from ..results.statistic import Statistic, tail_probability

# By (method, test): the asymptotic and the bootstrap p-values, a row of each.
PValues: TypeAlias = dict[tuple[str, str], Array]

OLS_FAMILIES: dict[str, Callable[[Setting], Family]] = {
    "dependence": Dependence,
    "durbin": Durbin,
    "homoskedasticity": Homoskedasticity,
    "error_components": ErrorComponents,
}
METHODS_OF: dict[str, tuple[str, ...]] = {
    **{name: methods_of(name) for name in OLS_FAMILIES},
    **dict.fromkeys(("reduction", "conditional_lag", "conditional_error"), methods_of("reduction")),
    "network": tuple(FRAMEWORKS),
    "network_conditional": ("ml", "gmm"),
}


class Battery(Protocol):
    def pvalues(self, y: Array, seeds: Array) -> PValues: ...


@dataclass(frozen=True)
class Batched:
    """Asymptotic tests that need only OLS: the whole block goes through the engine at once."""

    family: Family
    methods: Sequence[str]
    alternative: str

    def pvalues(self, y: Array, seeds: Array) -> PValues:
        found = {}
        results = self.family.evaluate(Sample(self.family.setting, y), self.methods)
        for method, (plan, values) in results.items():
            for (key, hypothesis), (statistics, roots) in zip(plan.items(), values, strict=True):
                pvalues = tail_probability(
                    statistics, roots, len(hypothesis.tested), self.alternative
                )
                found[method, key] = np.stack([pvalues, np.full(len(pvalues), np.nan)])
        return found


@dataclass(frozen=True)
class OneByOne:
    """Tests that estimate or resample, and so take one outcome at a time."""

    run: Callable[[Array, Inference], list[Statistic]]
    inference: Inference

    def pvalues(self, y: Array, seeds: Array) -> PValues:
        found: PValues = {}
        for b, (outcome, seed) in enumerate(zip(np.ascontiguousarray(y.T), seeds, strict=True)):
            inference = replace(self.inference, seed=seed, n_jobs=1, progress=False)
            for test in self.run(outcome[:, None], inference):
                row = found.setdefault((test.method, test.test), np.empty((2, len(seeds))))
                row[:, b] = np.array([test.pvalue, test.bootstrap_pvalue], dtype=float)
        return found


def ols_battery(
    name: str, setting: Setting, methods: Sequence[str], inference: Inference
) -> Battery:
    family = OLS_FAMILIES[name](setting)
    if inference.bootstrap:
        return OneByOne(partial(_run_family, family, methods), inference)
    return Batched(family, methods, inference.alternative)


def _run_family(
    family: Family, methods: Sequence[str], y: Array, inference: Inference
) -> list[Statistic]:
    results = family.run(Sample(family.setting, y), methods, inference)
    return [test for diagnostics in results.values() for test in diagnostics.values()]


def run_reduction(
    reduction: Reduction, methods: Sequence[str], y: Array, inference: Inference
) -> list[Statistic]:
    return [reduction.run(y, method, inference) for method in methods]


def run_networks(
    prepared: Sequence[tuple[Framework, Array]], conditional: bool, y: Array, inference: Inference
) -> list[Statistic]:
    results = (framework.run(y[rows], conditional) for framework, rows in prepared)
    return [test for diagnostics in results for test in diagnostics.values()]
