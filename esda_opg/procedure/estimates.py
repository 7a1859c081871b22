"""Spatial models fitted on the way to a test, in the user's units."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..engine.arrays import Array
from ..errors import Caution
from ..estimation.fitting import Estimation
from ..estimation.model import Estimator, Point, SpatialModel
from ..results.statistic import SpatialFit
from .conclusion import NullWorld
from .setting import Sample

FAR_PEAK = 2.0  # a MESS coefficient of -2 is as strong as a SARAR one of 0.86


@dataclass(frozen=True)
class FullFit:
    """An unrestricted fit: the mean and the errors that a bootstrap draws from."""

    mean: Array
    innovations: Array
    estimates: SpatialFit | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def at(cls, point: Point, sample: Sample, estimator: Estimator) -> "FullFit":
        estimates = spatial_fit(point, sample, estimator)
        return cls(point.mean, point.innovations, estimates, far_peak(point, "unrestricted"))

    def into(self, world: NullWorld) -> NullWorld:
        world = replace(world, residuals=self.innovations, source="unrestricted")
        return replace(world, fit=self.estimates, notes=self.notes)


def fit_in_full(model: SpatialModel, y: Array, estimator: Estimator) -> Point:
    """The model with every spatial coefficient estimated."""
    count = len(model.matrices)
    return Estimation(model, y, np.arange(count), np.zeros(count)).fit(estimator)


def spatial_fit(point: Point, sample: Sample, estimator: str) -> SpatialFit:
    design, scale = sample.setting.design, sample.scale
    betas = design.betas(point.coordinates[: design.k, 0], float(point.constant[0, 0]))
    return SpatialFit(
        lag=point.lag.coefficients,
        error=point.error.coefficients,
        betas=scale * betas,
        sigma2=scale**2 * point.variance,
        loglik=point.loglik - point.model.count * math.log(scale),
        estimator="adjusted" if estimator == "printed" else estimator,
        names=tuple(sample.setting.x.names),
    )


def least_squares(sample: Sample) -> SpatialFit:
    """OLS, with HC2 standard errors."""
    design, fit, scale = sample.setting.design, sample.fit, sample.scale
    weighted = design.basis * (fit.residuals * np.sqrt(design.span.reciprocal)[:, None])
    slopes = design.betas(np.eye(design.k), 0.0)
    errors = scale * np.sqrt(
        np.abs(np.einsum("ia,ia->i", slopes @ (weighted.T @ weighted), slopes))
    )
    betas, zero = scale * design.betas(fit.coordinates[:, 0], float(fit.level[0])), np.zeros(1)
    variance, names = float(np.mean((scale * fit.residuals) ** 2)), tuple(sample.setting.x.names)
    return SpatialFit(
        zero, zero, betas, variance, math.nan, "ols", names, np.append(errors, [np.nan] * 2)
    )


def far_peak(point: Point, which: str) -> tuple[str, ...]:
    """A note where MESS's lag and error coefficients have run off in opposite directions."""
    if point.model.kind != "mess":
        return ()
    lag, error = (
        sum(c * matrix.radius for c, matrix in side.active) for side in (point.lag, point.error)
    )
    if lag * error >= 0 or min(abs(lag), abs(error)) < FAR_PEAK:
        return ()
    return (
        Caution(
            f"The {which} MESS fit ends on a far peak (lag {point.lag.coefficients.sum():.3g}, "
            f"error {point.error.coefficients.sum():.3g}), where the two nearly cancel: the data "
            "hardly tell them apart. Do not rely on these estimates; leave one side out, or use "
            "restricted residuals."
        ),
    )
