"""Our tests in the summary of an OLS fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..bootstrap import Inference
from ..families.dependence import Dependence
from ..families.durbin import Durbin
from ..families.error_components import ErrorComponents
from ..families.homoskedasticity import Homoskedasticity
from ..methods import methods_of
from ..procedure.setting import Sample
from ..results.diagnostics import Diagnostics
from ..results.formats import reasons
from ..results.statistic import Statistic
from . import layout
from .request import ATTRIBUTES, Request, set_pair

DEFAULT_METHODS = ("opg_het", "opg", "kp", "centered")
DEFAULT_SHOWN = ("opg_het", "centered")


def add_ols_tests(
    ols: Any,
    sample: Sample,
    request: Request,
    notes: list[str],
    conditional: Sequence[Statistic] = (),
) -> tuple[list[Statistic], list[str]]:
    """Set the attributes and the summary; return the tests beyond ``ols.opg``, and all notes."""
    setting, inference = sample.setting, request.inference
    shown = request.methods or DEFAULT_METHODS
    found = _dependence(sample, shown, inference)
    results = {method: found[method] for method in shown}
    notes = notes + [note for tests in results.values() for note in tests.notes]
    notes += _disagreement(results)

    plain = layout.plain_summary(ols)
    main = last = layout.after_row(plain, layout.AFTER_ANSELIN_BERA)
    pieces = [(main, _dependence_blocks({m: results[m] for m in request.methods or DEFAULT_SHOWN}))]
    others, durbin, variance, components = [*conditional], {}, None, None
    if conditional:
        by_key = {test.test: test for test in conditional}
        pieces.append(
            (main, layout.block(by_key, layout.CONDITIONAL_ROWS, "Other effect estimated: "))
        )
    if request.error_components:
        components = ErrorComponents(setting).run_one(sample, "lm", inference)
        pieces.append((main, layout.alone("Error components", "{} (error components)", components)))
        others.append(components)
    if len(setting.lag) == len(setting.error) == 1:
        notes += _spreg_mismatch(ols, found["lm"]) if setting.lag == setting.error else []
        lead = next((method for method in shown if method in methods_of("durbin")), None)
        if lead and not vars(ols).get("slx_lags"):  # spreg has no Durbin block for SLX either
            durbin = Durbin(setting).run(
                sample, [lead] if request.methods else DEFAULT_SHOWN, inference
            )
            lead = list(durbin)[-1]
            last = layout.after_row(plain, layout.AFTER_DURBIN)
            pieces.append(
                (last, layout.block(durbin[lead], layout.DURBIN_ROWS, "Spatial Durbin: "))
            )
            others += [
                replace(test, test=f"durbin_{key}")
                for tests in durbin.values()
                for key, test in tests.items()
            ]
            notes += durbin[lead].notes
        iid = replace(inference, scheme="iid", alternative="two-sided")
        variance, label = (
            Homoskedasticity(setting).run_one(sample, "opg_full", iid),
            "{} homoskedasticity test",
        )
        if beside := layout.after_row(plain, layout.AFTER_KOENKER_BASSETT):
            pieces.append((beside, layout.row(label, variance)))
        else:
            pieces.append((last, layout.alone("Heteroskedasticity", label, variance)))
        others.append(variance)

    ols.opg, ols.opg_durbin = results, durbin
    ols.opg_homoskedasticity, ols.opg_error_components = variance, components
    for key, test in found["opg_het"].items():
        set_pair(ols, key, test)
    notes = list(dict.fromkeys(notes + [note for test in others for note in test.notes]))
    every_test = [test for tests in results.values() for test in tests.values()] + others
    layout.write_summary(ols, pieces, notes + reasons(every_test), last)
    return others, notes


def _dependence(
    sample: Sample, shown: Sequence[str], inference: Inference
) -> dict[str, Diagnostics]:
    """The methods shown, opg_het for the attributes, and lm to check spreg's rows against."""
    family, unseen = Dependence(sample.setting), [m for m in ("opg_het", "lm") if m not in shown]
    if inference.bootstrap and unseen:
        return family.run(sample, shown, inference) | family.run(sample, unseen, Inference())
    return family.run(sample, [*shown, *unseen], inference)


def _dependence_blocks(results: Mapping[str, Diagnostics]) -> str:
    text = ""
    for method, tests in results.items():
        brief = method == "opg" and "opg_het" in results  # its other three rows are the same
        labels = {k: v for k, v in layout.DEPENDENCE_ROWS.items() if "robust" in k or not brief}
        text += layout.block(tests, labels)
    return text


def _disagreement(results: Mapping[str, Diagnostics]) -> list[str]:
    if "opg_het" not in results or "kp" not in results:
        return []
    pairs = zip(results["opg_het"].values(), results["kp"].values(), strict=True)
    split = [a.test for a, b in pairs if not (a.reason or b.reason) and a.rejects() != b.rejects()]
    return [
        f"opg_het and kp decide differently at 5% for {', '.join(split)}. opg_het depends on the "
        "order of the rows and kp does not; treat the evidence as borderline."
    ] * bool(split)


def _spreg_mismatch(ols: Any, classical: Diagnostics) -> list[str]:
    """A note where spreg's own LM rows are not what these data and weights give."""
    printed = {key: vars(ols).get(theirs) for key, (_, theirs) in ATTRIBUTES.items()}
    wrong = [
        key
        for key, pair in printed.items()
        if pair and not abs(pair[0] - classical[key].statistic) <= 5e-4 + 1e-4 * abs(pair[0])
    ]
    return [
        f"Do not rely on spreg's own LM rows for {', '.join(wrong)}: they are not identified "
        "here, lost precision, or used other weights or another row order."
    ] * bool(wrong)
