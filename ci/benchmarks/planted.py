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

from .real import ELSEWHERE, LINEAR, outcome

SHAPED = ("election", "boston", *LINEAR.split())  # the outcomes that shaped the method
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


def run(repeats, tied, names=SHAPED):
    plan = list(enumerate(product(range(repeats), RANGES, EFFECTS)))
    tasks = (
        delayed(one_draw)(name, number, reach, effect, tied)
        for name in names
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


def planted_elsewhere():
    """On eight other outcomes. It needs R with spData."""
    run(repeats=5, tied=False, names=ELSEWHERE)


def confounded():
    """The planted regressor correlates 0.5 with the outcome's own broad pattern."""
    run(repeats=1, tied=True)


def _one_panel(name, number):
    """Five periods on a real map, each with regional shocks of its own and a smooth regressor."""
    _, _, w, points, _ = outcome(name)
    rng, reach, effect = np.random.default_rng(number), RANGES[number % 3], EFFECTS[number % 4]
    own, years = rng.normal(size=len(points)), []
    for year in range(5):
        z, shocks = smooth_noise(points, reach, rng), smooth_noise(points, 0.3, rng)
        y = own + SIZE * response(w, effect, z) + shocks + rng.normal(size=len(z))
        years.append(pd.DataFrame({"y": y, "z": z, "unit": range(len(z)), "year": year}))
    truth, covered = SIZE * response(w, effect, np.ones(len(points))).mean(), []
    for smooth, ends in ((None, ["lower", "upper"]), (False, ["model_lower", "model_upper"])):
        report = esda_opg.diagnose(
            pd.concat(years), "y ~ z", w, panel=("unit", "year"), effects="both", smooth=smooth
        )
        lower, upper = report.estimates.impacts().loc[("z", "total"), ends]
        covered.append(lower <= truth <= upper)
    return covered


def panel_shocks():
    for name in ("glasgow_price", "dublin_voter"):
        ours, before = np.mean(Parallel(-1)(delayed(_one_panel)(name, j) for j in range(96)), 0)
        print(f"{name}: total impact covered {ours:.3f}, and as in 0.3 {before:.3f}")


def waterfront():
    """Its total impact on house prices, with all the other regressors and with half of them."""
    y, x, w, _, _ = outcome("kingcounty")
    rng, others = np.random.default_rng(0), x.columns.drop("waterfront")
    for kept in [others, *(rng.choice(others, 5, replace=False) for _ in range(6))]:
        ols = spreg.OLS(y, x[["waterfront", *kept]], nonspat_diag=False)
        print(*kept)
        for smooth in (None, False):
            fit = esda_opg.estimate(ols, w, smooth=smooth)
            total = fit.impacts().loc[("waterfront", "total"), ["estimate", "lower", "upper"]]
            print(f"    smooth={smooth}: {fit.model} {total.round(2).tolist()}")
