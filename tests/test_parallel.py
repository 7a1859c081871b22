from types import SimpleNamespace

import pytest

from esda_opg import parallel


@pytest.mark.parametrize(
    ("first", "later", "said"),
    [
        (4.0, 0.2, ""),
        (4.0, 3.0, "esda-opg: the job will take about 5 minutes.\n"),
        (30.0, 30.0, "esda-opg: the job will take about 50 minutes.\n"),
    ],
)
def test_the_forecast_leaves_out_the_start_of_workers(first, later, said, monkeypatch, capsys):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(parallel, "time", clock)
    forecast = parallel.Forecast(100, "job", None)
    for seconds in [first] + [later] * 99:
        clock.now += seconds
        forecast.update(1)
    assert capsys.readouterr().err == said
