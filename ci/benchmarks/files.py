"""From a file to a report."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

from esda_opg.cli.main import main
from esda_opg.inputs.weights.locations import Locations
from esda_opg.inputs.weights.recipes import build

from .tools import RNG, ROOT, in_turns, quietly, unpack_last_release

# A run in a process of its own: its seconds, imports included, and its peak megabytes.
RUN = """
import resource, sys, time
start = time.perf_counter()
from esda_opg.cli.main import main
assert main() == 0
spent = time.perf_counter() - start
try:  # Linux's getrusage would count the parent's peak
    print(spent, int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1e3)
except OSError:
    print(spent, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""


def write_map(folder, n):
    column, row = np.divmod(RNG.permutation(n), round(n**0.5))
    values, path = dict(zip("yab", RNG.normal(size=(3, n)), strict=True)), Path(folder, f"{n}.shp")
    gpd.GeoDataFrame(
        values, geometry=shapely.box(column, row, column + 1, row + 1), crs=3857
    ).to_file(path)
    return path


def command(path, output, *options, code=ROOT):
    arguments = [
        "diagnose",
        path,
        "--y",
        "y",
        "--x",
        "a",
        "b",
        "-o",
        path.with_name(output),
        *options,
    ]
    done = subprocess.run(
        [sys.executable, "-c", RUN, *arguments], cwd=code, capture_output=True, check=True
    )
    return np.array(done.stdout.split(), float)


def start():
    def python(*arguments):
        line = [sys.executable, *arguments]
        return partial(subprocess.run, line, cwd=ROOT, capture_output=True, check=True)

    with tempfile.TemporaryDirectory() as folder:
        job = ["diagnose", str(write_map(folder, 1000)), "--y", "y", "--x", "a", "b"]
        calls = [
            python("-c", "import numpy, scipy.sparse"),
            python("-c", "import esda_opg"),
            python("-m", "esda_opg", "--help"),
            python("-c", "import spreg, geopandas"),
            python("-m", "esda_opg", *job),
            partial(quietly, main, job),
        ]
        lean, imported, helped, heavy, report, work = in_turns(calls, 7)
    print(f"numpy and scipy.sparse {lean:.2f} s; import {imported / lean:.2f} times that")
    print(f"--help {helped / lean:.2f} times that")
    print(f"1000 polygons to text: {report:.2f} s, of which {work:.2f} s is work")
    print(f"the rest is {(report - work) / heavy:.2f} times importing spreg and geopandas")


def contiguity():
    import pygeoda

    with tempfile.TemporaryDirectory() as folder:
        path = write_map(folder, 100_000)
        shapes, theirs = gpd.read_file(path).geometry, pygeoda.open(str(path))
        calls = (
            lambda: build("queen", Locations(shapes), None),
            partial(pygeoda.queen_weights, theirs),
        )
        ours, peer = in_turns(calls, 7)
    print(f"100000 polygons: {ours:.3f} s, pygeoda {peer:.3f} s, {peer / ours:.2f}x")


def files():
    with tempfile.TemporaryDirectory() as folder:
        unpack_last_release(folder)
        path = write_map(folder, 100_000)
        runs = [[command(path, "out.txt", code=code) for code in (ROOT, folder)] for _ in range(3)]
        (ours, memory), (before, _) = np.min(runs, axis=0)
        print(
            f"100000 polygons to text: {ours:.2f} s, {ours / before:.2f} times the last release; "
            f"{memory:.0f} MB"
        )
        spent, size = command(path, "out.html")[0], path.with_name("out.html").stat().st_size
        print(f"the same to a page: {spent:.1f} s, {size / 1e6:.1f} MB of HTML")
        spent, memory = command(write_map(folder, 1_000_000), "out.txt")
        print(f"1000000 polygons to text: {spent:.1f} s, process {memory:.0f} MB")


def band():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "points.csv")
        np.savetxt(path, RNG.random((4000, 5)), delimiter=",", header="y,a,b,e,n", comments="")
        spent, memory = command(
            path, "out.txt", "--coords", "e", "n", "--weights", "band:0.35", "--full"
        )
        links = path.with_name("out.txt").read_text().split(" links")[0].split()[-1]
    print(f"4000 points, {links} links, to text: {spent:.1f} s; process {memory:.0f} MB")
