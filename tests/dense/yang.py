"""Yang's (2.18) and sections 3 to 5, with β and σ² as explicit nuisance scores."""

import numpy as np
from numpy.linalg import inv
from scipy.linalg import expm

from .dtg import differences


def error_components(y, x, w):
    n, k = x.shape
    m = np.eye(n) - x @ np.linalg.pinv(x)
    e = m @ y
    h = w @ w.T - np.trace(w @ w.T @ m) / (n - k) * np.eye(n)
    a = m @ h @ m
    cumulant = np.mean(e**4) / np.mean(e**2) ** 2 - 3
    return (
        n
        / np.sqrt(2 * np.trace(a @ a) + cumulant * np.sum(np.diag(a) ** 2))
        * (e @ h @ e)
        / (e @ e)
    )


def side(matrices, values, model, n):
    """A filter, and minus its derivatives times its inverse."""
    if model == "sarar":
        whole = np.eye(n) - sum(c * w for c, w in zip(values, matrices, strict=True))
        return whole, [w @ inv(whole) for w in matrices]
    whole, generators = np.eye(n), []
    for c, w in zip(values, matrices, strict=True):
        generators.append(-whole @ w @ inv(whole))
        whole = whole @ expm(c * w)
    return whole, generators


class Model:
    """Everything at given spatial coefficients, with β and σ² concentrated out."""

    def __init__(self, y, x, lags, errors, lag, error, model, printed=False):
        n, self.printed = len(y), printed
        a, cs = side(lags, lag, model, n)
        b, ds = side(errors, error, model, n)
        self.bx = b @ x
        self.beta = np.linalg.lstsq(self.bx, b @ a @ y, rcond=None)[0]
        self.e = b @ a @ y - self.bx @ self.beta
        self.s2 = self.e @ self.e / n
        determinants = np.linalg.slogdet(a)[1] + np.linalg.slogdet(b)[1]
        self.loglik = determinants - n / 2 * (np.log(2 * np.pi * self.s2) + 1)
        self.forms = [b @ c @ inv(b) for c in cs] + ds
        self.lags = len(cs)

    def terms(self, adjusted):
        """The (A, b) of the scores of β, σ² and the spatial coefficients, times σ²."""
        n = len(self.e)
        forms = [a - np.diag(np.diag(a)) if adjusted else a for a in self.forms]
        on_mean = forms if self.printed else self.forms  # Yang's (4.13), or DTG's (3.27)
        means = [a @ self.bx @ self.beta * (j < self.lags) for j, a in enumerate(on_mean)]
        spatial = list(zip(forms, means, strict=True))
        variance = [] if adjusted else [(np.eye(n) / (2 * self.s2), np.zeros(n))]
        return [(np.zeros((n, n)), column) for column in self.bx.T] + variance + spatial

    def contributions(self, adjusted):
        return np.column_stack([differences(a, b, self.e) for a, b in self.terms(adjusted)])

    def scores(self, adjusted):
        """The spatial rows of (4.1) and (5.1), or of (4.13) and (5.9)."""
        return self.contributions(adjusted).sum(axis=0)[-len(self.forms) :] / self.s2

    def test(self, dropped, method):
        """(3.1), (4.12) or (4.15). Π is the expected Jacobian, with squared residuals for Σ."""
        adjusted = method == "opg_het"
        v = np.diag(self.e**2) if adjusted else self.s2 * np.eye(len(self.e))
        moved = self.terms(False)
        if adjusted:
            del moved[self.bx.shape[1]]
        sigma = np.array(
            [
                [b @ d + np.trace((a + a.T) @ c @ v) for c, d in moved]
                for a, b in self.terms(adjusted)
            ]
        )
        g = self.contributions(adjusted)
        phi = [len(sigma) - len(self.forms) + j for j in dropped]
        theta = [j for j in range(len(sigma)) if j not in phi]
        s = g[:, phi].sum(axis=0)
        if method == "lm":
            return s @ inv(sigma)[np.ix_(phi, phi)] @ s / self.s2
        pi = sigma[np.ix_(phi, theta)] @ inv(sigma[np.ix_(theta, theta)])
        net = g[:, phi] - g[:, theta] @ pi.T
        return s @ inv(net.T @ net) @ s
