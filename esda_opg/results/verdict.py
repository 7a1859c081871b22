"""What the ranking and the tests come to."""

from dataclasses import dataclass

WITH_PATTERN = " with a broad pattern"


@dataclass(frozen=True)
class Verdict:
    """The conclusion of a choice. Every view of it is written from this.

    Attributes
    ----------
    best, shown : str
        The model with the best score, and the one whose estimates are shown.
    close : tuple of str
        The models whose score is close, and that no test rejects.
    rejected : dict of str to str
        Those that a test rejects, among the models looked at, each with that test's p-value.
    rejected_by_another : tuple of str
        Those of them that pass their own overall test.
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
    smooth : bool
        Whether it has a broad pattern.
    patterned : tuple of str
        The close models that have one.
    unlinked : bool
        Whether most units are islands, so that the weights can show little.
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
    smooth: bool = False
    unlinked: bool = False
    patterned: tuple[str, ...] = ()
    rejected_by_another: tuple[str, ...] = ()

    @property
    def none_fits(self) -> bool:
        return self.tested and self.best in self.rejected and self.fallback is None

    @property
    def keeps_ols(self) -> bool:
        doubts = self.close, self.close_but_rejected, self.other_rivals, self.left_out, self.smooth
        is_ols = self.best == self.shown == "ols" and "ols" not in self.rejected
        return is_ols and not any(doubts) and not self.unlinked
