"""One test's result."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

ALTERNATIVES = ("two-sided", "greater", "less")
CRITICAL_LEVELS = (0.10, 0.05, 0.01)


def tail_probability(statistic: Any, root: Any, df: int, alternative: str = "two-sided") -> Any:
    """The asymptotic p-value, from survival functions so that tiny ones stay accurate."""
    if alternative == "two-sided" or df != 1:
        return special.chdtrc(df, statistic)
    return special.ndtr(-root if alternative == "greater" else root)


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """The draws behind a bootstrap p-value.

    Attributes
    ----------
    draws : ndarray
        The draws that gave a statistic: chi-squared values, or z values for a one-sided test.
    failed : int
        How many other draws gave none.
    scheme, residuals, seed
        The options that repeat the run.
    """

    draws: NDArray[np.float64] = field(repr=False)
    failed: int
    scheme: str
    residuals: str
    seed: int


@dataclass(frozen=True, eq=False)
class SpatialFit:
    """A SARAR or MESS model estimated under a null hypothesis.

    Attributes
    ----------
    lag, error : ndarray
        One coefficient for each weights matrix given, zero for those the null drops.
    betas : ndarray
        The constant, then one coefficient for each column of x.
    sigma2, loglik : float
        The mean squared innovation, and the Gaussian log-likelihood at these values.
    estimator : str
        ``"ols"``, ``"qml"``, or ``"adjusted"`` for the heteroskedasticity-robust one.
    """

    lag: NDArray[np.float64]
    error: NDArray[np.float64]
    betas: NDArray[np.float64]
    sigma2: float
    loglik: float
    estimator: str


@dataclass(frozen=True)
class Statistic:
    """One test. Where the data cannot identify it, the values are NaN and ``reason`` says why.

    Attributes
    ----------
    statistic : float
        Always on the chi-squared scale.
    df : int
    pvalue : float
        Asymptotic, against ``alternative``.
    null : str
        The null hypothesis in words.
    z : float or None
        The signed root when ``df`` is 1; positive for positive dependence.
    bootstrap_pvalue : float or None
        (1 + exceedances) / (1 + draws), if a bootstrap ran.
    reason : str or None
    method, test : str
        The method's name and the test's key.
    alternative : str
        Always ``"two-sided"`` when ``df`` is above 1.
    notes : tuple of str
        Filled by the functions that return a single test.
    bootstrap : Bootstrap or None
    null_fit : SpatialFit or None
        Set by :func:`reduction_test` and :func:`conditional_test` when the fit succeeded.
    """

    statistic: float
    df: int
    pvalue: float
    null: str
    z: float | None = None
    bootstrap_pvalue: float | None = None
    reason: str | None = None
    method: str = ""
    test: str = ""
    alternative: str = "two-sided"
    notes: tuple[str, ...] = ()
    bootstrap: Bootstrap | None = field(default=None, compare=False, repr=False)
    null_fit: SpatialFit | None = field(default=None, compare=False, repr=False)

    @property
    def critical_values(self) -> dict[float, float] | None:
        """Bootstrap critical values by level, on the draws' scale; NaN if draws are too few."""
        if self.bootstrap is None:
            return None
        ordered = np.sort(self.bootstrap.draws)
        most_extreme_first = ordered if self.alternative == "less" else ordered[::-1]
        ranks = {a: math.floor(round(a * (len(ordered) + 1), 9)) for a in CRITICAL_LEVELS}
        return {a: float(most_extreme_first[r - 1]) if r else math.nan for a, r in ranks.items()}

    def rejects(self, level: float = 0.05) -> bool:
        """Whether the test rejects, by its bootstrap if that has draws enough for this level."""
        draws = 0 if self.bootstrap is None else len(self.bootstrap.draws)
        if self.bootstrap_pvalue is not None and 1 / (draws + 1) <= level:
            return self.bootstrap_pvalue <= level
        return self.pvalue <= level

    def __str__(self) -> str:
        from .formats import as_text

        return f"Null: {self.null}\n{as_text([self], self.notes)}"

    def _repr_html_(self) -> str:
        from .formats import as_html

        return as_html([self], self.notes)
