"""Real outcomes with a regressor of known effect planted in them: do the printed intervals hold?"""

import math
from itertools import product

import numpy as np
import pandas as pd
import spreg
from joblib import Parallel, delayed
from scipy import sparse
from scipy.sparse import linalg

import esda_opg

from .real import FAMILIES, LINEAR, outcome

RANGES = (0.03, 0.1, 0.3)  # of the map's width
EFFECTS = ("none", "own", "neighbours", "lag")
SIZE = 0.3  # in residual standard deviations
REACH = 0.1  # of the map's width, for Conley errors


def smooth_noise(points, reach, rng):
    """An exponential covariance, by random waves, and a fifth of the variance as white noise."""
    width = np.ptp(points, axis=0).max()
    waves = rng.normal(size=(2, 500)) / np.abs(rng.normal(size=500)) / (reach * width)
    field = np.cos((points - points.mean(axis=0)) @ waves + 2 * np.pi * rng.random(500)).sum(axis=1)
    return math.sqrt(0.8) * (field - field.mean()) / field.std() + math.sqrt(0.2) * rng.normal(
        size=len(points)
    )


def response(w, effect, z):
    if effect == "lag":
        return linalg.spsolve(sparse.csc_array(sparse.eye_array(len(z)) - 0.5 * w), z)
    return {"none": 0 * z, "own": z, "neighbours": z + w @ z}[effect]


def direct_effect(w, effect):
    if effect != "lag":
        return float(effect != "none")
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (w.shape[0], 10 + 100_000 // w.shape[0]))
    factors = linalg.splu(sparse.csc_array(sparse.eye_array(w.shape[0]) - 0.5 * w))
    return float(np.mean(probes * factors.solve(probes)))


def by_bic(ols, w):
    fits = esda_opg.choose_model(ols, w, variances="equal", smooth=False)
    n = len(ols.y)
    bic = {
        name: len(fit.params) * math.log(n) - 2 * fit.loglik for name, fit in fits.estimates.items()
    }
    return fits.estimates[min(bic, key=bic.get)]


def one_draw(name, number, reach, effect, tied):
    y, x, w, points, _ = outcome(name)
    rng = np.random.default_rng([number, sum(map(ord, name))])
    residuals = spreg.OLS(y, x, nonspat_diag=False).u[:, 0]
    z, unit = smooth_noise(points, reach, rng), residuals.std()
    if tied:  # to what the outcome's neighbourhoods share and the regressors miss
        shared = residuals
        for _ in range(20):
            shared = (shared + w @ shared) / 2
        z = math.sqrt(0.75) * z + 0.5 * shared / shared.std()
    ols = spreg.OLS(y + SIZE * unit * response(w, effect, z), x.assign(z=z), nonspat_diag=False)
    truth = {
        "direct": direct_effect(w, effect),
        "total": response(w, effect, np.ones(len(z))).mean(),
    }
    plain = {"model": "ols", "variances": "robust"}
    numbers = [column for column in x if not x[column].isin((0, 1)).all()] + ["z"]
    fits = {
        "ours": esda_opg.estimate(ols, w),
        "least squares, robust": esda_opg.estimate(ols, w, **plain),
        "least squares, Conley": esda_opg.estimate(
            ols, w, **plain, conley=REACH * np.ptp(points, axis=0).max(), coords=points
        ),
    }
    if not tied:
        fits |= {
            "0.3": esda_opg.estimate(ols, w, smooth=False, lagged=numbers),
            "BIC": by_bic(ols, w),
        }
    rows = []
    for (method, fit), kind in product(fits.items(), truth):
        row = fit.impacts().loc[("z", kind)] / unit
        lower, upper = row[
            ["lower", "upper"] if method == "ours" else ["model_lower", "model_upper"]
        ]
        true = SIZE * truth[kind]
        rows.append(
            (
                name,
                method,
                kind,
                effect,
                lower <= true <= upper,
                upper - lower,
                row["estimate"] - true,
            )
        )
    return rows


def summary(draws):
    return pd.Series(
        {
            "covered": draws["covered"].mean(),
            "width": draws["width"].median(),
            "rmse": math.sqrt((draws["miss"] ** 2).mean()),
            "bias": draws["miss"].mean(),
            "draws": len(draws),
        }
    )


def run(repeats, tied):
    plan = list(enumerate(product(range(repeats), RANGES, EFFECTS)))
    tasks = (
        delayed(one_draw)(name, number, reach, effect, tied)
        for name in ["election", "boston", *LINEAR.split()]
        for number, (_, reach, effect) in plan
    )
    columns = ["data", "method", "impact", "effect", "covered", "width", "miss"]
    draws = pd.DataFrame([row for rows in Parallel(-1)(tasks) for row in rows], columns=columns)
    totals = draws[draws["impact"] == "total"]
    for some, keys in (
        (draws, ["impact", "method"]),
        (totals, ["method", "effect"]),
        (totals, ["method", "data"]),
    ):
        print(some.groupby(keys)[columns[4:]].apply(summary).round(3).to_string())


def planted():
    run(repeats=5, tied=False)


def confounded():
    """The planted regressor correlates 0.5 with the outcome's own broad pattern."""
    run(repeats=1, tied=True)


def one_placebo(name, family, number):
    y, x, w, points, exposure = outcome(name)
    z = smooth_noise(
        points, RANGES[number % 3], np.random.default_rng([number, sum(map(ord, name))])
    )
    ols, how = (
        spreg.OLS(y, x.assign(z=z), nonspat_diag=False),
        {"family": family, "exposure": exposure},
    )
    ours, plain = (
        esda_opg.estimate(ols, w, model=model, **how).impacts().loc["z", "pvalue"] < 0.05
        for model in ("best", "ols")
    )
    return {
        "data": f"{name}, {family}",
        "plain": plain["direct"],
        "direct": ours["direct"],
        "total": ours["total"],
    }


def placebos():
    """How often smooth noise comes out significant for counts and 0/1 outcomes."""
    others = {name: {"logit": "probit", "negbin": "poisson"}[own] for name, own in FAMILIES.items()}
    for families in (FAMILIES, others):
        tasks = (
            delayed(one_placebo)(*pair, number)
            for pair in families.items()
            for number in range(120)
        )
        rates = pd.DataFrame(Parallel(-1)(tasks)).groupby("data").mean()
        print(pd.concat([rates, rates.mean().to_frame("mean").T]).round(3))
