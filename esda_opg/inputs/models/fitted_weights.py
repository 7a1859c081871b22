"""Checking weights against the columns that a fit left behind."""

from dataclasses import replace

import numpy as np

from ...engine.arrays import Array
from ...errors import Caution, InputError
from ..matching.alignment import Aligned, require_single
from ..variables import Columns
from ..weights.objects import Weights
from .spreg_fits import SpregResult

ORD = (
    "spreg's method='ord' row-standardises the weights during the fit, whose residuals show the {} "
    "version of those given; the tests use that. Standardise first, or use another method: the "
    "estimates may mix the two."
)


def fitted_weights(fit: SpregResult, given: Aligned) -> Aligned:
    """No result keeps its W, but its columns show whether these are the ones."""
    found: dict[Weights, Weights] = {}
    notes = list(given.notes)
    for side, pairs in fit.evidence.items():
        if not pairs:
            continue
        weights = require_single(getattr(given, side), "The fitted model")
        options = [weights]
        if fit.by_eigenvalues:  # spreg standardises the caller's W midway through such a fit
            binary = Weights(
                weights.matrix.astype(bool).astype(float), weights.labels, weights.name
            )
            options += [binary.standardize(), binary]
        fitting = [one for one in options if all(_is_lag(one, *pair) for pair in pairs)]
        if not fitting:
            raise InputError(
                f"{weights.name} is not the weights matrix this {fit.kind} was fitted with. Pass "
                "that one, with the same transform and order."
            )
        if fitting[0] is not weights:
            found[weights] = fitting[0]
            notes.append(
                Caution(ORD.format("row-standardised" if fitting[0].standardized else "binary"))
            )
    lag, error = ([found.get(one, one) for one in side] for side in given[:2])
    return Aligned(lag, error, notes)


def _is_lag(weights: Weights, column: Array, lagged: Array) -> bool:
    gap = np.linalg.norm(weights.matrix @ column - lagged)
    size = 1e-5 * np.linalg.norm(lagged - lagged.mean()) + 1e-8 * np.linalg.norm(lagged)
    return bool(gap <= size)


def with_lag_found(fit: SpregResult, weights: Weights) -> SpregResult:
    """An endogenous regressor that is W y, as in a lag model built by hand, becomes the lag."""
    values, names = fit.endogenous
    others = [j for j in range(len(names)) if not _is_lag(weights, fit.y, values[:, [j]])]
    if len(others) == len(names):
        return fit
    return replace(
        fit, has_lag=True, endogenous=Columns(values[:, others], [names[j] for j in others])
    )
