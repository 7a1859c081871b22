"""The part of a report that comes from the models, alike for a cross-section and a panel."""

from dataclasses import dataclass, replace
from typing import Any

from ..diagnostics.suite import Request, Suite
from ..inputs.model_data import ModelData
from ..models.catalog import ModelOptions
from ..models.design import SpatialDesign
from ..selection.choice import choice_of, named_fit
from ..selection.search import Search, sets_of
from .opening import for_one_model, from_verdict
from .reading import CODE, Findings, conditional_evidence

SKIPPED = (
    "The comparison of models is more often right, and gives estimates and impacts: leave out {}."
)
PYTHON = "print(report.estimates)"


@dataclass(frozen=True)
class Wanted:
    """What a report is to hold beside its tests. The checks are numbers of replications."""

    options: ModelOptions
    choose: bool
    size_check: int
    choice_check: int

    @property
    def fits(self) -> bool:
        return self.choose or self.options.model != "best"


class Answer:
    """The ``search`` for the model to show, and the ``data`` under that model's weights."""

    def __init__(
        self,
        data: ModelData,
        request: Request,
        wanted: Wanted,
        spatial: SpatialDesign | None = None,
    ) -> None:
        options, make_set = wanted.options, sets_of(data, wanted.options.lagged, spatial)
        self._request, self.search = request, Search(data, options, request.inference, make_set)
        self.data, self._comparison = self.search.data, self.search if wanted.choose else None
        if wanted.choose and options.model != "best":
            self._comparison = Search(
                data, replace(options, model="best"), request.inference, make_set
            )

    def fields(self, suite: Suite) -> tuple[Findings, list[str], dict[str, Any]]:
        """The findings, the notes and the report's other fields."""
        search = self._comparison
        if search is None:
            fit = named_fit(self.search)
            return for_one_model(fit, self.data) | {CODE: PYTHON}, fit.notes, {"estimates": fit}
        inference, more = self._request.for_moments(search.space.n)
        is_alike = search.weights == self.search.weights or self.data.grid is not None
        choice = choice_of(search, inference, suite=suite if is_alike else None)
        fit = choice.estimates[choice.best] if search is self.search else named_fit(self.search)
        assert choice.conclusion is not None
        verdict = replace(choice.conclusion, shown=fit.model)
        findings = from_verdict(verdict, choice, fit, self.data)
        findings["Evidence"] += conditional_evidence(suite)
        notes = fit.notes + choice.notes + (more if verdict.tested else [])
        return (
            findings | {CODE: PYTHON},
            notes,
            {"estimates": fit, "choice": choice, "verdict": verdict},
        )
