"""A formula fits what its author meant, or says what it did instead."""

import numpy as np
import pandas as pd
import pytest

from esda_opg import InputError, diagnose
from tests.helpers import ring, warns


@pytest.fixture
def data(frame):
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.index % 4 * 40, "D")
    return frame.assign(
        rooms=frame.index % 4 + 1,
        day=dates,
        text=dates.astype(str),
        stamp=dates.strftime("%Y%m%d").astype(int),
    )


def test_a_column_keeps_its_type_outside_c(data):
    x = diagnose(data, "CRIME ~ np.log(rooms) + INC:C(rooms) + C(rooms > 2)", choose=False).x
    assert x["np.log(rooms)"].to_numpy() == pytest.approx(np.log(data.rooms))
    assert (x.shape[1], "INC:C(rooms)[2]" in x) == (6, True)


@pytest.mark.parametrize(
    ("ours", "plain"),
    [
        ("sqrt(INC) + log1p(OPEN)", "np.sqrt(INC) + np.log(1 + OPEN)"),
        ("factor(rooms) + as.factor(EW)", "C(rooms) + EW"),
        ("I(2 * INC^2 + 1)", "I(2 * INC * INC + 1)"),
        ("(INC + HOVAL)^2", "INC + HOVAL + I(INC * HOVAL)"),
        (
            "I(INC / HOVAL) + np.log(INC**2 - 1) + {INC - OPEN}",
            "I(INC * HOVAL**-1) + np.log(INC * INC + -1) + I(INC + -OPEN)",
        ),
        ("C(day)", "C(rooms)"),
        ("I(POLYID)", "I(1.0 * POLYID)"),
    ],
)
def test_other_spellings_work_without_a_warning(data, ours, plain):
    first, second = (diagnose(data, f"CRIME ~ {right}", choose=False) for right in (ours, plain))
    assert (first.x.to_numpy(), first.warnings) == (pytest.approx(second.x.to_numpy()), [])


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("CRIME ~ INC + INC^2", "write I(INC**2)"),
        ("CRIME ~ log(INC)**2", "write I(log(INC)**2)"),
        ("CRIME ~ (INC)**3", "write I((INC)**3)"),
        ("CRIME ~ `INC`*`INC`", "write I(`INC`*`INC`)"),
        ("CRIME ~ INC/HOVAL", "no ratio"),
        ("CRIME ~ INC - HOVAL", "no difference"),
        ("log(CRIME) - log(INC) ~ HOVAL", "write I(log(CRIME) - log(INC))"),
        (
            "CRIME ~ C(rooms, levels=[1, 2, 3])",
            "In 12 rows, 'rooms' has values outside its levels= (4)",
        ),
        ("CRIME ~ text", "dates as text"),
        ("CRIME ~ stamp", "dates such as 20200101"),
        ("CRIME ~ INC + POLYID", "ids or codes"),
        (("CRIME", ["INC", "COLUMBUS_I"]), "ids or codes"),
        ("CRIME ~ I(INC + (__import__('warnings').warn('odd') or 0))", "gave a warning: odd"),
    ],
)
def test_surprises_are_warnings(data, formula, words):
    assert warns(diagnose(data, formula, choose=False), words)


def test_a_real_date_gets_a_remedy(data):
    with pytest.raises(InputError, match="such as the year"):
        diagnose(data, "CRIME ~ day")


@pytest.mark.parametrize(
    ("right", "named"),
    [("name", "name"), ("C(code)", r"C\(code\)"), ("C(a):C(b)", r"C\(a\):C\(b\)")],
)
def test_too_many_columns_are_refused_before_they_are_made(right, named):
    rows = np.arange(60_000)
    data = pd.DataFrame(
        {"y": np.sin(rows), "code": rows % 20_000, "a": rows % 200, "b": rows % 199}
    )
    with pytest.raises(InputError, match=rf"term '{named}'.*limits are 5,000 columns"):
        diagnose(data.assign(name="c" + data.code.astype(str)), f"y ~ {right}", ring(60_000))
