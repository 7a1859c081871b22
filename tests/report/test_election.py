import json
from types import SimpleNamespace
from urllib.error import URLError

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import datasets as sklearn_datasets

import esda_opg
from tests.helpers import KEYS, fit, outside_file

PER_CAPITA = {
    "lm": [1384.1786, 1604.4743, 1682.9224, 78.4481, 298.7438],
    "opg": [446.3226, 449.6641, 487.3574, 31.3937, 100.7326],
    "opg_het": [446.3226, 449.6641, 487.3574, 31.3937, 100.0570],
    "kp": [748.5243, 1091.6061, 1122.9998, 31.3937, 139.8097],
}
PUBLISHED = {
    "lm": [1230.9191, 1734.5758, 1761.4067, 26.8308, 530.4876],
    "opg": [456.6839, 477.5622, 496.9557, 19.0356, 226.0942],
    "opg_het": [456.6839, 477.5622, 496.9557, 19.0356, 227.0426],
    "kp": [864.2552, 1208.8349, 1227.8705, 19.0356, 375.7903],
}


def check(document, expected):
    found = {(test["method"], test["test"]): test["statistic"] for test in document["tests"]}
    for method, row in expected.items():
        assert [found[method, key] for key in KEYS] == pytest.approx(row, abs=6e-5)
    return found


def test_offline(run):
    check(json.loads(run("election", "--format", "json")[1]), PER_CAPITA)
    opening, rest = run("election")[1].split("\n\n", 1)
    assert all(words in opening for words in ("Per-capita", "--data", "--download"))
    assert all(f"\nRobust {label} (error)" in rest for label in ("OPG-het", "Centered"))
    assert esda_opg.datasets.election().w.sparse.nnz == 18_600


@pytest.mark.parametrize("name", ["elect.dat", "space_ga.csv"])
def test_published_model(run, name):
    document = json.loads(run("election", "--data", outside_file(name), "--format", "json")[1])
    assert ("opg_full", "homoskedasticity") in check(document, PUBLISHED)
    example = esda_opg.datasets.election(outside_file(name))
    ols = fit(example.y.to_numpy(), example.x)
    published = esda_opg.homoskedasticity_test(ols, example.w, method="opg")
    assert published.statistic == pytest.approx(210.4378, abs=6e-5)
    table = document["table_7"]
    assert [row["published"] for row in table if row["agrees"] == "yes"] == [
        530.488,
        19.036,
        26.831,
    ]
    signed = [row["computed"] for row in table if row["scale"] == "z"]
    assert signed == pytest.approx([21.853, 22.129, 21.370, 21.651], abs=6e-4)


@pytest.fixture
def published():
    """W, y, the residuals u and the lag score's linear term b, without the engine."""
    example = esda_opg.datasets.election(outside_file("elect.dat"))
    w, y, x = example.w.sparse, example.y.to_numpy(), np.c_[np.ones(3107), example.x]

    def residual(v):
        return v - x @ np.linalg.lstsq(x, v, rcond=None)[0]

    u = residual(y)
    return w, y, u, residual(w @ (y - u))


def test_the_manuals_account_of_the_published_lm_rho(published):
    w, _, u, b = published
    trace, error = np.mean(u**2) * (w + w.T).multiply(w).sum(), u * (sparse.tril(w + w.T, -1) @ u)
    terms = [error - trace / drift * (error + u * b) for drift in (b @ b + trace, b @ b)]
    assert [g.sum() ** 2 / (g @ g) for g in terms] == pytest.approx([226.094, 196.136], abs=6e-4)


def test_the_manuals_account_of_the_published_b_columns(published):
    w, y, u, b = published
    xi = (sparse.triu(w) + sparse.triu(w).T) @ u
    lag = u @ w @ y / np.linalg.norm(u * (xi + b))
    assert (u @ w @ u / np.linalg.norm(u * xi), lag) == pytest.approx((27.740, 25.301), abs=6e-4)


def test_download_with_a_stand_in(run, monkeypatch):
    shipped, asked = esda_opg.datasets.election().data, []
    columns = {"ln(VOTES/POP)": "ln_turnout", "POP": "pc_college", "EDUCATION": "ln_college"}
    columns |= {
        "HOUSES": "ln_homeownership",
        "INCOME": "ln_income",
        "XCOORD": "long",
        "YCOORD": "lat",
    }
    stand_in = pd.DataFrame({theirs: shipped[ours] for theirs, ours in columns.items()})

    def fetch(data_id, **options):
        asked.append(data_id)
        return SimpleNamespace(frame=stand_in)

    monkeypatch.setattr(sklearn_datasets, "fetch_openml", fetch)
    code, out, _ = run("election", "--download")
    assert (code, asked) == (0, [507])
    assert "530.488" in out.split("TABLE 7")[1]


def test_download_when_offline(run, monkeypatch):
    def fetch(**options):
        raise URLError("no route to host")

    monkeypatch.setattr(sklearn_datasets, "fetch_openml", fetch)
    code, _, err = run("election", "--download")
    assert (code, "offline" in err, "--data PATH" in err) == (2, True, True)


@pytest.mark.parametrize(
    ("name", "text"), [("a.dat", "1 2 3"), ("a.dat", "x y"), ("a.csv", "a,b\n1,2")]
)
def test_other_files_are_refused(run, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert run("election", "--data", tmp_path / name)[:2] == (2, "")


def test_the_election_has_a_pattern_and_no_opposite_signs_and_takes_other_weights(run):
    text = " ".join(run("election")[1].split())
    assert "with a broad pattern" in text and "opposite signs" not in text
    assert "8 nearest neighbours" in run("election", "--weights", "knn:8")[1]
