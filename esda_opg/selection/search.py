"""Ranking every pair of weights and model, and fitting any of them on request."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ..diagnostics.bootstrap import Inference
from ..diagnostics.ols_fit import fit_ols
from ..errors import InputError, first_few
from ..inputs.model_data import ModelData
from ..models.catalog import MODELS
from ..models.design import SpatialDesign
from ..models.doubts import entangled_columns
from ..models.estimation import estimates_of
from ..models.likelihood import Peak
from ..models.ranking import MARGIN, Ranking
from ..models.regression import SpatialRegression
from ..models.space import ModelSpace, balanced_panel, cross_section
from ..models.spillovers import spilling_dummies
from ..models.weighting import Weighting, first_step, general_peaks
from ..parallel import run_in_threads
from ..results.estimates import Estimates

if TYPE_CHECKING:
    import pandas as pd

SMALL_SAMPLE = 100  # residual degrees of freedom
Result = TypeVar("Result")


class NoChoice(InputError):
    """The data support no comparison of models."""


class Pair(NamedTuple):
    """A model under some weights, at one of its peaks."""

    weights: str
    model: str
    peak: Peak


class Search:
    """The models under each candidate. All share one first step, so their likelihoods compare.

    ``weights`` names the best candidate, ``data`` are the data under it and ``ranking`` its
    models. Without candidates the name is empty.
    """

    def __init__(
        self,
        data: ModelData,
        make_space: Callable[[ModelData], ModelSpace],
        variances: str,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self._candidates, self.variances = dict(data.candidates) or {"": data}, variances
        self._n_jobs, self._progress = n_jobs, progress
        self._charge, self._y = 2 * math.log(len(self._candidates)), data.y.values
        self._spaces: dict[str, ModelSpace] = {}
        self._fits: dict[Pair, Estimates] = {}
        self.spilling: list[str] = []  # the dummies that were found to spill over

        def equal_height(name: str) -> float:
            self._spaces[name] = space = make_space(self._candidates[name])
            if space.obstacle("ols"):
                raise NoChoice(f"No model can be chosen: {space.obstacle('ols')}")
            if len(self._candidates) == 1:
                return 0.0
            likelihood = Weighting(space.obs_weights).likelihood(self._regression(name))
            return max(
                peak.height for peak in general_peaks(likelihood, np.ones(space.lag.n)).values()
            )

        heights = self._for_each(equal_height)
        likeliest = max(heights, key=heights.__getitem__)
        regression = self._first_step(likeliest)
        if len(self._candidates) == 1:
            self.weights, self.ranking = likeliest, Ranking(regression, self._weighting)
            self._standings = {likeliest: self.ranking.standings}
        else:
            del regression
            self._standings = self._for_each(lambda name: self._ranking(name).standings)
            self.weights = min(
                self._standings, key=lambda name: round(self._standings[name][0].criterion, 5)
            )
            self.ranking = self._ranking(self.weights)
        self.best, self.space = self.ranking.best, self.ranking.space
        self.data = self._with_entangled(self._candidates[self.weights])

    def _first_step(self, name: str) -> SpatialRegression:
        regression = self._regression(name)
        self._weighting = first_step(regression, self.variances)
        if spilling := spilling_dummies(regression, self._weighting):
            self.spilling = [regression.space.spatial.x.names[j] for j in spilling]
            for key, space in self._spaces.items():
                self._spaces[key] = replace(space, lagged=sorted(space.lagged + spilling))
            regression = self._regression(name)
            self._weighting = first_step(regression, self.variances)
        return regression

    def _regression(self, name: str) -> SpatialRegression:
        # A copy of the space, so that what it works out is freed with the regression.
        return SpatialRegression(
            replace(self._spaces[name]) if self._charge else self._spaces[name], self._y
        )

    def _ranking(self, name: str) -> Ranking:
        return Ranking(self._regression(name), self._weighting, self._charge)

    def _for_each(self, work: Callable[[str], Result]) -> dict[str, Result]:
        """Candidates take turns, or share threads, and each frees its memory when it is done."""
        if len(self._candidates) == 1:
            return {name: work(name) for name in self._candidates}

        def lean(name: str) -> Result:
            result = work(name)
            self._spaces[name].lag.release()
            return result

        names = list(self._candidates)
        return dict(
            zip(
                names,
                run_in_threads(lean, names, "weights", self._n_jobs, self._progress),
                strict=True,
            )
        )

    def _with_entangled(self, data: ModelData) -> ModelData:
        dummies = self.space.spatial.design.is_indicator
        x = self.space.spatial.x
        if data.grid is not None:
            x, dummies = data.x, np.zeros(len(data.x.names), bool)
        found = {*data.entangled, *entangled_columns(x, self.space.lag.given, dummies)}
        return replace(data, entangled=[name for name in x.names if name in found])

    def estimates(self, name: str) -> Estimates:
        """A model under the best weights."""
        if name not in self.ranking.peaks:
            raise InputError(f"The model {name} cannot be fitted: {self.space.obstacle(name)}")
        return self.fit(Pair(self.weights, name, self.ranking.peaks[name][0]))

    def fit(self, pair: Pair) -> Estimates:
        if pair not in self._fits:
            ranking = self.ranking if pair.weights == self.weights else self._ranking(pair.weights)
            data = replace(self._candidates[pair.weights], entangled=self.data.entangled)
            fit = estimates_of(ranking, data, self.variances, pair.model, pair.peak)
            if MODELS[pair.model].wx:
                fit.notes.extend(self._spill_notes())
            self._fits[pair] = fit
        return self._fits[pair]

    def data_under(self, weights: str) -> ModelData:
        return self._candidates[weights]

    def best_for(self, name: str) -> Pair:
        """A model under the weights that suit it best."""
        found = [
            (round(one.criterion, 5), i, Pair(weights, name, one.peak))
            for i, (weights, standings) in enumerate(self._standings.items())
            for one in standings
            if one.model == name
        ]
        if not found:
            raise InputError(f"The model {name} cannot be fitted: {self.space.obstacle(name)}")
        return min(found)[2]

    @cached_property
    def rivals(self) -> dict[str, Pair]:
        """Every pair but the best that is within the margin, by a description."""
        limit, found = self.ranking.criteria[self.best] + MARGIN, {}
        for weights, standings in self._standings.items():
            seen = set()
            for one in standings:
                elsewhere = weights != self.weights
                if one.criterion < limit and not (elsewhere and one.model == "ols"):
                    label = f"{one.model} at a second peak" if one.model in seen else one.model
                    label += f" with {weights}" if elsewhere else ""
                    found[label] = Pair(weights, one.model, one.peak)
                seen.add(one.model)
        del found[self.best]
        return found

    @property
    def best_weights(self) -> str | None:
        return self.weights if self.weights and self.best != "ols" else None

    def weights_table(self) -> "pd.DataFrame | None":
        import pandas as pd

        if not self.weights:
            return None
        lowest = self.ranking.criteria[self.best]

        def row(name: str) -> list[Any]:
            first = self._standings[name][0]
            totals = self.fit(Pair(name, first.model, first.peak)).impact_table[:, 2, 0]
            distance = max(first.criterion - lowest, 0.0)
            return [first.model, distance, distance < MARGIN, *totals]

        names = [f"total {name}" for name in self.estimates(self.best).regressors]
        columns = ["model", "distance", "close", *names]
        return pd.DataFrame.from_dict(self._for_each(row), "index", columns=columns).rename_axis(
            "weights"
        )

    @property
    def small_sample(self) -> bool:
        return self.space.n - self.space.k < SMALL_SAMPLE

    def notes(self, best: str, close: Sequence[str]) -> list[str]:
        """On the comparison as a whole."""
        notes = self._spill_notes()
        if close:
            notes.append(
                f"The data cannot tell {best} from {first_few(close, 7, str)}: choose on theory, "
                "or report what they have in common."
            )
        if self.small_sample:
            notes.append(
                f"With {self.space.lag.n} units the sample is small: the choice leans towards too "
                "simple a model, and the standard errors are rough."
            )
        if self.best_weights and self._charge:
            notes.append(
                f"The weights {self.weights} were chosen from {len(self._candidates)} candidates "
                "by looking for dependence, so tests on them reject more often than their level "
                "says."
            )
        left_out: dict[str, list[str]] = {}
        for name in MODELS:
            if reason := self.space.obstacle(name):
                left_out.setdefault(reason, []).append(name)
        return notes + [f"Left out ({', '.join(names)}): {why}" for why, names in left_out.items()]

    def _spill_notes(self) -> list[str]:
        if not self.spilling:
            return []
        return [
            f"The 0/1 regressor {name!r} seems to spill over to neighbours, so the models with "
            "neighbours' regressors have its lag."
            for name in self.spilling
        ]


def search_section(
    data: ModelData, spatial: SpatialDesign, lagged: Any, variances: str, inference: Inference
) -> Search:
    """``spatial`` is the design under ``data``'s own weights."""
    if reason := fit_ols(spatial, data.y.values).reason:
        raise NoChoice(f"No model can be chosen: {reason}")

    def make_space(own: ModelData) -> ModelSpace:
        design = (
            spatial
            if own.weights is spatial.weights
            else SpatialDesign(spatial.x, own.weights, spatial.design)
        )
        return cross_section(design, lagged, data.obs_weights)

    return Search(data, make_space, variances, inference.n_jobs, inference.progress)


def search_panel(
    data: ModelData, effects: tuple[bool, bool], lagged: Any, variances: str, inference: Inference
) -> Search:
    """For a balanced panel, whose x holds nothing that its unit and time ``effects`` absorb."""
    return Search(
        data,
        lambda own: balanced_panel(own.x, own.weights, effects, lagged),
        variances,
        inference.n_jobs,
        inference.progress,
    )
