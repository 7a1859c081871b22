"""Ranking every pair of weights and model, and fitting any of them on request."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ..diagnostics.bootstrap import Inference
from ..diagnostics.ols_fit import fit_ols
from ..errors import InputError
from ..inputs.model_data import ModelData
from ..models.catalog import MODELS, ModelOptions
from ..models.design import SpatialDesign
from ..models.doubts import entangled_columns
from ..models.estimation import estimates_of
from ..models.fitting import linear_fit
from ..models.likelihood import Peak
from ..models.model_set import ModelSet, SpatialRegression, model_set
from ..models.ranking import MARGIN, Ranking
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


class ModelAtPeak(NamedTuple):
    """A model under some weights, at one of its peaks. The lowest ``score`` is the best."""

    score: float
    weights: str
    model: str
    peak: Peak


class Search:
    """The models that are asked for, under each candidate. One first step lets them compare.

    ``weights`` names the best candidate, ``data`` are the data under it and ``standings`` its
    models. Without candidates the name is empty.
    """

    def __init__(
        self,
        data: ModelData,
        options: ModelOptions,
        workers: Inference,
        make_set: Callable[[ModelData], ModelSet] | None = None,
    ) -> None:
        self._candidates, self.options = dict(data.candidates) or {"": data}, options
        self.workers, self._y = workers, data.y.values
        self._charge = 2 * math.log(len(self._candidates))  # for every model but OLS
        self._spaces: dict[str, ModelSet] = {}
        self._fits: dict[ModelAtPeak, Estimates] = {}
        self._kept: dict[str, Ranking] = {}
        self.spilling: list[str] = []  # the dummies that were found to spill over
        make_set = make_set or sets_of(data, options.lagged)

        def equal_height(name: str) -> float:
            self._spaces[name] = space = make_set(self._candidates[name])
            if space.obstacle("ols"):
                raise NoChoice(f"No model can be chosen: {space.obstacle('ols')}")
            if len(self._candidates) == 1:
                return 0.0
            likelihood = Weighting(space.obs_weights).likelihood(self._regression(name))
            return max(p.height for p in general_peaks(likelihood, np.ones(space.lag.n)).values())

        heights = self._for_each(equal_height)
        self._first_step(max(heights, key=heights.__getitem__))
        self._all = self._for_each(self._rank)
        firsts = [own[0] for own in self._all.values() if own]
        if not firsts:
            obstacle = next(iter(self._spaces.values())).obstacle(options.model)
            raise InputError(f"The model {options.model} cannot be fitted: {obstacle}")
        self.first = min(firsts, key=lambda one: round(one.score, 5))
        self.weights, self.best = self.first.weights, self.first.model
        self._kept[self.weights] = self._ranking(self.weights)
        self.space, self.standings = self._kept[self.weights].space, dict[str, ModelAtPeak]()
        for one in self._all[self.weights]:
            self.standings.setdefault(one.model, one)
        self.data = self._with_entangled(self._candidates[self.weights])

    def _first_step(self, name: str) -> None:
        regression = self._regression(name)
        self._weighting = first_step(regression, self.options.variances)
        if spilling := spilling_dummies(regression, self._weighting):
            self.spilling = [regression.space.spatial.x.names[j] for j in spilling]
            for key, space in self._spaces.items():
                self._spaces[key] = replace(space, lagged=sorted(space.lagged + spilling))
            regression = self._regression(name)
            self._weighting = first_step(regression, self.options.variances)
        if len(self._candidates) == 1:
            self._kept[name] = Ranking(regression, self._weighting)

    def _ranking(self, weights: str) -> Ranking:
        return self._kept.get(weights) or Ranking(self._regression(weights), self._weighting)

    def _rank(self, weights: str) -> list[ModelAtPeak]:
        ranking, wanted = self._ranking(weights), self.options.model
        found = [
            ModelAtPeak(one.criterion + self._charge * (name != "ols"), weights, name, one.peak)
            for name in (MODELS if wanted == "best" else [wanted])
            if not ranking.space.obstacle(name)
            for one in ranking.standings(name)
        ]
        # Rounded, so that models that are one and the same keep the catalog's order.
        return sorted(found, key=lambda one: round(one.score, 5))

    def _regression(self, name: str) -> SpatialRegression:
        # A copy of the space, so that what it works out is freed with the regression.
        return SpatialRegression(
            replace(self._spaces[name]) if self._charge else self._spaces[name], self._y
        )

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
                run_in_threads(lean, names, "weights", self.workers.n_jobs, self.workers.progress),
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
        """Any model under the best weights, whether or not it was ranked."""
        peak = self._kept[self.weights].peaks(name)[0]
        return self.fit(self.standings.get(name) or ModelAtPeak(math.nan, self.weights, name, peak))

    def fit(self, one: ModelAtPeak) -> Estimates:
        if one not in self._fits:
            data = replace(self._candidates[one.weights], entangled=self.data.entangled)
            record = linear_fit(self._ranking(one.weights), data, one.model, one.peak)
            self._fits[one] = estimates_of(record, data, self.options.variances)
            if MODELS[one.model].wx:
                self._fits[one].notes.extend(self._spill_notes())
        return self._fits[one]

    @property
    def close(self) -> list[str]:
        limit = self.first.score + MARGIN
        return [name for name, one in self.standings.items() if one.score < limit][1:]

    @cached_property
    def rivals(self) -> dict[str, ModelAtPeak]:
        """Every other peak within the margin, under any weights, by a description."""
        found = {}
        for weights, standings in self._all.items():
            seen, elsewhere = set(), weights != self.weights
            for one in standings:
                if one.score < self.first.score + MARGIN and not (elsewhere and one.model == "ols"):
                    label = f"{one.model} at a second peak" if one.model in seen else one.model
                    found[label + (f" with {weights}" if elsewhere else "")] = one
                seen.add(one.model)
        del found[self.best]
        return found

    def weights_table(self) -> "pd.DataFrame | None":
        import pandas as pd

        if not self.weights:
            return None

        def row(name: str) -> list[Any]:
            first = self._all[name][0]
            distance = max(first.score - self.first.score, 0.0)
            return [
                first.model,
                distance,
                distance < MARGIN,
                *self.fit(first).impact_table[:, 2, 0],
            ]

        totals = [f"total {name}" for name in self.fit(self.first).regressors]
        table = pd.DataFrame.from_dict(
            self._for_each(row), "index", columns=["model", "distance", "close", *totals]
        )
        return table.rename_axis("weights")

    @property
    def best_weights(self) -> str | None:
        return self.weights if self.weights and self.best != "ols" else None

    @property
    def small_sample(self) -> bool:
        return self.space.n - self.space.k < SMALL_SAMPLE

    def notes(self) -> list[str]:
        """On the comparison as a whole."""
        notes = self._spill_notes()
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


def sets_of(
    data: ModelData, lagged: Any, spatial: SpatialDesign | None = None
) -> Callable[[ModelData], ModelSet]:
    """What makes the models under each candidate. ``spatial`` is the design, if it is at hand."""
    if data.effects is None:
        spatial = spatial or SpatialDesign(data.regressors(), data.weights)
        if reason := fit_ols(spatial, data.y.values).reason:
            raise NoChoice(f"No model can be chosen: {reason}")
    return partial(model_set, lagged=lagged, known=spatial)
