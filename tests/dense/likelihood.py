"""The robust likelihood of the eight models, written out with dense matrices.

Arrays are units by periods, already free of any unit effects. W has a spectral radius of one.
"""

import numpy as np
from numpy.linalg import inv, slogdet
from scipy import linalg, optimize, stats

from tests.dense.choice import EFFECTS

BOUND = 0.999


class Dense:
    def __init__(self, y, x, lagged, w, m, variances="local", given=None, constant=True):
        self.units, self.periods = y.shape
        self.w, self.m, self.constant = w, m, constant
        self.big = {
            "lag": np.kron(w, np.eye(self.periods)),
            "error": np.kron(m, np.eye(self.periods)),
        }
        self.y, self.x = y.ravel(), x.reshape(y.size, -1)
        self.z = np.hstack([self.x, self.big["lag"] @ self.x[:, lagged]])
        self.n, self.k = self.x.shape
        self.spectra = {"lag": linalg.eig(w), "error": linalg.eig(m)}
        given = np.ones(self.units) if given is None else given / given.mean()
        self.d, v = given, np.ones(self.units)
        first = ("sdm", "sdem") if np.array_equal(w, m) else ("gns",)
        for _ in range(3):
            name = max(first, key=lambda name: self.peak(name, v)[0])
            self.e = self.residuals(name, *self.peak(name, v)[1])[2]
            if variances == "local":
                self.d = given / self.spreads(np.sqrt(given * self.by_unit(self.e**2))) ** 2
            v = self.shares(self.e)
        self.v = v

    def by_unit(self, values):
        return values.reshape(self.units, -1).mean(axis=1)

    @property
    def rows(self):
        return np.repeat(self.d, self.periods)

    def shares(self, e):
        return self.d * self.by_unit(e**2) / np.mean(self.d * self.by_unit(e**2))

    def spreads(self, sizes):
        links = 1.0 * ((self.w != 0) | (self.w != 0).T)
        walks = links + links @ links
        np.fill_diagonal(walks, 0)

        def spread(c):
            return 1 - c + c * walks @ sizes / walks.sum(axis=1) / sizes.mean()

        def loss(c):
            return np.sum(np.log(spread(c)) + sizes / sizes.mean() / spread(c))

        best = optimize.minimize_scalar(loss, bounds=(0, 0.9), options={"xatol": 1e-8})
        return spread(best.x if loss(0) - best.fun >= 2 else 0)

    def filter(self, side, t):
        return np.eye(self.n) - t * self.big[side]

    def regressors(self, name):
        return self.z if "wx" in EFFECTS[name] else self.x

    def residuals(self, name, lag, error):
        b = self.filter("error", error)
        z, y = b @ self.regressors(name), b @ self.filter("lag", lag) @ self.y
        solver = inv(z.T * self.rows @ z) @ z.T * self.rows
        raw = y - z @ solver @ y
        return solver @ y, raw, raw / np.sqrt(1 - np.diag(z @ solver))

    def jacobian(self, side, t, v):
        values, vectors = self.spectra[side]
        return self.periods * (v @ np.diag(vectors * np.log(1 - t * values) @ inv(vectors))).real

    def allowance(self, side, t, z):
        def determinant(t):
            filtered = self.filter(side, t) @ z
            gram = filtered.T * self.rows @ filtered
            return slogdet(gram)[1] - self.constant * np.log(gram[0, 0])

        return (determinant(0) - determinant(t)) / 2

    def height(self, name, spatial, v, z):
        raw = self.residuals(name, *spatial)[1]
        total = -(self.n - z.shape[1]) / 2 * np.log(self.rows @ raw**2)
        for side, t in zip(("lag", "error"), spatial, strict=True):
            total += self.jacobian(side, t, v) + self.allowance(side, t, z) if t else 0
        return total

    def peak(self, name, v):
        free = np.array([side in EFFECTS[name] for side in ("lag", "error")])
        found = []
        for start in [(0.6, -0.3), (-0.3, 0.6)][: 1 + free.all()]:
            result = optimize.minimize(
                lambda p: -self.height(name, p * free, v, self.x),
                start,
                method="SLSQP",
                bounds=[(-BOUND, BOUND)] * 2,
                options={"ftol": 1e-12},
            )
            found.append((-result.fun, tuple(result.x * free)))
        return max(found)

    def criteria(self):
        roots, count = np.sqrt(self.rows), self.z.shape[1] - self.k
        x = roots[:, None] * self.x
        rest = np.eye(self.n) - x @ np.linalg.pinv(x)
        e = (roots * self.e / np.sqrt(np.mean(self.rows * self.e**2))).reshape(self.units, -1)
        u = rest @ (roots * self.y)

        def clustered(columns):
            sums = np.einsum("it,itc->ic", e, columns.reshape(*e.shape, -1))
            return sums.T @ sums

        penalties = {}
        for side, w in (("lag", self.w), ("error", self.m)):
            form = np.sqrt(self.d)[:, None] * w / np.sqrt(self.d)
            squares = (form + form.T) ** 2 / 2
            robust, plain = np.sum(squares * (e @ e.T) ** 2), self.periods * squares.sum()
            if side == "lag":
                b = rest @ (roots * (self.big["lag"] @ (self.y - u / roots)))
                variance = np.mean(
                    self.rows * (self.y - self.x @ np.linalg.pinv(self.x) @ self.y) ** 2
                )
                robust, plain = robust + clustered(b).item() / variance, plain + b @ b / variance
            penalties[side] = np.log(self.n) * max(1, robust / plain)
        values = np.linalg.eigvalsh(
            clustered(linalg.orth(rest @ (roots[:, None] * self.z[:, self.k :])))
        )
        tail, scale = stats.chi2.sf(np.log(self.n), 1), values @ values / values.sum()
        block = max(stats.chi2.isf(tail, count), scale * stats.chi2.isf(tail, values.sum() / scale))
        penalties["wx"] = block * (self.n - self.k) / (self.n - self.k - count)
        base = self.peak("ols", self.v)[0]
        return {
            name: sum(penalties[effect] for effect in effects)
            - 2 * (self.peak(name, self.v)[0] - base)
            for name, effects in EFFECTS.items()
        }

    def multipliers(self, lag, error):
        a, b = inv(np.eye(self.units) - lag * self.w), np.eye(self.units) - error * self.m
        return self.w @ a, self.m @ inv(b), b @ self.w @ a @ inv(b)

    def fit(self, name):
        """The coefficients and their covariance: the root of the scores, and its sandwich."""
        free, z = (
            np.array([side in EFFECTS[name] for side in ("lag", "error")]),
            self.regressors(name),
        )

        def slope(function, at, j, h=1e-4):
            return (function(at + h * np.eye(2)[j]) - function(at - h * np.eye(2)[j])) / (2 * h)

        def scores(spatial):
            v = self.shares(self.residuals(name, *spatial)[2])
            found = np.array(
                [slope(lambda p: self.height(name, p, v, z), spatial, j) for j in (0, 1)]
            )
            found[0] -= slope(lambda p: self.allowance("lag", p[0], z), spatial, 0)
            roots = np.sqrt(self.rows)
            u = np.linalg.qr(roots[:, None] * z)[0][:, int(self.constant) :]
            g = np.kron(self.multipliers(*spatial)[0], np.eye(self.periods))
            found[0] += np.trace(
                u.T @ (roots[:, None] * g / roots * np.repeat(v, self.periods)) @ u
            )
            return np.where(free, found, spatial)

        spatial = optimize.root(scores, self.peak(name, self.v)[1]).x * free
        slopes, raw, e = self.residuals(name, *spatial)
        v, d, own = self.shares(e), self.rows, e.reshape(self.units, -1)
        g, h, similar = self.multipliers(*spatial)
        b = self.filter("error", spatial[1])
        r = np.column_stack(
            [b @ z, b @ np.kron(g, np.eye(self.periods)) @ z @ slopes, np.zeros(self.n)]
        )
        sums = np.einsum("it,itc->ic", own, (d[:, None] * r).reshape(*own.shape, -1))
        bread, meat, s = r.T * d @ r, sums.T @ sums, (own**2).sum(axis=1)
        diagonals = np.array([np.diag(g), np.diag(h)])
        p = [
            self.d[:, None] * (one - np.diag(c))
            for one, c in zip((similar, h), diagonals, strict=True)
        ]
        traces = np.array([[np.trace((a + a.T) @ c * s) for c in (similar, h)] for a in p])
        bread[-2:, -2:] += (traces + traces.T) / 2
        meat[-2:, -2:] += [[np.sum(a * (c + c.T) * (own @ own.T) ** 2) for c in p] for a in p]
        kept = np.append(np.ones(len(slopes), bool), free)
        bread, meat, q = bread[np.ix_(kept, kept)], meat[np.ix_(kept, kept)], len(slopes)
        if free.any():
            hessian = [
                [
                    slope(
                        lambda at, i=i: slope(lambda p: self.height(name, p, v, z), at, i),
                        spatial,
                        j,
                    )
                    for i in (0, 1)
                ]
                for j in (0, 1)
            ]
            feedback = 2 * (self.d @ s) * np.cov(diagonals, aweights=self.d * s, ddof=0)
            observed = -(d @ raw**2) / (self.n - q) * np.array(hessian) - feedback
            expected = bread[q:, q:] - bread[q:, :q] @ inv(bread[:q, :q]) @ bread[:q, q:]
            ratios, vectors = linalg.eigh(observed[np.ix_(free, free)], expected)
            bread[q:, q:] += inv(vectors / np.clip(ratios, 0.1, 1) @ vectors.T) - expected
        return np.append(slopes, spatial[free]), inv(bread) @ meat @ inv(bread).T


def impacts(w, lag, beta, gamma):
    effects = inv(np.eye(len(w)) - lag * w) @ (beta * np.eye(len(w)) + gamma * w)
    direct, total = np.diag(effects).mean(), effects.sum(axis=1).mean()
    return np.array([direct, total - direct, total])


def conditional_means(mean, covariance, y):
    """Each unit's Gaussian mean, given the other outcomes that are not NaN."""
    found = []
    for i in range(len(y)):
        seen = ~np.isnan(y) & (np.arange(len(y)) != i)
        found.append(
            mean[i]
            + covariance[i, seen]
            @ np.linalg.solve(covariance[np.ix_(seen, seen)], (y - mean)[seen])
        )
    return np.array(found)
