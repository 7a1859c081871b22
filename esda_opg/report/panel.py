"""The report on a panel."""

import contextlib
import io
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..battery.battery import Battery, in_panel
from ..battery.request import Request
from ..families.panel.dependence import Panel
from ..families.panel.regression import PanelRegression
from ..inputs.panels import Grid
from ..inputs.variables import Columns
from ..plugin import layout, view
from ..plugin.registry import suspended
from ..results import formats
from ..results.refit import as_libpysal
from . import reading
from .later import Later, later
from .report import Report
from .spatial import spreg_names
from .subject import Subject
from .views.content import coefficient_cells

_WORDS = {
    (True, True): "unit and time",
    (True, False): "unit",
    (False, True): "time",
    (False, False): "no",
}


def panel_report(subject: Subject, grid: Grid, effects: str, request: Request) -> Report:
    """The subject's rows go period by period, as spreg's do."""
    regression = PanelRegression(subject.x, grid, effects)
    panel, y = Panel(regression, subject.weights), subject.y.values
    battery = in_panel(panel, y, request, subject.weights.notes)
    tests, subject = battery.dependence, replace(subject, x=_for_spreg(subject.x, regression))
    findings = reading.in_panel(battery, regression.by_unit, grid.balanced)
    shape = (
        f"{grid.shape[0]:,} units in {grid.shape[1]:,} periods, "
        f"{'' if grid.balanced else 'un'}balanced, "
        f"with {_WORDS[regression.by_unit, regression.by_period]} effects."
    )
    estimates = tests["centered"]["lag"].null_fit
    model = Later(lambda: _fitted(subject, regression, battery))

    def summary() -> str:
        if model.value:
            return model.value.summary
        table = formats.text_table(coefficient_cells(estimates), 1) if estimates else ""
        notes = layout.note_lines(view.remarks(battery), latex=False)
        title = "LEAST SQUARES (standard errors clustered by unit)"
        return f"{title}\n{table}\n{view.dependence_blocks(battery)}{notes}".rstrip()

    def rows() -> Any:
        with np.errstate(all="ignore"):  # an undefined test has no shares
            return subject.row_table({"unit_number": grid.units + 1, **panel.parts(y)})

    return subject.report(
        findings | {"Panel": shape},
        battery.all_notes(list(tests)),
        model=model,
        y=subject.y.values,  # spreg's panel estimators take a column, but no Series
        summary=later(summary),
        tests=tests,
        statistics=[test for own in tests.values() for test in own.values()],
        decision=reading.decide(next(iter(tests.values()))),
        estimates=estimates,
        rows=later(rows),
    )


def _for_spreg(x: Columns, regression: PanelRegression) -> Columns:
    """Without what the effects absorb, and with dummies for time effects."""
    values, names, grid = x.values[:, regression.kept], list(regression.names), regression.grid
    if regression.by_period and grid.balanced and len(values) * grid.shape[1] <= 5e7:
        values = np.hstack([values, np.eye(grid.shape[1])[grid.periods, 1:]])
        names += [f"period {label}" for label in grid.period_labels[1:]]
    return Columns(values, names)


def _fitted(subject: Subject, regression: PanelRegression, battery: Battery) -> Any:
    """spreg's fit with our tests, or None where it has none."""
    import spreg

    lag, has_dummies = subject.weights.lag[0], len(subject.x.names) > len(regression.kept)
    if not regression.grid.balanced or regression.by_period != has_dummies:
        return None
    data = subject.y.values, subject.x.values, as_libpysal(lag.matrix, lag.labels)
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
            fit = estimator(*data, **options, **spreg_names(subject))
    except MemoryError:
        raise
    except Exception:  # spreg raises plain Exception, as for a model without regressors
        return None
    view.show_panel(fit, battery)
    return fit
