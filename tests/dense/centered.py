"""The centered tests, as the manual's methods page states them."""

import numpy as np


def maker(x):
    return np.eye(len(x)) - x @ np.linalg.pinv(x, rcond=1e-10)


def star(w, m):
    """M (Ā - diag h) M with a zero diagonal."""
    half = (w + w.T) / 2
    h = np.linalg.lstsq(m * m, np.diag(m @ half @ m), rcond=1e-12)[0]
    return m @ (half - np.diag(h)) @ m


def adjusted(s, j, v, own, other):
    t = np.hstack(
        [np.eye(len(own)), -j[np.ix_(own, other)] @ np.linalg.inv(j[np.ix_(other, other)])]
    )
    both = [*own, *other]
    return t @ s[both] @ np.linalg.solve(t @ v[np.ix_(both, both)] @ t.T, t @ s[both])


def statistics(y, x, forms, hypotheses):
    """``forms`` are each score's (W, b), with b not yet projected."""
    m = maker(x)
    u, free = m @ y, np.diag(m)
    v = np.where(free > 1e-9, u**2 / np.maximum(free, 1e-9), 0)
    parts = [(star(w, m), m @ b, w) for w, b in forms]
    s = np.array([u @ a @ u + b @ u for a, b, _ in parts])
    variance = [[v @ (b * d) + 2 * v @ (a * c) @ v for c, d, _ in parts] for a, b, _ in parts]
    drift = [[b @ d + 2 * np.sum(a * w * v) for _, d, w in parts] for a, b, _ in parts]
    return {
        key: adjusted(s, np.array(drift), np.array(variance), *sides)
        for key, sides in hypotheses.items()
    }
