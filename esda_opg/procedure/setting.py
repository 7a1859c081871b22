"""What stays fixed across data sets, and what each block of data sets adds to it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..engine.arrays import Array, column_norms
from ..engine.centring import CentredForms, CentredResiduals
from ..engine.projection import orthonormalise
from ..engine.scores import Residuals, Score, Scores
from ..engine.sparse_forms import SparseForms
from ..estimation.model import SpatialModel
from ..estimation.spectra import SpatialMatrix
from ..inputs.matching.alignment import Aligned, align_some
from ..inputs.models.spreg_fits import read_ols
from ..inputs.variables import Columns, full_rank_design, unit_scale
from ..inputs.weights.objects import Weights
from ..parallel import reuse_freed_memory

BIAS = 0.5  # in standard deviations; at this a 5% test rejects 8% of true nulls


class LaggedTerms(NamedTuple):
    """The lags of some ``columns`` of X: ``basis = M @ W @ X[:, columns] @ coefficients``."""

    columns: list[int]
    basis: Array
    coefficients: Array


class Setting:
    """What the data, bootstrap draws and simulated outcomes share: X and the weights."""

    def __init__(self, x: Columns, weights: Aligned) -> None:
        reuse_freed_memory()
        self.x, self.weights = x, weights
        self.design = full_rank_design(x)
        self.lag, self.error = weights.lag, weights.error
        self._distinct = weights.distinct
        self._lagged_bases: dict[Weights, Array] = {}

    @cached_property
    def forms(self) -> SparseForms:
        return SparseForms([weights.matrix for weights in self._distinct])

    @cached_property
    def centred_forms(self) -> CentredForms:
        return CentredForms(self.forms, self.design.span)

    @cached_property
    def bias(self) -> float:
        """The largest mean of an uncentred u'Wu, in standard deviations, under equal variances.

        It is zero where a bound shows that it cannot matter, as in most large samples.
        """
        z, worst = self.design, 0.0
        for a, weights in enumerate(self._distinct):
            deviation = np.sqrt(2) * self.forms.size(a)
            column_norm = np.bincount(weights.matrix.indices, np.abs(weights.matrix.data)).max()
            if deviation and z.k * np.sqrt(weights.row_norm * column_norm) > BIAS * deviation:
                columns = z.span.columns
                trace = columns.total(z.span.inverse, columns.lagged(weights.matrix))
                worst = max(worst, abs(trace) / deviation)
        return worst

    def form_of(self, weights: Weights) -> int:
        return self._distinct.index(weights)

    def is_intercept(self, j: int) -> bool:
        """Whether a column of X is the constant, or one regime's; spreg lags neither."""
        column = self.x.values[:, j]
        if self.x.names[j].endswith("_CONSTANT"):
            return bool(np.isin(column, (0, 1)).all())
        return bool(np.all(column[:100] == column[-1]) and np.all(column == column[0]))

    def absorbs_level(self, weights: Weights) -> bool:
        return self.design.has_constant and weights.keeps_constants

    def lag_residual(self, weights: Weights, centred: Array, level: Array) -> Array:
        """M W (centred + level). The level drops out exactly wherever it should."""
        lagged = weights.matrix @ centred
        if not self.absorbs_level(weights):
            lagged += weights.row_sums[:, None] * level
        return self.design.residual(lagged)

    def lagged_terms(self, weights: Weights, columns: list[int]) -> LaggedTerms:
        """The lags of these columns of X, less those that X and the lags before them span."""
        design = self.design
        centred, means = design.centred[:, columns], design.means[columns]
        terms = self.lag_residual(weights, centred, means)
        sizes = weights.row_norm * np.array([design.magnitudes[columns], column_norms(centred)])
        basis, kept = orthonormalise(terms, *sizes)
        taken = [columns[j] for j in kept]
        coefficients = np.linalg.inv(basis.T @ terms[:, kept])
        return LaggedTerms(taken, basis, coefficients)

    def lags_of(self, weights: Weights, columns: list[int]) -> Array:
        return weights.matrix @ self.x.values[:, columns]

    def lagged_fit(self, weights: Weights, level: Array, coordinates: Array) -> Array:
        """M W X β for each data set."""
        design = self.design
        if len(level) == 1 and weights not in self._lagged_bases:
            lagged = self.lag_residual(weights, design.combine(coordinates), level)
        else:
            lagged = self.lagged_basis(weights) @ np.vstack([coordinates, level])
        # Where W X β lies in the span of X, only rounding is left, and it must not pass for signal.
        size = column_norms(coordinates)
        if not self.absorbs_level(weights):
            size = size + np.abs(level) * np.sqrt(design.n)
        lagged[:, column_norms(lagged) < 1e-11 * weights.row_norm * size] = 0
        return lagged

    def lagged_basis(self, weights: Weights) -> Array:
        """M W times the basis of X and, in the last column, times a constant."""
        if weights not in self._lagged_bases:
            basis = self.design.basis
            padded = np.hstack([basis, np.zeros((len(basis), 1))])
            last = np.eye(basis.shape[1] + 1)[-1]
            self._lagged_bases[weights] = self.lag_residual(weights, padded, last)
        return self._lagged_bases[weights]

    @cached_property
    def _spatial(self) -> dict[Weights, SpatialMatrix]:
        return {weights: SpatialMatrix(weights.matrix) for weights in self._distinct}

    def model(self, kind: str, lag: Sequence[Weights], error: Sequence[Weights]) -> SpatialModel:
        centres = self.design.has_constant and all(map(self.absorbs_level, lag))
        lag_side, error_side = ([self._spatial[one] for one in side] for side in (lag, error))
        return SpatialModel(self.design.basis, lag_side, error_side, kind, centres)


class Sample:
    """One or more outcomes, a column each, regressed on X. ``scale`` restores their units."""

    def __init__(self, setting: Setting, y: Array, scale: float = 1.0) -> None:
        self.setting, self.y, self.scale = setting, y, scale
        self.fit = setting.design.regress(y)

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals(self.fit.residuals, self.setting.forms, self.setting.design)

    @cached_property
    def dependence(self) -> Scores:
        """The lag scores, then the error scores."""
        setting, fit = self.setting, self.fit
        lag = [
            Score(setting.form_of(w), setting.lagged_fit(w, fit.level, fit.coordinates))
            for w in setting.lag
        ]
        return Scores(self.residuals, lag + [Score(setting.form_of(w)) for w in setting.error])

    @cached_property
    def _centred(self) -> Scores:
        residuals = CentredResiduals(self.residuals, self.setting.centred_forms)
        return Scores(residuals, self.dependence.scores)

    def scores(self, centred: bool) -> Scores:
        return self._centred if centred else self.dependence

    @cached_property
    def reason(self) -> str | None:
        """Why nothing can be tested on the first data set, if so."""
        design = self.setting.design
        if design.fits_perfectly(self.fit, float(np.linalg.norm(self.y[:, 0]))):
            return PERFECT_FIT
        return TOO_FEW if design.n - design.k < 3 else None


PERFECT_FIT = "the regression is a perfect fit, so there are no residuals to test."
TOO_FEW = "the regression leaves fewer than three degrees of freedom."


def observe(setting: Setting, y: Array) -> Sample:
    """One data set. No test depends on the units of y, so they are chosen for the arithmetic."""
    scale = unit_scale(y)
    return Sample(setting, y / scale, scale)


def observe_ols(ols: Any, w: Any, w_error: Any = None, ids: Any = None) -> Sample:
    y, x = read_ols(ols)
    return observe(Setting(x, align_some(w, w_error, len(y), ids)), y)
