"""The tests after a generalised linear model, and Conley's errors, with dense matrices."""

import numpy as np
from numpy.linalg import inv


def shocks_and_wx(pearson, weights, x, w):
    """The centered statistics for shared shocks and for the lags of all regressors."""
    s = np.diag(np.sqrt(weights))
    m = np.eye(len(x)) - s @ x @ inv(x.T @ s @ s @ x) @ x.T @ s
    form = s @ (w + w.T) @ s / 2
    form = m @ (form - np.diag(np.linalg.solve(m * m, np.diag(m @ form @ m)))) @ m
    v, lags = pearson**2 / np.diag(m), m @ s @ w @ x[:, 1:]
    scores = lags.T @ pearson
    shocks = (pearson @ form @ pearson) ** 2 / (2 * v @ form**2 @ v)
    return shocks, scores @ inv(lags.T * v @ lags) @ scores


def conley(y, x, distances, reach):
    solver = inv(x.T @ x) @ x.T
    e = y - x @ solver @ y
    return solver @ (np.maximum(1 - distances / reach, 0) * np.outer(e, e)) @ solver.T
