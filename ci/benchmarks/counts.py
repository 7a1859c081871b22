"""Counts and 0/1 outcomes: the size of the tests, placebos, and speed."""

from functools import partial

import numpy as np
import pandas as pd
import spreg
import statsmodels.api as sm
from joblib import Parallel, delayed
from scipy import special

import esda_opg

from .planted import RANGES, smooth_noise
from .real import FAMILIES, outcome
from .tools import RNG, delaunay, in_turns


def _rejections(name, overdispersed, reps=1000):
    """Outcomes are drawn afresh from the plain model's fit to the real ones."""
    y, x, w, _, exposure = outcome(name)
    rng, x = np.random.default_rng(1), sm.add_constant(((x - x.mean()) / x.std()).to_numpy())
    is_count = exposure is not None
    model = partial(sm.Poisson, exposure=exposure.to_numpy()) if is_count else sm.Logit
    real, found = model(y.to_numpy(), x).fit(disp=0), []
    for _ in range(reps):
        mean = real.predict() * (rng.gamma(4, 0.25, len(y)) if overdispersed else 1)
        drawn = rng.poisson(mean) if is_count else 1.0 * (rng.random(len(y)) < mean)
        fit = model(drawn, x).fit(real.params, disp=0)
        try:
            shocks = esda_opg.dependence_tests(fit, w, method="centered")["error"]
            wx = esda_opg.durbin_tests(fit, w, method="centered")["wx"]
        except esda_opg.InputError:  # separation
            continue
        found.append((shocks.rejects(), wx.rejects()))
    return (
        f"{name}{', overdispersed' * overdispersed}: {np.mean(found, axis=0).round(3)}, "
        f"{len(found)}"
    )


def count_sizes():
    print("rejections by the tests of shared shocks and of WX, and the draws")
    cases = [(name, False) for name in FAMILIES]
    cases += [(name, True) for name, family in FAMILIES.items() if family == "negbin"]
    print(*Parallel(-1)(delayed(_rejections)(*case) for case in cases), sep="\n")


def _one_placebo(name, family, number):
    y, x, w, points, exposure = outcome(name)
    rng = np.random.default_rng([number, sum(map(ord, name))])
    ols = spreg.OLS(
        y, x.assign(z=smooth_noise(points, RANGES[number % 3], rng)), nonspat_diag=False
    )
    fit = partial(esda_opg.estimate, ols, w, family=family, exposure=exposure)
    ours, plain = (
        fit(model=model).impacts().loc["z", "pvalue"] < 0.05 for model in ("best", "ols")
    )
    return {
        "data": f"{name}, {family}",
        "plain": plain["direct"],
        "direct": ours["direct"],
        "total": ours["total"],
    }


def count_placebos():
    """How often smooth noise comes out significant."""
    others = {name: {"logit": "probit", "negbin": "poisson"}[own] for name, own in FAMILIES.items()}
    for families, reps in ((FAMILIES, 60), (others, 30)):
        tasks = (
            delayed(_one_placebo)(*pair, number)
            for pair in families.items()
            for number in range(reps)
        )
        rates = pd.DataFrame(Parallel(-1)(tasks)).groupby("data").mean()
        print(pd.concat([rates, rates.mean().to_frame("mean").T]).round(3))


def counts():
    _, x, w = delaunay(100_000)
    eta, full = 0.3 * x.sum(axis=1), sm.add_constant(x)
    yes = 1.0 * (RNG.random(len(x)) < special.expit(eta))
    for family, model, y in (
        ("logit", sm.Logit, yes),
        ("probit", sm.Probit, yes),
        ("poisson", sm.Poisson, RNG.poisson(np.exp(1 + eta))),
        ("negbin", sm.NegativeBinomial, RNG.poisson(np.exp(1 + eta) * RNG.gamma(4, 0.25, len(x)))),
    ):
        ols = spreg.OLS(1.0 * y, x, nonspat_diag=False)
        ours, peer = in_turns(
            [
                lambda ols=ols, family=family: esda_opg.estimate(ols, w, family=family).impacts(),
                lambda model=model, y=y: model(y, full).fit(disp=0).bse,
            ],
            2,
        )
        print(f"{family}, n=100000: {ours:.2f} s, {ours / peer:.1f} times one statsmodels fit")
