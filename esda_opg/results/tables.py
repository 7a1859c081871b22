"""Coefficients and impacts of one model or of several, as tables to hand on."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import Caution, InputError, check_choice
from . import formats, output
from .estimates import TABLES, Estimates, entangled_note

if TYPE_CHECKING:
    import pandas as pd

_NUMBERS = ["estimate", "std_error", "z", "pvalue", "lower", "upper"]
# Word processors keep a page's borders and alignment when it is pasted.
_STYLE = (
    "table{border-collapse:collapse;margin:1em 0}td,th{padding:2pt 8pt;text-align:right}"
    "th[scope=row],caption{text-align:left}th[scope=row]{font-weight:normal}"
    "thead th{border-top:1pt solid;border-bottom:.5pt solid}"
    "tbody tr:last-child>*{border-bottom:1pt solid}"
)


class Table:
    """The coefficients or the impacts of some models, side by side and with every row kept.

    Parameters
    ----------
    fits : Estimates, or a list or a dict of them
        A dict's keys head the columns.
    kind : {"coefficients", "impacts"}
    level : float
        That of the intervals.

    Examples
    --------
    >>> import esda_opg, spreg
    >>> data = esda_opg.datasets.election()
    >>> choice = esda_opg.choose_model(spreg.OLS(data.y, data.x), data.w)
    >>> table = esda_opg.Table([choice.estimates["ols"], choice.estimates["sdm"]], "impacts")
    >>> table.to_frame().columns[:3].tolist()
    ['ols estimate', 'ols std_error', 'ols z']
    """

    def __init__(self, fits: Any, kind: str = "coefficients", level: float = 0.95) -> None:
        check_choice("table", kind, TABLES)
        listed = (
            list(fits.values() if isinstance(fits, Mapping) else fits)
            if np.iterable(fits)
            else [fits]
        )
        if not listed or not all(isinstance(fit, Estimates) for fit in listed):
            raise InputError("A table needs one or more results of estimate().")
        names = list(map(str, fits)) if isinstance(fits, Mapping) else [fit.model for fit in listed]
        if len(set(names)) < len(names):
            names = [f"{name} ({j})" for j, name in enumerate(names, 1)]
        self._fits: dict[str, Estimates] = dict(zip(names, listed, strict=True))
        self.kind, self.level = kind, level

    @cached_property
    def _frames(self) -> "dict[str, pd.DataFrame]":
        """Each model's numbers, on the rows that any model has."""
        frames = {
            name: fit.numbers(self.kind, self.level)[_NUMBERS] for name, fit in self._fits.items()
        }
        labels = dict.fromkeys(label for frame in frames.values() for label in frame.index)
        rows = sorted(labels, key=lambda label: (label == "error", label == "lag"))
        return {name: frame.reindex(rows) if rows else frame for name, frame in frames.items()}

    @property
    def caption(self) -> str:
        (first, *others), what = self._fits.values(), self.kind.capitalize()
        if others:
            return f"{what}, with standard errors in brackets"
        return first.caption(self.kind, self.level)

    @property
    def notes(self) -> list[str]:
        """What must travel with the numbers."""
        found: list[str] = [
            note for fit in self._fits.values() for note in fit.notes if isinstance(note, Caution)
        ]
        entangled = list(dict.fromkeys(n for fit in self._fits.values() for n in fit.entangled))
        if entangled and self.kind == "impacts":
            found.append(entangled_note(entangled))
        return list(dict.fromkeys(found))

    def to_frame(self) -> "pd.DataFrame":
        """The numbers. With several models, each column's name starts with its model."""
        import pandas as pd

        if len(self._frames) == 1:
            return next(iter(self._frames.values()))
        return pd.concat([f.add_prefix(f"{name} ") for name, f in self._frames.items()], axis=1)

    def cells(self) -> list[list[str]]:
        """A header and rows for people to read."""
        first, *others = frames = list(self._frames.values())
        header = ["regressor", "impact"] if self.kind == "impacts" else ["variable"]
        labels = [list(label) if self.kind == "impacts" else [label] for label in first.index]
        if not others:
            return next(iter(self._fits.values())).cells(self.kind, self.level)
        columns = [[_brief(row) for row in frame.itertuples()] for frame in frames]
        rows = [label + own for label, *own in zip(labels, *columns, strict=True)]
        if self.kind == "coefficients":
            rows.append(["observations", *(f"{fit.nobs:,}" for fit in self._fits.values())])
            rows.append(["R-squared", *(f"{fit.r_squared:.3f}" for fit in self._fits.values())])
            rows.append(["log-likelihood", *(f"{fit.loglik:.2f}" for fit in self._fits.values())])
        return [header + list(self._fits), *rows]

    def to_csv(self) -> str:
        return formats.as_csv(self.to_frame().reset_index())

    def to_latex(self) -> str:
        """A ``tabular``, its caption and its notes. It needs no LaTeX package."""
        table = formats.latex_table(self.cells(), self._label_columns)
        return table + formats.latex_paragraphs([f"{self.caption}.", *self.notes])

    def to_html(self) -> str:
        """A page with the table alone, to paste into a word processor."""
        return (
            f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{self.kind}'
            f"</title><style>{_STYLE}</style></head><body>{self._repr_html_()}</body></html>\n"
        )

    def render(self, format: str) -> str:
        """The table as ``text``, ``csv``, ``latex`` or ``html``."""
        views = {"csv": self.to_csv, "latex": self.to_latex, "html": self.to_html}
        check_choice("format", format, ["text", *views])
        return views[format]() if format in views else f"{self}\n"

    def write(self, path: output.FilePath, format: str | None = None) -> None:
        """Write a ``.csv``, ``.tex``, ``.html``, ``.xlsx`` or ``.txt`` file."""
        chosen = output.format_for(path, format, (), output.TABLE_FORMATS)
        if chosen == "xlsx":
            output.write_workbook(path, {self.kind: self.to_frame().reset_index()}, self.notes)
        else:
            output.write_text(path, self.render(chosen))

    @property
    def _label_columns(self) -> int:
        return 2 if self.kind == "impacts" else 1

    def __repr__(self) -> str:
        notes = [formats.wrapped(note, formats.lead_of(note)) for note in self.notes]
        return "\n".join(
            [self.caption, formats.text_table(self.cells(), self._label_columns), *notes]
        )

    def _repr_html_(self) -> str:
        return formats.html_table(self.cells(), self.caption) + "".join(
            map(formats.html_paragraph, self.notes)
        )


def _brief(row: Any) -> str:
    if math.isnan(row.estimate) or not row.std_error:
        return formats.number(row.estimate)
    return f"{formats.number(row.estimate)} ({formats.number(row.std_error, 3) or 'bound'})"
