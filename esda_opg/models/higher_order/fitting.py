"""Quasi-ML and adjusted-score estimates of some of a model's spatial coefficients."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...engine.arrays import Array
from .model import ConcentratedModel, Estimator, SpatialModel
from .solver import NoEstimate, find_root


@dataclass(frozen=True)
class CoefficientSearch:
    """``free`` lists the coefficients to estimate; the others stay at their values in ``known``."""

    model: SpatialModel
    y: Array
    free: Array
    known: Array
    offset: Array | float = 0.0

    def fit(self, estimator: Estimator = "qml", start: Array | None = None) -> ConcentratedModel:
        """The estimate, or NoEstimate. ``start`` is tried first, if given."""
        if not len(self.free):
            return self._point(self.known)
        if start is not None:
            with suppress(NoEstimate):
                return self._climb(start, estimator)
        if estimator == "qml":
            return self._maximise()
        with suppress(NoEstimate):
            return self._climb(self._maximise().coefficients, estimator)
        return self._climb(self.known, estimator)

    def _maximise(self) -> ConcentratedModel:
        is_lag = self.free < len(self.model.lag)
        starts = [self.known]
        if is_lag.any() and not is_lag.all():
            # Lag and error can trade places, which gives the likelihood two peaks.
            for side in (is_lag, ~is_lag):
                with suppress(NoEstimate):
                    starts.append(replace(self, free=self.free[side]).fit().coefficients)
        peaks, failure = [], None
        for start in starts:
            try:
                peaks.append(self._climb(start, "qml"))
            except NoEstimate as error:
                failure = error
        if failure and not peaks:
            raise failure
        return max(peaks, key=lambda point: point.loglik)

    def _point(self, coefficients: Array) -> ConcentratedModel:
        return ConcentratedModel(self.model, self.y, coefficients, self.offset)

    def _climb(self, start: Array, estimator: Estimator) -> ConcentratedModel:
        # The solver works in units of each matrix's norm.
        norms = np.array([self.model.matrices[j].norm for j in self.free])
        count, floor = self.model.count, 1e-24 * self.y.var()

        def coefficients(position: Array) -> Array:
            values = self.known.copy()
            values[self.free] = position / norms
            return values

        def evaluate(position: Array) -> tuple[Array, float | None]:
            point = self._point(coefficients(position))
            if not point.variance > floor:
                raise NoEstimate("the model fits perfectly")
            scores = np.array([point.score(j, estimator) for j in self.free]) / (norms * count)
            return scores, point.loglik / count if estimator == "qml" else None

        def inside(position: Array) -> bool:
            return self.model.stable(coefficients(position))

        return self._point(coefficients(find_root(evaluate, inside, start[self.free] * norms)))
