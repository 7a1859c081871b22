"""Generating outcomes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..engine.arrays import Array
from ..engine.design import Design
from ..errors import InputError, check_choice
from ..inputs.panel.grid import Grid
from ..inputs.variables import as_outcome
from ..models.filters import Filter

Distribution: TypeAlias = Callable[[np.random.Generator, tuple[int, int]], Array]


def _normal(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    return rng.standard_normal(shape)


def _chi_squared(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    return (rng.chisquare(2, shape) - 2) / 2


def _chi_squared_3(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    return (rng.chisquare(3, shape) - 3) / np.sqrt(6)


def _lognormal(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    return (rng.lognormal(size=shape) - math.sqrt(math.e)) / math.sqrt(math.e * (math.e - 1))


def _mixture(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """A tenth of the errors are four times as large."""
    return rng.standard_normal(shape) * np.where(rng.random(shape) < 0.1, 4, 1) / np.sqrt(2.5)


DISTRIBUTIONS: dict[str, Distribution] = {
    "normal": _normal,
    "chi2": _chi_squared,
    "chi2_3": _chi_squared_3,
    "lognormal": _lognormal,
    "mixture": _mixture,
}


def distribution_of(errors: str | Distribution) -> Distribution:
    if callable(errors):
        return errors
    check_choice("errors", errors, DISTRIBUTIONS)
    return DISTRIBUTIONS[errors]


@dataclass(frozen=True)
class Process:
    """X β, the errors' standard deviations and shape, and the codes of any fixed effects.

    In a panel's ``grid``, each unit's errors follow an AR(1) with the coefficient ``serial``.
    """

    mean: Array
    deviations: Array
    distribution: Distribution
    effects: Sequence[Array] = ()
    grid: Grid | None = None
    serial: float = 0.0

    def draw(self, rng: np.random.Generator, count: int, lag: Filter, error: Filter) -> Array:
        y = self.mean + error.solve(self.deviations * self._errors(rng, count))
        for codes in self.effects:
            y += rng.standard_normal((codes.max() + 1, count))[codes]
        return lag.solve(y)

    def _errors(self, rng: np.random.Generator, count: int) -> Array:
        if self.grid is None:
            return self.distribution(rng, (len(self.mean), count))
        units, periods = self.grid.shape
        errors = self.distribution(rng, (periods * units, count)).reshape(periods, units, count)
        for t in range(1, periods):
            errors[t] = self.serial * errors[t - 1] + np.sqrt(1 - self.serial**2) * errors[t]
        return errors[self.grid.periods, self.grid.units]


def mean_and_deviations(
    x: Array, y: Array | None, beta: Any, variances: Any, has_effects: bool = False
) -> tuple[Array, Array]:
    """What is not given comes from the regression of y on x, or else is one."""
    n, k = x.shape
    mean, deviations = x.sum(axis=1, keepdims=True), np.ones((n, 1))
    if y is not None:
        if has_effects:
            raise InputError(
                "With groups or a panel, give beta and variances; they are not estimated from y."
            )
        design = Design(x)
        residuals = design.regress(y).residuals
        mean = y - residuals
        deviations *= np.linalg.norm(residuals) / np.sqrt(n - k)
    if beta is not None:
        coefficients = as_outcome(np.ravel(beta), "beta")
        if len(coefficients) != k:
            raise InputError(f"beta needs {k} values: any constant first, then x, then contextual.")
        mean = x @ coefficients
    if isinstance(variances, str):
        check_choice("variances", variances, ["estimated"])
        if y is None:
            raise InputError("variances='estimated' needs the observed y.")
        deviations = (
            np.abs(residuals) / np.sqrt(np.maximum(design.projector.diagonal, 1e-8))[:, None]
        )
    elif variances is not None:
        given = as_outcome(variances, "variances", n)
        if given.min() < 0 or not given.any():
            raise InputError("variances must not be negative, nor all zero.")
        deviations = np.sqrt(given)
    return mean, deviations
