"""The report on a regression: spreg's fit with our tests in it."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..families.conditional import conditional
from ..families.dependence import Dependence
from ..families.family import METHODS
from ..families.reduction import yang_inference
from ..families.setting import Setting, observe
from ..inputs.alignment import Aligned
from ..inputs.variables import Columns, with_constant
from ..inputs.weights import Weights
from ..plugin import layout
from ..plugin.attach import Request, add_ols_tests
from ..plugin.registry import suspended
from ..results.escaping import one_line
from ..results.formats import reasons
from ..results.statistic import Statistic
from ..simulation.api import size_check
from .reading import decide, spatial_reading
from .report import Report


def spatial_report(
    formula: str,
    y: Columns,
    x: Columns,
    weights: Aligned,
    names: dict[str, str],
    request: Request,
    with_conditional: bool = False,
    size_reps: int = 0,
) -> Report:
    """``names`` are spreg's ``name_w`` and ``name_ds``."""
    setting = Setting(with_constant(x), weights)
    sample, notes = observe(setting, y.values), list(weights.notes)
    estimated: dict[str, Statistic] = {}
    if with_conditional:
        inference = yang_inference(request.bootstrap, request.seed, request.options.copy())
        for effect in ("lag", "error"):
            test = conditional(setting, effect).run(y.values, "opg_het", inference)
            estimated[test.test] = test
            notes += test.notes
    sizes = None
    if size_reps and not sample.reason:
        sizes, note = size_check(setting, y.values, size_reps, request.inference())
        notes.append(note)

    w = _as_libpysal(weights.lag[0])
    ols = _fit(y, x, w, names, notes)
    notes = add_ols_tests(ols, sample, request, notes + reasons(estimated.values()))
    tests = dict(ols.opg)
    if unseen := [method for method in METHODS if method not in tests]:
        tests |= Dependence(setting).run(sample, unseen, request.inference())
        notes += [note for method in unseen for note in tests[method].notes]
    durbin = [test for family in ols.opg_durbin.values() for test in family.values()]
    statistics = [
        *(test for family in tests.values() for test in family.values()),
        *(replace(test, test=f"durbin_{test.test}") for test in durbin),
        ols.opg_homoskedasticity,
        *estimated.values(),
    ]
    summary = ols.summary
    if estimated:
        labels = {key: f"Conditional {{}} ({key.partition('_')[2]})" for key in estimated}
        summary = layout.insert(
            summary, [(None, layout.block(estimated, labels, "Other effect estimated: "))]
        )
    lead = tests[next(method for method in tests if method in METHODS)]
    return Report(
        formula=formula,
        n=setting.design.n,
        model=ols,
        w=w,
        tests=tests,
        statistics=statistics,
        notes=[note for note in dict.fromkeys(notes) if note not in reasons(estimated.values())],
        decision=decide(lead),
        reading=spatial_reading(lead, estimated),
        summary=summary,
        size_check=sizes,
    )


def _as_libpysal(weights: Weights) -> Any:
    from libpysal.weights import W

    matrix = weights.matrix
    ids = list(range(weights.n) if weights.labels is None else weights.labels)
    ids = ids if len(set(ids)) == weights.n else list(range(weights.n))
    neighbours, values = [ids[j] for j in matrix.indices.tolist()], matrix.data.tolist()
    bounds = matrix.indptr.tolist()
    spans = dict(zip(ids, map(slice, bounds, bounds[1:]), strict=True))
    by_unit = ({unit: flat[span] for unit, span in spans.items()} for flat in (neighbours, values))
    return W(*by_unit, id_order=ids, silence_warnings=True)


def _fit(y: Columns, x: Columns, w: Any, names: dict[str, str], notes: list[str]) -> Any:
    """spreg's OLS, with as many of its own diagnostics as it can compute."""
    import spreg

    labels = {key: one_line(name) for key, name in names.items()}
    for own, spatial in ((True, True), (False, True), (False, False)):
        try:
            with suspended(), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                ols = spreg.OLS(
                    y.values,
                    x.values,
                    w,
                    nonspat_diag=own,
                    spat_diag=spatial,
                    name_y=one_line(y.names[0]),
                    name_x=[one_line(name) for name in x.names],
                    **labels,
                )
        except Exception as error:  # spreg raises plain Exception
            failure = error
            continue
        if not own:
            notes.append(f"spreg could not compute all its own diagnostics ({failure}).")
        return ols
    raise InputError(
        f"spreg could not fit this model ({failure}). Centre and rescale the regressors."
    )
