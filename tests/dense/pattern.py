"""The broad pattern, with the innovations' covariance written out as a dense matrix."""

import numpy as np
from numpy.linalg import inv, slogdet
from scipy import linalg, optimize

from tests.dense.choice import EFFECTS


def basis(w, most=400):
    """Φ, and each column's μ over the least. The map must be of one piece."""
    links = 1.0 * ((w != 0) | (w != 0).T)
    degrees = np.diag(links.sum(axis=1))
    mu, phi = linalg.eigh(degrees - links, degrees)
    count = min(most, len(w) // 3)
    phi = phi[:, 1:count]  # the constant vanishes on centering
    return phi - phi.mean(axis=0), mu[1:count] / mu[1]


class DensePattern:
    """Maximum likelihood under equal variances, with REML's term for the pattern.

    With ``restricted``, the variance has n - k degrees of freedom, as in the robust likelihood.
    """

    def __init__(self, y, x, w, restricted=False):
        self.y, self.x, self.w, self.n = y, x, w, len(y)
        self.phi, self.roughness = basis(w)
        self.freedom, self.values = self.n - restricted * x.shape[1], np.linalg.eigvals(w)

    def prior(self, power, log_tau):
        return np.exp(log_tau) * self.phi * self.roughness**-power @ self.phi.T

    def regression(self, name, lag, error, power, log_tau):
        z = np.hstack([self.x, self.w @ self.x[:, 1:]]) if "wx" in EFFECTS[name] else self.x
        b, precision = (
            np.eye(self.n) - error * self.w,
            inv(np.eye(self.n) + self.prior(power, log_tau)),
        )
        solver = inv(z.T @ b.T @ precision @ b @ z) @ z.T @ b.T @ precision
        filtered = b @ (self.y - lag * self.w @ self.y)
        return solver, b @ z, filtered, precision

    def height(self, name, lag, error, power, log_tau):
        solver, z, y, precision = self.regression(name, lag, error, power, log_tau)
        e = y - z @ solver @ y
        reml = slogdet(self.x.T @ precision @ self.x)[1] - slogdet(self.x.T @ self.x)[1]
        jacobians = sum(np.log(np.abs(1 - t * self.values)).sum() for t in (lag, error))
        return (
            -self.freedom / 2 * np.log(e @ precision @ e)
            + jacobians
            + (slogdet(precision)[1] - reml) / 2
        )

    def peak(self, name):
        """The height, and the lag, the error, the power and ln τ."""
        free = [side in EFFECTS[name] for side in ("lag", "error")]
        found = []
        for power in (1, 2):
            result = optimize.minimize(
                lambda p, power=power: -self.height(name, p[0], p[1], power, p[2]),
                [0, 0, 6],
                bounds=[*((-0.99 * one, 0.99 * one) for one in free), (-5, 20)],
            )
            found.append((-result.fun, (*result.x[:2], power, result.x[2])))
        return max(found)

    def fit(self, name, robust):
        """The slopes and any lag, their covariance, the pattern, and its degrees of freedom."""
        lag, error, power, log_tau = at = self.peak(name)[1]
        solver, z, y, precision = self.regression(name, *at)
        e, prior = y - z @ solver @ y, self.prior(power, log_tau)
        noise, variance = precision @ e, e @ precision @ e / (self.n - len(solver))
        squares = noise**2 / np.diag(precision - precision @ z @ solver) if robust else variance
        covariance = solver * squares @ solver.T + variance * solver @ prior @ solver.T
        values = solver @ y
        if "lag" in EFFECTS[name]:

            def profile(t):
                depth = optimize.minimize_scalar(
                    lambda size: -self.height(name, t, error, power, size),
                    (log_tau - 1, log_tau + 1),
                )
                return -depth.fun

            of_lag = 0.01**2 / (2 * profile(lag) - profile(lag - 0.01) - profile(lag + 0.01))
            moves = np.append(-solver @ self.w @ self.y, 1)
            values, covariance = (
                np.append(values, lag),
                np.pad(covariance, (0, 1)) + of_lag * np.outer(moves, moves),
            )
        return values, covariance, e - noise, np.trace(prior @ precision)
