"""From a peak of the likelihood to :class:`Estimates`, in the user's units."""

import math

import numpy as np

from ..engine.arrays import Array
from ..inputs.model_data import ModelData
from ..inputs.variables import Columns, with_constant
from ..results.estimates import Estimates
from ..results.tables import entangled_note
from .catalog import MODELS
from .covariance import covariance_of
from .design import regressor_columns
from .doubts import (
    LEVEL_MATTERS,
    OPPOSITE_SIGNS,
    REWEIGHTED,
    bound_note,
    moved_slopes,
    second_peak_note,
    unsuitable_weights,
)
from .fitting import Solution, solve_model
from .impacts import Multipliers, impacts_of
from .likelihood import Likelihood, Peak, at_bound
from .powers import log_series
from .prediction import Predictor
from .ranking import Ranking
from .space import ModelSpace


def estimates_of(
    ranking: Ranking, data: ModelData, variances: str, name: str, peak: Peak
) -> Estimates:
    import pandas as pd

    likelihood, space, model = ranking.likelihood, ranking.space, MODELS[name]
    solution = solve_model(likelihood, name, peak)
    values, covariance = _in_user_units(likelihood, solution)
    lag, error = values[-2:]
    shown = np.flatnonzero(np.append(np.arange(space.q) < space.width(name), model.effects[:2]))[
        space.hidden :
    ]
    labels = _labels(space)
    regressors = {j: None for j in regressor_columns(space.spatial, ()) if j >= space.hidden}
    lags = {j: space.k + i for i, j in enumerate(space.terms.columns)} if model.wx else {}

    notes = data.weights.all_notes() + second_peak_note(space, ranking.peaks[name])
    for j, side in ((-2, "lag"), (-1, "error")):
        if at_bound(getattr(solution.peak, side)):
            covariance[j, :] = covariance[:, j] = np.nan
            notes.append(bound_note(name, side, values[j]))
    if lag * error < 0:
        notes.append(OPPOSITE_SIGNS)
    if model.lag and space.level_matters:
        notes.append(LEVEL_MATTERS)
    if ranking.weighting.local_share:
        compared = [j for j in regressors if j not in space.dummies or len(space.dummies) < 20]
        notes += [REWEIGHTED, *moved_slopes(likelihood, solution, {j: labels[j] for j in compared})]
    if data.entangled:
        notes.append(entangled_note(data.entangled))

    multipliers = Multipliers.of(space.lag, lag)
    impacts = impacts_of(
        multipliers, values, covariance, regressors | lags, space.q if model.lag else None
    )
    raw = likelihood.regression.scale * solution.innovations.raw
    residuals = space.stacking.unstack(raw)
    if data.obs_weights is not None:
        notes += unsuitable_weights(data.obs_weights, residuals)
    index = data.places.index[data.places.rows[data.places.fitted]]
    errors = np.sqrt(covariance.diagonal())
    errors[-2:][~np.array(model.effects[:2])] = np.nan
    slopes = slice(space.hidden, space.width(name))
    return Estimates(
        lag=values[-2:-1],
        error=values[-1:],
        betas=values[slopes],
        sigma2=float(np.mean(raw**2)),
        loglik=_log_likelihood(likelihood, solution.peak, raw),
        estimator="qml" if model.lag or model.error else "ols",
        names=tuple(labels[slopes]),
        standard_errors=np.append(errors[slopes], errors[-2:]),
        model=name,
        title=model.title,
        variances=variances,
        reweighted=bool(ranking.weighting.local_share),
        nobs=len(residuals),
        r_squared=_r_squared(space, data.y.values, raw),
        notes=list(dict.fromkeys(notes)),
        residuals=pd.Series(residuals, index, name="residual"),
        fitted=pd.Series(data.y.values[:, 0] - residuals, index, name="fitted"),
        entangled=tuple(data.entangled),
        labels=tuple(labels[j] for j in shown),
        values=values[shown],
        covariance=covariance[np.ix_(shown, shown)],
        regressors=tuple(labels[j] for j in regressors),
        impact_table=impacts,
        predictor=_predictor(likelihood, solution, data, values),
    )


def _labels(space: ModelSpace) -> list[str]:
    """For X, WX, the lag and the error. Where a regressor's name clashes, they are told apart."""
    labels: dict[str, None] = {}
    names = space.spatial.x.names
    own = [(name, "regressor") for name in names]
    for name, kind in own + [(f"W_{names[j]}", "spatial lag") for j in space.terms.columns]:
        while name in labels or name in ("lag", "error"):
            name = f"{name} ({kind})"
        labels[name] = None
    return [*labels, "lag", "error"]


def _in_user_units(likelihood: Likelihood, solution: Solution) -> tuple[Array, Array]:
    """The q + 2 coefficients, with zeros for those that the model lacks, and their covariance."""
    space, (origin, to_slopes) = likelihood.space, likelihood.regression.to_user
    mapping = np.zeros((space.q + 2, space.q + 2))
    mapping[:-2, :-1] = to_slopes
    mapping[-2, -2], mapping[-1, -1] = 1 / space.lag.scale, 1 / space.error.scale
    internal = np.zeros(space.q + 2)
    internal[: space.width(solution.name)] = solution.innovations.slopes
    internal[-2:] = solution.peak.lag, solution.peak.error
    covariance = mapping @ covariance_of(likelihood, solution) @ mapping.T
    np.fill_diagonal(covariance, np.abs(covariance.diagonal()))
    return np.append(origin, [0, 0]) + mapping @ internal, covariance


def _log_likelihood(likelihood: Likelihood, peak: Peak, innovations: Array) -> float:
    space, d = likelihood.space, likelihood.d
    variance = max(d @ innovations**2 / space.n, 1e-300)
    value = np.log(d).sum() / 2 - space.n / 2 * (math.log(2 * math.pi * variance) + 1)
    for operator, t in ((space.lag, peak.lag), (space.error, peak.error)):
        if t:
            sums = operator.power_sums(np.ones(operator.n), operator.powers_for(t))
            value += space.periods * log_series(np.array([t]))[0] @ sums
    return float(value)


def _r_squared(space: ModelSpace, y: Array, innovations: Array) -> float:
    stacked = space.stacking.stack(y).reshape(-1, space.periods)
    if space.spatial.design.has_constant:
        stacked = stacked - stacked.mean(axis=0 if space.hidden else None)
    return float(1 - innovations @ innovations / np.vdot(stacked, stacked))


def _predictor(
    likelihood: Likelihood, solution: Solution, data: ModelData, values: Array
) -> Predictor:
    space, places = likelihood.space, data.places
    beta, gamma = values[: space.k], np.zeros(space.k)
    gamma[space.terms.columns] = values[space.k : space.q]
    x, y, precisions = space.spatial.x, data.y, likelihood.precisions
    w, m, offset = space.lag.given, space.error.given, np.zeros(1)
    if data.grid is not None:
        names = x.names[space.hidden :]
        x = data.regressors() if len(names) > len(data.x.names) else data.x
        beta, gamma = beta[space.hidden :], gamma[space.hidden :]
        # The fixed effects are what the regressors and the errors leave of A y.
        regression = likelihood.regression
        u = regression.columns @ regression.combination(
            solution.peak.lag, solution.innovations.slopes
        )
        lagged = (values[-2] * y.values[:, 0] + x.values @ gamma).reshape(-1, w.shape[0]) @ w.T
        offset = (
            y.values[:, 0]
            - x.values @ beta
            - lagged.ravel()
            - space.stacking.unstack(regression.scale * u)
        )
        precisions = np.tile(precisions, data.grid.shape[1])
    elif places.x is not None:
        x, w, m = with_constant(Columns(places.x, data.x.names)), places.lag, places.error
        outcomes, local = np.full((len(x.values), 1), np.nan), np.zeros(len(x.values))
        outcomes[places.fitted], local[places.fitted] = y.values, space.obs_weights / precisions
        # A place without an outcome is taken to be as noisy as its neighbours.
        around, seen = abs(w) @ local, abs(w) @ (local > 0)
        guess = np.where(
            seen > 0, around / np.where(seen > 0, seen, 1), local[places.fitted].mean()
        )
        given = 1.0 if places.obs_weights is None else places.obs_weights
        y, precisions = Columns(outcomes, y.names), given / np.where(local > 0, local, guess)
    return Predictor(places, x, y, beta, gamma, values[-2], values[-1], w, m, precisions, offset)
