"""The tests that fit a spatial model."""

import contextlib
import io
import pickle
import subprocess
import sys
import tempfile
import time
from functools import partial

import spreg
from scipy import sparse
from scipy.sparse.linalg import spsolve

import esda_opg
from esda_opg.engine import implicit_forms
from esda_opg.simulation import layouts

from .tools import (
    RNG,
    ROOT,
    delaunay,
    process_megabytes,
    seconds,
    unpack_last_release,
)


def lag_data(n):
    y, x, w = delaunay(n)
    return sum(_powers(0.5 * w, y, 40)), x, w


def _powers(matrix, vector, count):
    for _ in range(count):
        yield vector
        vector = matrix @ vector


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
    w, x, variances = layouts.yang(RNG, 200).values()
    spread = sparse.csc_array(sparse.eye_array(200) - 0.4 * w[0])
    y = spsolve(spread, 5 + x.sum(axis=1) + spsolve(spread, RNG.normal(size=200) * variances**0.5))
    test = partial(esda_opg.reduction_test, y, x, w_lag=w, w_error=w, drop_lag=1, drop_error=1)
    cold = seconds(test, 3)
    for jobs in (1, 2):
        ours = seconds(partial(test, bootstrap=699, seed=1, n_jobs=jobs))
        print(f"699 draws of (b), n_jobs={jobs}: {ours:.1f} s; 699 cold tests {699 * cold:.1f} s")


# What conditional_test runs, without the ML fit that it would need first.
CONDITIONAL = """
import pickle, sys, time
from esda_opg import reduction_test
y, x, w = pickle.load(sys.stdin.buffer)
start = time.perf_counter()
test = reduction_test(y, x, w_lag=w, w_error=w, drop_error=0)
print(time.perf_counter() - start, test.statistic)
"""


def large():
    def run(data, code):
        line = [sys.executable, "-c", CONDITIONAL]
        done = subprocess.run(line, input=data, cwd=code, capture_output=True, check=True)
        return map(float, done.stdout.split())

    with tempfile.TemporaryDirectory() as folder:
        unpack_last_release(folder)
        for n in (6250, 25_000):
            data = pickle.dumps(lag_data(n))
            (ours, value), (before, exact) = run(data, ROOT), run(data, folder)
            print(
                f"n={n}: {value:.4f} in {ours:.1f} s; the last release gives {exact:.4f} "
                f"and takes {before / ours:.0f} times as long"
            )


def probes():
    """The conditional test from probes, beside the exact sweep, just above where they begin."""
    y, x, w = lag_data(6250)
    y = y + 0.05 * (w @ (y - 0.5 * (w @ y) - x.sum(axis=1)))
    for dropped in ("drop_error", "drop_lag"):
        for limit in (5000, len(y)):
            implicit_forms.EXACT_UNITS, start = limit, time.perf_counter()
            test = esda_opg.reduction_test(y, x, w_lag=w, w_error=w, **{dropped: 0})
            spent = time.perf_counter() - start
            print(f"{dropped}, exact up to {limit}: {test.statistic:.4f} in {spent:.1f} s")
