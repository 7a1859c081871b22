"""A fitted spatial model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..errors import Caution, InputError, first_few
from . import formats
from .statistic import SpatialFit

if TYPE_CHECKING:
    import pandas as pd

TABLES = ("coefficients", "impacts")
IMPACTS = ("direct", "indirect", "total")


class Predicts(Protocol):
    def predict(self, data: Any, kind: str) -> "pd.Series": ...


def inference_frame(
    estimates: Any, errors: Any, index: Any, level: float, freedom: int | None
) -> "pd.DataFrame":
    """Estimates with their tests and intervals: normal, or by t on so many degrees of freedom."""
    import pandas as pd

    if isinstance(level, bool) or not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise InputError(f"level must lie strictly between 0 and 1, as 0.95 does; not {level!r}.")
    frame = pd.DataFrame({"estimate": estimates, "std_error": errors}, index)
    frame["z"] = frame["estimate"] / frame["std_error"]
    below, quantile = special.ndtr, special.ndtri
    if freedom:
        below, quantile = partial(special.stdtr, freedom), partial(special.stdtrit, freedom)
    frame["pvalue"] = 2 * below(-frame["z"].abs())
    reach = quantile((1 + level) / 2) * frame["std_error"]
    return frame.assign(lower=frame["estimate"] - reach, upper=frame["estimate"] + reach)


def impact_frame(
    table: NDArray[np.float64], regressors: Sequence[str], level: float, freedom: int | None = None
) -> "pd.DataFrame":
    """From an array of regressors by (direct, indirect, total) by (estimate, standard error)."""
    import pandas as pd

    labels = [[name for name in regressors for _ in IMPACTS], IMPACTS * len(regressors)]
    index = pd.MultiIndex.from_arrays(labels, names=["regressor", "impact"])
    return inference_frame(table[..., 0].ravel(), table[..., 1].ravel(), index, level, freedom)


def with_span(
    frame: "pd.DataFrame", others: Sequence[NDArray[np.float64]], level: float
) -> "pd.DataFrame":
    """Impacts whose intervals span those of other impact tables too, with p-values to match."""
    if not others:
        return frame
    own = frame[["estimate", "std_error"]].to_numpy()
    # Another model with its lag on the bound has no interval, so only its estimate counts.
    estimates, errors = np.stack([own, *(np.nan_to_num(one.reshape(-1, 2)) for one in others)]).T
    reach = special.ndtri((1 + level) / 2) * errors
    with np.errstate(divide="ignore", invalid="ignore"):
        weakest = np.abs(estimates / errors).min(axis=1)
    one_sign = (estimates > 0).all(axis=1) | (estimates < 0).all(axis=1)
    pvalues = np.where(one_sign, 2 * special.ndtr(-weakest), 1.0)
    lower, upper = (estimates - reach).min(axis=1), (estimates + reach).max(axis=1)
    return frame.assign(lower=lower, upper=upper, pvalue=np.where(upper > lower, pvalues, np.nan))


@dataclass(frozen=True, eq=False)
class Smooth:
    """A broad pattern: what varies smoothly over the map, and no regressor explains.

    Attributes
    ----------
    values : Series
        The term in each place, in the outcome's units; for a ``family``, on the scale of its link.
    edf : float
        Its effective degrees of freedom: roughly, how many regions it amounts to.
    share : float
        How much it explains of what the rest of the model leaves.
    """

    values: "pd.Series" = field(repr=False)
    edf: float
    share: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates(SpatialFit):
    """One model's coefficients, covariance, impacts and predictions.

    ``print`` shows them, and so does a notebook. Labels are the regressors' names, ``W_`` and a
    name for its lag, ``lag`` and ``error``. It has the attributes of a ``SpatialFit`` too.

    Attributes
    ----------
    model, title : str
        One of the eight models, and its name in words.
    variances : str
        ``local``, ``robust`` or ``equal``, as asked for.
    reweighted : bool
        Whether units in noisy neighbourhoods were given less weight.
    nobs : int
    loglik : float
        The Gaussian log-likelihood at the estimates, under the units' weights.
    r_squared : float
        One less the residuals' share of the variance of y, after any fixed effects.
    residuals, fitted : Series
        The innovations, and y less those. So ``fitted`` uses the neighbours' outcomes.
    entangled : tuple of str
        The regressors that have no impact of their own, as in a polynomial.
    outcome, weights, errors : str
        The outcome's name, the weights in words, and the kind of standard errors.
    effects : tuple of str
        The fixed effects that have no rows of their own: a panel's, or those after ``|``.
    smooth : Smooth or None
        The broad pattern, if the model has one.
    notes : list of str
    """

    model: str
    title: str
    variances: str
    reweighted: bool
    nobs: int
    r_squared: float
    notes: list[str]
    residuals: "pd.Series"
    fitted: "pd.Series"
    entangled: tuple[str, ...]
    labels: tuple[str, ...]
    values: NDArray[np.float64]  # one for each label
    covariance: NDArray[np.float64]
    regressors: tuple[str, ...]
    impact_table: NDArray[np.float64]  # regressors by kinds by (estimate, standard error)
    predictor: Predicts
    errors: str = ""
    freedom: int | None = None  # of Student's t, where the tests use that
    outcome: str = ""
    weights: str = ""
    effects: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()  # the files that were read
    regions: tuple[str, ...] = ()  # the regressors that are dummies of regions
    spreads: NDArray[np.float64] | None = None  # a typical change of each regressor
    smooth: Smooth | None = None
    spanned: tuple[NDArray[np.float64], ...] = ()  # the impact tables of the models not excluded

    @property
    def params(self) -> "pd.Series":
        """The estimates, by label."""
        return self.to_frame()["estimate"]

    @property
    def std_errors(self) -> "pd.Series":
        """NaN for a coefficient that ended on its bound."""
        return self.to_frame()["std_error"]

    @property
    def pvalues(self) -> "pd.Series":
        """Two-sided, against zero."""
        return self.to_frame()["pvalue"]

    @property
    def cov(self) -> "pd.DataFrame":
        """The covariance of all the estimates."""
        import pandas as pd

        return pd.DataFrame(self.covariance, list(self.labels), list(self.labels), copy=True)

    def conf_int(self, level: float = 0.95) -> "pd.DataFrame":
        """The columns ``lower`` and ``upper``."""
        return self.to_frame(level)[["lower", "upper"]]

    def to_frame(self, level: float = 0.95) -> "pd.DataFrame":
        """``estimate``, ``std_error``, ``z``, ``pvalue``, ``lower`` and ``upper``, by label.

        The last column, ``se``, repeats ``std_error`` under the name that ``SpatialFit`` gives it.
        """
        errors = np.sqrt(self.covariance.diagonal())
        frame = inference_frame(self.values, errors, list(self.labels), level, self.freedom)
        return frame.assign(se=errors).rename_axis("name")

    def impacts(self, level: float = 0.95) -> "pd.DataFrame":
        """What one more unit of each regressor goes with, on average over the places.

        ``direct`` is the change in the same place, ``indirect`` the sum of the changes in all
        others, and ``total`` both. The columns are those of :meth:`to_frame`.

        If the model was chosen, ``lower``, ``upper`` and ``pvalue`` allow for the other models
        that the data cannot exclude. ``model_lower``, ``model_upper``, ``std_error`` and ``z``
        are always this model's own.
        """
        frame = impact_frame(self.impact_table, self.regressors, level, self.freedom)
        frame = frame.assign(model_lower=frame["lower"], model_upper=frame["upper"])
        return with_span(frame, self.spanned, level)

    def predict(self, data: Any = None, kind: str = "trend") -> "pd.Series":
        """The outcome that the model expects in each place, also where it was missing.

        Parameters
        ----------
        data : DataFrame or array, optional
            The same places with changed regressors: the table given to :func:`diagnose`, or the
            ``x`` given to spreg. If it has the outcome's column, that replaces the outcomes.
        kind : {"trend", "neighbors"}
            ``trend`` uses the regressors alone. ``neighbors`` adds what the other places'
            outcomes say, and never a place's own.
        """
        return self.predictor.predict(data, kind)

    def numbers(self, kind: str, level: float = 0.95) -> "pd.DataFrame":
        """The table of ``coefficients`` or of ``impacts``."""
        return self.impacts(level) if kind == "impacts" else self.to_frame(level)

    def caption(self, kind: str, level: float = 0.95) -> str:
        return f"{kind.capitalize()} of the {self.title} model, with {100 * level:g}% intervals"

    def cells(self, kind: str, level: float = 0.95) -> list[list[str]]:
        """That table's header and rows, for people to read."""
        header = ["regressor", "impact"] if kind == "impacts" else ["variable"]
        rows = [[*header, "estimate", "std. error", "lower", "upper", "p-value"]]
        for row in self.numbers(kind, level).itertuples():
            rows.append([*(row.Index if kind == "impacts" else [row.Index]), *_in_full(row)])
        return rows

    def to_latex(self) -> str:
        """The coefficients and the impacts, as two ``tabular``. It needs no LaTeX package."""
        parts = [
            formats.latex_table(self.cells(kind), left)
            + formats.latex_paragraphs([self.caption(kind)])
            for left, kind in enumerate(TABLES, 1)
        ]
        warnings = [note for note in self.notes if isinstance(note, Caution)]
        return "\n".join(parts) + formats.latex_paragraphs(warnings)

    def to_html(self) -> str:
        """The coefficients and the impacts, as two tables."""
        parts = [formats.html_table(self.cells(kind), self.caption(kind)) for kind in TABLES]
        return "".join([*parts, *map(formats.html_paragraph, [self.fit_line, *self.notes])])

    @property
    def opposed(self) -> bool:
        """Whether the lag and the error have opposite signs."""
        return bool(self.lag[0] * self.error[0] < 0)

    @property
    def fit_line(self) -> str:
        spatial = self.lag[0] or self.error[0]
        counting = ", counting what neighbours' outcomes explain" if spatial else ""
        return (
            f"n = {self.nobs:,}; log-likelihood {self.loglik:.2f}; R-squared "
            f"{self.r_squared:.3f}{counting}."
        )

    def __repr__(self) -> str:
        parts = [
            f"{self.caption(kind)}\n{formats.text_table(self.cells(kind), left)}"
            for left, kind in enumerate(TABLES, 1)
        ]
        notes = [formats.wrapped(note, formats.lead_of(note)) for note in self.notes]
        return "\n".join([parts[0], formats.wrapped(self.fit_line), "", parts[1], *notes])

    def _repr_html_(self) -> str:
        return self.to_html()


def entangled_note(names: Sequence[str]) -> str:
    return (
        f"{first_few(names, 8)} cannot change alone, as parts of a polynomial, an interaction or a "
        "lag, so they have no impact of their own: their rows hold the other columns fixed. For "
        "the effect of a real change, compare predict() before and after it."
    )


def _in_full(row: Any) -> list[str]:
    numbers = [
        formats.number(value) for value in (row.estimate, row.std_error, row.lower, row.upper)
    ]
    return [*numbers, "" if math.isnan(row.pvalue) else formats.pvalue_text(row.pvalue)]
