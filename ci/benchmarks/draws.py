"""Bootstraps and simulations, against the leanest loop over spreg."""

import time
from functools import partial

import spreg
from scipy import sparse

import esda_opg
from esda_opg.simulation import designs

from .tools import CLASSICAL, RNG, as_w, delaunay, in_turns, megabytes, seconds


def refit_loop(x, w, draw, count):
    for _ in range(count):
        spreg.LMtests(spreg.ols.BaseOLS(draw(), x), w, CLASSICAL)


def bootstrap():
    y, x, matrix = delaunay(3107)
    w, ols = as_w(matrix), spreg.OLS(y, x)
    loop = partial(
        refit_loop, ols.x, w, lambda: ols.predy + ols.u * RNG.choice([-1, 1], (3107, 1)), 999
    )
    ours = {
        method: partial(esda_opg.dependence_tests, ols, w, method=method, bootstrap=999, seed=1)
        for method in ("opg_het", "centered")
    }
    peer, *times = in_turns([loop, *ours.values()], 5)
    for method, own in zip(ours, times, strict=True):
        print(f"999 {method} draws, n=3107: {own:.3f} s, the refit loop {peer / own:.0f}x")
    y, x, w = delaunay(1_000_000)
    draws, start = (
        partial(esda_opg.dependence_tests, spreg.OLS(y, x), w, bootstrap=999),
        time.perf_counter(),
    )
    memory = megabytes(draws)
    print(f"999 draws, n=1000000: {time.perf_counter() - start:.0f} s, {memory:.0f} MB")


def simulation():
    ((_, table_3),) = designs.cases("dtg")
    table_3["methods"] = "lm"  # the five statistics that the loop computes
    ours = seconds(partial(esda_opg.simulate, **table_3, seed=1), 3)
    x, w = table_3["x"], as_w(sparse.csr_matrix(table_3["w"]))
    # The loop's cost does not depend on the cell, so one cell stands for each of the 49.
    peer = 49 * seconds(
        partial(refit_loop, x, w, lambda: (x.sum(axis=1) + RNG.normal(size=98))[:, None], 1000)
    )
    print(f"Table 3: {ours:.2f} s, spreg loop {peer:.0f} s, {peer / ours:.0f}x")
    one, two = (
        seconds(partial(esda_opg.simulate, **table_3, reps=100_000, n_jobs=j)) for j in (1, 2)
    )
    print(f"100,000 replications a cell: {one:.1f} s, on two workers {two:.1f} s, {one / two:.2f}x")
