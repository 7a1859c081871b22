"""Files that must be kept, labels that are no gaps, and panels in any order."""

import json
import shlex

import libpysal
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

from esda_opg import InputError, Table, diagnose, read_data
from tests.helpers import drawn, lattice, warns

W = lattice(7)
FLAGS = "--y", "CRIME", "--x", "INC"


def test_no_table_replaces_an_input(frame, tmp_path):
    frame.drop(columns="geometry").to_csv(path := tmp_path / "crime.csv", index=False)
    (tmp_path / "link.csv").symlink_to(path)
    before, report = path.read_bytes(), diagnose(read_data(path), "CRIME ~ INC", coords=("X", "Y"))
    for table in (report.table("impacts", "all"), Table(report.estimates), Table([report, report])):
        for target in (path, tmp_path / "link.csv"):
            with pytest.raises(InputError, match="overwrite the input"):
                table.write(target)
    assert path.read_bytes() == before


def test_a_run_that_fails_late_leaves_every_file(run, tmp_path):
    weights, output = tmp_path / "w.gal", tmp_path / "map.gpkg"
    weights.write_text("old")
    output.write_text("no GeoPackage")
    assert run("diagnose", "columbus", *FLAGS, "--save-weights", weights, "-o", output)[0] == 2
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "w.gal": "old",
        "map.gpkg": "no GeoPackage",
    }


@pytest.mark.parametrize("suffix", ["gal", "gwt", "parquet"])
@pytest.mark.parametrize("ids", ["POLYID", None, "no id column"])
def test_weights_saved_after_dropping_rows_serve_again(frame, tmp_path, suffix, ids):
    frame.loc[[3, 20], "CRIME"] = np.nan
    if ids == "no id column":
        frame, ids = frame[["CRIME", "INC", "geometry"]], None
    options = {"ids": ids, "missing": "drop", "model": "lag", "choose": False}
    first = diagnose(frame, "CRIME ~ INC", **options)
    first.write_weights(path := tmp_path / f"w.{suffix}")
    again = diagnose(frame, "CRIME ~ INC", path, standardize=True, **options)
    assert again.estimates.params.to_numpy() == pytest.approx(first.estimates.params.to_numpy())


@pytest.mark.parametrize(
    "levels",
    [
        ["Reliable", "Unreliable", "Mixed"],
        ["*", "**", "***"],
        ["(a)", "(b)", "(c)"],
        ["Public", "Confidential", "Withheld"],
        ["+", "--", "++"],
    ],
)
def test_an_ordinary_label_is_no_gap(levels, tmp_path):
    table = drawn(W).assign(kind=np.resize(levels, 49))
    table.to_csv(tmp_path / "data.csv", index=False)
    for data in (table, read_data(tmp_path / "data.csv")):
        report = diagnose(data, "y ~ a + kind", W, missing="drop", choose=False)
        assert (report.n, report.x.shape[1]) == (49, 3)


def test_statas_labelled_codes(tmp_path):
    table = drawn(W).assign(
        tenure=np.resize([1, 2, -8, 1], 49), age=np.resize([30, 41, 52, 27, 998, 63], 49)
    )
    labels = {"tenure": {1: "Owned", 2: "Rented", -8: "Refused"}, "age": {998: "Don't know"}}
    table.to_stata(tmp_path / "survey.dta", write_index=False, value_labels=labels)
    data = read_data(tmp_path / "survey.dta")
    assert diagnose(data, "y ~ tenure", W, missing="drop", missing_values=-8, choose=False).n == 37
    assert warns(diagnose(data, "y ~ age", W, choose=False), "998 (Don't know)")


@pytest.mark.parametrize("is_map", [False, True])
def test_parquet_with_arrows_dictionaries(frame, tmp_path, is_map):
    kinds = pa.array(np.resize(["p", "q"], 49)).dictionary_encode()
    table = frame if is_map else pd.DataFrame(frame.drop(columns="geometry"))
    table.assign(kind=pd.arrays.ArrowExtensionArray(kinds)).to_parquet(tmp_path / "data.parquet")
    found = read_data(tmp_path / "data.parquet")
    assert (found.kind.tolist(), hasattr(found, "crs")) == (kinds.to_pylist(), is_map)


def long_table():
    years = [drawn(W, 0.5, seed=t).assign(unit=500 + 3 * np.arange(49), year=t) for t in range(3)]
    return pd.concat(years, ignore_index=True).assign(STID=np.arange(147) + 1)


def test_a_panel_meets_a_bare_matrix_in_any_order():
    def report(table):
        return diagnose(table, "y ~ a + b", W, panel=("unit", "year"), model="lag", choose=False)

    long = long_table()
    clean, shuffled = report(long), report(long.sample(frac=1, random_state=0, ignore_index=True))
    assert shuffled.estimates.params.to_numpy() == pytest.approx(clean.estimates.params.to_numpy())
    assert not warns(clean, "order")
    assert warns(report(long[::-1].reset_index(drop=True)), "not in sorted order")


@pytest.mark.parametrize(
    "flags", [["--id", "STID", "--subset-weights"], ["--id", "STID"], ["--subset-weights"], []]
)
@pytest.mark.parametrize(
    ("years", "header"), [(3, "0 147 map STID"), (2, "0 147 map STID"), (2, "147")]
)
def test_geodas_stacked_panel_in_any_order(run, tmp_path, flags, years, header):
    flags = [*flags, "--subset-weights"] if years == 2 else flags
    long, links = long_table(), sparse.csr_array(sparse.kron(np.eye(3), W > 0))
    links.eliminate_zeros()
    lines = [
        f"{i + 1} {len(row)}\n{' '.join(map(str, row + 1))}"
        for i, row in enumerate(np.split(links.indices, links.indptr[1:-1]))
    ]
    (tmp_path / "w.gal").write_text("\n".join([header, *lines, ""]))
    long = long[long.year < years]
    long.sample(frac=1, random_state=0).to_csv(tmp_path / "long.csv", index=False)
    command = shlex.split("--y y --x a b --panel unit year --model lag --no-choice --format json")
    code, text, error = run(
        "diagnose", tmp_path / "long.csv", *command, "--weights", tmp_path / "w.gal", *flags
    )
    assert code == 0, error
    labelled = libpysal.weights.full2W(W, (500 + 3 * np.arange(49)).tolist())
    clean = diagnose(long, "y ~ a + b", labelled, panel=("unit", "year"), model="lag", choose=False)
    assert [row["estimate"] for row in json.loads(text)["coefficients"]] == pytest.approx(
        clean.estimates.params.tolist()
    )
