"""A battery of tests, in a spreg result's attributes and summary."""

from typing import Any

from scipy import special

from ..diagnostics.at_ols.classical import Classical
from ..diagnostics.suite import Suite
from ..inputs.response import NO_LAG
from ..results.diagnostics import Diagnostics
from ..results.formats import reasons
from ..results.statistic import Statistic
from . import layout

ATTRIBUTES = {  # by key: ours, and spreg's for its classical test
    "lag": ("opg_lag", "lm_lag"),
    "robust_lag": ("ropg_lag", "rlm_lag"),
    "error": ("opg_error", "lm_error"),
    "robust_error": ("ropg_error", "rlm_error"),
    "joint": ("opg_sarma", "lm_sarma"),
}
DURBIN_ATTRIBUTES = {
    "wx": "lm_wx",
    "robust_wx": "rlm_wx",
    "robust_lag": "rlm_durlag",
    "joint": "lm_spdurbin",
}
TITLE = "\nDIAGNOSTICS FOR SPATIAL DEPENDENCE"


def show_ols(ols: Any, suite: Suite, one_w: bool) -> None:
    ols.opg = {method: suite.dependence[method] for method in suite.kept}
    ols.opg_durbin = suite.durbin
    ols.opg_homoskedasticity, ols.opg_error_components = (
        suite.homoskedasticity,
        suite.components,
    )
    _set_pairs(ols, suite.dependence["opg_het"])

    plain = layout.plain_summary(ols)
    main = last = layout.after_row(plain, layout.AFTER_ANSELIN_BERA)
    text = dependence_blocks(suite)
    if suite.conditional:
        by_key = {test.test: test for test in suite.conditional}
        text += layout.block(by_key, layout.CONDITIONAL_ROWS, "Other effect estimated: ")
    if suite.components:
        text += layout.alone("Error components", "{} (error components)", suite.components)
    if suite.specification:
        ols.opg_specification = suite.specification
        text += layout.block(suite.specification, layout.SPECIFICATION_ROWS)
    pieces = [(main, text)]
    if suite.durbin:
        last, tests = (
            layout.after_row(plain, layout.AFTER_DURBIN),
            list(suite.durbin.values())[-1],
        )
        pieces.append((last, layout.block(tests, layout.DURBIN_ROWS, "Durbin: ")))
    if variance := suite.homoskedasticity:
        label, beside = (
            "{} homoskedasticity test",
            layout.after_row(plain, layout.AFTER_KOENKER_BASSETT),
        )
        alone = layout.alone("Heteroskedasticity", label, variance)
        pieces.append((beside, layout.row(label, variance)) if beside else (last, alone))
    mismatch = _spreg_mismatch(ols, suite.dependence["lm"]) if one_w else []
    layout.write_summary(ols, pieces, remarks(suite) + mismatch, last)


def show_other_fit(fit: Any, suite: Suite, impacts: Any = None) -> None:
    text, tests = "", suite.specification
    if conditional := suite.conditional:
        effect = conditional[0].test.removeprefix("conditional_")
        fit.opg = {test.method: Diagnostics({effect: test}, test.notes) for test in conditional}
        rows = "".join(layout.row(layout.CONDITIONAL_ROWS[t.test], t) for t in conditional)
        left = "error dependence" if effect == "error" else "a spatial lag"
        text = f"\n- Is {left} left? -\n{layout.header(conditional)}{rows}"
    else:
        fit.opg = {"moments": tests}
    fit.opg_specification = tests
    _set_pairs(fit, fit.opg.get("opg_het" if conditional else "moments", {}))
    text += layout.block(tests, layout.SPECIFICATION_ROWS) if tests else ""
    place = layout.after_row(layout.plain_summary(fit), layout.AFTER_ANSELIN_KELEJIAN)
    title = "" if place else "\nDIAGNOSTICS FOR REMAINING SPATIAL DEPENDENCE"
    pieces = [(place, title + text)]
    if impacts is not None:
        fit.opg_impacts = impacts
        pieces.append((None, layout.impact_block(impacts)))
    layout.write_summary(fit, pieces, remarks(suite), place)


def show_probit(fit: Any, suite: Suite) -> None:
    fit.opg, fit.opg_durbin = (
        {method: suite.dependence[method] for method in suite.kept},
        suite.durbin,
    )
    fit.opg_error = _pair(suite.dependence["opg_het"]["error"])
    place = layout.after_row(layout.plain_summary(fit), layout.AFTER_PINKSE_SLADE)
    text = ("" if place else TITLE) + family_blocks(suite)
    layout.write_summary(fit, [(place, text)], family_remarks(suite), place)


def family_blocks(suite: Suite) -> str:
    """The tests of shared shocks and of WX, which are all that a family has."""
    text = ""
    for method in suite.shown:
        text += layout.block(suite.dependence[method], {"error": layout.DEPENDENCE_ROWS["error"]})
        text += layout.rows(suite.durbin.get(method, {}), {"wx": layout.DURBIN_ROWS["wx"]})
    return text


def family_remarks(suite: Suite) -> list[str]:
    return [note for note in remarks(suite) if NO_LAG not in note]


def show_panel(fit: Any, suite: Suite) -> None:
    fit.opg = dict(suite.dependence)
    _set_pairs(fit, suite.dependence["opg_het"])
    fit.opg_durbin = suite.durbin
    layout.write_summary(fit, [(None, TITLE + all_blocks(suite))], remarks(suite))


def show_classical(ols: Any, classical: Classical) -> None:
    """What ``spat_diag=True`` and ``moran=True`` would have added, under spreg's own names."""
    tests, durbin = classical.dependence, classical.durbin
    for key, (_, name) in ATTRIBUTES.items():
        setattr(ols, name, _pair(tests[key]))
    for key, name in DURBIN_ATTRIBUTES.items():
        setattr(ols, name, _pair(durbin[key]))
    total = tests["error"].statistic + durbin["wx"].statistic
    ols.lm_slxerr = total, float(special.chdtrc(1 + durbin["wx"].df, total))
    ols.moran_res = classical.moran
    text = f"{TITLE}\n- SARERR -\n{layout.header([]).replace('   DF', 'MI/DF')}"
    text += "Moran's I (error)            {:8.4f}    {:9.3f}        {:9.4f}\n".format(
        *classical.moran
    )
    text += layout.rows(tests, layout.CLASSICAL_ROWS)
    text += f"\n- Spatial Durbin -\n{layout.header([])}"
    text += layout.rows(durbin, layout.CLASSICAL_DURBIN_ROWS)
    ols.summary = layout.insert(ols.summary, [(None, text)])


def dependence_blocks(suite: Suite) -> str:
    text = ""
    for method in suite.shown:
        brief = method == "opg" and "opg_het" in suite.shown  # its other three rows are the same
        labels = {k: v for k, v in layout.DEPENDENCE_ROWS.items() if "robust" in k or not brief}
        text += layout.block(suite.dependence[method], labels)
    return text


def all_blocks(suite: Suite) -> str:
    """The dependence and the Durbin tests, where they follow no rows of spreg's."""
    durbin = [
        layout.block(tests, layout.DURBIN_ROWS, "Durbin: ") for tests in suite.durbin.values()
    ]
    return dependence_blocks(suite) + "".join(durbin[-1:])


def remarks(suite: Suite) -> list[str]:
    shown = [test for method in suite.shown for test in suite.dependence[method].values()]
    return suite.all_notes(suite.shown) + reasons(shown + suite.others())


def _pair(test: Statistic) -> tuple[float, float]:
    """A result as spreg stores its own."""
    return test.statistic, test.pvalue


def _set_pairs(fit: Any, tests: Diagnostics) -> None:
    for key in tests.keys() & ATTRIBUTES.keys():
        setattr(fit, ATTRIBUTES[key][0], _pair(tests[key]))


def _spreg_mismatch(ols: Any, classical: Diagnostics) -> list[str]:
    """A note where spreg's own LM rows are not what these data and weights give."""
    printed = {key: vars(ols).get(theirs) for key, (_, theirs) in ATTRIBUTES.items()}
    wrong = [
        key
        for key, pair in printed.items()
        if pair and not abs(pair[0] - classical[key].statistic) <= 5e-4 + 1e-4 * abs(pair[0])
    ]
    return (
        [
            f"Do not rely on spreg's own LM rows for {', '.join(wrong)}: "
            + (classical[wrong[0]].reason or "they are not what these data and weights give.")
        ]
        if wrong
        else []
    )
