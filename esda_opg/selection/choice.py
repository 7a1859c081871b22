"""The choice that a search gives, with its tests and its fits left until they are read."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..errors import Caution
from ..models.catalog import MODELS
from ..models.spreg_recipes import SpregRecipes
from ..results.choice import ModelChoice
from ..results.diagnostics import Diagnostics
from ..results.estimates import Estimates
from ..results.statistic import Statistic
from .adequacy import ALL_REJECTED, Adequacy
from .by_moments import rank_by_moments
from .search import Pair, Search

if TYPE_CHECKING:
    import pandas as pd

CRITERIA = ("likelihood", "moments")


class Fits(Mapping[str, Estimates]):
    """Estimates by name, each made on first use."""

    def __init__(self, search: Search, pairs: Mapping[str, Pair]) -> None:
        self._search, self._pairs = search, pairs

    def __getitem__(self, name: str) -> Estimates:
        return self._search.fit(self._pairs[name])

    def __contains__(self, name: object) -> bool:
        return name in self._pairs

    def __iter__(self) -> Iterator[str]:
        return iter(self._pairs)

    def __len__(self) -> int:
        return len(self._pairs)

    def __repr__(self) -> str:
        return f"<Estimates of {', '.join(self)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class LazyChoice(ModelChoice):
    """A choice whose moment tests cost nothing until they are read."""

    _search: Search
    _adequacy: Adequacy
    _by_moments: bool

    def __init__(self, **known: Any) -> None:
        vars(self).update(known)

    def _with_estimates(self, name: str, test: Statistic) -> Statistic:
        """There is one set of estimates, so those of the moments are not shown."""
        return test if self._by_moments else replace(test, null_fit=self.estimates.get(name))

    @cached_property
    def adequate(self) -> list[str]:
        return [name for name in self.scores if not self._adequacy.overall(name).rejects()]

    @cached_property
    def tests(self) -> Diagnostics:
        tests = {name: self._with_estimates(name, self._adequacy.overall(name)) for name in MODELS}
        return Diagnostics(tests, self._adequacy.notes)

    @cached_property
    def specification(self) -> Diagnostics:
        tests = self._adequacy.specification(self.best)
        return Diagnostics(
            {k: self._with_estimates(self.best, t) for k, t in tests.items()}, tests.notes
        )

    @cached_property
    def notes(self) -> list[str]:
        notes = [*self._search.estimates(self.best).notes]
        if not self.adequate:
            notes.append(Caution(ALL_REJECTED))
        elif self.best not in self.adequate:
            notes.append(
                f"{self.best} has the lowest score, but its overall test rejects it. The best "
                f"model that is not rejected is {self.adequate[0]}."
            )
        notes += self._adequacy.notes + self._search.notes(self.best, self.close)
        return list(dict.fromkeys(notes))

    @cached_property
    def weights_table(self) -> "pd.DataFrame | None":
        return self._search.weights_table()

    @cached_property
    def refit(self) -> SpregRecipes:
        data, space = self._search.data, self._search.space
        x, (lag,), (error,) = space.spatial.x, data.weights.lag, data.weights.error
        marks = [j in space.terms.columns for j in range(1, len(x.names))]
        matrices = {one: one.matrix.copy() for one in {lag, error}}
        unlike = (
            "panels" if data.grid else "" if data.obs_weights is None else "observation weights"
        )
        return SpregRecipes(
            data.y.values,
            x.values,
            data.y.names[0],
            x.names,
            marks,
            matrices[lag],
            matrices[error],
            lag.labels,
            unlike,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """It is stored as a plain choice, whole."""
        return ModelChoice, tuple(getattr(self, own.name) for own in fields(self))


def choice_of(search: Search, adequacy: Adequacy, criterion: str = "likelihood") -> ModelChoice:
    ranking = search.ranking
    pairs = {name: Pair(search.weights, name, ranking.peaks[name][0]) for name in ranking.criteria}
    scores, close, rivals = ranking.criteria, ranking.close, search.rivals
    if criterion == "moments":
        scores, close = rank_by_moments(adequacy.moments)
        rivals = {name: pairs[name] for name in close if name in pairs}
    return LazyChoice(
        best=next(iter(scores)),
        close=close,
        scores=scores,
        small_sample=search.small_sample,
        estimates=Fits(search, pairs),
        rivals=Fits(search, rivals),
        best_weights=search.best_weights,
        _search=search,
        _adequacy=adequacy,
        _by_moments=criterion == "moments",
    )
