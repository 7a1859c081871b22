"""Coefficients and impacts of one model or of several, as tables to hand on."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import Caution, InputError, check_choice, first_few, option
from ..methods import TABLE_KINDS
from . import formats, output
from .estimates import SPANNED, Estimates, cells_in_full, entangled_note

if TYPE_CHECKING:
    import pandas as pd

_NUMBERS = ["estimate", "std_error", "z", "pvalue", "lower", "upper"]
STARS = (0.05, 0.01, 0.001)
WIDEST = 24  # characters in a footer's cell
# Word processors keep a page's borders and alignment when it is pasted.
_STYLE = (
    "table{border-collapse:collapse;margin:1em 0}td,th{padding:2pt 8pt;text-align:right}"
    "th[scope=row],caption{text-align:left}th[scope=row]{font-weight:normal}"
    "thead th{border-top:1pt solid;border-bottom:.5pt solid}"
    "tbody tr:last-child>*{border-bottom:1pt solid}"
)


class Table:
    """The coefficients or the impacts of some models, side by side.

    Parameters
    ----------
    fits : Estimates or Report, or a list or a dict of them
        They may be of different regressions. A dict's keys head the columns.
    kind : {"coefficients", "impacts", "ratios"}
        ``ratios`` are a count's impacts as rate ratios.
    level : float
        That of the intervals.
    stars : bool
        Mark p-values below 0.05, 0.01 and 0.001.
    labels : dict, optional
        Readable names for regressors and outcomes.
    keep : sequence of str, optional
        The rows to show, in this order. A category's name stands for all its levels.

    Examples
    --------
    >>> import esda_opg
    >>> tracts = esda_opg.read_data("columbus")
    >>> reports = [esda_opg.diagnose(tracts, f"CRIME ~ {x}") for x in ("INC", "INC + HOVAL")]
    >>> table = esda_opg.Table(reports, "impacts", keep=["INC"], labels={"INC": "Income"})
    >>> table.to_frame().index[-1]
    ('Income', 'total')
    """

    # A table that version 0.3 stored has none of these.
    _stars = False
    _labels: Mapping[str, str] = MappingProxyType({})
    _keep: Sequence[str] | None = None
    _warnings: Sequence[str] = ()

    def __init__(
        self,
        fits: Any,
        kind: str = "coefficients",
        level: float = 0.95,
        *,
        stars: bool = False,
        labels: Mapping[str, str] | None = None,
        keep: Sequence[str] | None = None,
    ) -> None:
        check_choice("table", kind, TABLE_KINDS)
        self._fits, given = named_fits(fits)
        self.kind, self.level, self._stars = kind, level, stars
        self._warnings = [Caution(note) for one in given for note in getattr(one, "warnings", ())]
        rows = list(
            dict.fromkeys(
                n
                for fit in self._fits.values()
                for n in (fit.labels if kind == "coefficients" else fit.regressors)
            )
        )
        if keep is not None:
            self._keep = regressors_meant([keep] if isinstance(keep, str) else keep, rows, "keep")
        if labels is not None and not isinstance(labels, Mapping):
            raise InputError("labels must be a dict from a variable's name to its label.")
        known = {
            name for fit in self._fits.values() for name in (*fit.labels, *fit.effects, fit.outcome)
        }
        self._labels = {
            name: str(text)
            + (name[name.rindex("[") :] if name.endswith("]") and name != key else "")
            for key, text in (labels or {}).items()
            for name in regressors_meant([key], sorted(known), "labels")
        }

    def _label(self, name: str) -> str:
        if name not in self._labels and name.startswith("W_") and name[2:] in self._labels:
            return f"{self._labels[name[2:]]} (neighbours)"
        return self._labels.get(name, name)

    def _aligned(self, shown: bool) -> "dict[str, pd.DataFrame]":
        """Each model's numbers, on the rows that any model has."""
        frames = {
            name: fit.numbers(self.kind, self.level, shown)[_NUMBERS]
            for name, fit in self._fits.items()
        }
        rows = dict.fromkeys(label for frame in frames.values() for label in frame.index)
        ordered = sorted(rows, key=lambda label: (label == "error", label == "lag"))
        if self._keep is not None:
            ordered = [
                row
                for name in self._keep
                for row in rows
                if name in (row, row[:1] == (name,) and name)
            ]
        return {
            name: (f.reindex(ordered) if ordered else f).rename(index=self._label, level=0)
            for name, f in frames.items()
        }

    @property
    def _has_intervals(self) -> bool:
        """Whether several columns show intervals, since a standard error would tell too little."""
        spans = any(fit.spanned or fit.family for fit in self._fits.values())
        return self.kind != "coefficients" and spans

    @property
    def caption(self) -> str:
        first, *others = self._fits.values()
        if not others:
            return first.caption(self.kind, self.level)
        what = f"{100 * self.level:g}% intervals" if self._has_intervals else "standard errors"
        return (
            f"{'Rate ratios' if self.kind == 'ratios' else self.kind.capitalize()}, with {what} "
            "in brackets"
        )

    @cached_property
    def _footer(self) -> list[list[str]]:
        """A row for each fact about the columns."""
        facts = [self._facts(fit) for fit in self._fits.values()]
        rows = [[key, *(own[key] for own in facts)] for key in facts[0]]
        return [row for row in rows if any(row[1:])]

    @property
    def _short(self) -> dict[str, str]:
        """Names for weights whose description would make the columns too wide."""
        fits = self._fits.values() if len(self._fits) > 1 else ()
        long = dict.fromkeys(fit.weights for fit in fits if len(fit.weights) > WIDEST)
        return {text: f"W{j}" for j, text in enumerate(long, 1)}

    def _facts(self, fit: Estimates) -> dict[str, str]:
        is_plain = fit.model == "ols" and not fit.smooth and not fit.spanned
        of_fit = self.kind == "coefficients"
        return {
            "outcome": self._label(fit.outcome),
            "impacts in": fit.impact_unit if self.kind == "impacts" else "",
            "observations": f"{fit.nobs:,}",
            "model": fit.title
            + ", reweighted" * (fit.model == "ols" and fit.reweighted)
            + ", chosen" * bool(fit.spanned),
            "weights": "none"
            if is_plain
            else self._short.get(fit.weights, fit.weights or "as given"),
            "effects": ", ".join(map(self._label, fit.effects)) or "none",
            "broad pattern": "yes" if fit.smooth else "no",
            "reweighted": "yes" if fit.reweighted else "by given weights" if fit.weighted else "no",
            "standard errors": fit.errors
            or ("classical" if fit.variances == "equal" else "robust"),
            "R-squared": f"{fit.r_squared:.3f}" if of_fit and not fit.family else "",
            "deviance explained": f"{fit.r_squared:.3f}" if of_fit and fit.family else "",
            "log-likelihood": f"{fit.loglik:.2f}" if of_fit else "",
        }

    @property
    def notes(self) -> list[str]:
        """What must travel with the numbers."""
        fits = list(self._fits.values())
        found = [*self._warnings, *(n for fit in fits for n in fit.notes if isinstance(n, Caution))]
        if len(fits) == 1:
            found.append("; ".join(f"{key}: {value}" for key, value in self._footer) + ".")
        found += [f"{name}: {text}." for text, name in self._short.items()]
        if self.kind != "coefficients":
            entangled = list(dict.fromkeys(name for fit in fits for name in fit.entangled))
            found += [entangled_note(entangled)] if entangled else []
            found += [SPANNED] * any(fit.spanned for fit in fits)
        if self._stars:
            found.append(
                ", ".join(f"{'*' * j} p < {level}" for j, level in enumerate(STARS, 1)) + "."
            )
        return list(dict.fromkeys(found))

    def to_frame(self) -> "pd.DataFrame":
        """The numbers, in the units of ``Estimates``.

        With several models, each names its columns.
        """
        import pandas as pd

        frames = self._aligned(shown=False)
        if len(frames) == 1:
            return next(iter(frames.values()))
        return pd.concat([f.add_prefix(f"{name} ") for name, f in frames.items()], axis=1)

    def cells(self) -> list[list[str]]:
        """A header and rows for people to read. Several models get a footer."""
        first, *others = frames = list(self._aligned(shown=True).values())
        header, *rows = cells_in_full(first)
        left = self._label_columns
        if not others:
            for row, pvalue in zip(rows, first["pvalue"], strict=True):
                row[left] += self._marks(pvalue)
            return [header, *rows]
        columns = [[self._brief(row) for row in frame.itertuples()] for frame in frames]
        body = [row[:left] + own for row, *own in zip(rows, *columns, strict=True)]
        footer = [[key, *[""] * (left - 1), *values] for key, *values in self._footer]
        return [header[:left] + list(self._fits), *body, *footer]

    def _marks(self, pvalue: float) -> str:
        return "*" * sum(pvalue < level for level in STARS) if self._stars else ""

    def _brief(self, row: Any) -> str:
        estimate = formats.number(row.estimate) + self._marks(row.pvalue)
        if math.isnan(row.estimate) or row.lower == row.upper:
            return estimate
        if self._has_intervals and not math.isnan(row.lower):
            return f"{estimate} [{formats.number(row.lower, 3)}, {formats.number(row.upper, 3)}]"
        return f"{estimate} ({formats.number(row.std_error, 3) or 'bound'})"

    def to_csv(self) -> str:
        return formats.as_csv(self.to_frame().reset_index())

    def to_latex(self) -> str:
        """A ``tabular``, its caption and its notes. It needs no LaTeX package."""
        footer = len(self._footer) if len(self._fits) > 1 else 0
        table = formats.latex_table(self.cells(), self._label_columns, footer)
        return table + formats.latex_paragraphs([f"{self.caption}.", *self.notes])

    def to_html(self) -> str:
        """A page with the table alone, to paste into a word processor."""
        return page_of([self])

    def render(self, format: str) -> str:
        """The table as ``text``, ``csv``, ``latex`` or ``html``."""
        views = {"csv": self.to_csv, "latex": self.to_latex, "html": self.to_html}
        check_choice("format", format, ["text", *views])
        return views[format]() if format in views else f"{self}\n"

    def write(self, path: output.FilePath, format: str | None = None) -> None:
        """Write a ``.csv``, ``.tex``, ``.html``, ``.xlsx`` or ``.txt`` file, sparing inputs."""
        write_tables([self], path, format)

    @property
    def _label_columns(self) -> int:
        return 1 if self.kind == "coefficients" else 2

    def __repr__(self) -> str:
        notes = [formats.wrapped(note, formats.lead_of(note)) for note in self.notes]
        table = formats.text_table(self.cells(), self._label_columns)
        return "\n".join([formats.wrapped(self.caption), table, *notes])

    def _repr_html_(self) -> str:
        notes = "".join(map(formats.html_paragraph, self.notes))
        return formats.html_table(self.cells(), self.caption) + notes


def page_of(tables: Sequence[Table]) -> str:
    body = "".join(table._repr_html_() for table in tables)
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{tables[0].kind}'
        f"</title><style>{_STYLE}</style></head><body>{body}</body></html>\n"
    )


def render_tables(tables: Sequence[Table], format: str) -> str:
    """Several kinds of table of the same fits, as one text."""
    if format == "csv" and len(tables) > 1:
        raise InputError(f"A CSV file holds one table; choose it with {option('table')}.")
    return page_of(tables) if format == "html" else "\n".join(t.render(format) for t in tables)


def write_tables(tables: Sequence[Table], path: output.FilePath, format: str | None = None) -> None:
    first = tables[0]
    sources = [source for fit in first._fits.values() for source in fit.sources]
    chosen = output.format_for(path, format, sources, output.TABLE_FORMATS)
    if chosen != "xlsx":
        return output.write_text(path, render_tables(tables, chosen))
    sheets = {table.kind: table.to_frame().reset_index() for table in tables}
    if len(first._fits) > 1:
        import pandas as pd

        sheets["models"] = pd.DataFrame(first._footer, columns=["", *first._fits])
    return output.write_workbook(
        path, sheets, list(dict.fromkeys(n for t in tables for n in t.notes))
    )


def named_fits(fits: Any) -> tuple[dict[str, Estimates], list[Any]]:
    """The estimates of fits or reports, each under a heading; and the items as they were given."""
    given = (
        list(fits.values() if isinstance(fits, Mapping) else fits) if np.iterable(fits) else [fits]
    )
    listed = [getattr(one, "estimates", one) for one in given]
    if not listed or not all(isinstance(fit, Estimates) for fit in listed):
        raise InputError(
            "This needs one or more results of estimate(), or reports with a fitted model."
        )
    names = (
        list(map(str, fits))
        if isinstance(fits, Mapping)
        else [fit.family if fit.family and fit.model == "ols" else fit.model for fit in listed]
    )
    if len(set(names)) < len(names):
        names = [f"{name} ({j})" for j, name in enumerate(names, 1)]
    return dict(zip(names, listed, strict=True)), given


def regressors_meant(wanted: Iterable[str], known: Collection[str], argument: str) -> list[str]:
    """Each name as it stands; else in any letter case, or as the variable inside a term."""
    found = []
    for name in map(str, wanted):
        plain = re.escape(name)
        own = [name] if name in known else []
        for pattern in (rf"{plain}(\[.*\])?", rf"(?!W_)[\w.]+\(`?{plain}`?(,.*)?\)(\[.*\])?"):
            own = own or [label for label in known if re.fullmatch(pattern, label, re.I)]
        if not own:
            raise InputError(
                f"{option(argument)} names {name!r}, which is no variable here. Choose among "
                f"{first_few(known, 12)}."
            )
        found += own
    return list(dict.fromkeys(found))
