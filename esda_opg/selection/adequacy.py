"""The moment tests of the models in a choice, each run when it is first asked for."""

from dataclasses import replace
from functools import cached_property

from ..diagnostics.bootstrap import Inference
from ..diagnostics.conclusion import conclude, outcomes
from ..diagnostics.moments.api import left_out_of
from ..diagnostics.moments.design import NULLS, MomentDesign
from ..diagnostics.moments.tests import MomentTests
from ..diagnostics.ols_fit import fit_ols
from ..engine.hypotheses import Hypothesis
from ..models.catalog import MODELS
from ..models.design import lagged_columns, regressor_columns
from ..results.diagnostics import Diagnostics
from ..results.statistic import Statistic
from .search import Search

ALL_REJECTED = (
    "Every model is rejected at 5%, so the best is only the nearest. The weights or the "
    "regressors are probably at fault: try other weights, or look for a missing regressor."
)
NOT_IN_PANELS = "the moment tests do not cover panels."


class Adequacy:
    def __init__(self, search: Search, inference: Inference) -> None:
        self._search, self._inference = search, replace(inference, alternative="two-sided")
        self._results: dict[tuple[str, str], Diagnostics] = {}

    @cached_property
    def moments(self) -> MomentTests:
        space, data = self._search.space, self._search.data
        ols_fit = fit_ols(space.spatial, data.y.values, data.obs_weights)
        # With nothing to lag, other regressors' lags still tell a lag from error dependence.
        sources = (
            space.lagged
            or lagged_columns(space.spatial, None)
            or regressor_columns(space.spatial, ())
        )
        return MomentTests(MomentDesign(ols_fit.spatial, space.lagged, sources, {}), ols_fit)

    def overall(self, name: str) -> Statistic:
        test = self._run(name, "overall")["overall"]
        return replace(test, test=name, null=f"the {MODELS[name].title} model is right")

    def specification(self, name: str) -> Diagnostics:
        results = [self._run(name, key) for key in left_out_of(name)]
        tests = {key: test for own in results for key, test in own.items()}
        return Diagnostics(tests, [note for own in results for note in own.notes])

    @property
    def notes(self) -> list[str]:
        """Those of the tests that have run."""
        own = self.moments.comparison.notes if "moments" in vars(self) else []
        return own + [note for tests in self._results.values() for note in tests.notes]

    def _run(self, name: str, key: str) -> Diagnostics:
        if (name, key) not in self._results:
            in_panel = self._search.data.grid is not None
            if reason := self._search.space.obstacle(name) or (NOT_IN_PANELS if in_panel else None):
                plan = {key: Hypothesis(NULLS[key], [], reason=reason)}
                tests = conclude("moments", plan, outcomes(None, plan), self._inference)
            else:
                tests = self.moments.test(name, [key], self._inference)
            self._results[name, key] = tests
        return self._results[name, key]
