"""Adding our tests to one fitted spreg model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, Unpack

from ..bootstrap import Inference, Options
from ..errors import check_choices
from ..families.conditional import after_fit
from ..families.dependence import DEPENDENCE_METHODS, Dependence
from ..families.durbin import Durbin
from ..families.family import METHODS
from ..families.homoskedasticity import Homoskedasticity
from ..families.reduction import REDUCTION_METHODS, yang_inference
from ..families.setting import Sample, observe_ols
from ..inputs.spreg_fits import is_ml
from ..parallel import Seed
from ..results.diagnostics import Diagnostics
from ..results.formats import reasons
from ..results.statistic import Statistic
from . import layout

Model = TypeVar("Model")
Methods = str | Sequence[str] | None
OLS_METHODS = ("opg_het", "opg", "kp")
ML_METHODS = ("opg_het", "lm")
_PAIRS = {  # key: our attribute, spreg's
    "lag": ("opg_lag", "lm_lag"),
    "robust_lag": ("ropg_lag", "rlm_lag"),
    "error": ("opg_error", "lm_error"),
    "robust_error": ("ropg_error", "rlm_error"),
    "joint": ("opg_sarma", "lm_sarma"),
}


@dataclass(frozen=True)
class Request:
    """What to add to a summary. Making one checks the options."""

    methods: tuple[str, ...] | None
    bootstrap: int
    seed: Seed
    options: Options

    @classmethod
    def of(cls, methods: Methods, bootstrap: int, seed: Seed, options: Options) -> "Request":
        chosen = None if methods is None else check_choices("methods", methods, DEPENDENCE_METHODS)
        return cls(chosen, bootstrap, Inference(bootstrap, seed, **options).seed, options)

    def inference(self, **changes: Any) -> Inference:
        return Inference(self.bootstrap, self.seed, **{**self.options, **changes})


def attach(
    ols: Model,
    w: Any,
    *,
    w_error: Any = None,
    methods: Methods = None,
    ids: Any = None,
    bootstrap: int = 0,
    seed: Seed = None,
    **options: Unpack[Options],
) -> Model:
    """Add our tests to one fitted model's summary and attributes, and return the model.

    Attaching again replaces what was added before. ``ols`` may also be a ``spreg.ML_Lag`` or
    ``spreg.ML_Error`` result, which gets :func:`conditional_test`. ``methods`` defaults to
    ``opg_het``, ``opg`` and ``kp`` after OLS, and to ``opg_het`` and ``lm`` after ML. The other
    arguments are as in :func:`dependence_tests`. :doc:`/plugin` lists the attributes.
    """
    add_tests(ols, w, Request.of(methods, bootstrap, seed, options), w_error, ids)
    return ols


def add_tests(
    model: Any,
    w: Any,
    request: Request,
    w_error: Any = None,
    ids: Any = None,
    notes: Iterable[str] = (),
) -> None:
    if is_ml(model):
        _add_conditional(model, w, request, w_error, ids, list(notes))
    else:
        add_ols_tests(model, observe_ols(model, w, w_error, ids), request, list(notes))


def add_ols_tests(ols: Any, sample: Sample, request: Request, notes: list[str]) -> list[str]:
    """Set the attributes and the summary; return every note that the summary shows."""
    setting, inference = sample.setting, request.inference()
    shown = request.methods or OLS_METHODS
    family, needed = Dependence(setting), [*dict.fromkeys([*shown, "opg_het", "lm"])]
    if inference.bootstrap:
        unseen = [method for method in needed if method not in shown]
        found = family.run(sample, shown, inference)
        found |= family.run(sample, unseen, Inference()) if unseen else {}
    else:
        found = family.run(sample, needed, inference)
    results = {method: found[method] for method in shown}
    tests = [test for diagnostics in results.values() for test in diagnostics.values()]
    notes = notes + [note for diagnostics in results.values() for note in diagnostics.notes]
    notes += _disagreement(results)

    plain, durbin, variance = plain_summary(ols), {}, None
    text = ""
    for method, diagnostics in results.items():
        # The other three opg rows repeat those of opg_het.
        brief = method == "opg" and "opg_het" in results
        labels = {k: v for k, v in layout.DEPENDENCE_ROWS.items() if "robust" in k or not brief}
        text += layout.block(diagnostics, labels)
    place = layout.after_row(plain, layout.AFTER_ANSELIN_BERA)
    pieces = [(place, text)]

    if len(setting.lag) == len(setting.error) == 1:
        notes += _spreg_mismatch(ols, found["lm"]) if setting.lag == setting.error else []
        lead = next((method for method in shown if method in METHODS), None)
        if lead and not vars(ols).get("slx_lags"):  # spreg has no Durbin block for SLX either
            durbin = Durbin(setting).run(sample, [lead], inference)
            table = layout.block(durbin[lead], layout.DURBIN_ROWS, "Spatial Durbin: ")
            place = layout.after_row(plain, layout.AFTER_DURBIN)
            pieces.append((place, table))
            tests, notes = tests + list(durbin[lead].values()), notes + durbin[lead].notes
        iid = request.inference(scheme="iid", alternative="two-sided")
        variance = Homoskedasticity(setting).run_one(sample, "opg", iid)
        beside = layout.after_row(plain, layout.AFTER_KOENKER_BASSETT)
        title = "" if beside else f"\n- Heteroskedasticity -\n{layout.header([variance])}"
        pieces.append((beside or place, title + layout.row("{} homoskedasticity test", variance)))
        tests, notes = [*tests, variance], notes + list(variance.notes)

    notes = list(dict.fromkeys(notes))
    ols.opg, ols.opg_durbin, ols.opg_homoskedasticity = results, durbin, variance
    for key, (attribute, _) in _PAIRS.items():
        setattr(ols, attribute, _pair(found["opg_het"][key]))
    write_summary(ols, pieces, notes + reasons(tests), place)
    return notes


def _add_conditional(
    fit: Any, w: Any, request: Request, w_error: Any, ids: Any, notes: list[str]
) -> None:
    reduction, y = after_fit(fit, w, w_error, ids)
    effect = reduction.key.removeprefix("conditional_")
    methods = [m for m in request.methods or () if m in REDUCTION_METHODS] or ML_METHODS
    inference = yang_inference(request.bootstrap, request.seed, request.options.copy())
    tests = [reduction.run(y, method, inference) for method in methods]
    fit.opg = {test.method: Diagnostics({effect: test}, test.notes) for test in tests}
    for test in tests:
        if test.method == "opg_het":
            setattr(fit, _PAIRS[effect][0], _pair(test))
    left = "error dependence" if effect == "error" else "a spatial lag"
    rows = "".join(layout.row(f"Conditional {{}} ({effect})", test) for test in tests)
    text = f"\nDIAGNOSTICS FOR REMAINING SPATIAL DEPENDENCE\n- Is {left} left? -\n"
    notes += [note for test in tests for note in test.notes] + reasons(tests)
    write_summary(fit, [(None, text + layout.header(tests) + rows)], notes)


def _pair(test: Statistic) -> tuple[float, float]:
    return test.statistic, test.pvalue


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
    printed = {key: vars(ols).get(theirs) for key, (_, theirs) in _PAIRS.items()}
    wrong = [
        key
        for key, pair in printed.items()
        if pair and not abs(pair[0] - classical[key].statistic) <= 5e-4 + 1e-4 * abs(pair[0])
    ]
    return [
        f"Do not rely on spreg's own LM rows for {', '.join(wrong)}: they are not identified "
        "here, lost precision, or used other weights or another row order."
    ] * bool(wrong)


def plain_summary(model: Any) -> str:
    """The summary without what we added to it."""
    summary = vars(model).get("summary", "")
    for text in vars(model).get("_opg_added", ()):
        summary = summary.replace(text, "", 1)
    return summary


def write_summary(
    model: Any,
    pieces: Sequence[tuple[int | None, str]],
    notes: Iterable[str],
    notes_place: int | None = None,
) -> None:
    plain = plain_summary(model)
    pieces = [*pieces, (notes_place, layout.note_lines(notes, r"\begin{tabular}" in plain))]
    model.summary = layout.insert(plain, pieces)
    model._opg_added = [text for _, text in pieces]
