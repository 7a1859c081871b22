"""The moment tests of any of the eight models on one outcome, with their bootstrap."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..bootstrap import Inference
from ..engine.arrays import Array, column_norms
from ..engine.hypotheses import UNIDENTIFIED, Hypothesis, Moments
from ..errors import InputError
from ..estimation.gmm.fitting import Estimate, Problem
from ..estimation.gmm.objective import ERROR, LAG
from ..estimation.model import check_size
from ..methods import METHODS
from ..results.diagnostics import Diagnostics
from ..results.models import MODELS
from ..results.statistic import SpatialFit
from .comparison import Comparison
from .conclusion import NullWorld, Plan, conclude, outcomes, undefined
from .moment_estimates import in_units
from .setting import Sample

METHOD = METHODS["moments"]
UNSEEN = "the moments cannot tell this effect from those in the model."
DRAWS_PER_TASK = 20


class Fitted:
    """One outcome, with each model's estimate once it is asked for."""

    def __init__(
        self, comparison: Comparison, sample: Sample, endogenous: Array | None = None
    ) -> None:
        endogenous = comparison.endogenous.values if endogenous is None else endogenous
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
        fit = self._in_units(name)
        return Diagnostics({k: replace(t, null_fit=fit) for k, t in tests.items()}, tests.notes)

    def _in_units(self, name: str) -> SpatialFit:
        estimate = self.estimate(name)
        return in_units(self.comparison, self.sample, self.problem, self._others, estimate, name)

    @cached_property
    def _others(self) -> Array:
        setting, lag = self.comparison.setting, self.comparison.lag
        lags = setting.lags_of(lag, self.comparison.terms.columns)
        columns = np.hstack([lag.matrix @ self.sample.y, self.endogenous, lags])
        return setting.design.coordinates(columns)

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
        conditions, fit = comparison.conditions, self._in_units(name)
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
                Fitted(comparison, Sample(setting, outcome), endogenous).outcomes(name, plan)
            )
        return np.concatenate(values, axis=-1)
