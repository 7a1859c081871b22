"""Doğan, Taşpınar and Güloğlu, sections 3.1 and 3.2, with β and σ² as explicit nuisance scores."""

import numpy as np
from numpy.linalg import inv

from . import centered


def ols(y, x):
    beta = np.linalg.lstsq(x, y, rcond=None)[0]
    return beta, y - x @ beta


def differences(a, b, u):
    """The martingale differences under (3.3)."""
    s2 = u @ u / len(u)
    return np.array(
        [
            a[i, i] * (u[i] ** 2 - s2)
            + u[i] * sum((a[i, j] + a[j, i]) * u[j] for j in range(i))
            + b[i] * u[i]
            for i in range(len(u))
        ]
    )


def statistics(y, x, forms, method, hypotheses):
    """``forms`` are the (A, b) of the spatial scores, with b not yet projected."""
    if method == "centered":
        return centered.statistics(y, x, forms, hypotheses)
    n, k = x.shape
    u = ols(y, x)[1]
    s2 = u @ u / n
    scores = [(np.zeros((n, n)), column) for column in x.T] + forms
    drift_variance = np.diag(u**2) if method in ("opg_het", "kp") else s2 * np.eye(n)
    big_j = np.array(
        [[b @ d + np.trace((a + a.T) @ c @ drift_variance) for c, d in scores] for a, b in scores]
    )
    if method.startswith("opg"):
        g = np.column_stack([differences(a, b, u) for a, b in scores])
        big_k = g.T @ g
    else:
        v = drift_variance
        big_k = np.array(
            [
                [b @ v @ d + np.trace((a + a.T) @ v @ (c + c.T) @ v) / 2 for c, d in scores]
                for a, b in scores
            ]
        )
    s = np.array([u @ a @ u + b @ u for a, b in forms])
    slope = big_j[k:, :k] @ inv(big_j[:k, :k])
    j = big_j[k:, k:] - slope @ big_j[:k, k:]
    b = (
        (  # (3.11) to (3.14)
            big_k[k:, k:] - slope @ big_k[:k, k:] - big_k[k:, :k] @ slope.T
        )
        + slope @ big_k[:k, :k] @ slope.T
    )

    results = {}
    for key, (own, other) in hypotheses.items():
        t = j[np.ix_(own, other)] @ inv(j[np.ix_(other, other)])
        adjusted = s[own] - t @ s[other]  # (3.8)
        cross = t @ b[np.ix_(other, own)]
        d = b[np.ix_(own, own)] + t @ b[np.ix_(other, other)] @ t.T - cross - cross.T  # (3.10)
        results[key] = adjusted @ inv(d) @ adjusted
    return results


def dependence(y, x, lags, errors, method):
    fitted = x @ ols(y, x)[0]
    forms = [(w, w @ fitted) for w in lags] + [(w, np.zeros(len(y))) for w in errors]
    lag, error = list(range(len(lags))), list(range(len(lags), len(forms)))
    hypotheses = {
        "lag": (lag, []),
        "error": (error, []),
        "joint": (lag + error, []),
        "robust_lag": (lag, error),
        "robust_error": (error, lag),
    }
    return statistics(y, x, forms, method, hypotheses)


def durbin(y, x, w, method):
    forms = [(w, w @ x @ ols(y, x)[0])] + [(0 * w, w @ column) for column in x.T[1:]]
    wx = list(range(1, len(forms)))
    hypotheses = {
        "wx": (wx, []),
        "robust_wx": (wx, [0]),
        "lag": ([0], []),
        "robust_lag": ([0], wx),
        "joint": ([0, *wx], []),
    }
    return statistics(y, x, forms, method, hypotheses)


def standardized(y, x, w, effect):
    """Baltagi and Yang's z, in the form given in the manual."""
    xi, squares, score = _standardized_parts(y, x, w, effect)
    return score / np.sqrt(xi @ xi + squares @ squares)


def standardized_joint(y, x, w, m):
    parts = _standardized_parts(y, x, w, "lag"), _standardized_parts(y, x, m, "error")
    xi, squares, scores = map(np.array, zip(*parts, strict=True))
    return scores @ inv(xi @ xi.T + squares @ squares.T) @ scores


def _standardized_parts(y, x, w, effect):
    beta, u = ols(y, x)
    m = np.eye(len(y)) - x @ np.linalg.pinv(x)
    a, b = (m @ w, m @ w @ x @ beta) if effect == "lag" else (m @ w @ m, 0 * u)
    h = np.diag(a) / np.diag(m) ** 2
    star = a - m @ np.diag(h) @ m
    xi = np.tril(star + star.T, -1) @ u + b
    score = u @ w @ (y if effect == "lag" else u)
    return u * xi, np.diag(star) * u**2, score - h @ u**2
