"""The report on a cross-section."""

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..battery import battery as batteries
from ..battery.battery import Battery
from ..battery.classical import classical_tests
from ..battery.request import Request
from ..engine.arrays import Array
from ..errors import InputError
from ..families.at_ols.shares import shares_of
from ..families.fitted.choice import refit_of
from ..families.fitted.specification import lagged_columns
from ..inputs.variables import with_constant
from ..methods import METHODS, methods_of
from ..plugin import view
from ..plugin.registry import suspended
from ..procedure.estimates import least_squares
from ..procedure.setting import Sample, Setting, observe
from ..results.escaping import one_line
from ..simulation.api import size_check
from . import reading
from .later import Later, later
from .report import Report
from .subject import Subject

SLOW_DIAGNOSTICS = 3e8  # rows times squared columns, past which spreg's own take too long
TOO_WIDE = "With so many columns, spreg's tests of normality and variances are left out here."


def spatial_report(subject: Subject, request: Request) -> Report:
    sample = observe(Setting(with_constant(subject.x), subject.weights), subject.y.values)
    setting, name_y = sample.setting, subject.y.names[0]
    battery = batteries.after_ols(sample, request, subject.weights.notes, whole=True)
    sizes = None
    if request.size_check and not sample.reason:
        sizes, note = size_check(setting, subject.y.values, request.size_check, request.inference)
        battery.notes.append(note)
    if request.choose:
        batteries.add_choice(battery, sample, request, name_y)

    tests, choice = battery.dependence, battery.choice
    notes = battery.all_notes(list(tests))
    if choice:
        findings = reading.from_choice(choice, battery)
        notes += choice.notes
    else:
        refit = refit_of(sample, lagged_columns(setting, request.lagged), name_y)
        findings = reading.without_choice(battery, refit, skipped=not request.choose)
    model = Later(partial(_fitted, subject, sample, battery, True))
    wide = setting.design.n * setting.design.k**2 > SLOW_DIAGNOSTICS
    shown = (
        Later(
            partial(
                _fitted, subject, sample, replace(battery, notes=[*battery.notes, TOO_WIDE]), False
            )
        )
        if wide
        else model
    )
    return subject.report(
        findings,
        notes,
        model=model,
        summary=later(lambda: shown.value.summary),
        tests=tests,
        statistics=[test for own in tests.values() for test in own.values()] + battery.others(),
        decision=reading.decide(tests[next(m for m in tests if m in methods_of("durbin"))]),
        size_check=sizes,
        choice=choice,
        estimates=choice.tests[choice.best].null_fit
        if choice
        else later(lambda: least_squares(sample)),
        rows=later(lambda: subject.row_table(_by_row(sample))),
    )


def _by_row(sample: Sample) -> dict[str, Array]:
    residuals, setting = sample.scale * sample.fit.residuals[:, 0], sample.setting
    values = {"residual": residuals, "residual_lag": setting.error[0].matrix @ residuals}
    for key in ("lag", "error"):
        values[f"share_{key}"] = np.full(len(residuals), np.nan)
        with suppress(InputError):  # the test is undefined
            values[f"share_{key}"] = shares_of(sample, key, METHODS["centered"])
    return values | {"neighbors": np.diff(setting.lag[0].matrix.indptr)}


def _fitted(subject: Subject, sample: Sample, battery: Battery, diagnostics: bool) -> Any:
    """spreg's OLS with our tests. Its spatial rows are ours too, as spreg's own are slow."""
    import spreg

    names = spreg_names(subject)
    for own in dict.fromkeys([diagnostics, False]):
        try:
            with suspended(), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                ols = spreg.OLS(subject.y.values, subject.x.values, nonspat_diag=own, **names)
            break
        except MemoryError:
            raise
        except Exception as error:  # spreg raises plain Exception
            note = f"spreg could not compute all its own diagnostics ({error})."
            battery = replace(battery, notes=[*battery.notes, note])
            if not own:
                raise InputError(
                    f"spreg could not fit this model ({error}). Centre and rescale the regressors."
                ) from error
    ols.name_w = names["name_w"]
    ols.summary = ols.summary.replace(
        f"{'Weights matrix':<20}:{'None':>12}", f"{'Weights matrix':<20}:{ols.name_w:>12}", 1
    )
    view.show_classical(ols, classical_tests(sample))
    view.show_ols(ols, battery, one_w=False)
    return ols


def spreg_names(subject: Subject) -> dict[str, Any]:
    names = {
        "name_y": subject.y.names[0],
        "name_w": subject.descriptions[0],
        "name_ds": subject.name,
    }
    return {key: one_line(name) for key, name in names.items()} | {
        "name_x": list(map(one_line, subject.x.names))
    }
