"""The package's input error and warnings, and helpers for wording them."""

from collections.abc import Callable, Collection, Iterable
from itertools import islice
from numbers import Integral
from typing import SupportsInt


class InputError(ValueError):
    """Input that cannot be tested. The message names the cause and the remedy."""


class Caution(str):
    """A note that the result may be wrong. Other notes only say what was assumed."""

    __slots__ = ()


def first_few(items: Collection[object], most: int = 5, text: Callable[[str], str] = repr) -> str:
    """List the first items of a collection, and say how many more there are."""
    shown = ", ".join(text(str(i)) if isinstance(i, str) else str(i) for i in islice(items, most))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if int(count) == 1 else 's'}"


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    options = tuple(choices)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name}={value!r} is not available here; choose {first_few(options, 9)}.")


def check_choices(
    name: str, values: str | Iterable[str], choices: Iterable[str]
) -> tuple[str, ...]:
    """One name or several, as a tuple without repeats."""
    options = tuple(choices)
    several = isinstance(values, Iterable) and not isinstance(values, str)
    chosen = tuple(values) if several else (values,)
    if not chosen:
        raise InputError(f"{name} is empty; choose from {first_few(options, 9)}.")
    for value in chosen:
        check_choice(name, value, options)
    return tuple(dict.fromkeys(map(str, chosen)))


def check_count(name: str, value: object, least: int = 0) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
