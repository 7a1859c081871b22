"""The whitened moments as polynomials in θ, and the search for their least squared length.

θ holds the lag, the coefficients of any endogenous regressors, of W X_l and of X, and last the
error coefficient. The innovations are ``(I - error W_e) Z (1, -θ[:-1])`` for the columns
Z = [y, W y, Y, W X_l, X], so nothing here grows with n.
"""

from dataclasses import dataclass

import numpy as np

from ...engine.arrays import Array

LAG, ERROR = 0, -1  # places in θ
BOUND = 0.999  # for either, with the weights scaled to a spectral radius of one
GRID = np.array([-0.97, *np.linspace(-0.9, 0.9, 19), 0.97])
STARTS = 3


@dataclass(frozen=True)
class Objective:
    """``linear`` is Q'[Z, W_e Z], and ``quadratic`` holds each form on the ``random`` columns."""

    linear: Array
    quadratic: Array
    random: Array

    def moments(self, theta: Array) -> Array:
        weights = _weights(theta)
        own = weights[self.random]
        return np.concatenate([self.linear @ weights, self.quadratic @ own @ own])

    def jacobian(self, theta: Array) -> Array:
        weights, size = _weights(theta), len(theta)
        pulls = np.zeros((len(self.quadratic), 2 * size))
        pulls[:, self.random] = 2 * self.quadratic @ weights[self.random]
        slopes = np.vstack([self.linear, pulls])
        jacobian = np.empty((len(slopes), size))
        jacobian[:, :-1] = theta[ERROR] * slopes[:, size + 1 :] - slopes[:, 1:size]
        jacobian[:, ERROR] = -slopes[:, size:] @ weights[:size]
        return jacobian

    def minimise(self, free: Array) -> Array:
        """The best θ that is zero outside the mask ``free``."""
        found = [self._descend(start, free) for start in self._starts(free)]
        heights = np.array([np.sum(self.moments(theta) ** 2) for theta in found])
        return found[int(np.argmin(heights))]

    def _starts(self, free: Array) -> list[Array]:
        """The lowest dips on a grid of lag and error values, since the two can trade places."""
        size = len(free)
        lags, errors = (GRID if free[place] else np.zeros(1) for place in (LAG, ERROR))
        columns = self.linear[:, :size] - errors[:, None, None] * self.linear[:, size:]
        others = 2 + np.flatnonzero(free[1:-1])
        regressors = columns[:, :, others].transpose(0, 2, 1)
        gram = regressors @ regressors.transpose(0, 2, 1)
        ridge = 1e-13 * np.einsum("eii->e", gram)[:, None, None] * np.eye(len(others))
        slopes = np.linalg.solve(gram + ridge, regressors @ columns[:, :, :2])
        inner = np.zeros((len(errors), size, len(lags)))
        inner[:, 0], inner[:, 1] = 1, -lags
        inner[:, others] = -slopes @ inner[:, :2]
        own = np.concatenate([inner, -errors[:, None, None] * inner], axis=1)[:, self.random]
        forms = np.sum((self.quadratic[:, None] @ own) * own, axis=2)
        heights = np.sum((columns @ inner) ** 2, axis=1) + np.sum(forms**2, axis=0)

        padded = np.full((len(errors) + 2, len(lags) + 2), np.inf)
        padded[1:-1, 1:-1] = heights
        around = np.minimum(np.minimum(padded[:-2], padded[2:]), padded[1:-1])
        around = np.minimum(np.minimum(around[:, :-2], around[:, 2:]), around[:, 1:-1])
        dips = sorted(np.argwhere(heights <= around).tolist(), key=lambda at: heights[*at])
        return [np.append(-inner[e, 1:, g], errors[e]) for e, g in dips[:STARTS]]

    def _descend(self, theta: Array, free: Array) -> Array:
        """Newton's method within the bounds, or Gauss and Newton's where it is not convex.

        scipy's ``least_squares`` ignores the moments' curvature, so it converges only linearly
        where a model is wrong, and a bootstrap repeats this search thousands of times.
        """
        limits = np.full(len(theta), np.inf)
        limits[[LAG, ERROR]] = BOUND
        moments = self.moments(theta)
        for _ in range(200):
            jacobian = self.jacobian(theta)
            gradient = jacobian.T @ moments
            moving = np.flatnonzero(free & ~((np.abs(theta) >= limits) & (gradient * theta < 0)))
            gram = jacobian[:, moving].T @ jacobian[:, moving]
            hessian = gram + self._curvature(theta, moments)[moving[:, None], moving]
            try:
                np.linalg.cholesky(hessian)
            except np.linalg.LinAlgError:
                hessian = gram + np.diag(1e-10 * gram.diagonal() + 1e-12)
            step = np.zeros(len(theta))
            step[moving] = -np.linalg.solve(hessian, gradient[moving])
            height, gain = moments @ moments, -gradient @ step
            if gain < 1e-11 * (1 + height):  # too small to see, and the step still adds digits
                return np.clip(theta + step, -limits, limits)
            for _ in range(40):
                trial = np.clip(theta + step, -limits, limits)
                if (moments := self.moments(trial)) @ moments < height:
                    break
                step /= 2
            else:
                return theta
            theta = trial
        return theta

    def _curvature(self, theta: Array, moments: Array) -> Array:
        """Σ g_j ∇²g_j."""
        size, weights, count = len(theta), _weights(theta), len(self.linear)
        slopes = np.zeros((2 * size, size))  # of the weights
        slopes[1:size, :-1] = -np.eye(size - 1)
        slopes[size:] = -theta[ERROR] * slopes[:size]
        slopes[size:, ERROR] = -weights[:size]
        own = slopes[self.random]
        form = 2 * np.einsum("j,jab->ab", moments[count:], self.quadratic)
        pull = moments[:count] @ self.linear
        pull[self.random] += form @ weights[self.random]
        curvature = own.T @ form @ own
        curvature[:-1, ERROR] += pull[size + 1 :]
        curvature[ERROR, :-1] += pull[size + 1 :]
        return curvature


def _weights(theta: Array) -> Array:
    """The combination of [Z, W_e Z] that gives the innovations."""
    inner = np.concatenate([[1.0], -theta[:-1]])
    return np.concatenate([inner, -theta[ERROR] * inner])
