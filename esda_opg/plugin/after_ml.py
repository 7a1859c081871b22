"""The conditional test in the summary of ML_Lag or ML_Error."""

from typing import Any

from ..engine.arrays import Array
from ..families.reduction import Reduction
from ..methods import methods_of
from ..results.diagnostics import Diagnostics
from ..results.formats import reasons
from . import layout
from .request import Request, set_pair

DEFAULT_METHODS = ("opg_het", "lm")


def add_ml_tests(
    fit: Any, reduction: Reduction, y: Array, request: Request, notes: list[str]
) -> None:
    effect = reduction.key.removeprefix("conditional_")
    methods = [m for m in request.methods if m in methods_of("reduction")] or DEFAULT_METHODS
    tests = [reduction.run(y, method, request.inference) for method in methods]
    fit.opg = {test.method: Diagnostics({effect: test}, test.notes) for test in tests}
    if "opg_het" in fit.opg:
        set_pair(fit, effect, fit.opg["opg_het"][effect])
    left = "error dependence" if effect == "error" else "a spatial lag"
    rows = "".join(layout.row(layout.CONDITIONAL_ROWS[test.test], test) for test in tests)
    title = f"\nDIAGNOSTICS FOR REMAINING SPATIAL DEPENDENCE\n- Is {left} left? -\n"
    notes = notes + [note for test in tests for note in test.notes] + reasons(tests)
    layout.write_summary(fit, [(None, title + layout.header(tests) + rows)], notes)
