"""The report on a cross-section."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..diagnostics import suite as suites
from ..diagnostics.at_ols.classical import classical_tests
from ..diagnostics.at_ols.shares import shares_of
from ..diagnostics.null_fits import least_squares
from ..diagnostics.ols_fit import OLSFit, fit_ols
from ..diagnostics.request import Request
from ..diagnostics.suite import Suite
from ..engine.arrays import Array
from ..errors import InputError
from ..inputs.model_data import ModelData
from ..inputs.variables import with_constant
from ..methods import METHODS, methods_of
from ..models.design import SpatialDesign, lagged_columns
from ..plugin import view
from ..plugin.registry import suspended
from ..results.choice import ModelChoice
from ..results.escaping import one_line
from ..selection.search import NoChoice
from ..simulation.api import size_check
from . import reading
from .assembly import Parts, assemble
from .report import Report

SLOW_DIAGNOSTICS = 3e8  # rows times squared columns, past which spreg's own take too long
TOO_WIDE = "With so many columns, spreg's tests of normality and variances are left out here."


def spatial_report(data: ModelData, request: Request) -> Report:
    ols_fit = fit_ols(SpatialDesign(with_constant(data.x), data.weights), data.y.values)
    spatial, name_y = ols_fit.spatial, data.y.names[0]
    suite = suites.after_ols(ols_fit, request, data.weights.notes, whole=True)
    sizes = None
    if request.size_check and not ols_fit.reason:
        sizes, note = size_check(spatial, data.y.values, request.size_check, request.inference)
        suite.notes.append(note)
    choice = _choice(suite, ols_fit, request, name_y) if request.choose else None

    tests = suite.dependence
    notes = suite.all_notes(list(tests))
    if choice:
        findings = reading.from_choice(choice, suite, not spatial.absorbs_level(spatial.lag[0]))
        notes += choice.notes
    else:
        refit = refit_of(ols_fit, lagged_columns(spatial, request.lagged), name_y)
        findings = reading.without_choice(suite, refit, skipped=not request.choose)
    return assemble(
        CrossSectionParts(data, ols_fit, suite),
        findings,
        notes,
        tests=tests,
        statistics=[test for own in tests.values() for test in own.values()] + suite.others(),
        decision=reading.decide(tests[next(m for m in tests if m in methods_of("durbin"))]),
        size_check=sizes,
        choice=choice,
        estimates=choice.tests[choice.best].null_fit if choice else least_squares(ols_fit),
    )


refit_of = choose = None


def _choice(suite: Suite, ols_fit: OLSFit, request: Request, name_y: str) -> ModelChoice | None:
    inference, notes = request.for_moments(len(ols_fit.y))
    try:
        choice = choose(ols_fit, request.lagged, inference, name_y)
    except NoChoice as error:
        suite.notes.append(str(error))
        return None
    suite.notes += notes
    return choice


class CrossSectionParts(Parts):
    def __init__(self, data: ModelData, ols_fit: OLSFit, suite: Suite) -> None:
        super().__init__(data)
        self._ols_fit, self._suite = ols_fit, suite

    def model(self) -> Any:
        return _fitted(self.data, self._ols_fit, self._suite, diagnostics=True)

    def summary(self, report: Report) -> str:
        design = self._ols_fit.spatial.design
        if design.n * design.k**2 <= SLOW_DIAGNOSTICS:
            return report.model.summary
        suite = replace(self._suite, notes=[*self._suite.notes, TOO_WIDE])
        return _fitted(self.data, self._ols_fit, suite, diagnostics=False).summary

    def values_by_row(self) -> Mapping[str, Array]:
        ols_fit, spatial = self._ols_fit, self._ols_fit.spatial
        residuals = ols_fit.scale * ols_fit.fit.residuals[:, 0]
        values = {"residual": residuals, "residual_lag": spatial.error[0].matrix @ residuals}
        for key in ("lag", "error"):
            values[f"share_{key}"] = np.full(len(residuals), np.nan)
            with suppress(InputError):  # the test is undefined
                values[f"share_{key}"] = shares_of(ols_fit, key, METHODS["centered"])
        return values | {"neighbors": np.diff(spatial.lag[0].matrix.indptr)}


def _fitted(data: ModelData, ols_fit: OLSFit, suite: Suite, diagnostics: bool) -> Any:
    """spreg's OLS with our tests. Its spatial rows are ours too, as spreg's own are slow."""
    import spreg

    names = spreg_names(data)
    for own in dict.fromkeys([diagnostics, False]):
        try:
            with suspended(), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                ols = spreg.OLS(data.y.values, data.x.values, nonspat_diag=own, **names)
            break
        except MemoryError:
            raise
        except Exception as error:  # spreg raises plain Exception
            note = f"spreg could not compute all its own diagnostics ({error})."
            suite = replace(suite, notes=[*suite.notes, note])
            if not own:
                raise InputError(
                    f"spreg could not fit this model ({error}). Centre and rescale the regressors."
                ) from error
    ols.name_w = names["name_w"]
    ols.summary = ols.summary.replace(
        f"{'Weights matrix':<20}:{'None':>12}", f"{'Weights matrix':<20}:{ols.name_w:>12}", 1
    )
    view.show_classical(ols, classical_tests(ols_fit))
    view.show_ols(ols, suite, one_w=False)
    return ols


def spreg_names(data: ModelData) -> dict[str, Any]:
    names = {
        "name_y": data.y.names[0],
        "name_w": data.descriptions[0],
        "name_ds": data.name,
    }
    return {key: one_line(name) for key, name in names.items()} | {
        "name_x": list(map(one_line, data.x.names))
    }
