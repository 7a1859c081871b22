"""The report on a regression: spreg's fit with our tests in it."""

import warnings
from typing import Any

import numpy as np

from ..errors import InputError
from ..families.conditional import conditional
from ..families.dependence import Dependence
from ..inputs.alignment import Aligned
from ..inputs.variables import Columns, with_constant
from ..inputs.weights import Weights
from ..methods import methods_of
from ..plugin.after_ols import add_ols_tests
from ..plugin.registry import suspended
from ..plugin.request import Request
from ..procedure.setting import Setting, observe
from ..results.escaping import one_line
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
    effects, inference = ("lag", "error") if with_conditional else (), request.inference
    estimated = [conditional(setting, one).run(y.values, "opg_het", inference) for one in effects]
    sizes = None
    if size_reps and not sample.reason:
        sizes, note = size_check(setting, y.values, size_reps, inference)
        notes.append(note)

    w = _as_libpysal(weights.lag[0])
    ols = _fit(y, x, w, names, notes)
    others, notes = add_ols_tests(ols, sample, request, notes, estimated)
    tests = dict(ols.opg)
    if unseen := [method for method in methods_of("durbin") if method not in tests]:
        tests |= Dependence(setting).run(sample, unseen, inference)
        notes += [note for method in unseen for note in tests[method].notes]
    lead = tests[next(method for method in tests if method in methods_of("durbin"))]
    return Report(
        formula=formula,
        n=setting.design.n,
        model=ols,
        w=w,
        tests=tests,
        statistics=[test for family in tests.values() for test in family.values()] + others,
        notes=list(dict.fromkeys(notes)),
        decision=decide(lead),
        reading=spatial_reading(lead, {test.test: test for test in estimated}),
        summary=ols.summary,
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
