"""The report on a panel."""

import contextlib
import io
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..diagnostics.panel.dependence import Panel
from ..diagnostics.panel.regression import PanelRegression
from ..diagnostics.request import Request
from ..diagnostics.suite import Suite, in_panel
from ..engine.arrays import Array
from ..inputs.model_data import ModelData
from ..inputs.variables import Columns
from ..inputs.weights.objects import as_libpysal
from ..plugin import layout, view
from ..plugin.registry import suspended
from ..results import formats
from . import reading
from .assembly import Parts, assemble
from .report import Report
from .spatial import spreg_names
from .views.content import coefficient_cells

_WORDS = {
    (True, True): "unit and time",
    (True, False): "unit",
    (False, True): "time",
    (False, False): "no",
}


def panel_report(data: ModelData, effects: str, request: Request) -> Report:
    grid = data.grid
    assert grid is not None
    regression = PanelRegression(data.x, grid, effects)
    panel, y = Panel(regression, data.weights), data.y.values
    suite = in_panel(panel, y, request, data.weights.notes)
    tests, data = suite.dependence, replace(data, x=_for_spreg(data.x, regression))
    findings = reading.in_panel(suite, regression.by_unit, grid.balanced)
    shape = (
        f"{grid.shape[0]:,} units in {grid.shape[1]:,} periods, "
        f"{'' if grid.balanced else 'un'}balanced, "
        f"with {_WORDS[regression.by_unit, regression.by_period]} effects."
    )
    estimates = tests["centered"]["lag"].null_fit
    return assemble(
        PanelParts(data, panel, suite),
        findings | {"Panel": shape},
        suite.all_notes(list(tests)),
        y=data.y.values,  # spreg's panel estimators take a column, but no Series
        tests=tests,
        statistics=[test for own in tests.values() for test in own.values()],
        decision=reading.decide(next(iter(tests.values()))),
        estimates=estimates,
    )


class PanelParts(Parts):
    def __init__(self, data: ModelData, panel: Panel, suite: Suite) -> None:
        super().__init__(data)
        self._panel, self._suite = panel, suite

    def model(self) -> Any:
        return _fitted(self.data, self._panel.regression, self._suite)

    def summary(self, report: Report) -> str:
        if report.model:
            return report.model.summary
        slopes = self._suite.dependence["centered"]["lag"].null_fit
        table = formats.text_table(coefficient_cells(slopes), 1) if slopes else ""
        notes = layout.note_lines(view.remarks(self._suite), latex=False)
        title = "LEAST SQUARES (standard errors clustered by unit)"
        return f"{title}\n{table}\n{view.dependence_blocks(self._suite)}{notes}".rstrip()

    def values_by_row(self) -> Mapping[str, Array]:
        with np.errstate(all="ignore"):  # an undefined test has no shares
            values = self._panel.parts(self.data.y.values)
        return {"unit_number": self._panel.grid.units + 1, **values}


def _for_spreg(x: Columns, regression: PanelRegression) -> Columns:
    """Without what the effects absorb, and with dummies for time effects."""
    values, names, grid = x.values[:, regression.kept], list(regression.names), regression.grid
    if regression.by_period and grid.balanced and len(values) * grid.shape[1] <= 5e7:
        values = np.hstack([values, np.eye(grid.shape[1])[grid.periods, 1:]])
        names += [f"period {label}" for label in grid.period_labels[1:]]
    return Columns(values, names)


def _fitted(data: ModelData, regression: PanelRegression, suite: Suite) -> Any:
    """spreg's fit with our tests, or None where it has none."""
    import spreg

    lag, has_dummies = data.weights.lag[0], len(data.x.names) > len(regression.kept)
    if not regression.grid.balanced or regression.by_period != has_dummies:
        return None
    arguments = data.y.values, data.x.values, as_libpysal(lag.matrix, lag.labels)
    estimator, options = (
        (spreg.PanelFE, {}) if regression.by_unit else (spreg.PooledOLS, {"spat_diag": False})
    )
    quiet = contextlib.redirect_stdout(io.StringIO())
    try:
        with (
            suspended(),
            quiet,
            np.errstate(all="ignore"),
            warnings.catch_warnings(action="ignore"),
        ):
            fit = estimator(*arguments, **options, **spreg_names(data))
    except MemoryError:
        raise
    except Exception:  # spreg raises plain Exception, as for a model without regressors
        return None
    view.show_panel(fit, suite)
    return fit
