"""Outcomes regressed on X, with the scores that the tests share."""

from functools import cached_property
from typing import Any

import numpy as np

from ..engine.arrays import Array
from ..engine.centering import CenteredResiduals
from ..engine.design import PERFECT_FIT, TOO_FEW
from ..engine.scores import Residuals, Score, Scores
from ..inputs.matching.alignment import align_some
from ..inputs.model_data import as_precisions
from ..inputs.models.spreg_fits import read_ols
from ..inputs.variables import unit_scale
from ..models.design import SpatialDesign


class OLSFit:
    """The regression on X of y, which is n by B for B data sets. ``scale`` restores its units."""

    def __init__(self, spatial: SpatialDesign, y: Array, scale: float = 1.0) -> None:
        self.spatial, self.y, self.scale = spatial, y, scale
        self.fit = spatial.design.regress(y)

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals(self.fit.residuals, self.spatial.forms, self.spatial.design)

    @cached_property
    def dependence(self) -> Scores:
        """The lag scores, then the error scores."""
        spatial, fit = self.spatial, self.fit
        lag = [
            Score(spatial.form_of(w), spatial.lagged_fit(w, fit.level, fit.coordinates))
            for w in spatial.lag
        ]
        return Scores(self.residuals, lag + [Score(spatial.form_of(w)) for w in spatial.error])

    @cached_property
    def _centered(self) -> Scores:
        residuals = CenteredResiduals(self.residuals, self.spatial.centered_forms)
        return Scores(residuals, self.dependence.scores)

    def scores(self, centered: bool) -> Scores:
        return self._centered if centered else self.dependence

    @cached_property
    def reason(self) -> str | None:
        """Why nothing can be tested on the first data set, if so."""
        design = self.spatial.design
        if design.fits_perfectly(self.fit, float(np.linalg.norm(self.y[:, 0]))):
            return PERFECT_FIT
        return TOO_FEW if design.n - design.k < 3 else None


def fit_ols(spatial: SpatialDesign, y: Array, obs_weights: Array | None = None) -> OLSFit:
    """One data set. No test depends on the units of y, so they are chosen for the arithmetic."""
    if obs_weights is not None:
        spatial, y = spatial.weighted(obs_weights), np.sqrt(obs_weights)[:, None] * y
    scale = unit_scale(y)
    return OLSFit(spatial, y / scale, scale)


def refit_ols(
    ols: Any, w: Any, w_error: Any = None, ids: Any = None, obs_weights: Any = None
) -> OLSFit:
    y, x = read_ols(ols)
    return fit_ols(
        SpatialDesign(x, align_some(w, w_error, len(y), ids)), y, as_precisions(obs_weights, len(y))
    )
