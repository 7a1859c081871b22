"""What the tests alone say, in plain words and by heading."""

from collections.abc import Mapping, Sequence

from ..diagnostics.suite import Suite
from ..errors import option
from ..results.statistic import Statistic, p_of, two_sided

Findings = dict[str, str]
CODE = "In Python"  # the heading of the finding that is code
_EFFECTS = {
    "lag": "a spatial lag",
    "error": "spatial error dependence",
    "both": "both a spatial lag and error dependence",
    "neither": "neither a spatial lag nor error dependence",
}
WEAK_ONLY = "The robust tests allow only a weak other effect: a strong one can make both reject."


def as_reading(findings: Findings, warnings: Sequence[str]) -> str:
    """One paragraph. It gives no advice until it has repeated the warnings."""
    parts = [f"Warning: {warning}" for warning in warnings]
    for heading, text in findings.items():
        if heading not in ("Weights", CODE):
            parts.append(f"{heading}: {text}" if heading == "Close" else text)
    return " ".join(parts)


def _verdict(lag: bool, error: bool) -> str:
    return ("both" if error else "lag") if lag else ("error" if error else "neither")


def decide(tests: Mapping[str, Statistic]) -> str:
    """Anselin's rule, at the 5% level."""
    if tests["lag"].reason or tests["error"].reason:
        return "undefined"
    plain = _verdict(tests["lag"].rejects(), tests["error"].rejects())
    robust = _verdict(tests["robust_lag"].rejects(), tests["robust_error"].rejects())
    if "both" not in (plain, robust):
        unsure = plain != "neither" and robust not in (plain, "neither")
        return "either" if unsure else plain
    return "either" if robust == "neither" else robust


def variance_finding(test: Statistic | None) -> str:
    if test is None or test.reason:
        return (
            "Equal variances cannot be judged here; the tests and the estimates allow unequal ones."
        )
    if test.rejects():
        return (
            f"The variances are unequal ({p_of(test)}), so do not rely on LM tests or textbook ML."
        )
    return f"There is no sign of unequal variances ({p_of(test)})."


def conditional_evidence(suite: Suite) -> str:
    tests = two_sided({test.test: test for test in suite.conditional})
    if not tests or any(test.reason for test in tests.values()):
        return ""
    lag, error = tests["conditional_lag"], tests["conditional_error"]
    return f" With the other effect estimated, the lag has {p_of(lag)} and the error {p_of(error)}."


def from_rule(centered: Mapping[str, Statistic]) -> tuple[str, Findings]:
    """Anselin's rule on the centered tests, and its reading."""
    tests = two_sided(centered)
    decision = decide(tests)
    if decision == "undefined":
        reason = tests["lag"].reason or tests["error"].reason
        return decision, {"Model": f"The tests are undefined, so they support no model: {reason}"}
    if decision == "either":
        headline = "The tests find dependence, but cannot tell a lag from error dependence."
    else:
        headline = f"At the 5% level the tests support {_EFFECTS[decision]}."
    names = {
        "lag": "Lag",
        "error": "error",
        "robust_lag": "robust lag",
        "robust_error": "robust error",
    }
    listed = [f"{name} {p_of(tests[key])}" for key, name in names.items() if not tests[key].reason]
    return decision, {
        "Model": headline,
        "Evidence": f"{', '.join(listed)} (centered tests). {WEAK_ONLY}",
    }


def without_choice(suite: Suite, advice: str) -> Findings:
    """``advice`` says why there is no comparison of models, or how to get one."""
    decision, findings = from_rule(suite.dependence["centered"])
    if decision == "undefined":
        return findings
    findings["Evidence"] += conditional_evidence(suite)
    durbin = list(suite.durbin.values())
    wx = two_sided(durbin[-1])["wx" if decision == "neither" else "robust_wx"] if durbin else None
    if wx and wx.rejects():
        findings["Model"] += f" Neighbours' regressors may matter ({p_of(wx)})."
    findings["Model"] += f" {advice}".rstrip()
    if suite.homoskedasticity:  # which rejects too often under strong dependence
        findings["Variances"] = variance_finding(
            suite.homoskedasticity if decision == "neither" else None
        )
    return findings


def in_network(tests: Mapping[str, Statistic]) -> Findings:
    names = {
        "lag": "peers' outcomes",
        "error": "shared shocks",
        "contextual": "peers' traits",
    }
    kind = "conditional" if "conditional_lag" in tests else "robust"
    findings: dict[str, list[str]] = {}
    for key, name in names.items():
        if test := tests.get(f"{kind}_{key}"):
            verdict = (
                "cannot judge" if test.reason else "support" if test.rejects() else "do not support"
            )
            findings.setdefault(verdict, []).append(
                f"{name} ({key}{'' if test.reason else ', ' + p_of(test)})"
            )
    parts = [f"{verdict} {' and '.join(effects)}" for verdict, effects in findings.items()]
    text = f"At the 5% level the {kind} tests {'; they '.join(parts)}."
    if kind == "robust" and len(findings.get("support", ())) > 1 and tests["lag"].method != "het":
        check = option("conditional", True)
        text += f" One strong effect can set off another's test: check with {check}."
    return {"Model": text}
