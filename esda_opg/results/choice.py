"""The comparison of eight models."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ..errors import InputError, check_choice
from . import formats
from .diagnostics import Diagnostics

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class ModelChoice:
    """Which model the data support. ``print`` shows the comparison, and so does a notebook.

    Attributes
    ----------
    best : str
        ``ols``, ``slx``, ``lag``, ``error``, ``sdm``, ``sdem``, ``sarar`` or ``gns``.
    close : list of str
        The other models that the data cannot tell from it, best first.
    adequate : list of str
        The models that their overall test does not reject at 5%, best first. If there is none,
        ``best`` is only the nearest.
    tests : Diagnostics
        Each model's overall test, with its estimates in ``null_fit``. A model that the design
        cannot identify has a ``reason`` instead.
    scores : dict of str to float
        The overall statistic plus ln n for each parameter, lowest first.
    specification : Diagnostics
        What :func:`specification_tests` gives for the best model.
    notes : list of str
    small_sample : bool
        Whether there are under 100 residual degrees of freedom.
    """

    best: str
    close: list[str]
    adequate: list[str]
    tests: Diagnostics
    scores: dict[str, float]
    specification: Diagnostics
    notes: list[str]
    small_sample: bool
    refit: Any = field(repr=False)  # the spreg estimator of each model

    def fit(self, model: str | None = None) -> Any:
        """The spreg fit of the best model, or of another, allowing unequal variances."""
        name = self.best if model is None else model
        check_choice("model", name, self.tests)
        if name not in self.scores:
            raise InputError(f"The model {name} was left out: {self.tests[name].reason}")
        return self.refit.fit(name)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each model, with its overall test, its score and its spatial estimates."""
        import pandas as pd

        rows = {}
        for name, test in self.tests.items():
            row: dict[str, Any] = {
                "statistic": test.statistic,
                "df": test.df,
                "pvalue": test.pvalue,
            }
            if test.bootstrap_pvalue is not None:
                row["bootstrap_pvalue"] = test.bootstrap_pvalue
            row["score"] = self.scores.get(name, math.nan)
            for side, (value, error) in self.spatial(name).items():
                row |= {side: value, f"{side}_se": error}
            rows[name] = row | {"verdict": self.verdict(name), "reason": test.reason}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")

    def verdict(self, name: str) -> str:
        """``best``, ``close``, ``rejected`` and so on, for a table."""
        if name not in self.scores:
            return "left out"
        holds = {
            "best": name == self.best,
            "close": name in self.close,
            "rejected": name not in self.adequate,
        }
        return ", ".join(word for word, applies in holds.items() if applies)

    def spatial(self, name: str) -> dict[str, tuple[float, float]]:
        """The lag and the error estimate, each with its standard error; NaN if not in the model."""
        fit, found = self.tests[name].null_fit, {}
        for j, side in enumerate(("lag", "error")):
            found[side] = math.nan, math.nan
            if fit and fit.standard_errors is not None and getattr(fit, side)[0]:
                found[side] = getattr(fit, side)[0], fit.standard_errors[j - 2]
        return found

    def cells(self) -> list[list[str]]:
        """A header and rows for people to read, best model first."""
        resampled = any(test.bootstrap_pvalue is not None for test in self.tests.values())
        p = "bootstrap p" if resampled else "p-value"
        rows = [["model", "verdict", "lag (se)", "error (se)", "overall", "df", p, "score"]]
        for name, score in self.scores.items():
            test, spatial = self.tests[name], self.spatial(name).values()
            row = [
                name,
                self.verdict(name),
                *(formats.with_error(*pair, ".3f") for pair in spatial),
            ]
            pvalue = formats.pvalue_text(test.bootstrap_pvalue if resampled else test.pvalue)
            rows.append([*row, f"{test.statistic:.2f}", str(test.df), pvalue, f"{score:.1f}"])
        return rows

    @property
    def _headline(self) -> str:
        close = f"; close: {', '.join(self.close)}" if self.close else ""
        return f"{'Best' if self.adequate else 'Nearest'} model: {self.best}{close}"

    def to_latex(self) -> str:
        """A ``tabular`` followed by the notes. It needs no LaTeX package."""
        return formats.latex_table(self.cells()) + formats.latex_paragraphs(
            [self._headline, *self.notes]
        )

    def __repr__(self) -> str:
        notes = [formats.wrapped(note, formats.lead_of(note)) for note in self.notes]
        return "\n".join([self._headline, formats.text_table(self.cells()), *notes])

    def _repr_html_(self) -> str:
        headline, *notes = map(formats.html_paragraph, [self._headline, *self.notes])
        return headline + formats.html_table(self.cells()) + "".join(notes)
