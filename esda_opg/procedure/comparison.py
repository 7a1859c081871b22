"""The moment tests of any of the eight models, on one design."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..bootstrap import Inference
from ..engine.arrays import Array, column_norms
from ..engine.design import Design
from ..engine.hypotheses import UNIDENTIFIED, Hypothesis, Moments
from ..errors import InputError
from ..estimation.gmm.conditions import Conditions, Exogenous
from ..estimation.gmm.fitting import Estimate, Problem
from ..estimation.gmm.objective import ERROR, LAG
from ..estimation.model import check_size
from ..inputs.matching.alignment import require_single
from ..inputs.variables import Columns
from ..methods import METHODS
from ..results.diagnostics import Diagnostics
from ..results.models import MODELS, model_with
from ..results.statistic import SpatialFit
from .conclusion import NullWorld, Plan, conclude, outcomes, undefined
from .setting import Sample, Setting

METHOD = METHODS["moments"]
NULLS = {
    "lag": "no spatial lag is left out",
    "error": "no error dependence is left out",
    "wx": "no lagged regressors are left out",
    "variances": "equal error variances",
    "overall": "the model leaves out no spatial effect",
}
NO_TERMS = "there is no regressor to lag."
TRADE_PLACES = "without a regressor whose lag is new to the model, lag and error can trade places."
TOO_FEW = "the design gives too few moments for so many parameters."
UNSEEN = "the moments cannot tell this effect from those in the model."
NO_SQUARE = "The weights have so many links that the moment in W squared is left out."
DRAWS_PER_TASK = 20


class Comparison:
    """``lagged`` lists the columns of X whose lags may enter.

    ``slx`` gives the order of each lag that is in X already. ``endogenous`` regressors come with
    their ``instruments``.
    """

    def __init__(
        self,
        setting: Setting,
        lagged: list[int],
        sources: list[int],
        slx: Mapping[int, int],
        endogenous: Columns | None = None,
        instruments: Array | None = None,
    ) -> None:
        design, self.setting = setting.design, setting
        self.lag, self.error = (require_single(side, "This test") for side in setting.weights[:2])
        self.terms = setting.lagged_terms(self.lag, lagged)
        self.endogenous = endogenous or Columns(np.empty((design.n, 0)), [])
        own = np.empty((design.n, 0)) if instruments is None else instruments
        to_lag = np.hstack([setting.x.values[:, sources], own])
        if setting.absorbs_level(self.lag) and setting.absorbs_level(self.error):
            to_lag -= to_lag.mean(axis=0)
        # Lags in X count as lags here, so that a model has one test however it was given.
        self.plain = Design(np.delete(setting.x.values, list(slx), axis=1)) if slx else design
        order = max([1, *slx.values()]) + 1
        sides = to_lag[:, : len(sources)], to_lag[:, len(sources) :]
        share = self.plain.projector.diagonal
        columns = Exogenous(
            design.basis, self.terms.basis, sides[0], sides[1], share, order, design.split
        )
        self.conditions = Conditions(columns, self.lag.matrix, self.error.matrix)
        self.notes = setting.weights.all_notes() + [NO_SQUARE] * (not self.conditions.has_squares)

    def parameters(self, name: str) -> int:
        model, fixed = MODELS[name], self.setting.design.k + len(self.endogenous.names)
        return fixed + model.lag + model.error + model.wx * len(self.terms.columns)

    def obstacle(self, name: str) -> str | None:
        """Why the design cannot identify this model, if so."""
        model, conditions, design = MODELS[name], self.conditions, self.setting.design
        spare = conditions.instruments.shape[1] - (self.parameters(name) - model.lag - model.error)
        if model.wx and not self.terms.columns:
            return NO_TERMS
        if model.lag and model.error and conditions.shared and spare < 1:
            return TRADE_PLACES
        if spare < 0 or model.lag + model.error > spare + len(conditions.mix):
            return TOO_FEW
        if (model.error and not len(conditions.mix)) or design.n < conditions.count + 3:
            return TOO_FEW
        return None

    def problem(self, sample: Sample, endogenous: Array | None = None) -> "Fitted":
        return Fitted(self, sample, self.endogenous.values if endogenous is None else endogenous)

    def plan(self, name: str, keys: Sequence[str]) -> Plan:
        """The tests of what this model leaves out."""
        effects = dict(zip(("lag", "error", "wx"), MODELS[name].effects, strict=True))
        sizes = {
            "wx": len(self.terms.columns),
            "variances": self.plain.slopes.shape[1],
            "overall": self.conditions.count - self.parameters(name),
        }
        plan = {}
        for key in keys:
            size, reason = sizes.get(key, 1), None
            if key in effects:
                reason = self.obstacle(model_with(**effects | {key: True}))
            elif size < 1:
                reason = TOO_FEW if key == "overall" else "no regressor could drive the variance."
            plan[key] = Hypothesis(NULLS[key], range(size), reason=reason, signed=key not in sizes)
        reason = self.obstacle(name)
        return undefined(plan, f"the model is not identified: {reason}") if reason else plan


class Fitted:
    """One outcome, with each model's estimate once it is asked for."""

    def __init__(self, comparison: Comparison, sample: Sample, endogenous: Array) -> None:
        self.comparison, self.sample, self.endogenous = comparison, sample, endogenous
        setting, fit = comparison.setting, sample.fit
        lagged = setting.lag_residual(comparison.lag, sample.y - fit.level, fit.level)
        rest = setting.design.regress(endogenous).residuals
        self.problem = Problem(comparison.conditions, np.hstack([fit.residuals, lagged, rest]))
        self._estimates: dict[str, Estimate] = {}

    def estimate(self, name: str) -> Estimate:
        if name not in self._estimates:
            self._estimates[name] = self.problem.fit(self.problem.free(*MODELS[name].effects))
        return self._estimates[name]

    def test(self, name: str, keys: Sequence[str], inference: Inference) -> Diagnostics:
        """The tests of one model, each with the model's estimates."""
        plan = self.comparison.plan(name, keys)
        plan = undefined(plan, self.sample.reason) if self.sample.reason else plan
        if self.sample.reason or self.comparison.obstacle(name):
            return conclude(METHOD.name, plan, outcomes(None, plan), inference)
        plan = {key: self._checked(name, key, hypothesis) for key, hypothesis in plan.items()}
        worlds = partial(self._worlds, name, inference)
        tests = conclude(METHOD.name, plan, self.outcomes(name, plan), inference, worlds)
        fit = estimates(self, name)
        return Diagnostics({k: replace(t, null_fit=fit) for k, t in tests.items()}, tests.notes)

    def _left_out(self, name: str, key: str) -> tuple[Array, Array]:
        """The Jacobian's columns for an effect, less what the free ones span; and their sizes."""
        estimate = self.estimate(name)
        places = {"lag": [LAG], "error": [ERROR], "wx": self.problem.terms.tolist()}[key]
        columns, free = (
            estimate.jacobian[:, places],
            np.linalg.qr(estimate.jacobian[:, estimate.free])[0],
        )
        return columns - free @ (free.T @ columns), column_norms(columns)

    def _checked(self, name: str, key: str, hypothesis: Hypothesis) -> Hypothesis:
        if hypothesis.reason or key in ("variances", "overall"):
            return hypothesis
        columns, sizes = self._left_out(name, key)
        least = np.linalg.svd(columns / np.maximum(sizes, 1e-300), compute_uv=False)[-1] ** 2
        return hypothesis if least > UNIDENTIFIED else replace(hypothesis, reason=UNSEEN)

    def outcomes(self, name: str, plan: Plan) -> Array:
        estimate, values = self.estimate(name), outcomes(None, plan)
        for row, (key, hypothesis) in zip(values, plan.items(), strict=True):
            if hypothesis.reason:
                continue
            if key == "overall":
                row[0] = estimate.overall
            elif key == "variances":  # Koenker's studentised form
                squares = self.innovations(name)[:, 0] ** 2
                squares -= squares.mean()
                explained = self.comparison.plain.slopes.T @ squares
                row[0] = explained @ explained / max(np.mean(squares**2), 1e-300)
            else:  # the C(α) form
                columns = self._left_out(name, key)[0]
                gram = (columns.T @ columns)[..., None]
                scores = Moments(-columns.T @ estimate.moments[:, None], gram, gram)
                row[:] = outcomes(scores, {key: hypothesis})[0]
        return values

    def innovations(self, name: str) -> Array:
        """In the data's order, and in the units of the sample's y."""
        problem = self.problem
        innovations = problem.innovations(self.estimate(name).theta)
        return problem.sizes[0] * innovations[problem.conditions.inverse_rows, None]

    def _worlds(self, name: str, inference: Inference, plan: Plan) -> Iterator[NullWorld]:
        if inference.residuals == "unrestricted":
            raise InputError(
                "These tests draw from the fitted model only; use restricted residuals."
            )
        if MODELS[name].lag or MODELS[name].error:
            check_size(len(self.sample.y), "At this size the tests need no bootstrap.")
        n, wild = len(self.sample.y), {key: h for key, h in plan.items() if key != "variances"}
        # A wild draw would keep the unequal variances that are under test.
        batches = (
            (wild, inference.scheme_for(METHOD)),
            ({k: plan[k] for k in plan if k not in wild}, "iid"),
        )
        for batch, scheme in batches:
            if batch:
                source = np.arange(n, dtype=float) if scheme == "iid" else np.ones(n)
                draw = partial(self._on_draws, name, batch, scheme == "iid")
                yield NullWorld(list(batch), draw, source[:, None], scheme, DRAWS_PER_TASK)

    def _on_draws(self, name: str, plan: Plan, resampled: bool, draws: Array) -> Array:
        """A draw gives each unit a multiplier, or another unit's (centred) row number.

        The same one serves the innovations and the endogenous regressors' first-stage residuals.
        """
        comparison, setting, y = self.comparison, self.sample.setting, self.sample.y
        conditions, fit = comparison.conditions, estimates(self, name)
        model = setting.model("sarar", [comparison.lag], [comparison.error])
        lag, error = model.filters(np.concatenate([fit.lag, fit.error]))
        slopes = fit.betas[len(fit.betas) - self.endogenous.shape[1] :, None] / self.sample.scale
        innovations, instruments = (
            self.innovations(name),
            conditions.instruments[conditions.inverse_rows],
        )
        mean = lag.apply(y) - self.endogenous @ slopes - error.solve(innovations)
        expected = instruments @ (instruments.T @ self.endogenous)
        noise = np.hstack(
            [
                innovations * np.sqrt(setting.design.span.reciprocal)[:, None],
                self.endogenous - expected,
            ]
        )
        values = []
        for draw in draws.T:
            rows = np.rint(draw + (len(y) - 1) / 2).astype(int) if resampled else None
            drawn = noise * draw[:, None] if rows is None else noise[rows] - noise.mean(axis=0)
            endogenous = expected + drawn[:, 1:]
            outcome = lag.solve(mean + endogenous @ slopes + error.solve(drawn[:, :1]))
            values.append(
                comparison.problem(Sample(setting, outcome), endogenous).outcomes(name, plan)
            )
        return np.concatenate(values, axis=-1)


def estimates(fitted: Fitted, name: str) -> SpatialFit:
    """θ and its standard errors in the user's units. Without lag or error, plain least squares."""
    comparison, sample, problem = fitted.comparison, fitted.sample, fitted.problem
    design, terms, model = comparison.setting.design, comparison.terms, MODELS[name]
    estimate, conditions, count = fitted.estimate(name), comparison.conditions, len(problem.sizes)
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
    raw = np.hstack([comparison.lag.matrix @ sample.y, fitted.endogenous, terms.raw])
    first = raw.shape[1]
    coordinates = -design.basis.T @ raw @ slopes[:first]
    coordinates[:, first:-1] += problem.sizes[0] * np.eye(design.k)
    on_x = design.betas(coordinates, 0.0)
    on_wx = slopes[problem.terms] if model.wx else slopes[:0]
    rows = np.vstack(
        [sample.scale * np.vstack([on_x, on_wx, slopes[problem.endogenous]]), slopes[[LAG, ERROR]]]
    )
    values = rows @ theta
    values[: design.k] += sample.scale * design.betas(
        sample.fit.coordinates[:, 0], float(sample.fit.level[0])
    )
    errors = np.sqrt(np.maximum(np.einsum("ia,ia->i", rows @ covariance, rows), 0))
    errors[-2:][~estimate.free[[LAG, ERROR]] | estimate.at_boundary[[LAG, ERROR]]] = np.nan
    x_names = comparison.setting.x.names
    lags = [f"W_{x_names[j]}" for j in terms.columns] if model.wx else []
    return SpatialFit(
        lag=values[-2:-1],
        error=values[-1:],
        betas=values[:-2],
        sigma2=float(np.mean((sample.scale * problem.sizes[0] * problem.innovations(theta)) ** 2)),
        loglik=np.nan,
        estimator="ols" if plain else "gmm",
        names=(*x_names, *lags, *comparison.endogenous.names),
        standard_errors=errors,
    )
