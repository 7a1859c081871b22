"""Saving weights with their ids, so that libpysal, GeoDa and spdep read them back."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..errors import InputError
from .output import FilePath, check_target, write_text, write_whole

WEIGHTS_SUFFIXES = (".gal", ".gwt", ".parquet")


def check_weights_path(path: FilePath, sources: Iterable[FilePath]) -> None:
    if check_target(path, sources).suffix.lower() not in WEIGHTS_SUFFIXES:
        raise InputError(
            f"Cannot write weights to {path}. Use one of {', '.join(WEIGHTS_SUFFIXES)}."
        )


def write_weights(path: FilePath, matrix: Any, ids: Any) -> None:
    """``ids`` is a named Series. One called ``row`` holds row numbers, from one."""
    suffix, labels = Path(path).suffix.lower(), ids.tolist()
    if suffix == ".parquet":
        from libpysal.graph import Graph

        labels = labels if len(set(map(type, labels))) == 1 else list(map(str, labels))
        write_whole(path, "draft.parquet", Graph.from_sparse(matrix.copy(), labels).to_parquet)
        return
    words = [_word(label) for label in labels]
    if len(set(words)) < len(words):
        raise InputError(
            "Some ids differ only in their spaces, which GAL and GWT files cannot hold. Use "
            ".parquet."
        )
    in_order = ids.name == "row" and labels == list(range(1, len(labels) + 1))
    lines = [
        str(len(words))
        if in_order
        else f"0 {len(words)} {_word(Path(path).stem)} {_word(ids.name)}"
    ]
    for unit, start, stop in zip(words, matrix.indptr, matrix.indptr[1:], strict=False):
        peers, values = (
            [words[j] for j in matrix.indices[start:stop]],
            matrix.data[start:stop].tolist(),
        )
        if suffix == ".gwt":
            lines += [f"{unit} {peer} {value!r}" for peer, value in zip(peers, values, strict=True)]
        elif values and max(values) - min(values) > 1e-9 * max(values):
            raise InputError(
                "A GAL file holds links but not their weights, and these differ. Use .gwt or "
                ".parquet."
            )
        else:
            lines += [f"{unit} {len(peers)}", " ".join(peers)]
    write_text(path, "\n".join(lines) + "\n")


def _word(label: Any) -> str:
    whole = isinstance(label, float) and label.is_integer()
    return re.sub(r"\s", "_", str(int(label) if whole else label).strip())
