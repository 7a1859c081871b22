"""What :func:`diagnose` returns."""

import html
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, check_choice
from ..results import formats
from ..results.diagnostics import Diagnostics
from ..results.escaping import latex_text
from ..results.statistic import Statistic

if TYPE_CHECKING:
    import pandas as pd

FORMATS = ("text", "json", "csv", "latex")
SUFFIXES = {".json": "json", ".csv": "csv", ".tex": "latex"}


@dataclass(frozen=True, repr=False)
class Report:
    """A fitted model, its tests, the notes and a reading. ``print`` shows them all.

    Attributes
    ----------
    formula : str
    n : int
        The number of rows used.
    model : spreg.OLS or None
        With our tests in its summary. None for network tests, which spreg cannot fit.
    w : libpysal.weights.W or None
        The weights as used, in the order of the rows, ready for the next spreg fit.
    tests : dict of str to Diagnostics
        The dependence tests by method, or the network tests by framework.
    statistics : list of Statistic
        Every test computed: those, and the Durbin, homoskedasticity and conditional ones.
    notes : list of str
    decision : str
        ``lag``, ``error``, ``both``, ``neither``, ``either`` or ``undefined``.
    reading : str
        The decision in words, with the estimator to fit next.
    size_check : DataFrame or None
        Rejection rates of true nulls on this design, if asked for.
    """

    formula: str
    n: int
    model: Any
    w: Any
    tests: Mapping[str, Diagnostics]
    statistics: list[Statistic]
    notes: list[str]
    decision: str
    reading: str
    summary: str
    size_check: "pd.DataFrame | None" = None
    tables: Mapping[str, "pd.DataFrame"] = field(default_factory=dict)

    def __repr__(self) -> str:
        return self.render("text").rstrip("\n")

    def to_frame(self) -> "pd.DataFrame":
        """One row for each test."""
        return formats.as_frame(self.statistics)

    def render(self, format: str = "text") -> str:
        """The report as ``text``, ``json``, ``csv`` (without the notes) or ``latex``."""
        check_choice("format", format, FORMATS)
        if format == "csv":
            return formats.as_csv(self.to_frame().assign(model=self.formula))
        if format == "json":
            records = {title: table.to_dict("records") for title, table in self._tables().items()}
            tests = [_record(test) for test in self.statistics]
            head = {"n": self.n, "notes": self.notes, "tests": tests, "reading": self.reading}
            return formats.strict_json(head | records)
        if format == "latex":
            tables = [formats.latex_table(_cells(table)) for table in self._tables().values()]
            parts = [
                latex_text(self._title),
                formats.as_latex(self.statistics, self.notes),
                *tables,
            ]
            return (
                "\n\n".join([*(part.rstrip() for part in parts), latex_text(self.reading)]) + "\n"
            )
        parts = [self.summary]
        for title, table in self._tables().items():
            parts.append(f"{title.replace('_', ' ').upper()}\n{formats.text_table(_cells(table))}")
        return "\n\n".join([*parts, f"READING\n{formats.wrapped(self.reading)}"]) + "\n"

    def write(self, path: str | os.PathLike[str], format: str | None = None) -> None:
        """Write a file, whole or not at all. The format defaults to what its extension says."""
        write_whole(path, self.render(format or SUFFIXES.get(Path(path).suffix.lower(), "text")))

    @property
    def _title(self) -> str:
        return f"Model: {self.formula} (n = {self.n:,})"

    def _tables(self) -> dict[str, "pd.DataFrame"]:
        sizes = {} if self.size_check is None else {"size_check": self.size_check}
        return {**self.tables, **sizes}

    def _repr_html_(self) -> str:
        summary = html.escape(self.summary)
        return (
            formats.html_paragraph(self._title)
            + formats.as_html(self.statistics, self.notes)
            + "".join(table.to_html(index=False) for table in self._tables().values())
            + f"<details><summary>Full summary</summary><pre>{summary}</pre></details>"
            + formats.html_paragraph(self.reading)
        )


def _record(test: Statistic) -> dict[str, Any]:
    record = {name: getattr(test, name) for name in ("method", "test", "statistic", "df", "pvalue")}
    if test.reason:
        record["reason"] = test.reason
    if test.alternative != "two-sided":
        record |= {"alternative": test.alternative, "z": test.z}
    if test.bootstrap_pvalue is not None:
        record["bootstrap_pvalue"] = test.bootstrap_pvalue
    if test.critical_values is not None:
        record["critical_values"] = test.critical_values
    return record


def _cells(table: "pd.DataFrame") -> list[list[str]]:
    rows = table.map(lambda cell: f"{cell:.3f}" if isinstance(cell, float) else str(cell))
    return [list(table.columns), *rows.to_numpy().tolist()]


def write_whole(path: str | os.PathLike[str], text: str) -> None:
    """Write beside the target and rename, so that a failure leaves any older file as it was."""
    target = Path(os.path.realpath(path))
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is not a regular file.")
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".esda-opg-") as folder:
            draft = Path(folder, "draft")
            draft.write_text(text, encoding="utf-8", errors="replace")
            if target.exists():
                draft.chmod(target.stat().st_mode)
            os.replace(draft, target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
