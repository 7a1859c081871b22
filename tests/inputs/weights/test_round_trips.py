"""What other programs write with their default options reads back as the same weights."""

import gzip
import struct

import libpysal
import numpy as np
import pandas as pd
import pyogrio
import pytest
from libpysal.examples import get_path
from libpysal.graph import Graph
from scipy import io, sparse

from esda_opg import InputError, diagnose, read_data
from tests.helpers import has_note

N = 30
RNG = np.random.default_rng(0)
MATRIX = (RNG.random((N, N)) < 0.15) * RNG.integers(1, 9, (N, N)) / 8 * (1 - np.eye(N))
MATRIX[7] = MATRIX[:, 7] = 0  # an island
NUMBERS = [1000 + 7 * i for i in range(N)]
NAMES = [f"New {i}" if i % 2 else f"Town{i}" for i in range(N)]


def through_libpysal(path, ids, kind=None, **options):
    file = libpysal.io.open(str(path), "w", kind)
    file.write(libpysal.weights.full2W(MATRIX, ids, silence_warnings=True), **options)
    file.close()


def graph(ids):
    return Graph.from_sparse(sparse.coo_array(MATRIX), ids)


def links(ids):
    rows, columns = np.nonzero(MATRIX)
    return pd.DataFrame(
        {"from": np.array(ids)[rows], "to": np.array(ids)[columns], "weight": MATRIX[rows, columns]}
    )


def square(ids):
    return pd.DataFrame(MATRIX, ids, ids)


def arcgis(ids):
    return (
        links(ids).set_axis(["code", "NID", "WEIGHT"], axis=1).rename_axis("Field1").reset_index()
    )


def as_r(table, path, sep, corner):
    header = [*corner, *(f'"{name}"' for name in table.columns)]
    rows = [sep.join([f'"{name}"', *map(str, row)]) for name, *row in table.itertuples()]
    path.write_text("\n".join([sep.join(header), *rows]) + "\n")


def new_swm(path, ids):
    body = struct.pack("<2i", N, 0)
    for unit, row in zip(ids, MATRIX, strict=True):
        peers, count = np.array(ids)[row > 0], np.count_nonzero(row)
        body += struct.pack("<2i", unit, count)
        body += struct.pack(f"<{count}i2d", *peers, 1, count) if count else b""
    path.write_bytes(b"VERSION@10.1;UNIQUEID@code;FIXEDWEIGHTS@True\n" + body)


def inla(path, ids):
    rows = [
        [unit, np.count_nonzero(row), *np.array(ids)[row > 0]]
        for unit, row in zip(ids, MATRIX, strict=True)
    ]
    path.write_text("\n".join([str(N), *(" ".join(map(str, row)) for row in rows)]))


# The file's name, its writer, the ids that it can hold (None for none), and whether it has values.
WRITERS = [
    ("w.gal", through_libpysal, NUMBERS, False),
    ("w.gwt", through_libpysal, NUMBERS, False),
    ("w.kwt", through_libpysal, NUMBERS, True),
    ("w.dat", through_libpysal, NUMBERS, True),
    ("w.mtx", through_libpysal, None, True),
    ("w.mat", through_libpysal, None, True),
    ("w.swm", lambda p, ids: through_libpysal(p, ids, useIdIndex=False), NUMBERS, True),
    ("arcgis.dbf", lambda p, ids: through_libpysal(p, ids, "arcgis_dbf"), NUMBERS, True),
    ("arcgis.txt", lambda p, ids: through_libpysal(p, ids, "arcgis_text"), NUMBERS, True),
    ("stata.txt", lambda p, ids: through_libpysal(p, ids, "stata_text"), NUMBERS, False),
    (
        "full.txt",
        lambda p, ids: through_libpysal(p, ids, "stata_text", matrix_form=True),
        NUMBERS,
        True,
    ),
    ("inla.txt", inla, NUMBERS, False),
    ("new.swm", new_swm, NUMBERS, False),
    ("graph.gal", lambda p, ids: graph(ids).to_gal(p), NAMES, False),
    ("graph.gwt", lambda p, ids: graph(ids).to_gwt(p), NAMES, False),
    ("graph.parquet", lambda p, ids: graph(ids).to_parquet(p), NAMES, True),
    ("graph.csv", lambda p, ids: graph(ids).adjacency.to_csv(p), NAMES, True),
    ("links.parquet", lambda p, ids: links(ids).to_parquet(p), NAMES, True),
    ("links.csv", lambda p, ids: links(ids).assign(km=3).to_csv(p), NAMES, True),
    ("links.csv.gz", lambda p, ids: links(ids).to_csv(p), NUMBERS, True),
    ("bare.csv", lambda p, ids: links(ids).to_csv(p, header=False, index=False), NAMES, True),
    ("numbered.csv", lambda p, ids: links(ids).set_axis(range(3), axis=1).to_csv(p), NUMBERS, True),
    ("arcgis.csv", lambda p, ids: arcgis(ids).to_csv(p, index_label="OID_"), NUMBERS, True),
    ("table.dbf", lambda p, ids: pyogrio.write_dataframe(arcgis(ids), p), NUMBERS, True),
    ("r.txt", lambda p, ids: as_r(links(ids), p, " ", []), NUMBERS, True),
    ("square.csv", lambda p, ids: square(ids).to_csv(p), NUMBERS, True),
    ("columns.csv", lambda p, ids: square(ids).to_csv(p, index=False), NAMES, True),
    ("rows.csv", lambda p, ids: square(ids).to_csv(p, header=False), NUMBERS, True),
    (
        "sorted.csv",
        lambda p, ids: square(ids).iloc[:, ::-1].to_csv(p, index_label="id"),
        NAMES,
        True,
    ),
    ("german.csv", lambda p, ids: square(ids).to_csv(p, sep=";", decimal=","), NAMES, True),
    ("plain.csv", lambda p, ids: pd.DataFrame(MATRIX).to_csv(p, index=False), None, True),
    (
        "r.csv",
        lambda p, ids: as_r(
            square(ids).set_axis([f"V{j + 1}" for j in range(N)], axis=1), p, ",", ['""']
        ),
        NAMES,
        True,
    ),
    ("r_square.txt", lambda p, ids: as_r(square(ids).add_prefix("X"), p, " ", []), NUMBERS, True),
    ("numpy.txt", lambda p, ids: np.savetxt(p, MATRIX), None, True),
    ("numpy.dat", lambda p, ids: np.savetxt(p, links(ids)), NUMBERS, True),
    ("blanks.csv", lambda p, ids: square(ids).replace(0, np.nan).to_csv(p), NAMES, True),
    (
        "diagonal.csv",
        lambda p, ids: square(ids).mask(np.eye(N) > 0).to_csv(p, header=False, index=False),
        None,
        True,
    ),
    (
        "titled.csv",
        lambda p, ids: p.write_text("Weights\n" + square(ids).to_csv(lineterminator=",\n")),
        NUMBERS,
        True,
    ),
    ("w.npy", lambda p, ids: np.save(p, MATRIX), None, True),
    ("dense.npz", lambda p, ids: np.savez(p, MATRIX), None, True),
    ("sparse.npz", lambda p, ids: sparse.save_npz(p, sparse.csr_array(MATRIX)), None, True),
    ("scipy.mtx", lambda p, ids: io.mmwrite(p, sparse.coo_array(MATRIX)), None, True),
    (
        "scipy.mat",
        lambda p, ids: io.savemat(p, {"n": N, "W": sparse.csc_array(MATRIX)}),
        None,
        True,
    ),
]


@pytest.mark.parametrize(("name", "write", "ids", "valued"), WRITERS, ids=[w[0] for w in WRITERS])
def test_round_trip(tmp_path, name, write, ids, valued):
    write(tmp_path / name, ids or list(range(N)))
    order = np.random.default_rng(1).permutation(N) if ids else np.arange(N)
    y, x = np.random.default_rng(2).normal(size=(2, N))
    data = pd.DataFrame({"y": y, "x": x, "code": np.array(ids or NAMES)[order]})
    report = diagnose(data, "y ~ x", tmp_path / name, choose=False)
    expected = MATRIX if valued else MATRIX > 0
    assert report.links.toarray() == pytest.approx(expected[np.ix_(order, order)] * 1.0)
    assert report.warnings == []


def test_kernel_values_stay_and_the_diagonal_goes():
    report = diagnose(
        read_data(get_path("baltim.shp")), "PRICE ~ SQFT", get_path("baltim.tri.k12.kwt")
    )
    assert (report.links[0, 15], report.links[0, 0]) == (pytest.approx(0.361123), 0)
    assert has_note(report, "diagonal is dropped")


@pytest.mark.parametrize("suffix", ["swm", "mtx", "mat", "dat", "txt", "dbf"])
def test_libpysals_files_for_virginia(suffix):
    data = read_data(get_path("virginia.shp")).assign(
        y=lambda d: np.sin(d.index), x=lambda d: np.cos(d.index)
    )
    report = diagnose(data, "y ~ x", get_path(f"virginia_queen.{suffix}"), standardize=True)
    assert abs(report.links - diagnose(data, "y ~ x").links).max() < 1e-12


def test_a_compressed_gal_and_too_many_matrices(frame, shapefile, tmp_path):
    with open(shapefile.replace(".shp", ".gal"), "rb") as source:
        (tmp_path / "w.gal.gz").write_bytes(gzip.compress(source.read()))
    assert diagnose(frame, "CRIME ~ INC", tmp_path / "w.gal.gz").weights["links"] == 236
    io.savemat(tmp_path / "w.mat", {"a": MATRIX, "b": MATRIX})
    with pytest.raises(InputError, match="one square matrix, and it holds 2: 'a', 'b'"):
        diagnose(frame, "CRIME ~ INC", tmp_path / "w.mat")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.iloc[:25], "not square: it has 26 lines of 31 cells"),
        (lambda table: table.mask(np.eye(N, k=2) > 0), "no value in row 1, column 3"),
        (lambda table: table.astype(object).mask(np.eye(N, k=2) > 0, "#REF!"), "holds '#REF!'"),
    ],
)
def test_damaged_matrices(frame, tmp_path, change, message):
    change(square(NUMBERS)).to_csv(tmp_path / "w.csv")
    with pytest.raises(InputError, match=message):
        diagnose(frame.head(N), "CRIME ~ INC", tmp_path / "w.csv")
