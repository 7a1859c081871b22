import os

# Tests run in parallel already; this must precede numpy's import.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import geopandas as gpd
import libpysal
import pytest
import spreg
from hypothesis import settings

import esda_opg
from esda_opg.cli.main import main

settings.register_profile("seeded", derandomize=True, max_examples=12, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shapefile():
    return libpysal.examples.get_path("columbus.shp")


@pytest.fixture
def frame(shapefile):
    return gpd.read_file(shapefile)


@pytest.fixture
def w(frame):
    weights = libpysal.weights.Queen.from_dataframe(frame, use_index=False)
    weights.transform = "r"
    return weights


@pytest.fixture
def y(frame):
    return frame["CRIME"].to_numpy()


@pytest.fixture
def x(frame):
    return frame[["INC", "HOVAL"]].to_numpy()


@pytest.fixture
def ols(y, x, w):
    return spreg.OLS(y, x, w, spat_diag=True)


@pytest.fixture(autouse=True)
def _unregister():
    yield
    esda_opg.unregister()


@pytest.fixture
def run(capsys):
    """Run the command line; return its exit code, stdout and stderr."""

    def run(*arguments):
        capsys.readouterr()
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return run
