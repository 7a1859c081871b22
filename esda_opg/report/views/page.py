"""The report as one self-contained HTML page."""

from collections.abc import Sequence
from html import escape
from importlib import resources
from typing import TYPE_CHECKING

from ...methods import METHODS
from ...models.catalog import MODELS
from ...results import formats
from ...results.choice import ModelChoice
from ...results.statistic import Statistic
from .content import cells, coefficient_cells, opening, tables, title
from .pictures import pictures
from .text import CODE

if TYPE_CHECKING:
    from ..report import Report

QUESTIONS = {
    "lag": "Do neighbours' outcomes matter (a spatial lag)?",
    "error": "Are shocks shared with neighbours (error dependence)?",
    "joint": "Is there either of the two?",
    "robust_lag": "Is there a lag, allowing for weak error dependence?",
    "robust_error": "Is there error dependence, allowing for a weak lag?",
    "durbin_wx": "Do neighbours' regressors matter?",
    "durbin_robust_wx": "Do they, allowing for a weak lag?",
    "durbin_lag": "Is there a lag, if neighbours' regressors do not matter?",
    "durbin_robust_lag": "Is there a lag, allowing for weak effects of neighbours' regressors?",
    "durbin_joint": "Do neighbours' outcomes or regressors matter?",
    "conditional_lag": "Is there a lag, with error dependence estimated?",
    "conditional_error": "Is there error dependence, with the lag estimated?",
    "homoskedasticity": "Are the variances unequal, allowing for weak dependence?",
    "error_components": "Do the errors have a component shared with neighbours?",
}
LEFT_OUT = {
    "lag": "Does it leave out neighbours' outcomes?",
    "error": "Does it leave out shared shocks?",
    "wx": "Does it leave out neighbours' regressors?",
    "variances": "Are its error variances unequal?",
    "overall": "Does it leave out any spatial effect?",
}
_HOW = (
    "Each cell is a p-value, with the statistic and its degrees of freedom in brackets. Below "
    "0.05 the answer is yes."
)
MOST_COEFFICIENTS = 12  # side by side; the best model's are all listed below that
NO_PICTURES = "For maps and plots on this page, install matplotlib: pip install matplotlib"


def as_page(report: "Report") -> str:
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f"<title>{escape(report.formula)}</title>\n</head>\n<body>\n{as_fragment(report)}\n</body>\n</html>\n"
    )


def as_fragment(report: "Report") -> str:
    """The page's body. Its styles reach nothing else in a notebook."""
    style = resources.files(__package__).joinpath("page.css").read_text("utf-8")
    parts = [f"<style>\n{style}</style>", f"<h1>{escape(title(report))}</h1>"]
    parts += [
        f'<p class="warning"><strong>Warning.</strong> {escape(w)}</p>' for w in report.warnings
    ]
    parts += [_opening(report), _pictures(report)]
    if report.choice:
        parts.append(_models(report.choice))
    if report.estimates:
        name = MODELS[report.choice.best].title if report.choice else "least-squares"
        hint = "The standard errors allow unequal variances."
        if report.estimates.estimator == "gmm":
            hint += " These are our moment estimates; spreg's estimator will differ somewhat."
        parts.append(
            _section(f"Coefficients of the {name} model", hint, coefficient_cells(report.estimates))
        )
    if report.choice:
        tests = list(report.choice.specification.values())
        parts.append(_section("What that model leaves out", _HOW, _asked(tests, LEFT_OUT), "asks"))
    parts.append(
        _section("Tests of the least-squares fit", _HOW, _asked(_shown(report), QUESTIONS), "asks")
    )
    parts += [
        _section(name.replace("_", " ").capitalize(), "", cells(t))
        for name, t in tables(report).items()
    ]
    notes = [
        n for n in (*report.notes, *formats.reasons(report.statistics)) if n not in report.warnings
    ]
    if notes:
        parts.append(
            f"<h2>Notes</h2><ul>{''.join(f'<li>{escape(note)}</li>' for note in notes)}</ul>"
        )
    parts.append(
        f"<details><summary>Full summary</summary><pre>{escape(report.summary)}</pre></details>"
    )
    return f'<div class="esda-opg {formats.NO_MATHS}">\n' + "\n".join(parts) + "\n</div>"


def _opening(report: "Report") -> str:
    items = []
    for heading, text in opening(report).items():
        body = (
            f"<code>{escape(text)}</code>"
            if heading in CODE and text.endswith(")")
            else escape(text)
        )
        items.append(
            f"<dt>{escape(heading)}</dt><dd{' class=model' * (heading == 'Model')}>{body}</dd>"
        )
    return f"<dl>{''.join(items)}</dl>"


def _section(heading: str, hint: str, rows: Sequence[Sequence[str]], kind: str = "") -> str:
    table = f'<div class="wide {kind}">{formats.html_table(rows)}</div>'
    return f'<h2>{escape(heading)}</h2><p class="hint">{escape(hint)}</p>{table}'


def _models(choice: ModelChoice) -> str:
    """A column for each model, best first."""
    header, *summary = choice.cells()
    rows = [
        [name, *column] for name, column in zip(header, zip(*summary, strict=True), strict=True)
    ]
    rows[0][1:] = [f"{MODELS[name].title} ({name})" for name in choice.scores]
    fits = [
        fit.to_frame().iloc[: len(fit.betas)]
        for name in choice.scores
        if (fit := choice.tests[name].null_fit)
    ]
    names = list(dict.fromkeys(name for fit in fits for name in fit.index))
    if len(names) > MOST_COEFFICIENTS:  # dummies go first
        lags = [name for name in names if name.startswith("W_") and name[2:] in names]
        names = [*(name[2:] for name in lags), *lags][:MOST_COEFFICIENTS] or names[
            :MOST_COEFFICIENTS
        ]
    found = [
        {n: formats.with_error(b, se, ".3g") for n, b, se, *_ in fit.itertuples()} for fit in fits
    ]
    rows[4:4] = [[name, *(own.get(name, "") for own in found)] for name in names]
    rows[1:] = [[row[0], *(cell.replace(" (", "\n(") for cell in row[1:])] for row in rows[1:]]
    hint = (
        "Estimates, with standard errors in brackets. A p-value below 0.05 rejects the model. The "
        "score adds a penalty for each coefficient to the overall statistic, and the lowest wins."
    )
    return _section("The models side by side", hint, rows, "models")


def _shown(report: "Report") -> list[Statistic]:
    """Where there are centred tests, the methods that only reproduce papers are left out."""
    hidden = ("opg", "kp") if "centered" in report.tests else ()
    tests = [test for test in report.statistics if test.method not in hidden]
    return sorted(tests, key=lambda test: test.method != "centered")


def _asked(tests: Sequence[Statistic], questions: dict[str, str]) -> list[list[str]]:
    """A row for each question and a column for each method."""
    labels = {t.method: METHODS[t.method].label if t.method in METHODS else t.method for t in tests}
    columns, rows = list(dict.fromkeys(labels.values())), dict[str, list[str]]()
    for test in tests:
        question = questions.get(test.test, f"Is this false: {test.null}?")
        pvalue = formats.pvalue_text(test.deciding_pvalue())
        marks = [] if test.alternative == "two-sided" else [test.alternative]
        if test.decides_by_bootstrap():
            marks.append("bootstrap")
        cell = f"{pvalue} ({', '.join([f'{test.statistic:.2f}', str(test.df), *marks])})"
        row = rows.setdefault(test.test, [question, *[""] * len(columns)])
        row[1 + columns.index(labels[test.method])] = "undefined" if test.reason else cell
    return [["question", *columns], *rows.values()]


def _pictures(report: "Report") -> str:
    if report.rows is None:
        return ""
    try:
        drawn = pictures(report.rows, report.links)
    except ImportError:
        return f'<p class="hint">{NO_PICTURES}</p>'
    figures = [
        f'<figure><img alt="{escape(caption)}" src="data:image/png;base64,{data}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
        for caption, data in drawn
    ]
    return f'<h2>Pictures</h2><div class="pictures">{"".join(figures)}</div>'
