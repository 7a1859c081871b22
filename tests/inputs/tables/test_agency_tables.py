"""Tables as agencies publish them, and ids that are text."""

import json
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import shapely

from esda_opg import InputError, diagnose, read_data
from tests.helpers import assert_columbus, has_note, warns

MODEL = "CRIME ~ INC + HOVAL"
CODES = [f"{1001 + 2 * j:05d}" for j in range(49)]
NAMES = [f"S\u00e3o {chr(65 + j // 7)}{chr(97 + j % 7)}" for j in range(49)]


@pytest.fixture
def joined(frame, tmp_path):
    def read(change=lambda table: table, ids=CODES, on_map=None, **options):
        frame[["geometry"]].assign(key=on_map or ids).to_file(tmp_path / "map.gpkg")
        table = pd.DataFrame(frame[["CRIME", "INC", "HOVAL"]]).assign(key=ids).iloc[::-1]
        change(table.astype(object)).to_csv(
            tmp_path / "t.csv", index=False, encoding=options.get("join_encoding")
        )
        return read_data(tmp_path / "map.gpkg", join=tmp_path / "t.csv", ids="key", **options)

    return read


def with_cell(column, rows, cell):
    return lambda table: table.assign(**{column: table[column].mask(table.index.isin(rows), cell)})


@pytest.mark.parametrize(
    "mark", [":", ": c", "..", "(X)", "(D)", "[x]", "***", "Suppressed", "\u2014"]
)
def test_marks_are_missing_in_files_and_in_frames(joined, frame, mark):
    expected = diagnose(
        with_cell("INC", range(30), np.nan)(frame), MODEL, missing="drop"
    ).choice.scores
    marked = with_cell("INC", range(30), mark)
    for data in (joined(marked), marked(frame.astype({"INC": object}))):
        assert diagnose(data, MODEL, missing="drop").choice.scores == pytest.approx(expected)
        with pytest.raises(InputError, match="Missing values in 30 rows"):
            diagnose(data, MODEL)


def test_an_unknown_word_is_never_a_category_and_is_cited_by_its_own_row(joined):
    data = joined(with_cell("INC", range(30), "see note"))
    with pytest.raises(InputError, match=r"row 20 of t\.csv holds 'see note'"):
        diagnose(data, MODEL)
    assert diagnose(data, MODEL, missing_values="see note", missing="drop").n == 19


def test_a_row_of_descriptions_is_skipped(joined):
    words = pd.DataFrame(
        [{"CRIME": "Crimes", "INC": "Income, 1980", "HOVAL": "Value", "key": "Id"}]
    )
    report = diagnose(joined(lambda table: pd.concat([words, table])), MODEL)
    assert_columbus(report.tests["lm"])
    assert has_note(report, "second header")


@pytest.mark.parametrize(
    "spell", [str.upper, lambda s: unicodedata.normalize("NFD", s), lambda s: s.replace(" ", "  ")]
)
def test_joins_see_through_case_spaces_and_unicode_forms(joined, spell):
    data = joined(
        lambda table: table.assign(key=table.key.map(spell)), NAMES, join_encoding="utf-16"
    )
    assert_columbus(diagnose(data, MODEL).tests["lm"])


def test_unmatched_ids_come_with_their_likely_cause(joined):
    with pytest.raises(InputError, match="prefix or a suffix"):
        joined(lambda table: table.assign(key="0500000US" + table.key))
    with pytest.raises(InputError, match=r"no row in t\.csv: 'S.o Aa'.*accents"):
        diagnose(joined(with_cell("key", [0], "Sao Aa"), NAMES), MODEL)
    with pytest.raises(InputError, match=r"Duplicate ids in t\.csv"):
        joined(with_cell("key", [0], NAMES[1].upper()), NAMES)


@pytest.mark.parametrize("placeholder", ["-99", None])
def test_a_placeholder_on_shapes_without_data_blocks_nothing(joined, placeholder):
    data = joined(lambda table: table.drop([0, 1]), on_map=[placeholder] * 2 + CODES[2:])
    assert diagnose(data, MODEL, ids="key", missing="drop").rows.key.tolist() == CODES[2:]


def test_codes_stay_text_and_warn_as_a_quantity(frame, tmp_path):
    table = frame[["CRIME", "INC", "X", "Y"]].assign(
        GEOID=CODES, zone=[f"0{j % 4}" for j in range(49)]
    )
    table.to_csv(tmp_path / "t.csv", index=False)
    report = diagnose(read_data(tmp_path / "t.csv"), "CRIME ~ INC + zone", coords=("X", "Y"))
    assert (report.rows.GEOID.tolist(), warns(report, "codes such as '00'")) == (CODES, True)


def test_a_sheets_numbers_do_not_decide_the_mark_of_its_text(frame, tmp_path):
    typed = [
        f"{value:.3f}".replace(".", ",") if i % 9 == 0 else value
        for i, value in enumerate(frame.INC.round(3))
    ]
    pd.DataFrame({"CRIME": frame.CRIME, "INC": typed}).to_excel(tmp_path / "t.xlsx", index=False)
    assert read_data(tmp_path / "t.xlsx").INC.dtype.kind == "O"
    found = read_data(tmp_path / "t.xlsx", decimal=",")
    assert found.to_numpy() == pytest.approx(frame[["CRIME", "INC"]].to_numpy(), abs=1e-3)


def test_stata_ids_keep_their_values_and_a_label_may_be_used_twice(tmp_path):
    table = pd.DataFrame({"state": [7, 7, 9, 9], "kind": [1, 2, 3, 1]})
    labels = {"state": {7: "Ohio", 9: "Utah"}, "kind": {1: "town", 2: "other", 3: "other"}}
    table.to_stata(tmp_path / "t.dta", write_index=False, value_labels=labels)
    found = read_data(tmp_path / "t.dta", ids="state")
    assert (found.state.tolist(), found.state_label[0], found.kind.cat.categories.size) == (
        [7, 7, 9, 9],
        "Ohio",
        3,
    )


@pytest.mark.parametrize("form", ["iso heights", "extended heights", "one curve"])
def test_geometry_with_heights_or_curves(frame, form):
    shapes = frame.geometry.to_numpy()
    cells = [shape.wkt if i != 5 else f"CURVE{shape.wkt}" for i, shape in enumerate(shapes)]
    if "heights" in form:
        cells = shapely.to_wkb(shapely.force_3d(shapes, 9.0), flavor=form.split()[0])
    assert_columbus(
        diagnose(pd.DataFrame(frame[["CRIME", "INC", "HOVAL"]]).assign(geom=cells), MODEL).tests[
            "lm"
        ]
    )


def test_arrow_dictionaries_as_regressors_and_ids(frame):
    plain = frame.assign(side=np.where(frame.EW > 0, "east", "west"), key=NAMES)
    coded = plain.astype(
        dict.fromkeys(["side", "key"], pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string())))
    )
    first, second = (diagnose(data, f"{MODEL} + side", ids="key") for data in (plain, coded))
    assert first.choice.scores == second.choice.scores


def test_a_topojson_with_two_maps_needs_a_layer(tmp_path):
    def points(count):
        return {
            "type": "GeometryCollection",
            "geometries": [
                {"type": "Point", "coordinates": [i, 0], "properties": {"v": i}}
                for i in range(count)
            ],
        }

    (path := tmp_path / "m.json").write_text(
        json.dumps(
            {"type": "Topology", "arcs": [], "objects": {"few": points(2), "all": points(5)}}
        )
    )
    with pytest.raises(InputError, match="'few', 'all'"):
        read_data(path)
    assert len(read_data(path, layer="all")) == 5
