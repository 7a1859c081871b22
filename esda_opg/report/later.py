"""A value that is worked out when it is first asked for."""

from collections.abc import Callable
from functools import cached_property
from typing import Any


class Later:
    def __init__(self, compute: Callable[[], Any]) -> None:
        self._compute = compute

    @cached_property
    def value(self) -> Any:
        return self._compute()


def later(compute: Callable[[], Any]) -> Any:
    """For a field of a report, which resolves it when it is read."""
    return Later(compute)
