"""Doğan and Taşpınar, (3.1) to (3.11). Parameters are ordered β, σ², lag, error, then Z's."""

import numpy as np
from numpy.linalg import inv, slogdet


def loglik(theta, y, x, w, m, z):
    n, k = x.shape
    beta, (s2, lag, error), alpha = theta[:k], theta[k : k + 3], theta[k + 3 :]
    s, r, h = np.eye(n) - lag * w, np.eye(n) - error * m, np.exp(z @ alpha)
    v = r @ (s @ y - x @ beta)
    value = slogdet(s)[1] + slogdet(r)[1] - n / 2 * np.log(2 * np.pi * s2)
    return value - np.log(h).sum() / 2 - v @ (v / h) / (2 * s2)


def ingredients(y, x, w, m, z, full):
    """The null estimate, the score contributions and J. Only ``full`` has the β-error term."""
    n, k = x.shape
    beta = np.linalg.lstsq(x, y, rcond=None)[0]
    v = y - x @ beta
    s2, wy = v @ v / n, w @ y
    g = np.column_stack(
        [
            x * v[:, None] / s2,
            (v**2 - s2) / (2 * s2**2),
            v * (np.tril(w + w.T, -1) @ v + w @ x @ beta) / s2,
            v * (np.tril(m + m.T, -1) @ v) / s2,
            z * (v**2 - s2)[:, None] / (2 * s2),
        ]
    )
    var, lag, error, alpha = k, k + 1, k + 2, slice(k + 3, None)
    j = np.zeros((g.shape[1], g.shape[1]))
    j[:k, :k], j[var, var] = x.T @ x / s2, v @ v / s2**3 - n / (2 * s2**2)
    j[lag, :k], j[lag, var] = x.T @ wy / s2, v @ wy / s2**2
    j[lag, lag] = wy @ wy / s2 + np.trace(w @ w)
    j[error, :k] = x.T @ (m + m.T) @ v / s2 if full else 0
    j[error, var], j[error, lag] = v @ m @ v / s2**2, wy @ (m + m.T) @ v / s2
    j[error, error] = (m @ v) @ (m @ v) / s2 + np.trace(m @ m)
    j[alpha, :k], j[alpha, var] = (z * v[:, None]).T @ x / s2, z.T @ v**2 / (2 * s2**2)
    j[alpha, lag], j[alpha, error] = z.T @ (wy * v) / s2, z.T @ (m @ v * v) / s2
    theta = np.concatenate([beta, [s2], np.zeros(2 + z.shape[1])])
    return theta, g, np.tril(j) + np.tril(j, -1).T


def homoskedasticity(y, x, w, m, z, full=False):
    _, g, j = ingredients(y, x, w, m, z - z.mean(axis=0), full)
    c = x.shape[1] + 1
    slope = j[c:, :c] @ inv(j[:c, :c])
    j, net = j[c:, c:] - slope @ j[:c, c:], g[:, c:] - g[:, :c] @ slope.T
    t = np.hstack([-j[2:, :2] @ inv(j[:2, :2]), np.eye(z.shape[1])])
    adjusted = t @ g[:, c:].sum(axis=0)
    return adjusted @ inv(t @ net.T @ net @ t.T) @ adjusted
