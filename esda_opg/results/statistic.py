"""One test's result."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from . import formats

if TYPE_CHECKING:
    import pandas as pd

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
    """A spatial model, as estimated for a test.

    Attributes
    ----------
    lag, error : ndarray
        One coefficient for each weights matrix given, zero for those that the model drops.
    betas : ndarray
        The constant and one coefficient for each column of x; then those of any lagged and any
        endogenous regressors.
    sigma2, loglik : float
        The mean squared innovation, and the Gaussian log-likelihood (NaN after moments).
    estimator : str
        ``"ols"``, ``"qml"``, ``"gmm"``, or ``"adjusted"`` for scores that allow unequal variances.
    names : tuple of str
        Those of the betas.
    standard_errors : ndarray or None
        Robust ones for the betas, the lag and the error, from :func:`choose_model` and
        :func:`specification_tests`. NaN for a coefficient that is zero or on the boundary.
    """

    lag: NDArray[np.float64]
    error: NDArray[np.float64]
    betas: NDArray[np.float64]
    sigma2: float
    loglik: float
    estimator: str
    names: tuple[str, ...] = ()
    standard_errors: NDArray[np.float64] | None = None

    def to_frame(self) -> "pd.DataFrame":
        """One row for each estimated coefficient: ``estimate``, ``se``, ``z`` and ``pvalue``."""
        import pandas as pd

        names = list(self.names or (f"beta[{j}]" for j in range(len(self.betas))))
        for side, values in (("lag", self.lag), ("error", self.error)):
            names += [side] if len(values) == 1 else [f"{side}[{j}]" for j in range(len(values))]
        estimates = np.concatenate([self.betas, self.lag, self.error])
        errors = np.nan if self.standard_errors is None else self.standard_errors
        frame = pd.DataFrame({"estimate": estimates, "se": errors}, pd.Index(names, name="name"))
        frame["z"] = frame["estimate"] / frame["se"]
        frame["pvalue"] = 2 * special.ndtr(-frame["z"].abs())
        return frame[(np.arange(len(frame)) < len(self.betas)) | (estimates != 0)]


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
        The estimates under the null, for the tests that fit a spatial model.
    unrestricted_fit : SpatialFit or None
        Those of the full model, when a bootstrap drew from its residuals.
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
    unrestricted_fit: SpatialFit | None = field(default=None, compare=False, repr=False)

    @property
    def critical_values(self) -> dict[float, float] | None:
        """Bootstrap critical values by level, on the draws' scale; NaN if draws are too few."""
        if self.bootstrap is None:
            return None
        ordered = np.sort(self.bootstrap.draws)
        most_extreme_first = ordered if self.alternative == "less" else ordered[::-1]
        ranks = {a: math.floor(round(a * (len(ordered) + 1), 9)) for a in CRITICAL_LEVELS}
        return {a: float(most_extreme_first[r - 1]) if r else math.nan for a, r in ranks.items()}

    def deciding_pvalue(self, level: float = 0.05) -> float:
        """The bootstrap p-value if it has draws enough for this level, else the asymptotic one."""
        if self.bootstrap_pvalue is not None and self.decides_by_bootstrap(level):
            return self.bootstrap_pvalue
        return self.pvalue

    def decides_by_bootstrap(self, level: float = 0.05) -> bool:
        """Whether a bootstrap ran with draws enough to reject at this level."""
        if self.bootstrap is None or self.bootstrap_pvalue is None:
            return False
        return 1 / (len(self.bootstrap.draws) + 1) <= level

    def rejects(self, level: float = 0.05) -> bool:
        """Whether the test rejects, by :meth:`deciding_pvalue`."""
        return self.deciding_pvalue(level) <= level

    def __str__(self) -> str:
        return f"Null: {self.null}\n{formats.as_text([self], self.notes)}"

    def _repr_html_(self) -> str:
        return formats.as_html([self], self.notes)


def p_of(test: Statistic) -> str:
    pvalue = test.deciding_pvalue()
    kind = "bootstrap p" if test.decides_by_bootstrap() else "p"
    return f"{kind} < 0.0001" if pvalue < 1e-4 else f"{kind} = {pvalue:.2g}"


def two_sided(tests: Mapping[str, Statistic]) -> dict[str, Statistic]:
    """A one-sided test cannot clear a model of dependence of the other sign."""
    return {
        key: test
        if test.alternative == "two-sided"
        else replace(
            test, pvalue=float(tail_probability(test.statistic, 0, 1)), bootstrap_pvalue=None
        )
        for key, test in tests.items()
    }
