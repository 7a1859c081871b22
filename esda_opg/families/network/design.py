"""What the three frameworks share: the checked data, the null values and the hypotheses."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...bootstrap import Inference
from ...engine.arrays import Array, column_norms
from ...engine.hypotheses import Hypothesis, Information, Moments, identify
from ...engine.projection import ROUNDING, Projector, orthonormalise
from ...errors import InputError, first_few
from ...estimation.solver import NoEstimate
from ...inputs.variables import Columns, unit_scale
from ...inputs.weights import Weights
from ...procedure.conclusion import conclude, outcomes, undefined
from ...procedure.setting import PERFECT_FIT
from ...results.diagnostics import Diagnostics
from ...results.statistic import Statistic
from ..dependence import dependence_hypotheses

LAG, ERROR = 0, 1  # positions among the scores; the contextual ones follow
FIXED = (
    "once group effects are removed, this effect is not identified: as in groups of equal size "
    "whose members are all linked (under gmm and het, in such groups of any size)."
)
REPEATED = (
    "the effects are not identified apart: within groups, the scores for lag, error and peers' "
    "traits repeat one another. It takes a regressor whose network lag is not in the model."
)
NO_TRAITS = "peers' traits are not identified: the group effects and the regressors span them."
REDUCED = (
    "robust_contextual has one degree of freedom fewer than contextual: one combination of "
    "peers' traits cannot be told apart from a lag together with error dependence."
)


@dataclass(frozen=True)
class Network:
    """Units in groups of two or more, and the values of the effects under the null."""

    x: Columns
    traits: Columns
    lag: Weights
    error: Weights
    groups: Array
    null_lag: float
    null_error: float
    null_traits: Array


class Scored(NamedTuple):
    """Moments in the order lag, error, any traits, then ``nuisance`` that all tests adjust for."""

    moments: Moments
    information: Information
    nuisance: range = range(0)


class Framework(ABC):
    """One way to score the model. ``x`` and ``traits`` are what is left after the group effects."""

    name: str

    def __init__(self, network: Network, within: Projector) -> None:
        self.network, self.within, self.notes = network, within, []
        self.null = np.array([network.null_lag, network.null_error])
        raw_traits = network.lag.matrix @ network.traits.values
        raw = np.hstack([network.x.values, raw_traits])
        columns, k = self.demean(raw), len(network.x.names)
        self.basis, kept = orthonormalise(columns, column_norms(raw))
        if absorbed := [network.x.names[j] for j in range(k) if j not in kept]:
            raise InputError(
                f"{first_few(absorbed)}: constant within groups, or collinear with other "
                "regressors once the group effects are removed. Drop them; the group effects "
                "already account for whatever is constant within groups."
            )
        if within.freedom - len(kept) < 3:
            raise InputError("The group effects and regressors leave too few degrees of freedom.")
        self.own = k  # the leading columns of the basis span x; the others are peers' traits
        self.trait_count = len(kept) - k
        lost = [name for j, name in enumerate(network.traits.names) if k + j not in kept]
        if lost:
            self.notes.append(
                f"Peers' {first_few(lost)} add nothing to the group effects and the other "
                "columns, and are left out."
            )
        # Undemeaned columns that demean to the basis; only these may be multiplied by weights.
        self.raw_basis = np.linalg.solve((self.basis.T @ columns[:, kept]).T, raw[:, kept].T).T
        self.known_traits = raw_traits @ network.null_traits[:, None]

    def demean(self, block: Array) -> Array:
        # Twice, since sums over a large group round.
        return self.within.residual(self.within.residual(block))

    @abstractmethod
    def score(self, y: Array, offset: Array | None, free: list[int]) -> Scored:
        """Score the model with the ``free`` spatial coefficients estimated and the rest at null.

        Without an offset, peers' traits are estimated. With one, they are held at it and scored.
        """

    def run(self, y: Array, conditional: bool) -> Diagnostics:
        scale = unit_scale(y)
        y, offset = y / scale, self.known_traits / scale
        spatial = self._worded(dependence_hypotheses([LAG], [ERROR]))
        rounds: list[tuple[Mapping[str, Hypothesis], Array | None, list[int]]] = [
            (spatial, None, [])
        ]
        traits = self._contextual()
        if self.network.traits.names:
            rounds.append(({key: traits[key] for key in list(traits)[:2]}, offset, []))
        if conditional:
            for key, other in (("lag", ERROR), ("error", LAG)):
                null = spatial[key].null.split(",")[0] + ", with the other effect estimated"
                hypothesis = replace(spatial[f"robust_{key}"], null=null)
                rounds.append(({f"conditional_{key}": hypothesis}, None, [other]))
            if self.network.traits.names:
                key = "conditional_contextual"
                rounds.append(({key: traits[key]}, offset, [LAG, ERROR]))

        tests: dict[str, Statistic] = {}
        perfect = self._fits_perfectly(y)
        for hypotheses, known, free in rounds:
            reason = PERFECT_FIT if perfect else None
            if known is not None and not self.trait_count:
                reason = NO_TRAITS
            # What cannot be identified at the null cannot be estimated either.
            needed = {(): [], (ERROR,): ["error"], (LAG,): ["lag"]}.get(tuple(free), ["joint"])
            reason = reason or next((tests[key].reason for key in needed), None)
            tests |= self._test(hypotheses, y, known, free, reason)
        robust = tests.get("robust_contextual")
        reduced = robust and not robust.reason and robust.df < self.trait_count
        return Diagnostics(tests, self.notes + [REDUCED] * bool(reduced))

    def _test(
        self,
        hypotheses: Mapping[str, Hypothesis],
        y: Array,
        offset: Array | None,
        free: list[int],
        reason: str | None,
    ) -> dict[str, Statistic]:
        moments = None
        if not reason:
            try:
                moments, information, nuisance = self.score(y, offset, free)
                wider = {
                    k: replace(h, against=[*nuisance, *h.against]) for k, h in hypotheses.items()
                }
                hypotheses = identify(wider, information, FIXED, REPEATED)
            except NoEstimate as failure:
                reason = f"the null model could not be fitted: {failure}."
        if reason:
            hypotheses = undefined(hypotheses, reason)
        return dict(conclude(self.name, hypotheses, outcomes(moments, hypotheses), Inference()))

    def _fits_perfectly(self, y: Array) -> bool:
        left = self.demean(y - self.null[LAG] * (self.network.lag.matrix @ y))
        length = np.linalg.norm(Projector(self.basis).residual(left))
        return bool(length <= 1e-10 * np.linalg.norm(left) + 4 * ROUNDING * np.linalg.norm(y))

    def _worded(self, hypotheses: dict[str, Hypothesis]) -> dict[str, Hypothesis]:
        def worded(null: str) -> str:
            if self.null[LAG]:
                null = null.replace("no spatial lag", f"lag = {self.null[LAG]:g}")
                null = null.replace("a weak spatial lag", f"a lag near {self.null[LAG]:g}")
            if self.null[ERROR]:
                null = null.replace("no error dependence", f"error = {self.null[ERROR]:g}")
                null = null.replace("weak error dependence", f"error near {self.null[ERROR]:g}")
            return null

        return {key: replace(h, null=worded(h.null)) for key, h in hypotheses.items()}

    def _contextual(self) -> dict[str, Hypothesis]:
        values = self.network.null_traits
        listed = ", ".join(f"{value:g}" for value in values)
        null = f"peers' traits have effects ({listed})" if values.any() else "no contextual effects"
        tested, spatial = range(2, 2 + self.trait_count), (ERROR, LAG)
        return self._worded(
            {
                "contextual": Hypothesis(
                    f"{null}, given no spatial lag and no error dependence", tested
                ),
                "robust_contextual": Hypothesis(
                    f"{null}, allowing a weak spatial lag and weak error dependence",
                    tested,
                    spatial,
                    reducible=True,
                ),
                "conditional_contextual": Hypothesis(
                    f"{null}, with lag and error estimated", tested, spatial, reducible=True
                ),
            }
        )
