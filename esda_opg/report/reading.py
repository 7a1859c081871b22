"""Anselin's decision rule, in plain words."""

from collections.abc import Mapping

from ..results.statistic import Statistic

_ESTIMATORS = {
    "lag": "spreg.GM_Lag with robust='white', or spreg.ML_Lag if the variances are equal",
    "error": "spreg.GM_Error_Het, or spreg.ML_Error if the variances are equal",
    "both": "spreg.GM_Combo_Het",
}
_EFFECTS = {
    "lag": "a spatial lag",
    "error": "spatial error dependence",
    "both": "both a spatial lag and error dependence",
    "neither": "neither a spatial lag nor error dependence",
}
_CONDITIONAL = "the conditional tests (conditional=True, --conditional, or conditional_test)"


def _verdict(lag: bool, error: bool) -> str:
    return ("both" if error else "lag") if lag else ("error" if error else "neither")


def decide(tests: Mapping[str, Statistic]) -> str:
    """``lag``, ``error``, ``both``, ``neither``, ``either`` or ``undefined``, at 5%."""
    if tests["lag"].reason or tests["error"].reason:
        return "undefined"
    plain = _verdict(tests["lag"].rejects(), tests["error"].rejects())
    robust = _verdict(tests["robust_lag"].rejects(), tests["robust_error"].rejects())
    if "both" not in (plain, robust):
        unsure = plain != "neither" and robust not in (plain, "neither")
        return "either" if unsure else plain
    return "either" if robust == "neither" else robust


def spatial_reading(tests: Mapping[str, Statistic], conditional: Mapping[str, Statistic]) -> str:
    decision, method = decide(tests), tests["lag"].method
    if decision == "undefined":
        return "The tests are undefined for this design, so they support no model; see the notes."
    if decision == "either":
        text = (
            f"At the 5% level the {method} tests find dependence, but the robust tests cannot "
            "tell a lag from error dependence. Fit spreg.GM_Lag and spreg.GM_Error_Het, and "
            "choose on theory."
        )
    else:
        text = f"At the 5% level the {method} tests support {_EFFECTS[decision]}. "
        text += (
            "Keep the OLS fit." if decision == "neither" else f"Fit next: {_ESTIMATORS[decision]}."
        )
    robust = [key for key in ("robust_lag", "robust_error") if tests[key].rejects()]
    if decision == "neither" and robust:
        text += f" Only {robust[0]} rejects, and the rule does not follow a robust test alone."
    if conditional and not any(test.reason for test in conditional.values()):
        found = _verdict(*(conditional[f"conditional_{k}"].rejects() for k in ("lag", "error")))
        if found == "neither" and decision != "neither":
            return text + " With either effect estimated, the other is not needed."
        text += (
            " The conditional tests, which stay valid under strong dependence, support "
            f"{_EFFECTS[found]}"
        )
        return text + (
            f"; prefer {_ESTIMATORS[found]}." if found not in (decision, "neither") else "."
        )
    if decision == "both":
        larger = max(("lag", "error"), key=lambda key: tests[f"robust_{key}"].statistic)
        text += (
            f" If one effect must do, the {larger} statistic is the larger. A strong effect of "
            f"one kind can make the other's robust test reject, so check with {_CONDITIONAL}."
        )
    return text


def network_reading(tests: Mapping[str, Statistic]) -> str:
    names = {
        "lag": "peers' outcomes (lag)",
        "error": "shared shocks (error)",
        "contextual": "peers' traits (contextual)",
    }
    kind = "conditional" if "conditional_lag" in tests else "robust"
    findings: dict[str, list[str]] = {}
    for key, name in names.items():
        if test := tests.get(f"{kind}_{key}"):
            verdict = "support" if test.rejects() else "do not support"
            findings.setdefault("cannot judge" if test.reason else verdict, []).append(name)
    parts = [f"{verdict} {' and '.join(effects)}" for verdict, effects in findings.items()]
    text = f"At the 5% level the {kind} tests {'; they '.join(parts)}."
    if kind == "robust" and len(findings.get("support", ())) > 1 and tests["lag"].method != "het":
        text += " One strong effect can set off another's test: check with --conditional."
    return text
