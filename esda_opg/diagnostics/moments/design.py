"""The eight models on one design: their moments, and what it can identify."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...engine.arrays import Array
from ...engine.design import Design
from ...engine.hypotheses import Hypothesis
from ...inputs.matching.alignment import require_single
from ...inputs.variables import Columns
from ...models.catalog import MODELS, model_with
from ...models.design import SpatialDesign
from ...models.space import NO_TERMS, TRADE_PLACES
from ..conclusion import Plan, undefined
from .conditions import Conditions, Exogenous

NULLS = {
    "lag": "no spatial lag is left out",
    "error": "no error dependence is left out",
    "wx": "no lagged regressors are left out",
    "variances": "equal error variances",
    "overall": "the model leaves out no spatial effect",
}

TOO_FEW = "the design gives too few moments for so many parameters."
NO_SQUARE = "The weights have so many links that the moment in W squared is left out."


class MomentDesign:
    """``lagged`` lists the columns of X whose lags may enter.

    ``slx`` gives the order of each lag that is in X already. ``endogenous`` regressors come with
    their ``instruments``.
    """

    def __init__(
        self,
        spatial: SpatialDesign,
        lagged: list[int],
        sources: list[int],
        slx: Mapping[int, int],
        endogenous: Columns | None = None,
        instruments: Array | None = None,
    ) -> None:
        design, self.spatial = spatial.design, spatial
        self.lag, self.error = (require_single(side, "This test") for side in spatial.weights[:2])
        self.terms = spatial.lagged_terms(self.lag, lagged)
        self.endogenous = endogenous or Columns(np.empty((design.n, 0)), [])
        own = np.empty((design.n, 0)) if instruments is None else instruments
        to_lag = np.hstack([spatial.x.values[:, sources], own])
        if spatial.absorbs_level(self.lag) and spatial.absorbs_level(self.error):
            to_lag -= to_lag.mean(axis=0)
        # Lags in X count as lags here, so that a model has one test however it was given.
        self.plain = Design(np.delete(spatial.x.values, list(slx), axis=1)) if slx else design
        order = max([1, *slx.values()]) + 1
        sides = to_lag[:, : len(sources)], to_lag[:, len(sources) :]
        share = self.plain.projector.diagonal
        columns = Exogenous(
            design.basis, self.terms.basis, sides[0], sides[1], share, order, design.split
        )
        self.conditions = Conditions(columns, self.lag.matrix, self.error.matrix)
        self.notes = spatial.weights.all_notes()
        if not self.conditions.has_squares:
            self.notes.append(NO_SQUARE)

    def parameters(self, name: str) -> int:
        model, fixed = MODELS[name], self.spatial.design.k + len(self.endogenous.names)
        return fixed + model.lag + model.error + model.wx * len(self.terms.columns)

    def obstacle(self, name: str) -> str | None:
        """Why the design cannot identify this model, if so."""
        model, conditions, design = MODELS[name], self.conditions, self.spatial.design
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
