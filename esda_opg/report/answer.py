"""The part of a report that comes from the models, alike for a cross-section and a panel."""

from collections.abc import Callable
from typing import Any

from ..diagnostics.request import Request
from ..diagnostics.suite import Suite
from ..errors import Caution, option
from ..inputs.model_data import ModelData
from ..models.catalog import MODELS
from ..models.doubts import REWEIGHTED
from ..results.estimates import Estimates
from ..results.statistic import Statistic
from ..selection.adequacy import ALL_REJECTED, Adequacy
from ..selection.choice import choice_of
from ..selection.influence import deciding_units
from ..selection.search import Search
from .opening import for_one_model, from_verdict, which_weights
from .reading import CODE, Findings, conditional_evidence, p_of, variance_finding
from .verdict import judge

SLOW_MOMENTS = 3e9  # rows times squared columns, past which a report runs no moment tests
NOT_TESTED = (
    "With so many rows and columns the models' overall tests are slow, so the text and the page "
    "leave them out. JSON and the choice's tests have them."
)
SKIPPED = (
    "The comparison of models is more often right, and gives estimates and impacts: leave out {}."
)
PYTHON = "print(report.estimates)"


class Answer:
    """The search over models, with the estimates to show and the data under their weights."""

    def __init__(
        self, data: ModelData, request: Request, search: Callable[[ModelData], Search]
    ) -> None:
        self._request, self._again, self.search = request, search, search(data)
        model = self.search.best if request.model == "best" else request.model
        pair = self.search.best_for(model)
        self.estimates, self.data = self.search.fit(pair), self.search.data_under(pair.weights)

    def fields(self, suite: Suite) -> tuple[Findings, list[str], dict[str, Any]]:
        """The findings, the notes and the report's other fields."""
        search, fit, request = self.search, self.estimates, self._request
        notes, known = list(fit.notes), dict[str, Any](estimates=fit)
        if not request.choose:
            return for_one_model(fit, self.data) | {CODE: PYTHON}, notes, known
        inference, more = request.for_moments(search.space.n)
        adequacy = Adequacy(search, inference)
        choice, is_section = choice_of(search, adequacy), self.data.grid is None
        tested = is_section and search.space.n * search.space.k**2 <= SLOW_MOMENTS
        verdict = judge(choice, fit.model, suite, adequacy if tested else None)

        findings = from_verdict(verdict, choice, fit, self.data)
        findings["Evidence"] += conditional_evidence(suite)
        for name in search.spilling:
            findings["Evidence"] += f" The 0/1 regressor {name} seems to spill over to neighbours."
        if MODELS[fit.model].lag and search.space.level_matters:
            findings["Evidence"] += (
                " With these weights the lag models depend on the origin of y: see the notes."
            )
        if (verdict.none_fits or fit.opposed) and not search.weights:
            findings["Evidence"] += f" To compare other weights, give {option('w', 'auto')}."
        findings["Variances"] = _variances(
            fit, adequacy.specification(choice.best)["variances"] if tested else None
        )
        if search.weights:
            findings["Which W"] = which_weights(choice)

        notes += [Caution(ALL_REJECTED)] if verdict.none_fits else []
        notes += deciding_units(search, self._again)
        notes += search.notes(choice.best, verdict.close) + adequacy.notes
        notes += more if tested else [NOT_TESTED] if is_section else []
        return findings | {CODE: PYTHON}, notes, known | {"choice": choice, "verdict": verdict}


def _variances(fit: Estimates, test: Statistic | None) -> str:
    if fit.variances == "equal":
        text = "As you asked, the estimates assume equal variances."
        return f"{text} A test rejects that ({p_of(test)})." if test and test.rejects() else text
    text = variance_finding(test) if test else "The standard errors allow unequal variances."
    if fit.reweighted:  # which is itself a sign of unequal variances
        return REWEIGHTED if test and not test.rejects() else f"{text} {REWEIGHTED}"
    return text
