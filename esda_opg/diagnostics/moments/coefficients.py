"""Moment estimates as coefficients on the user's own columns."""

import numpy as np

from ...engine.arrays import Array
from ...models.catalog import MODELS
from ...results.statistic import SpatialFit
from ..ols_fit import OLSFit
from .design import MomentDesign
from .fitting import MomentSolution, Problem
from .objective import ERROR, LAG


def in_units(
    comparison: MomentDesign,
    ols_fit: OLSFit,
    problem: Problem,
    others: Array,
    estimate: MomentSolution,
    name: str,
) -> SpatialFit:
    """θ and its standard errors in the user's units. Without lag or error, plain least squares.

    ``others`` are the coordinates in X of W y, the endogenous regressors and the lagged ones.
    """
    design, terms, model = comparison.spatial.design, comparison.terms, MODELS[name]
    conditions, count = comparison.conditions, len(problem.sizes)
    theta, covariance = estimate.theta, estimate.covariance
    plain = not (model.lag or model.error or count > 2)
    if plain:
        theta, covariance = problem.least_squares(estimate.free)

    # Each coefficient is linear in θ: a row of ``slopes``, and for β also y's own regression.
    slopes = np.diag(
        np.append(problem.sizes[0] / problem.sizes[1:], np.zeros(len(theta) - count + 1))
    )
    slopes[ERROR, ERROR] = 1 / conditions.radii[1]
    slopes[np.ix_(problem.terms, problem.terms)] = problem.sizes[0] * terms.coefficients
    first = others.shape[1]
    coordinates = -others @ slopes[:first]
    coordinates[:, first:-1] += problem.sizes[0] * np.eye(design.k)
    on_x = design.betas(coordinates, 0.0)
    on_wx = slopes[problem.terms] if model.wx else slopes[:0]
    rows = np.vstack(
        [ols_fit.scale * np.vstack([on_x, on_wx, slopes[problem.endogenous]]), slopes[[LAG, ERROR]]]
    )
    values = rows @ theta
    values[: design.k] += ols_fit.scale * design.betas(
        ols_fit.fit.coordinates[:, 0], float(ols_fit.fit.level[0])
    )
    errors = np.sqrt(np.maximum(np.einsum("ia,ia->i", rows @ covariance, rows), 0))
    errors[-2:][~estimate.free[[LAG, ERROR]] | estimate.at_boundary[[LAG, ERROR]]] = np.nan
    x_names = comparison.spatial.x.names
    lags = [f"W_{x_names[j]}" for j in terms.columns] if model.wx else []
    return SpatialFit(
        lag=values[-2:-1],
        error=values[-1:],
        betas=values[:-2],
        sigma2=float(np.mean((ols_fit.scale * problem.sizes[0] * problem.innovations(theta)) ** 2)),
        loglik=np.nan,
        estimator="ols" if plain else "gmm",
        names=(*x_names, *lags, *comparison.endogenous.names),
        standard_errors=errors,
    )
