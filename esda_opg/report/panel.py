"""The report on a panel."""

import contextlib
import io
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..diagnostics.panel.dependence import Panel
from ..diagnostics.panel.regression import EFFECTS, PanelRegression
from ..diagnostics.request import Request
from ..diagnostics.suite import Suite, in_panel
from ..engine.arrays import Array
from ..errors import Caution, InputError, first_few, option
from ..inputs.model_data import ModelData
from ..inputs.models.syntax import NO_LAGGED_OUTCOME
from ..inputs.panel.doubts import lagged_outcomes
from ..inputs.variables import Columns
from ..inputs.weights.objects import as_libpysal
from ..plugin import view
from ..plugin.registry import suspended
from ..selection.search import NoChoice, search_panel
from . import reading
from .answer import SKIPPED, Answer
from .assembly import Parts, assemble, tests_alone
from .report import Report
from .spatial import spreg_names

NEEDED = 0.001  # the p-value below which effects that were left out are asked for
_LACKING = {
    "time": (
        "The places move together from period to period, and without time effects that passes "
        "for spatial dependence."
    ),
    "unit": (
        "The units differ in lasting ways that the regressors miss, which can bias the slopes "
        "and pass for spatial dependence."
    ),
}
_WORDS = {
    (True, True): "unit and time",
    (True, False): "unit",
    (False, True): "time",
    (False, False): "no",
}


def panel_report(data: ModelData, effects: str, request: Request) -> Report:
    grid, y = data.grid, data.y.values
    assert grid is not None
    regression, answer = PanelRegression(data.x, grid, effects), None
    obstacle, notes = _obstacle(data, regression, request)
    if not obstacle and (request.choose or request.model != "best"):
        options = (
            (regression.by_unit, regression.by_period),
            request.lagged,
            request.variances,
            request.inference,
        )
        x = Columns(data.x.values[:, regression.kept], list(regression.names))
        try:
            answer = Answer(data.with_x(x), request, lambda own: search_panel(own, *options))
        except NoChoice as error:
            obstacle = str(error)
    weights = answer.data.weights if answer else data.weights
    panel = Panel(regression, weights)
    suite = in_panel(panel, y, request, weights.notes + notes + _lacking_effects(panel, y))
    tests = suite.dependence
    if answer:
        findings, more, known = answer.fields(suite)
    else:
        findings = reading.without_choice(
            suite, obstacle or SKIPPED.format(option("choose", False))
        )
        more, known = [], {"estimates": tests["centered"]["lag"].null_fit}
    shown = replace(answer.data if answer else data, x=_for_spreg(data.x, regression))
    return assemble(
        PanelParts(shown, panel, suite),
        findings | {"Panel": _shape(regression)},
        suite.all_notes(list(tests)) + more,
        y=y,  # spreg's panel estimators take a column, but no Series
        tests=tests,
        statistics=[test for own in tests.values() for test in own.values()] + suite.others(),
        decision=reading.decide(next(iter(tests.values()))),
        **known,
    )


def _obstacle(
    data: ModelData, regression: PanelRegression, request: Request
) -> tuple[str, list[str]]:
    """Why no model is fitted, if so; and the warnings that go with it."""
    grid, wide = regression.grid, regression.grid.spread(data.y.values[:, 0])
    earlier, levels = lagged_outcomes(data.y.values, data.x, grid)
    if earlier and request.choose:
        raise InputError(
            f"{first_few(earlier)} holds the outcome of an earlier period. {NO_LAGGED_OUTCOME} "
            "Leave it out."
        )
    if earlier or levels:
        cause = f"{first_few(earlier + levels)} is made from earlier outcomes. {NO_LAGGED_OUTCOME}"
        return "No model is fitted, because of the lagged outcome.", [Caution(cause)]
    if reason := regression.reason(wide, regression.residuals(wide)):
        return f"No model can be chosen: {reason}", []
    if regression.by_unit and not (regression.kept or regression.by_period):
        return "No model is fitted, as no regressor varies within the units.", []
    if grid.balanced:
        return "", []
    units, periods = (int(mask.sum()) for mask in grid.balanced_part())
    refusal = (
        "The models need a balanced panel, so there are tests but no estimates or impacts. To fit "
        f"the balanced part, {units:,} units in {periods:,} periods, give "
        f"{option('balanced', True)}."
    )
    if request.model != "best" or data.candidates:
        raise InputError(refusal)
    return refusal, []


def _lacking_effects(panel: Panel, y: Array) -> list[str]:
    lacking = [kind for kind, pvalue in panel.lacks_effects(y).items() if pvalue < NEEDED]
    by_unit, by_period = (
        panel.regression.by_unit or "unit" in lacking,
        panel.regression.by_period or "time" in lacking,
    )
    effects = next(name for name, own in EFFECTS.items() if own == (by_unit, by_period))
    return [
        Caution(f"{_LACKING[kind]} Add {kind} effects with {option('effects', effects)}.")
        for kind in lacking
    ]


def _shape(regression: PanelRegression) -> str:
    (units, periods), balanced = regression.grid.shape, regression.grid.balanced
    text = (
        f"{units:,} units in {periods:,} periods, {'' if balanced else 'un'}balanced, with "
        f"{_WORDS[regression.by_unit, regression.by_period]} effects. Tests and robust standard "
        "errors allow any serial correlation within a unit."
    )
    if regression.absorbed:
        text += (
            f" The effects absorb {first_few(regression.absorbed)}, which therefore get no "
            "estimate."
        )
    return text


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
        return tests_alone(slopes, "LEAST SQUARES (standard errors clustered by unit)", self._suite)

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
