"""What the ranking and the tests come to. Every view's opening is written from this."""

from dataclasses import dataclass

from ..diagnostics.suite import Suite
from ..results.choice import ModelChoice
from ..selection.adequacy import Adequacy
from .reading import p_of, two_sided

MISSING_EFFECTS = {
    "lag": "a spatial lag",
    "error": "error dependence",
    "wx": "neighbours' regressors",
}
CLEAR = 0.01  # a test must reject at this level to be set against the ranking


@dataclass(frozen=True)
class Verdict:
    """The conclusion of a report.

    Attributes
    ----------
    best, shown : str
        The model with the best score, and the one whose estimates are shown.
    close : tuple of str
        The models whose score is close, and that no test rejects.
    rejected : dict of str to str
        Those that a test rejects, among the models looked at, each with that test's p-value.
    close_but_rejected : tuple of str
    other_rivals : tuple of str
        Second peaks, and close models under other weights.
    tested : bool
        Whether the best model had an overall test.
    fallback : str or None
        If the best is rejected, the next that is not.
    left_out : tuple of str
        The effects that tests find missing from the best model, in words.
    unconfirmed : bool
        Whether the best model is spatial although no test of the OLS fit rejects.
    opposed : bool
        Whether its lag and error have opposite signs.
    """

    best: str
    shown: str
    close: tuple[str, ...]
    rejected: dict[str, str]
    close_but_rejected: tuple[str, ...]
    other_rivals: tuple[str, ...]
    tested: bool
    fallback: str | None
    left_out: tuple[str, ...]
    unconfirmed: bool
    opposed: bool

    @property
    def none_fits(self) -> bool:
        return self.tested and self.best in self.rejected and self.fallback is None

    @property
    def keeps_ols(self) -> bool:
        doubts = self.close, self.close_but_rejected, self.other_rivals, self.left_out
        return self.best == self.shown == "ols" and "ols" not in self.rejected and not any(doubts)


def judge(choice: ModelChoice, shown: str, suite: Suite, adequacy: Adequacy | None) -> Verdict:
    """Without ``adequacy``, only the tests of the OLS fit are set beside the ranking."""
    best, at_ols = choice.best, two_sided(suite.dependence["centered"])
    against_ols = {key: at_ols[key] for key in ("lag", "error")}
    if "centered" in suite.durbin:
        against_ols["wx"] = two_sided(suite.durbin["centered"])["wx"]
    rejected: dict[str, str] = {}

    def stands(name: str) -> bool:
        if adequacy and (overall := adequacy.overall(name)).rejects():
            rejected[name] = p_of(overall)
        elif name == "ols" and (clear := [t for t in against_ols.values() if t.rejects(CLEAR)]):
            rejected[name] = p_of(min(clear, key=lambda test: test.pvalue))
        return name not in rejected

    close = tuple(filter(stands, choice.close))
    stands("ols")
    tested = adequacy is not None and not adequacy.overall(best).reason
    fallback = None if stands(best) or not tested else next(filter(stands, choice.scores), None)
    own = dict(adequacy.specification(best)) if adequacy else {}
    left_out = []
    for key, effect in MISSING_EFFECTS.items():
        tests = [
            test
            for test in (own.get(key), against_ols.get(key) if best == "ols" else None)
            if test and test.rejects()
        ]
        if tests:
            left_out.append(f"{effect} ({p_of(min(tests, key=lambda test: test.pvalue))})")
    is_seen = "ols" in rejected or any(
        test.rejects() or test.reason for test in against_ols.values()
    )
    return Verdict(
        best=best,
        shown=shown,
        close=close,
        rejected=rejected,
        close_but_rejected=tuple(name for name in choice.close if name not in close),
        other_rivals=tuple(label for label in choice.rivals if label not in choice.close),
        tested=tested,
        fallback=fallback,
        left_out=tuple(left_out),
        unconfirmed=best != "ols" and not is_seen,
        opposed=choice.estimates[best].opposed,
    )
