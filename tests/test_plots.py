import numpy as np
import pytest
from matplotlib import pyplot

import esda_opg
from esda_opg import InputError, plots


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def line(ax, label):
    ax.figure.canvas.draw()
    return next(one for one in ax.lines if one.get_label().startswith(label))


def test_discrepancy_and_power(x, w):
    table = esda_opg.simulate(w, x, level=plots.LEVELS, reps=300, seed=1)
    rows = table.query("method == 'kp' and test == 'error'")
    ax = plots.pvalue_discrepancy(table)
    assert line(ax, "kp").get_ydata() == pytest.approx((rows.rate - rows.level).to_numpy())
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(1.96 * np.sqrt(0.15 * 0.85 / 300))

    table = esda_opg.simulate(w, x, error=[0.4, 0, 0.2], reps=100, seed=1)
    rows = table.query("method == 'lm' and test == 'error'").sort_values("error")
    assert line(plots.power_curves(table), "lm").get_xydata() == pytest.approx(
        rows[["error", "rate"]].to_numpy()
    )
    with pytest.raises(InputError, match="one value of level"):
        plots.pvalue_discrepancy(table)


def test_bootstrap_distribution(ols, w):
    test = esda_opg.dependence_tests(ols, w, bootstrap=199, seed=1, alternative="greater")["lag"]
    assert line(plots.bootstrap_distribution(test), "observed").get_xdata()[0] == test.z
    with pytest.raises(InputError, match="no bootstrap"):
        plots.bootstrap_distribution(esda_opg.dependence_tests(ols, w)["lag"])


def test_score_map(ols, w, frame):
    ax = plots.score_map(ols, w, frame)
    ax.figure.canvas.draw()
    assert ax.collections[0].get_array().sum() == pytest.approx(np.sqrt(6.268242))
    with pytest.raises(InputError, match="49 rows"):
        plots.score_map(ols, w, frame[:5])
