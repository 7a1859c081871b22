import io
import json

import joblib
import numpy as np
import pandas as pd
import pytest

from esda_opg import InputError, dependence_tests, simulate
from esda_opg.models.higher_order import filters
from esda_opg.simulation import designs
from esda_opg.simulation.experiment import DISTRIBUTIONS
from tests.dense import yang
from tests.helpers import fit, ring, sample, with_constant


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_errors_are_standardised(name):
    draws = DISTRIBUTIONS[name](np.random.default_rng(0), (2000, 1000))
    assert (draws.mean(), draws.var()) == pytest.approx((0, 1), abs=0.02)


@pytest.mark.parametrize("model", ["sarar", "mess"])
def test_rates_are_those_of_testing_each_data_set(model):
    _, x, w, m = sample(11)
    noise, variances = np.random.default_rng(0).normal(size=(40, 50)), np.linspace(0.5, 3, 40)
    a, b = yang.side([w], [0.3], model, 40)[0], yang.side([m], [-0.2], model, 40)[0]
    mean = with_constant(x) @ np.c_[[2, 1, 0.5]]
    outcomes = np.linalg.solve(a, mean + np.linalg.solve(b, np.sqrt(variances)[:, None] * noise))
    pvalues = np.array(
        [[t.pvalue for t in dependence_tests(fit(y, x), w, w_error=m).values()] for y in outcomes.T]
    )
    options = {"model": model, "variances": variances, "beta": [2, 1, 0.5], "methods": "opg_het"}
    table = simulate(
        w,
        x,
        w_error=m,
        lag=0.3,
        error=-0.2,
        reps=50,
        level=0.2,
        errors=lambda rng, shape: noise,
        **options,
    )
    expected = (pvalues <= 0.2).mean(axis=0)
    assert table.rate.to_numpy() == pytest.approx(expected)
    assert table.se.to_numpy() == pytest.approx(np.sqrt(expected * (1 - expected) / 50))


def test_one_factorisation_for_each_grid_point(monkeypatch):
    made, factorise = [], filters.factorise
    monkeypatch.setattr(filters, "factorise", lambda matrix: made.append(1) or factorise(matrix))
    simulate(ring(2000), np.sin(np.arange(2000) ** 2), lag=[0.2, 0.4], reps=400)
    assert len(made) == 2


def test_one_seed_one_table(x, w):
    options = {"error": [0, 0.3], "reps": 5000, "tests": ["dependence", "durbin"]}
    table = simulate(w, x, seed=5, **options)
    pd.testing.assert_frame_equal(simulate(w, x, seed=5, n_jobs=2, **options), table)
    assert not simulate(w, x, seed=6, **options).equals(table)


def test_undefined_tests_are_counted(w):
    table = simulate(w, np.empty((49, 0)), methods="lm", reps=10).set_index("test")
    assert list(table.undefined) == [0, 0, 10, 10, 10]
    assert np.isnan(table.rate["joint"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lag": 1.2}, "stable region"),
        ({"lag": [(0.1, 0.2)]}, "one for each"),
        ({"lag": []}, "at least one"),
        ({"reps": 0}, "reps"),
        ({"level": 5}, "level"),
        ({"errors": "cauchy"}, "errors"),
        ({"variances": "estimated"}, "needs the observed y"),
        ({"beta": [1]}, "3 values"),
        ({"methods": "gmm"}, "methods"),
        ({"tests": "network"}, "need groups"),
    ],
)
def test_bad_requests(x, w, options, message):
    with pytest.raises(InputError, match=message):
        simulate(w, x, **options)


@pytest.mark.parametrize("design", designs.DESIGNS)
def test_every_design_runs(run, design):
    less = ["--bootstrap", 3] * ("yang" in design) + ["--case", "columbus"] * (design == "choice")
    code, out, _ = run("simulate", design, "--reps", 1, "--seed", 1, *less, "--format", "csv")
    table = pd.read_csv(io.StringIO(out))
    assert code == 0
    assert table.query("method != 'close_length' and undefined == 0").rate.isin([0, 1]).all()
    assert table.undefined.mean() < 0.1


def test_formats_agree(run):
    command = ["simulate", "groups-het", "--reps", 200, "--seed", 3]
    document = json.loads(run(*command, "--format", "json")[1])
    assert (document["seed"], len(document["rates"])) == (3, 25)
    assert f"{document['rates'][-1]['rate']:.3f}" in run(*command)[1].splitlines()[-1]


@pytest.fixture
def client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def test_dask_gives_the_same_even_when_a_worker_is_killed(client, run, ols, x, w, tmp_path):
    import psutil

    workers = {nanny.pid for nanny in client.cluster.workers.values()}

    def deadly(rng, shape):
        """The first worker to reach this block is killed in the middle of its task."""
        me = psutil.Process()
        if me.pid in workers and rng.bit_generator.seed_seq.spawn_key == (1, 7):
            try:
                with (tmp_path / "victim").open("x") as file:
                    file.write(str(me.pid))
            except FileExistsError:
                pass
            else:
                me.kill()
        return rng.standard_normal(shape)

    options = {"error": [0, 0.3], "reps": 30_000, "seed": 2}
    with joblib.parallel_config(backend="dask"):
        table = simulate(w, x, errors=deadly, **options)
        draws = dependence_tests(ols, w, bootstrap=99_999, seed=1)["lag"].bootstrap.draws
    assert int((tmp_path / "victim").read_text()) in workers
    pd.testing.assert_frame_equal(table, simulate(w, x, **options))
    assert draws == pytest.approx(
        dependence_tests(ols, w, bootstrap=99_999, seed=1)["lag"].bootstrap.draws
    )

    command = ["simulate", "groups-het", "--seed", 1]
    assert run(*command, "--scheduler", client.scheduler.address)[:2] == run(*command)[:2]
