"""GAL and GWT files as GeoDa, spdep and libpysal write them."""

import numpy as np
import pytest

from esda_opg import InputError, diagnose
from tests.helpers import assert_columbus, has_note

MODEL = "CRIME ~ INC + HOVAL"
CODES = [f"{39000 - 3 * i:06d}" for i in range(49)]
STYLES = [  # the header, the ids, and whether the table may be reordered without --id
    ("49", range(1, 50), False),
    ("49", range(49), False),
    ("0 49 unknown unknown", range(1, 50), False),
    ("0 49", CODES, True),
    ("0 49 columbus POLYID", range(1, 50), True),
    ('0 49 "my tracts.shp" code', CODES, True),
    ("1 49 my tracts CODE", CODES, True),
]


def write(path, header, ids, matrix):
    lines = [header]
    for i in reversed(range(49)):
        peers = np.flatnonzero(matrix[i])
        if path.suffix == ".gal":
            lines += [f"{ids[i]} {len(peers)}", " ".join(str(ids[j]) for j in peers)]
        else:
            lines += [f"{ids[i]} {ids[j]}   {matrix[i, j]}" for j in peers]
    path.write_bytes("\r\n".join(lines).encode())
    return path


@pytest.fixture
def distances(frame, w):
    xy = frame[["X", "Y"]].to_numpy()
    return (w.full()[0] > 0) * np.linalg.norm(xy[:, None] - xy, axis=2)


@pytest.mark.parametrize("suffix", [".gal", ".gwt"])
@pytest.mark.parametrize(("header", "ids", "reorder"), STYLES)
def test_header_styles(frame, distances, tmp_path, suffix, header, ids, reorder):
    data = frame.assign(code=[int(code) for code in CODES])
    data = data.sample(frac=1, random_state=0, ignore_index=True) if reorder else data
    report = diagnose(
        data, MODEL, write(tmp_path / f"w{suffix}", header, ids, distances), standardize=True
    )
    assert_columbus(report.tests["lm"])
    assert has_note(report, "GeoDa writes distances") == (suffix == ".gwt")


@pytest.mark.parametrize("suffix", [".gal", ".gwt"])
def test_as_libpysal_writes_them(frame, w, tmp_path, suffix):
    w.to_file(str(tmp_path / f"w{suffix}"))
    assert_columbus(diagnose(frame, MODEL, tmp_path / f"w{suffix}", standardize=True).tests["lm"])


@pytest.mark.parametrize("suffix", [".gal", ".gwt"])
def test_islands(frame, distances, tmp_path, suffix):
    distances[10], distances[:, 10] = 0, 0
    report = diagnose(frame, MODEL, write(tmp_path / f"w{suffix}", "49", range(1, 50), distances))
    assert np.array_equal(report.w.full()[0], distances > 0)
    assert has_note(report, "1 island")


def test_third_column(frame, distances, tmp_path):
    path = write(tmp_path / "w.gwt", "0 49 columbus POLYID", range(1, 50), distances)
    given, inverse = (
        diagnose(frame, MODEL, path, gwt_values=v).w.full()[0] for v in ("weights", "inverse")
    )
    assert given == pytest.approx(distances)
    assert (inverse * distances) == pytest.approx((distances > 0) * 1.0)


def test_row_numbers_on_a_reordered_table_are_doubted(frame, distances, tmp_path):
    path = write(tmp_path / "w.gal", "49", range(1, 50), distances)
    table = frame.drop(columns="geometry").sample(frac=1, random_state=0, ignore_index=True)
    assert has_note(diagnose(table, MODEL, path), "another order")
    assert_columbus(diagnose(table, MODEL, path, ids="POLYID", standardize=True).tests["lm"])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("w.gal", "tracts\n1 1\n2", "must start with"),
        ("w.gal", "49\n1 1\n2\n2 1\n1", "declares 49 units but lists 2"),
        ("w.gal", "2\n1 1\n2\n2 1\n1", "2 units but the data have 49"),
        ("w.gal", "2\n1 1\n2 3\n2 1\n1", "Line 2"),
        ("w.gal", "2\n1 1\n7\n2 1\n1", "does not list: '7'"),
        ("w.gwt", "0 49\n1 2", "Line 2"),
        ("w.gwt", "0 49\n1 2 1\n2 1 1", "unclear which rows"),
        ("w.gwt", "0 49 a POLYID\n1 77 1", "'77'"),
        ("w.gal", "2\n1 1\n1\n1 1\n1", "units twice"),
        ("w.swm", "ID;none\nshort", "cut short"),
        ("w.mat", "text", "could not be read as mat"),
        ("w.csv", "from,to,weight\n1,49,1\n1,49,2", "two different weights"),
    ],
)
def test_bad_files(frame, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        diagnose(frame, MODEL, tmp_path / name)
