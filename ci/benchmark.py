"""Speed and memory, each against a peer or a smaller size in the same run.

Every section runs in a process of its own. Times are the best of a few calls, and no call can
reuse the work of another. Memory is the traced peak above the inputs, or where sparse
factorisations allocate out of Python's sight, the peak of the whole process.
"""

import contextlib
import cProfile
import io
import pstats
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import geopandas as gpd
import libpysal
import numpy as np
import shapely
import spreg
from scipy import sparse, spatial
from scipy.sparse.linalg import spsolve

import esda_opg
from esda_opg.cli.main import main
from esda_opg.plugin import registry
from esda_opg.simulation import designs, networks

CLASSICAL = ["lme", "lml", "rlme", "rlml", "sarma"]
RNG = np.random.default_rng(0)


def seconds(call, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def process_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def cost(label, call, repeats=2):
    print(f"{label}: {seconds(call, repeats):.3f} s, {megabytes(call):.0f} MB")


def delaunay(n):
    """y, four regressors besides the constant, and the weights of n random points."""
    pointers, neighbours = spatial.Delaunay(RNG.random((n, 2))).vertex_neighbor_vertices
    counts = np.diff(pointers)
    matrix = sparse.csr_matrix((np.repeat(1 / counts, counts), neighbours, pointers))
    matrix.sort_indices()
    x = RNG.normal(size=(n, 4))
    return x.sum(axis=1) + RNG.normal(size=n), x, matrix


def as_w(matrix):
    w = libpysal.weights.WSP(matrix).to_W(silence_warnings=True)
    assert w.sparse.nnz == matrix.nnz  # both sides then find the sparse matrix built
    return w


def dependence():
    for n, repeats in ((3107, 30), (100_000, 30), (1_000_000, 5)):
        y, x, matrix = delaunay(n)
        w, ols = as_w(matrix), spreg.OLS(y, x)
        tests = partial(esda_opg.dependence_tests, ols, w)
        classical = partial(spreg.LMtests, ols, w, CLASSICAL)
        # Taking turns lets a busy spell of the machine slow both sides alike.
        ours, peer = np.min([(seconds(tests), seconds(classical)) for _ in range(repeats)], axis=0)
        ratio, memory = peer / ours, megabytes(tests)
        print(f"n={n}: {ours:.4f} s, LMtests {peer:.4f} s, {ratio:.1f}x; {memory:.0f} MB")


def plugin():
    """The time spent inside our addition, against the rest of the same registered fit."""
    annotate, spent = registry._annotate, []
    registry._annotate = lambda *arguments: spent.append(seconds(partial(annotate, *arguments)))
    esda_opg.register()
    for n, repeats in ((3107, 40), (100_000, 5), (1_000_000, 2)):
        y, x, matrix = delaunay(n)
        w, totals = as_w(matrix), []
        spent.clear()
        for _ in range(repeats):
            w._cache = {"sparse": w.sparse}  # spreg leaves a trace there
            totals.append(seconds(partial(spreg.OLS, y, x, w, spat_diag=True)))
        ours, peer = np.median(spent), np.median(np.subtract(totals, spent))
        memory = megabytes(partial(esda_opg.attach, spreg.OLS(y, x), w))
        print(f"n={n}: adds {ours:.4f} s to {peer:.4f} s, {ours / peer:.1%}; {memory:.0f} MB")


def families():
    for n in (100_000, 1_000_000):
        y, x, w = delaunay(n)
        ols = spreg.OLS(y, x)
        # The control: this product is linear in n too, and slows as y outgrows the cache.
        print(f"n={n} W y alone: {seconds(partial(w.dot, y), 10):.4f} s")
        cost(
            f"n={n} standardized", partial(esda_opg.dependence_tests, ols, w, method="standardized")
        )
        for test in ("durbin_tests", "homoskedasticity_test", "error_components_test"):
            cost(f"n={n} {test}", partial(getattr(esda_opg, test), ols, w))


def refit_loop(x, w, draw, count):
    for _ in range(count):
        spreg.LMtests(spreg.OLS(draw(), x, nonspat_diag=False), w, CLASSICAL)


def bootstrap():
    y, x, matrix = delaunay(3107)
    w, ols = as_w(matrix), spreg.OLS(y, x)
    ours = seconds(partial(esda_opg.dependence_tests, ols, w, bootstrap=999, seed=1), 5)
    peer = seconds(
        partial(refit_loop, x, w, lambda: ols.predy + ols.u * RNG.choice([-1, 1], (3107, 1)), 999)
    )
    print(f"999 draws, n=3107: {ours:.3f} s, refit loop {peer:.2f} s, {peer / ours:.0f}x")
    y, x, w = delaunay(1_000_000)
    draws, start = (
        partial(esda_opg.dependence_tests, spreg.OLS(y, x), w, bootstrap=999),
        time.perf_counter(),
    )
    memory = megabytes(draws)
    print(f"999 draws, n=1000000: {time.perf_counter() - start:.0f} s, {memory:.0f} MB")


def conditional():
    data = esda_opg.datasets.election()
    test = partial(
        esda_opg.reduction_test, data.y, data.x, w_lag=data.w, w_error=data.w, drop_error=0
    )
    ours, memory = seconds(test, 2), process_megabytes()
    with contextlib.redirect_stdout(io.StringIO()):
        peer = seconds(partial(spreg.ML_Lag, data.y, data.x, data.w))
    print(f"fit and (d): {ours:.2f} s, ML_Lag {peer:.2f} s, {peer / ours:.1f}x; {memory:.0f} MB")


def reduction():
    layout, variances = designs.yang_layout(10, 20, RNG)
    w, x = layout["w"], layout["x"]
    spread = sparse.csc_array(sparse.eye_array(200) - 0.4 * w[0])
    y = spsolve(spread, 5 + x.sum(axis=1) + spsolve(spread, RNG.normal(size=200) * variances**0.5))
    test = partial(esda_opg.reduction_test, y, x, w_lag=w, w_error=w, drop_lag=1, drop_error=1)
    cold = seconds(test, 3)
    for jobs in (1, 2):
        ours = seconds(partial(test, bootstrap=699, seed=1, n_jobs=jobs))
        print(f"699 draws of (b), n_jobs={jobs}: {ours:.1f} s; 699 cold tests {699 * cold:.1f} s")


def large():
    for n in (6250, 25_000):
        y, x, w = delaunay(n)
        y = spsolve(sparse.csc_array(sparse.eye_array(n) - 0.5 * w), y)
        ours = seconds(partial(esda_opg.reduction_test, y, x, w_lag=w, w_error=w, drop_error=0))
        print(f"lag fit and (d), n={n}: {ours:.0f} s; process {process_megabytes():.0f} MB")


def network():
    for n in (100_000, 1_000_000):
        small = RNG.integers(10, 16, n // 25 * 2)
        for name, sizes in (("groups of 10-15", small), ("ten groups", np.full(10, n // 10))):
            w, groups = networks.next_in_group(sizes, RNG), networks.membership(sizes)
            y, x, traits = RNG.normal(size=(3, len(groups)))
            for framework in ("ml", "gmm", "het"):
                tests = partial(
                    esda_opg.network_tests, y, x, w, groups, contextual=traits, framework=framework
                )
                cost(f"n={n} {name} {framework}", tests, 1)


def files():
    with tempfile.TemporaryDirectory() as folder:
        for n in (10_000, 100_000):
            column, row = np.divmod(RNG.permutation(n), 100)
            values = dict(zip("yab", RNG.normal(size=(3, n)), strict=True))
            path = Path(folder, f"{n}.shp")
            gpd.GeoDataFrame(
                values, geometry=shapely.box(column, row, column + 1, row + 1), crs=3857
            ).to_file(path)
            command = partial(
                main, ["diagnose", str(path), "--y", "y", "--x", "a", "b", "-o", f"{folder}/out"]
            )
            cost(f"{n} polygons, file to report", command)
        with cProfile.Profile() as profile:
            command()
    stages = pstats.Stats(profile).get_stats_profile()
    for name in ("read_data", "build_contiguity", "_as_libpysal", "_fit", "add_ols_tests"):
        print(f"  {name}: {stages.func_profiles[name].cumtime / stages.total_tt:.0%}")


def simulation():
    ((_, table_3),) = designs.cases("dtg")
    ours = seconds(partial(esda_opg.simulate, **table_3, seed=1), 3)
    x, w = table_3["x"], as_w(sparse.csr_matrix(table_3["w"]))
    # The loop's cost does not depend on the cell, so one cell stands for each of the 49.
    peer = 49 * seconds(
        partial(refit_loop, x, w, lambda: x.sum(axis=1) + RNG.normal(size=98), 1000)
    )
    print(f"Table 3: {ours:.2f} s, spreg loop {peer:.0f} s, {peer / ours:.0f}x")
    one, two = (
        seconds(partial(esda_opg.simulate, **table_3, reps=60_000, n_jobs=j)) for j in (1, 2)
    )
    print(f"60,000 replications a cell: {one:.1f} s, on two workers {two:.1f} s, {one / two:.2f}x")


SECTIONS = [
    dependence,
    plugin,
    families,
    bootstrap,
    files,
    conditional,
    reduction,
    large,
    network,
    simulation,
]

if __name__ == "__main__":
    sections = {section.__name__: section for section in SECTIONS}
    chosen = sys.argv[1:] or list(sections)
    if not set(chosen) <= set(sections):
        sys.exit(f"The sections are: {' '.join(sections)}")
    if len(chosen) == 1:
        print(f"== {chosen[0]}")
        sections[chosen[0]]()
    else:
        for name in chosen:
            subprocess.run([sys.executable, "-u", __file__, name], check=True)
