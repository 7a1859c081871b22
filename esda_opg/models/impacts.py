"""What a change in a regressor goes with: the means of (I - lag W)⁻¹ (β I + γ W)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..engine.arrays import Array
from .operators import LagOperator


class Multipliers(NamedTuple):
    """Each is 2 by 2: rows for the direct and the total impact, and columns for β and γ."""

    values: Array
    slopes: Array  # their derivatives in the lag

    @classmethod
    def of(cls, operator: LagOperator, lag: float) -> "Multipliers":
        """``lag`` is the coefficient of the weights as given. Their rows may have any sums."""
        t, scale, ones = lag * operator.scale, operator.scale, np.ones(operator.n)
        sums, diagonal = operator.times(ones), np.zeros(2)
        if t:
            traces = operator.power_sums(ones / operator.n, operator.powers_for(t))
            series = np.polynomial.Polynomial(traces)
            diagonal = np.array([series(t), series.deriv()(t)])
        if np.ptp(sums) < 1e-12:
            level = sums[0] / (1 - t * sums[0])
            row = np.array([level, level**2])
        else:
            reached = operator.solve(t, sums)
            row = np.array([reached.mean(), operator.multiply(t, reached).mean()])
        # The mean diagonal and row sum of G = W A⁻¹, and their derivatives; A⁻¹ is I + t G.
        means, derivatives = np.array([diagonal, row]).T
        values = np.column_stack([1 + t * means, scale * means])
        return cls(values, scale * np.column_stack([means + t * derivatives, scale * derivatives]))


def impacts_of(
    multipliers: Multipliers,
    coefficients: Array,
    covariance: Array,
    regressors: Mapping[int, int | None],
    lag: int | None,
) -> Array:
    """Estimates and delta-method errors: regressors by (direct, indirect, total) by two.

    ``regressors`` maps the position of each β to that of its γ, and ``lag`` is the lag's position.
    """
    kinds = np.array([[1, 0], [-1, 1], [0, 1]])
    values, slopes = kinds @ multipliers.values, kinds @ multipliers.slopes
    table = np.empty((len(regressors), 3, 2))
    for row, (beta, gamma) in zip(table, regressors.items(), strict=True):
        places = [beta] if gamma is None else [beta, gamma]
        own, gradient = coefficients[places], values[:, : len(places)]
        row[:, 0] = gradient @ own + 0.0
        if lag is not None:
            gradient = np.column_stack([gradient, slopes[:, : len(places)] @ own])
            places.append(lag)
        variances = np.einsum("ka,ab,kb->k", gradient, covariance[np.ix_(places, places)], gradient)
        row[:, 1] = np.sqrt(np.maximum(variances, 0))
    return table
