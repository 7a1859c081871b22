"""The reported fit of one model: from a peak of the ranking to the root of its unbiased scores."""

import math

import numpy as np

from ..engine.arrays import Array, probe_stream
from ..inputs.model_data import ModelData
from .catalog import MODELS
from .doubts import REWEIGHTED, moved_slopes, second_peak_note, spatial_doubts, unsuitable_weights
from .impacts import Multipliers
from .likelihood import NODES, Likelihood, Peak, Solution, interpolant
from .model_set import ModelSet, SpatialRegression
from .powers import log_series
from .ranking import Ranking
from .record import Blocks, Fit
from .sandwich import sandwich_of

MOST_PASSES = 25
SETTLED = 1e-3  # of 1 / sqrt(n), the order of a standard error
SMALL = 200_000  # rows times regressors, up to which the lag's allowance is exact


def linear_fit(ranking: Ranking, data: ModelData, name: str, peak: Peak) -> Fit:
    likelihood, space = ranking.likelihood, ranking.space
    regression, blocks = likelihood.regression, Blocks.of(space, name)
    solution = solve_model(likelihood, name, peak)
    values, mapping = _in_user_units(regression, solution)
    raw = regression.scale * solution.innovations.raw
    residuals = space.stacking.unstack(raw)
    combination = regression.combination(solution.peak.lag, solution.innovations.slopes)
    notes = second_peak_note(space, ranking.peaks(name))
    notes += spatial_doubts(space, solution, {s: values[j] for s, j in blocks.spatial.items()})
    if ranking.weighting.local_share:
        compared = [
            j for j in blocks.regressors if j not in space.dummies or len(space.dummies) < 20
        ]
        labels = {j: blocks.labels[j] for j in compared}
        notes += [REWEIGHTED, *moved_slopes(likelihood, solution, labels)]
    if data.obs_weights is not None:
        notes += unsuitable_weights(data.obs_weights, residuals)
    return Fit(
        model=name,
        blocks=blocks,
        values=values,
        sandwich=sandwich_of(likelihood, solution, mapping),
        multipliers=Multipliers.of(space.lag, values[space.q], blocks.spatial.get("lag")),
        residuals=residuals,
        disturbances=space.stacking.unstack(regression.scale * (regression.columns @ combination)),
        precisions=likelihood.precisions,
        sigma2=float(np.mean(raw**2)),
        loglik=_log_likelihood(likelihood, solution.peak, raw),
        r_squared=_r_squared(space, data.y.values, raw),
        reweighted=bool(ranking.weighting.local_share),
        notes=notes,
    )


def solve_model(likelihood: Likelihood, name: str, peak: Peak) -> Solution:
    """Take the variances from the model's own residuals, until the estimates settle."""
    model, space = MODELS[name], likelihood.space
    innovations = likelihood.innovations(name, peak)
    if likelihood.textbook or not (model.lag or model.error):
        return Solution(name, peak, innovations)
    which, width = int(model.wx), space.width(name)
    of_lag, of_error = likelihood.lag_allowance[:, which], likelihood.error_allowance[:, which]
    shares, anchor = None, peak.lag
    for _ in range(MOST_PASSES):
        v = likelihood.unit_variances(innovations.corrected)
        tilt = 0.0
        if model.lag:
            if shares is None or space.n * width <= SMALL:
                shares, anchor = _regressor_shares(likelihood, width, peak.lag), peak.lag
            # a(lag) has nearly the right curvature, so a tilt gives it the unbiased slope.
            tilt = v @ shares - interpolant(of_lag)(np.arctanh(anchor), 1) / (1 - anchor**2)
        allowances = of_lag + tilt * NODES, of_error
        surface = likelihood.surface(model, v, space.n - width, allowances, peak)
        before, peak = peak, surface.climb(peak)
        innovations = likelihood.innovations(name, peak)
        if abs(peak.lag - before.lag) + abs(peak.error - before.error) < SETTLED / math.sqrt(
            space.n
        ):
            break
    return Solution(name, peak, innovations, surface.curvature(peak))


def _regressor_shares(likelihood: Likelihood, width: int, lag: float) -> Array:
    """Each unit's part in tr(U'GU), by which the regressors bias the lag's score.

    U is an orthonormal basis of the weighted regressors beside the constant (Martellosio and
    Hillier 2020). In a large problem, a few random combinations stand for its columns.
    """
    space, columns, d = likelihood.space, likelihood.regression.columns, likelihood.d
    whitening = np.linalg.inv(np.linalg.cholesky(likelihood.grams.plain[:width, :width])).T
    if space.n * width > SMALL:
        count = max(SMALL // space.n, 2)
        signs = probe_stream().integers(0, 2, (width, count)) * 2.0 - 1
        whitening = whitening @ signs / math.sqrt(count)
    basis = columns @ np.pad(whitening, ((0, space.q + 2 - width), (0, 0)))
    if space.spatial.design.has_constant and not space.hidden:
        basis -= d @ basis / d.sum()
    image = space.lag.multiply(lag, d[:, None] * basis, transposed=True, tolerance=1e-3)
    return space.periods * space.unit_means(np.einsum("ic,ic->i", basis, image))


def _in_user_units(regression: SpatialRegression, solution: Solution) -> tuple[Array, Array]:
    """The q + 2 coefficients, and their derivatives in those of the likelihood."""
    space, (origin, to_slopes) = regression.space, regression.to_user
    mapping = np.zeros((space.q + 2, space.q + 2))
    mapping[:-2, :-1] = to_slopes
    mapping[-2, -2], mapping[-1, -1] = 1 / space.lag.scale, 1 / space.error.scale
    internal = np.zeros(space.q + 2)
    internal[: space.width(solution.name)] = solution.innovations.slopes
    internal[-2:] = solution.peak.lag, solution.peak.error
    return np.append(origin, [0, 0]) + mapping @ internal, mapping


def _log_likelihood(likelihood: Likelihood, peak: Peak, innovations: Array) -> float:
    space, d = likelihood.space, likelihood.d
    variance = max(d @ innovations**2 / space.n, 1e-300)
    value = np.log(d).sum() / 2 - space.n / 2 * (math.log(2 * math.pi * variance) + 1)
    for operator, t in ((space.lag, peak.lag), (space.error, peak.error)):
        if t:
            sums = operator.power_sums(np.ones(operator.n), operator.powers_for(t))
            value += space.periods * log_series(np.array([t]))[0] @ sums
    return float(value)


def _r_squared(space: ModelSet, y: Array, innovations: Array) -> float:
    stacked = space.stacking.stack(y).reshape(-1, space.periods)
    if space.spatial.design.has_constant:
        stacked = stacked - stacked.mean(axis=0 if space.hidden else None)
    return float(1 - innovations @ innovations / np.vdot(stacked, stacked))
