"""Doğan, Taşpınar and Bera, appendices B and C. Parameters are lag, error, then X's columns."""

import numpy as np
from numpy.linalg import inv, pinv
from scipy import optimize


def within(groups, *vectors):
    dummies = (groups[:, None] == np.unique(groups)).astype(float)
    a = np.hstack([dummies, *(dummies * vector[:, None] for vector in vectors)])
    return np.eye(len(groups)) - a @ pinv(a, 1e-10)


def robust(scores, information, own, other):
    """(4.16), (4.23), (5.3) and (5.7); ``other`` includes the parameters that were estimated."""
    t = information[np.ix_(own, other)] @ inv(information[np.ix_(other, other)])
    adjusted = scores[own] - t @ scores[other]
    return (
        adjusted
        @ inv(information[np.ix_(own, own)] - t @ information[np.ix_(other, own)])
        @ adjusted
    )


class Network:
    """``x`` ends in ``traits`` lagged columns. Holding them means fixing their coefficients."""

    def __init__(self, y, x, traits, w, m, groups):
        self.y, self.x, self.w, self.m, self.groups = y, x, w, m, groups
        self.j = within(groups, m.sum(axis=1))
        self.own, self.count = x.shape[1] - traits, round(np.trace(self.j))

    def innovations(self, theta):
        u = self.y - theta[0] * self.w @ self.y - self.x @ theta[2:]
        return self.j @ (u - theta[1] * self.m @ u)

    def least_squares(self, spatial, held):
        k = self.x.shape[1] if held is None else self.own
        theta = np.concatenate([spatial, np.zeros(k), [] if held is None else held])
        regressors = self.j @ (self.x - spatial[1] * self.m @ self.x)[:, :k]
        theta[2 : 2 + k] = np.linalg.lstsq(regressors, self.innovations(theta), rcond=None)[0]
        return theta, list(range(2, 2 + k))

    def tests(self, null=(0, 0), held=None):
        """Tables 1 and 2, and Remark 1."""
        traits = list(range(2 + self.own, 2 + self.x.shape[1]))
        held = np.zeros(len(traits)) if held is None else held
        table = {
            "lag": ([0], [], None, []),
            "error": ([1], [], None, []),
            "joint": ([0, 1], [], None, []),
            "robust_lag": ([0], [1], None, []),
            "robust_error": ([1], [0], None, []),
            "contextual": (traits, [], held, []),
            "robust_contextual": (traits, [0, 1], held, []),
            "lag_robust_contextual": (traits, [0], held, []),
            "error_robust_contextual": (traits, [1], held, []),
            "conditional_lag_robust_contextual": (traits, [0, 1], held, [1]),
            "conditional_error_robust_contextual": (traits, [0, 1], held, [0]),
            "conditional_lag": ([0], [1], None, [1]),
            "conditional_error": ([1], [0], None, [0]),
            "conditional_contextual": (traits, [0, 1], held, [0, 1]),
        }
        results = {}
        for key, (own, other, fixed, free) in table.items():
            scores, information, nuisance = self.score(np.array(null, float), fixed, free)
            results[key] = robust(scores, information, own, other + nuisance)
        return results


def minimise(objective, start):
    options = {"xatol": 1e-10, "fatol": 1e-14, "maxiter": 20000, "maxfev": 20000}
    simplex = np.vstack([start, start + 0.1 * np.eye(len(start))])
    options["initial_simplex"] = simplex
    return optimize.minimize(objective, start, method="Nelder-Mead", options=options).x


class Likelihood(Network):
    def loglik(self, theta, s2):
        """(4.3)"""
        identity, e = np.eye(len(self.y)), self.innovations(theta)
        value = -self.count / 2 * np.log(2 * np.pi * s2) - e @ e / (2 * s2)
        for c, w in zip(theta[:2], (self.w, self.m), strict=True):
            value += np.linalg.slogdet(identity - c * w)[1] - (len(e) - self.count) * np.log(1 - c)
        return value

    def score(self, spatial, held, free):
        def profile(values):
            trial = spatial.copy()
            trial[free] = values
            theta = self.least_squares(trial, held)[0]
            return -self.loglik(theta, np.sum(self.innovations(theta) ** 2) / self.count)

        if free:
            spatial[free] = minimise(profile, spatial[free])
        theta, estimated = self.least_squares(spatial, held)
        scores, information = self.derivatives(
            theta, np.sum(self.innovations(theta) ** 2) / self.count
        )
        return scores, information, [*estimated, len(theta)]

    def derivatives(self, theta, s2):
        """(C.1) to (C.15), with σ² last."""
        j, identity, e = self.j, np.eye(len(self.y)), self.innovations(theta)
        r = identity - theta[1] * self.m
        g, h = r @ self.w @ inv(identity - theta[0] * self.w) @ inv(r), self.m @ inv(r)
        rx = j @ r @ self.x
        scores = np.concatenate(
            [
                [e @ r @ self.w @ self.y / s2 - np.trace(j @ g), e @ h @ e / s2 - np.trace(j @ h)],
                rx.T @ e / s2,
                [(e @ e - self.count * s2) / (2 * s2**2)],
            ]
        )
        means = np.column_stack([j @ g @ r @ self.x @ theta[2:], 0 * e, rx, 0 * e])
        information = means.T @ means / s2
        information[:2, :2] += [[np.trace((a + a.T) @ j @ b) for b in (g, h)] for a in (g, h)]
        information[:2, -1] = information[-1, :2] = np.trace(j @ g) / s2, np.trace(j @ h) / s2
        information[-1, -1] = self.count / (2 * s2**2)
        return scores, information


class Moments(Network):
    def __init__(self, *data, instruments=()):
        super().__init__(*data)
        j, w, m, x = self.j, self.w, self.m, self.x
        blocks, forms = [x, w @ x, w @ w @ x], [w, w @ w]
        if not np.array_equal(w, m):
            blocks, forms = blocks + [m @ block for block in blocks], [*forms, m, m @ m]
        self.q, self.ts = j @ np.hstack([*blocks, *instruments]), []
        for form in forms:
            t = j @ form @ j
            for group in np.unique(self.groups):
                own = np.ix_(*[self.groups == group] * 2)
                t[own] -= np.trace(t[own]) * j[own] / max(np.trace(j[own]), 0.5)
            self.ts.append(t)

    def moments(self, theta):
        e = self.innovations(theta)
        return np.concatenate([self.q.T @ e, [e @ t @ e for t in self.ts]])

    def weight(self, theta):
        """The inverse of (B.1), with moments of ε corrected for the projection."""
        e, j = self.innovations(theta), self.j
        s2, mu3 = e @ e / self.count, np.sum(e**3) / np.sum(j**3)
        cumulant = (np.sum(e**4) - 3 * s2**2 * np.sum(np.diag(j) ** 2)) / np.sum(j**4)
        omega = np.column_stack([np.diag(t) for t in self.ts])
        delta = np.array([[np.sum((a + a.T) * (b + b.T)) / 2 for b in self.ts] for a in self.ts])
        corner, last = mu3 * self.q.T @ omega, cumulant * omega.T @ omega + s2**2 * delta
        return pinv(np.block([[s2 * self.q.T @ self.q, corner], [corner.T, last]]), 1e-11)

    def score(self, spatial, held, free):
        theta, estimated = self.least_squares(spatial, held)
        weight, moving = self.weight(theta), free + estimated

        def objective(values):
            trial = theta.copy()
            trial[moving] = values
            moments = self.moments(trial)
            return moments @ weight @ moments

        if free:
            theta[moving] = minimise(objective, theta[moving])
            weight = self.weight(theta)
            theta[moving] = minimise(objective, theta[moving])
        # Central differences are exact here: each moment is quadratic in each parameter.
        steps = np.eye(len(theta))
        g = np.column_stack([self.moments(theta + h) - self.moments(theta - h) for h in steps]) / 2
        return g.T @ weight @ self.moments(theta), g.T @ weight @ g, estimated


def heteroskedastic(y, x, w, m, groups):
    """The ``het`` framework as the manual states it, for the five lag and error tests."""
    j = within(groups, w.sum(axis=1), m.sum(axis=1))
    unmix, residual = pinv(j * j, 1e-10), j - j @ x @ pinv(j @ x)
    u = residual @ y
    v = unmix @ u**2
    forms = [j @ (a - np.diag(unmix @ np.diag(j @ a @ j))) @ j for a in (w, m)]
    linear = [residual @ w @ (j @ y - u), 0 * u]
    pairs = list(zip(forms, linear, strict=True))
    scores = np.array([u @ t @ u + b @ u for t, b in pairs])
    moved = list(zip((w, m), linear, strict=True))
    drift = np.array(
        [[b @ d + np.trace((t + t.T) @ a @ np.diag(v)) for a, d in moved] for t, b in pairs]
    )
    variance = np.zeros((2, 2))
    for group in np.unique(groups):
        own = groups == group
        if own.sum() < max(10, len(y) / 25):
            part = np.array([(u * own) @ (t @ u + b) for t, b in pairs])
            variance += np.outer(part, part)
        else:
            s = np.diag(np.maximum(v, 0) * own)
            variance += [
                [b @ s @ d + np.trace((t + t.T) @ s @ (c + c.T) @ s) / 2 for c, d in pairs]
                for t, b in pairs
            ]
    rows = {
        "lag": [[1, 0]],
        "error": [[0, 1]],
        "joint": np.eye(2),
        "robust_lag": [[1, -drift[0, 1] / drift[1, 1]]],
        "robust_error": [[-drift[1, 0] / drift[0, 0], 1]],
    }
    rows = {key: np.array(t) for key, t in rows.items()}
    return {key: t @ scores @ inv(t @ variance @ t.T) @ t @ scores for key, t in rows.items()}
