"""Our tests in the summary of a fit that has spatial effects or instruments."""

from typing import Any

from ..errors import InputError
from ..estimation.model import MAX_UNITS
from ..families.conditional import after_fit
from ..families.specification import after_any_fit
from ..inputs.spreg_fits import is_ml
from ..methods import methods_of
from ..results.diagnostics import Diagnostics
from ..results.formats import reasons
from ..results.statistic import Statistic
from . import layout
from .request import ATTRIBUTES, Request, set_pair

DEFAULT_METHODS = ("opg_het", "lm")
TITLE = "\nDIAGNOSTICS FOR REMAINING SPATIAL DEPENDENCE"


def add_fit_tests(
    fit: Any, w: Any, request: Request, notes: list[str], w_error: Any, ids: Any
) -> None:
    text, conditional = "", list[Statistic]()
    if is_ml(fit) and fit.n <= MAX_UNITS:
        reduction, y = after_fit(fit, w, w_error, ids)
        methods = [m for m in request.methods if m in methods_of("reduction")] or DEFAULT_METHODS
        conditional = [reduction.run(y, method, request.inference) for method in methods]
    try:
        tests = after_any_fit(fit, w, w_error, None, ids, request.for_moments(fit.n))
    except InputError as error:
        if not conditional:
            raise
        tests = Diagnostics({}, [f"The moment tests are left out. {error}"])

    fit.opg_specification = tests
    if conditional:
        effect = conditional[0].test.removeprefix("conditional_")
        fit.opg = {test.method: Diagnostics({effect: test}, test.notes) for test in conditional}
        rows = "".join(layout.row(layout.CONDITIONAL_ROWS[t.test], t) for t in conditional)
        left = "error dependence" if effect == "error" else "a spatial lag"
        text = f"\n- Is {left} left? -\n{layout.header(conditional)}{rows}"
    else:
        fit.opg = {"moments": tests}
    for key, test in fit.opg.get("opg_het" if conditional else "moments", {}).items():
        if key in ATTRIBUTES:
            set_pair(fit, key, test)

    text += layout.block(tests, layout.SPECIFICATION_ROWS) if tests else ""
    place = layout.after_row(layout.plain_summary(fit), layout.AFTER_ANSELIN_KELEJIAN)
    notes = notes + [note for test in conditional for note in test.notes] + tests.notes
    notes += reasons([*conditional, *tests.values()])
    layout.write_summary(fit, [(place, text if place else TITLE + text)], notes, place)
