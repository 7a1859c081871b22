"""The findings in plain words, by heading."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..diagnostics.suite import Suite
from ..errors import option
from ..models.catalog import EFFECTS, MODELS, model_with
from ..models.spreg_recipes import SpregRecipes
from ..results.choice import ModelChoice
from ..results.statistic import Statistic, tail_probability

Findings = dict[str, str]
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
        if heading != "Weights":
            text = text if text.endswith(".") else f"{text} ."
            needs_heading = heading in ("Fit next", "Or fit", "Close")
            parts.append(f"{heading}: {text}" if needs_heading else text)
    return " ".join(parts).removesuffix(" .")


def p_of(test: Statistic) -> str:
    pvalue = test.deciding_pvalue()
    kind = "bootstrap p" if test.decides_by_bootstrap() else "p"
    return f"{kind} < 0.0001" if pvalue < 1e-4 else f"{kind} = {pvalue:.2g}"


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


def two_sided(tests: Mapping[str, Statistic]) -> dict[str, Statistic]:
    """A one-sided test cannot clear a model of dependence of the other sign."""
    return {
        key: test
        if test.alternative == "two-sided"
        else replace(
            test, pvalue=float(tail_probability(test.statistic, 0, 1)), bootstrap_pvalue=None
        )
        for key, test in tests.items()
    }


def from_choice(choice: ModelChoice, suite: Suite, level_matters: bool) -> Findings:
    best, model, overall = choice.best, MODELS[choice.best], choice.tests[choice.best]
    name = f"the {model.title} model" + "".join(f" ({key})" for key in _short_name(best))
    fallback = choice.adequate[0] if choice.adequate and overall.rejects() else None
    if not choice.adequate:
        headline = f"No model fits. The nearest is {name}, in which {model.meaning}."
    elif fallback:
        headline = (
            f"The best score goes to {name}, in which {model.meaning}; but its own test rejects "
            f"it, while the {MODELS[fallback].title} model stands."
        )
    elif choice.close:
        headline = f"The data lean to {name}, in which {model.meaning}; others are close."
    else:
        headline = f"The data support {name}, in which {model.meaning}."
    findings = {
        "Model": headline,
        "Evidence": _evidence(choice, level_matters) + _conditional(suite),
    }
    if choice.close:
        listed = [
            f"{MODELS[m].title} ({', '.join([*_short_name(m), p_of(choice.tests[m])])})"
            for m in choice.close
        ]
        findings["Close"] = f"{', '.join(listed)}. " + (
            "These fit better or score nearly as well: do not report one model alone."
            if overall.rejects()
            else "The data cannot tell these from it: choose on theory."
        )
    findings["Variances"] = variances(choice.specification["variances"])
    if best == "ols" and not (overall.rejects() or choice.close or _signs(choice)):
        findings["Model"] += " Keep the OLS fit."
    findings["Fit next"] = next_call(choice.refit, best)
    if fallback:
        findings["Or fit"] = next_call(choice.refit, fallback)
    return findings


def _short_name(name: str) -> list[str]:
    """The model's key, unless its title shows it."""
    return [] if MODELS[name].title.lower().endswith(name) else [name]


def _signs(choice: ModelChoice) -> list[str]:
    """The effects that the best model leaves out, and that its own tests ask for."""
    tests = choice.specification
    return [
        f"{EFFECTS[key]} ({p_of(tests[key])})"
        for key in EFFECTS
        if key in tests and tests[key].rejects()
    ]


def _evidence(choice: ModelChoice, level_matters: bool) -> str:
    overall, parts = choice.tests[choice.best], []
    for side, (value, error) in choice.spatial(choice.best).items():
        if getattr(MODELS[choice.best], side):
            spread = f"standard error {error:.2g}" if error > 0 else "on the boundary"
            parts.append(f"The {side} coefficient is {value:.3g} ({spread}).")
    verdict = "rejects" if overall.rejects() else "does not reject"
    text = f"Its overall test {verdict} it ({p_of(overall)})"
    if choice.best != "ols":
        ols = choice.tests["ols"]
        text += f"; OLS is {'' if ols.rejects() else 'not '}rejected ({p_of(ols)})"
    parts.append(text + ".")
    if signs := _signs(choice):
        parts.append(f"There are signs that it leaves out {' or '.join(signs)}.")
    if level_matters:
        parts.append("With these weights the lag models depend on the origin of y: see the notes.")
    if choice.small_sample:
        parts.append("The sample is small, so weak effects may go unseen.")
    return " ".join(parts)


def variances(test: Statistic | None) -> str:
    if test is None or test.reason:
        return "Equal variances cannot be judged here; the tests and the call allow unequal ones."
    if test.rejects():
        return f"The variances are unequal ({p_of(test)}), so do not rely on LM tests or ML fits."
    return f"There is no sign of unequal variances ({p_of(test)})."


def _conditional(suite: Suite) -> str:
    tests = two_sided({test.test: test for test in suite.conditional})
    if not tests or any(test.reason for test in tests.values()):
        return ""
    lag, error = tests["conditional_lag"], tests["conditional_error"]
    return f" With the other effect estimated, the lag has {p_of(lag)} and the error {p_of(error)}."


def from_rule(centred: Mapping[str, Statistic]) -> tuple[str, Findings]:
    """Anselin's rule on the centred tests, and its reading."""
    tests = two_sided(centred)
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


def without_choice(suite: Suite, refit: SpregRecipes, skipped: bool) -> Findings:
    decision, findings = from_rule(suite.dependence["centered"])
    if decision == "undefined":
        return findings
    findings["Evidence"] += _conditional(suite)
    durbin = list(suite.durbin.values())
    wx = two_sided(durbin[-1])["wx" if decision == "neither" else "robust_wx"] if durbin else None
    if wx and wx.rejects():
        findings["Model"] += (
            f" Neighbours' regressors may matter ({p_of(wx)}), so the call has them."
        )
    if skipped:
        findings["Model"] += (
            f" The comparison of models is more often right: leave out {option('choose', False)}."
        )
    # That test rejects too often under strong dependence.
    findings["Variances"] = variances(suite.homoskedasticity if decision == "neither" else None)
    lag, error = decision in ("lag", "both"), decision in ("error", "both")
    sides = [(True, False), (False, True)] if decision == "either" else [(lag, error)]
    names = [model_with(*side, wx=bool(wx and wx.rejects())) for side in sides]
    calls = [next_call(refit, name) for name in names]
    return findings | {
        "Fit next": calls[0] if len(calls) == 1 else f"{' and '.join(calls)}; choose on theory."
    }


def next_call(refit: SpregRecipes, name: str) -> str:
    return refit.obstacle(name, "report.") or refit.call(name, "report.")


def in_panel(suite: Suite, fixed_effects: bool, balanced: bool) -> Findings:
    tests = two_sided(suite.dependence["centered"])
    decision, findings = from_rule(tests)
    if decision == "undefined":
        return findings
    findings["Variances"] = (
        "The tests allow unequal variances and serial correlation; spreg's panel estimators do not."
    )
    kind = "FE" if fixed_effects else "RE"
    lag, error = (
        f"spreg.Panel_{kind}_{side}(report.y, report.x, report.{w})"
        for side, w in (("Lag", "w"), ("Error", "w_error"))
    )
    plain = f"spreg.{'PanelFE' if fixed_effects else 'PooledOLS'}(report.y, report.x, report.w)"
    both = f"Both {lag} and {error}, since spreg has no panel estimator for the two together."
    call = {"lag": lag, "error": error, "neither": plain}.get(decision, both)
    if not balanced:
        call = f"{call.removesuffix('.')}, on a balanced part of the panel: spreg takes no other."
    return findings | {"Fit next": call}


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
