"""A family of tests under one method."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

from . import formats
from .statistic import Statistic

if TYPE_CHECKING:
    import pandas as pd


class Diagnostics(Mapping[str, Statistic]):
    """A read-only mapping from a test's key to its :class:`Statistic`, with notes."""

    def __init__(self, tests: Mapping[str, Statistic], notes: Iterable[str] = ()) -> None:
        self._tests = dict(tests)
        self._notes = tuple(dict.fromkeys(notes))

    def __getitem__(self, key: str) -> Statistic:
        return self._tests[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tests)

    def __len__(self) -> int:
        return len(self._tests)

    @property
    def notes(self) -> list[str]:
        """What a reader of these numbers should know."""
        return list(self._notes)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each test, indexed by its key."""
        return formats.as_frame(list(self.values())).set_index("test")

    def to_latex(self) -> str:
        """A ``tabular`` followed by the notes. It needs no LaTeX package."""
        return formats.as_latex(list(self.values()), self._notes)

    def __repr__(self) -> str:
        return formats.as_text(list(self.values()), self._notes)

    def _repr_html_(self) -> str:
        return formats.as_html(list(self.values()), self._notes)
