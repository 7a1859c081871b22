"""Finding a column or a layer by a name that someone typed."""

import difflib
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError, first_few

DBF_NAME_LENGTH = 10


def folded(name: Any) -> str:
    """A name without its letter case, stray spaces or Unicode composition."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def matching_columns(data: Any, name: Any) -> list[Any]:
    exact = [column for column in data.columns if column == name]
    return exact or [column for column in data.columns if folded(column) == folded(name)]


def find_column(data: Any, name: Any) -> Any:
    found = matching_columns(data, name)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"{name!r} is ambiguous: it fits the columns {first_few(found)}. Rename one."
        )
    known = {folded(column): column for column in data.columns}
    cut = folded(name)[:DBF_NAME_LENGTH]
    if cut in known:
        hint = f"Did you mean {known[cut]!r}? DBF files cut names at {DBF_NAME_LENGTH} characters."
    elif close := difflib.get_close_matches(folded(name), known, 3):
        hint = f"Did you mean {first_few([known[key] for key in close])}?"
    else:
        hint = f"The columns are {first_few(data.columns, 20)}."
    if not (str(name).isascii() and "".join(known).isascii()):
        hint += " If names look garbled, give the file's --encoding."
    raise InputError(f"There is no column {name!r}. {hint}")


def choose_layer(path: Path, layers: Sequence[str], wanted: str | None, kind: str = "layer") -> str:
    if not layers:
        raise InputError(f"{path} holds no {kind} with data.")
    fitting = [name for name in layers if name == wanted]
    fitting = fitting or [
        name for name in layers if wanted is None or folded(name) == folded(wanted)
    ]
    if len(fitting) == 1:
        return fitting[0]
    problem = f"has {len(layers)} {kind}s" if wanted is None else f"has no {kind} {wanted!r}"
    raise InputError(f"{path} {problem}. Choose one with --layer: {first_few(layers, 20)}.")
