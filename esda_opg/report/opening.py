"""A verdict and its estimates in plain words, by heading."""

import math
from collections.abc import Mapping

import numpy as np

from ..engine.arrays import Array
from ..errors import first_few, option
from ..inputs.model_data import ModelData
from ..models.catalog import MARGIN, MODELS
from ..models.doubts import LEVEL_MATTERS, REWEIGHTED
from ..results import formats
from ..results.choice import ModelChoice
from ..results.estimates import IMPACTS, Estimates
from ..results.statistic import Statistic, p_of
from ..results.verdict import Verdict
from .reading import Findings, variance_finding

MOST_SENTENCES = 2
IN_WORDS = "In words"


def from_verdict(
    verdict: Verdict, choice: ModelChoice, fit: Estimates, data: ModelData
) -> Findings:
    findings = {"Model": _headline(verdict), "Evidence": _evidence(verdict, choice, fit)}
    if close := _close(verdict):
        findings["Close"] = close
    findings["Variances"] = _variances(
        fit, choice.specification["variances"] if verdict.tested else None
    )
    if choice.weights_table is not None:
        findings["Which W"] = which_weights(choice)
    sentences = _sentences(fit, data)
    if verdict.shown == verdict.best:
        sentences += _sensitivity(fit, choice.rivals)
    if sentences:
        findings[IN_WORDS] = " ".join(sentences)
    return findings


def for_one_model(fit: Estimates, data: ModelData) -> Findings:
    headline = (
        f"As you asked, the estimates are those of {named(fit.model)}, and no other model was "
        "compared."
    )
    if fit.reweighted:
        headline += f" {REWEIGHTED}"
    return {"Model": headline, IN_WORDS: " ".join(_sentences(fit, data))}


def which_weights(choice: ModelChoice) -> str:
    table = choice.weights_table
    assert table is not None
    if choice.best_weights is None:
        return f"OLS has the best score under all {len(table)} candidates, so none is preferred."
    others = [name for name in table.index[table["close"]] if name != choice.best_weights]
    text = f"Of {len(table)} candidates, {choice.best_weights} fits best"
    text += f"; {', '.join(others)} can do nearly as well." if others else ", by a clear margin."
    totals = table.iloc[:, 3:]
    flipped = [
        name.removeprefix("total ")
        for name in totals
        if totals[name].min() < 0 < totals[name].max()
    ]
    if flipped:
        return (
            f"{text} The sign of the total impact of {first_few(flipped, 4, str)} depends on the "
            "weights."
        )
    return f"{text} No total impact changes its sign between them."


def named(name: str) -> str:
    """A model's title, with its key unless the title shows that."""
    title = MODELS[name].title
    return f"the {title} model" if title.lower().endswith(name) else f"the {title} model ({name})"


def _headline(verdict: Verdict) -> str:
    best, model = verdict.best, f"{named(verdict.best)}, in which {MODELS[verdict.best].meaning}"
    if verdict.none_fits:
        text = f"No model fits: its own test rejects each of them. The nearest is {model}."
    elif best in verdict.rejected:
        text = (
            f"The best score goes to {named(best)}, but the tests disagree: they reject it "
            f"({verdict.rejected[best]})"
        )
        text += f", while {named(verdict.fallback)} stands." if verdict.fallback else "."
    elif verdict.left_out and best == "ols":
        text = f"The best score goes to {named(best)}, but the tests do not quite agree."
    elif verdict.opposed:
        text = f"The best score goes to {model}, but the signs of its lag and error raise a doubt."
    elif verdict.close or verdict.close_but_rejected or verdict.other_rivals:
        text = f"The data lean to {model}; others are close."
    else:
        text = f"The data support {model}."
    if verdict.left_out:
        text += f" Tests find signs that it leaves out {' or '.join(verdict.left_out)}."
    if verdict.unconfirmed:
        text += " No test of the OLS fit confirms a spatial effect, so the evidence is weak."
    if verdict.keeps_ols:
        text += " Keep the OLS fit."
    if verdict.shown != best:
        text = f"As you asked, the estimates are those of {named(verdict.shown)}. {text}"
    return text


def _evidence(verdict: Verdict, choice: ModelChoice, fit: Estimates) -> str:
    parts = []
    for side in ("lag", "error"):
        if getattr(MODELS[fit.model], side):
            error = fit.std_errors[side]
            spread = f"standard error {error:.2g}" if error > 0 else "on the boundary"
            parts.append(f"The {side} coefficient is {fit.params[side]:.3g} ({spread}).")
    if verdict.tested and verdict.best not in verdict.rejected:
        parts.append("The best model passes its overall test.")
    if verdict.best != "ols" and "ols" in verdict.rejected:
        parts.append(f"OLS is rejected ({verdict.rejected['ols']}).")
    if len(choice.scores) > 1:
        (_, lowest), (second, score) = list(choice.scores.items())[:2]
        parts.append(
            f"The next score, of {second}, is {abs(score - lowest):.1f} worse; under {MARGIN:g} is "
            "close."
        )
    if fit.opposed:
        parts.append(
            "Lag and error have opposite signs, which usually means that the weights are wrong."
        )
    if (verdict.none_fits or fit.opposed) and choice.weights_table is None:
        parts.append(f"To compare other weights, give {option('w', 'auto')}.")
    if LEVEL_MATTERS in fit.notes:
        parts.append("With these weights the lag models depend on the origin of y: see the notes.")
    if choice.small_sample:
        parts.append("The sample is small, so weak effects may go unseen.")
    return " ".join(parts)


def _close(verdict: Verdict) -> str:
    parts = []
    if standing := [*map(named, verdict.close), *verdict.other_rivals]:
        parts.append(
            f"The data cannot tell the best from {first_few(standing, 8, str)}: choose on theory."
        )
    if rejected := [
        f"{named(name)} ({verdict.rejected[name]})" for name in verdict.close_but_rejected
    ]:
        parts.append(f"Close in score, but rejected by a test: {', '.join(rejected)}.")
    return " ".join(parts)


def _own_impacts(fit: Estimates) -> dict[str, Array]:
    """Kinds by (estimate, standard error), for each regressor that has impacts of its own."""
    pairs = zip(fit.regressors, fit.impact_table, strict=True)
    return {name: table for name, table in pairs if name not in fit.entangled}


def _sentences(fit: Estimates, data: ModelData) -> list[str]:
    """On the regressors with the clearest impacts. They claim no cause."""
    own = _own_impacts(fit)
    clarity = {
        name: np.nan_to_num(abs(table[0, 0]) / (table[0, 1] + 1e-300))
        for name, table in own.items()
    }
    is_level = {name: "[" in name for name in own}  # one level of a category
    table, sentences = fit.impacts(), []
    x, name_y = data.x, data.y.names[0]

    def amount(value: float) -> str:
        return f"{formats.number(abs(value), 2)} {'less' if value < 0 else 'more'}"

    for name in sorted(own, key=lambda name: (is_level[name], -clarity[name]))[:MOST_SENTENCES]:
        direct, indirect, total = (table.loc[(name, kind)] for kind in IMPACTS)
        is_dummy = name in x.names and np.isin(x.values[:, x.names.index(name)], (0, 1)).all()
        change = f"{name} being 1 rather than 0" if is_dummy else f"One more unit of {name}"
        text = f"{change} goes with {amount(direct.estimate)} {name_y} in the same place"
        if indirect.estimate:
            text += f" and {amount(indirect.estimate)} elsewhere, {amount(total.estimate)} in all"
        if math.isnan(total.std_error):
            sentences.append(f"{text}; with the lag on its bound there is no interval.")
            continue
        text += (
            f" (95% interval {formats.number(total.lower, 2)} to {formats.number(total.upper, 2)}"
        )
        sentences.append(text + (", which includes no change)." if total.pvalue > 0.05 else ")."))
    if sentences:
        sentences.append("These are associations, which need not be causes.")
    if fit.entangled:
        sentences.append(
            f"{first_few(fit.entangled)} cannot change alone, and so have no impact of their own."
        )
    return sentences


def _sensitivity(fit: Estimates, rivals: Mapping[str, Estimates]) -> list[str]:
    """What the close models would change: a sign, or whether an impact differs from zero."""
    own, signs, conclusions = _own_impacts(fit), set(), {kind: set[str]() for kind in IMPACTS}
    for rival in rivals.values():
        for name, other in _own_impacts(rival).items():
            if own[name][2, 0] * other[2, 0] < 0:
                signs.add(name)
            for kind, ours, theirs in zip(IMPACTS, own[name], other, strict=True):
                if _is_clear(*ours) != _is_clear(*theirs):
                    conclusions[kind].add(name)

    def listed(names: set[str]) -> str:
        return first_few([name for name in own if name in names], 4, str)

    changes = [f"the sign of the total impact of {listed(signs)}"] if signs else []
    kinds_of: dict[str, list[str]] = {}
    for kind, names in conclusions.items():
        if names:
            kinds_of.setdefault(listed(names), []).append(kind)
    changes += [
        f"whether the {' or '.join(kinds)} impact of {names} is significant"
        for names, kinds in kinds_of.items()
    ]
    if changes:
        return [f"The close models would change {'; '.join(changes)}."]
    return ["The close models change no sign and no conclusion."] if rivals and own else []


def _is_clear(estimate: float, error: float) -> bool:
    return bool(abs(estimate) > 1.96 * error)


def _variances(fit: Estimates, test: Statistic | None) -> str:
    if fit.variances == "equal":
        text = "As you asked, the estimates assume equal variances."
        return f"{text} A test rejects that ({p_of(test)})." if test and test.rejects() else text
    text = variance_finding(test) if test else "The standard errors allow unequal variances."
    if fit.reweighted:  # which is itself a sign of unequal variances
        return REWEIGHTED if test and not test.rejects() else f"{text} {REWEIGHTED}"
    return text
