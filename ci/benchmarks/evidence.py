"""How often the choice is right, and whether its intervals and predictions hold."""

from functools import partial

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import spreg
from joblib import Parallel, delayed
from libpysal.examples import get_path
from scipy import spatial

import esda_opg
from esda_opg.simulation import networks
from esda_opg.simulation.choosers import SEARCHES
from esda_opg.simulation.regression import TRUTHS

from .real import HOUSE, SHAPES, from_r, house_table, outcome, regressions


def prepared(data, formula, w):
    report = esda_opg.diagnose(data, formula, w, choose=False)
    return report.model, report.links


def state_weights():
    links = libpysal.io.open(get_path("states48.gal")).read().full()[0]
    return links / links.sum(axis=1, keepdims=True)


def compare(methods, reps):
    for name, regression in regressions().items():
        table = esda_opg.simulate_choice(
            *prepared(*regression), reps=reps, methods=methods, seed=1, n_jobs=-1
        )
        rates = table.set_index(["truth", "lag", "error"]).T
        print(f"{name}\n{rates.assign(mean=rates.mean(axis=1)).round(3).to_string()}")


def real():
    compare(["best", "best_or_close", "ml_bic"], reps=50)


def searches():
    """spreg's searches are slow, so they get the first 20 of the draws in `real`."""
    compare(["best", "ml_bic", *SEARCHES], reps=20)


def which_weights():
    data, formula, w = regressions()["boston"]
    points = data[["east", "north"]].to_numpy()
    candidates = {"links": w} | {f"knn:{k}": networks.nearest(points, k) for k in (3, 6, 12, 24)}
    ols = prepared(data, formula, w)[0]
    for truth in ("links", "knn:6"):
        ordered = {truth: candidates[truth]} | candidates
        table = esda_opg.simulate_choice(ols, ordered, reps=25, methods="best", seed=1, n_jobs=-1)
        print(f"true weights {truth}\n{table.round(2).to_string()}")


def _claims_dependence(name, seed):
    data, formula, w = regressions()[name]
    fit = esda_opg.diagnose(
        data, formula, w, model="sdm", variances="equal", choose=False
    ).estimates
    ols = esda_opg.diagnose(data, formula, w, choose=False).model
    rng, formula, claims = np.random.default_rng(seed), "drawn ~" + formula.split("~")[1], []
    for _ in range(25):
        data["drawn"] = ols.predy[:, 0] + fit.residuals * rng.choice([-1, 1], len(data))
        claims.append(esda_opg.diagnose(data, formula, "auto").choice.best != "ols")
    return claims


def no_dependence():
    for name in ("boston", "georgia"):
        claims = Parallel(-1)(delayed(_claims_dependence)(name, seed) for seed in range(6))
        print(f"{name}: auto claims dependence in {np.mean(claims):.3f} of {np.size(claims)}")


def _one_panel(w, years, number, seed):
    """Both effects, variances that differ by unit, AR(1) errors and two regressors."""
    rng, n, (name, lag, error) = np.random.default_rng([number, seed]), len(w), TRUTHS[number]
    x, e = rng.normal(size=(2, n, years)), rng.normal(size=(n, years))
    x += rng.normal(size=(2, n, 1))
    for t in range(1, years):
        e[:, t] = 0.6 * e[:, t - 1] + 0.8 * e[:, t]
    spreads = np.exp(0.5 * np.random.default_rng(0).normal(size=(n, 1)))
    e *= spreads / np.sqrt(np.mean(spreads**2))
    gamma = np.array([0.5, -0.5]) * (name in ("slx", "sdm", "sdem"))
    mean = (
        x.sum(axis=0)
        + w @ np.tensordot(gamma, x, 1)
        + rng.normal(size=(n, 1))
        + rng.normal(size=years)
    )
    y = np.linalg.solve(np.eye(n) - lag * w, mean + np.linalg.solve(np.eye(n) - error * w, e))
    unit, year = np.divmod(np.arange(n * years), years)
    long = pd.DataFrame(
        {"y": y.ravel(), "a": x[0].ravel(), "b": x[1].ravel(), "unit": unit, "year": year}
    )
    choice = esda_opg.diagnose(long, "y ~ a + b", w, panel=("unit", "year"), effects="both").choice
    total, truth = choice.estimates[name].impacts()[2::3], (1 + gamma) / (1 - lag)
    return choice.best == name, ((total["lower"] <= truth) & (truth <= total["upper"])).mean()


def panel_choice():
    maps = {
        "queen lattice": (networks.lattice(10, 20, None, rook=False).toarray(), 5),
        "rook lattice": (networks.lattice(10, 20, None, rook=True).toarray(), 5),
        "five nearest": (
            networks.nearest(np.random.default_rng(1).random((200, 2)), 5).toarray(),
            5,
        ),
        "states": (state_weights(), 10),
    }
    for name, (w, years) in maps.items():
        tasks = (delayed(_one_panel)(w, years, j, s) for j in range(len(TRUTHS)) for s in range(60))
        draws = np.reshape(Parallel(-1)(tasks), (len(TRUTHS), -1, 2))
        named, covered = draws.mean(axis=(0, 1))
        print(
            f"{name}, {len(w)} by {years}: named {named:.3f}, total impacts covered {covered:.3f}"
        )
        print("  named, by truth:", draws[..., 0].mean(axis=1).round(2))


def two_weights():
    """A lag of 0.4 on four nearest neighbours, and an error of 0.5 on unrelated links."""
    rng = np.random.default_rng(0)
    points, elsewhere = rng.random((2, 400, 2))
    w, m, x = networks.nearest(points, 4), networks.nearest(elsewhere, 3), rng.normal(size=(400, 4))
    spreads = np.exp(0.6 * x[:, 0] + 1.5 * points[:, 0])
    errors = 1.5 * (spreads / np.sqrt(np.mean(spreads**2)))[:, None] * rng.normal(size=(400, 400))
    a, b, truth = np.eye(400) - 0.4 * w, np.eye(400) - 0.5 * m, [0.4, 0.5]
    outcomes = np.linalg.solve(a, x.sum(axis=1)[:, None] + np.linalg.solve(b, errors))
    for variances in ("local", "robust"):
        fit = partial(esda_opg.estimate, w=w, w_error=m, model="sarar", variances=variances)
        rows = [fit(spreg.OLS(y, x)).to_frame().loc[["lag", "error"]] for y in outcomes.T]
        means = np.mean([row["estimate"] for row in rows], axis=0)
        covered = np.mean([(row["lower"] < truth) & (row["upper"] > truth) for row in rows], axis=0)
        print(f"{variances}: lag and error average {means.round(3)}, covered {covered.round(3)}")


def held_out():
    table, w = house_table()
    for name, (data, formula, links) in {
        "boston": regressions()["boston"],
        "house": (table, HOUSE, w),
    }.items():
        outcome = formula.split(" ~")[0].removeprefix("log(").removesuffix(")")
        truth = esda_opg.diagnose(data, formula, links, choose=False).y.to_numpy()
        folds, errors = np.random.default_rng(1).permutation(len(data)) % 10, {}
        for fold in range(10):
            hidden = data.assign(**{outcome: data[outcome].mask(folds == fold)})
            report = esda_opg.diagnose(hidden, formula, links, missing="drop")
            plain = esda_opg.diagnose(
                hidden, formula, links, missing="drop", model="ols", variances="equal", choose=False
            )
            guesses = {kind: report.estimates.predict(kind=kind) for kind in ("trend", "neighbors")}
            for kind, guess in ({"ols": plain.estimates.predict()} | guesses).items():
                errors.setdefault(kind, []).extend((guess - truth)[folds == fold])
        print(
            name,
            {
                kind: round(float(np.sqrt(np.mean(np.square(own)))), 3)
                for kind, own in errors.items()
            },
        )


def new_places():
    """A random tenth of the house sales, which the fit never sees."""
    y, x, _, points, _ = outcome("kingcounty")
    table = x.assign(y=y, east=points[:, 0], north=points[:, 1])
    fit = partial(esda_opg.diagnose, formula=("y", list(x)), w="knn:10", coords=("east", "north"))
    for seed in range(3):
        is_new = np.random.default_rng(seed).permutation(len(y)) % 10 == 0
        known, new = table[~is_new], table[is_new].drop(columns="y")
        plain = fit(known, model="ols", variances="equal", choose=False).estimates
        nearest = spatial.KDTree(points[~is_new]).query(points[is_new], 10)[1]
        line = plain.predict(new).to_numpy()
        blanked = fit(table.assign(y=y.mask(is_new)), missing="drop", smooth=False).estimates
        guesses = {
            "least squares": line,
            "with ten residuals": line + np.asarray(plain.residuals)[nearest].mean(axis=1),
            "blanked, no pattern": blanked.predict(kind="neighbors")[is_new],
            "ours": fit(known).estimates.predict(new, kind="neighbors"),
        }
        errors = pd.DataFrame({k: np.asarray(v) - y[is_new] for k, v in guesses.items()})
        print(np.sqrt((errors**2).mean()).round(4).to_dict())


def outcomes():
    """The real outcomes, and every warning that they raise."""
    columbus, sids = esda_opg.read_data("columbus"), esda_opg.read_data("sids")
    table, w = house_table()
    example, read = esda_opg.datasets.election(), gpd.read_file
    sets = regressions() | {
        "columbus": (columbus, "CRIME ~ INC + HOVAL + OPEN + PLUMB", None),
        "sids": (sids, "SIDR79 ~ NWR79", None),
        "sids counts": (sids, "SID79 ~ BIR79 + NWBIR79", None),
        "baltimore levels": (
            esda_opg.read_data("baltimore"),
            "PRICE ~ SQFT + AGE + NROOM + LOTSZ",
            None,
        ),
        "georgia levels": (
            esda_opg.read_data("georgia"),
            "PctBach ~ TotPop90 + PctFB + PctPov",
            None,
        ),
        "st louis": (read(get_path("stl_hom.shp")), "HR8893 ~ RDAC90 + PE87", None),
        "mexico": (read(get_path("mexicojoin.shp")), "PCGDP2000 ~ PCGDP1940", None),
        "eire": (read(SHAPES / "eire.shp"), "OWNCONS ~ ROADACC + INCOME", None),
        "world": (read(SHAPES / "world.shp").dropna(), "lifeExp ~ gdpPercap + pop", "knn:4"),
        "election": (example.data, (example.y.name, list(example.x)), example.w),
        "house": (table, HOUSE, w),
    }
    for name, arguments in sets.items():
        report = esda_opg.diagnose(*arguments)
        fit = report.estimates
        print(
            f"{name}: {fit.model}, lag {fit.lag[0]:.2f}, error {fit.error[0]:.2f}; close "
            f"{report.choice.close}"
        )
        for warning in report.warnings:
            print(f"    {warning[:240]}")


def states():
    """Three panels of US states. The first line is to be compared with splm's estimates."""
    w = state_weights()
    produc = from_r("data(Produc, package='plm')", "Produc")
    run = partial(
        esda_opg.diagnose,
        produc,
        "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp",
        w,
        panel=("state", "year"),
    )
    fits = run(variances="equal").choice.estimates
    print(
        [
            fits[name].params.filter(["lag", "error"]).round(6).to_dict()
            for name in ("lag", "error", "sarar")
        ]
    )
    # plm numbers the states and the District of Columbia in alphabetical order.
    cigar = from_r("data(Cigar, package='plm')", "Cigar")
    contiguous = [code for code in range(1, 52) if code not in (2, 9, 12)]
    labelled = libpysal.weights.full2W(w, contiguous)
    cigar = cigar[cigar.state.isin(contiguous)]
    income = pd.read_csv(get_path("usjoin.csv")).rename(
        columns=lambda c: f"income{c}" if c.isdigit() else c
    )
    income = income[["Name", *(f"income{year}" for year in range(1990, 2010))]]
    reports = {
        "Produc": run(),
        "Produc, both effects": run(effects="both"),
        "Cigar, both effects": esda_opg.diagnose(
            cigar,
            "log(sales) ~ log(price / cpi) + log(ndi / cpi)",
            labelled,
            panel=("state", "year"),
            effects="both",
            subset_weights=True,
        ),
        "us_income, both effects": esda_opg.diagnose(
            income, "log(income) ~ 1", w, panel=("Name", "year"), effects="both"
        ),
    }
    for name, report in reports.items():
        print(f"{name}: {report.reading}\n")
