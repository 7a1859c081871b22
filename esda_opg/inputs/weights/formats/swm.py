"""ArcGIS spatial weights matrix files, in the old layout and in that of version 10.1."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import InputError
from ..objects import Weights
from .links import from_links, id_variable


def read_swm(path: Path, notes: list[str]) -> Weights:
    first, _, body = path.read_bytes().partition(b"\n")
    parts = first.decode(errors="replace").strip().split(";")
    header = dict(part.partition("@")[::2] for part in parts)
    one_value = header.get("FIXEDWEIGHTS", "").upper() == "TRUE"
    # libpysal writes an island's row sum too, and ArcGIS does not.
    records = _records(body, one_value, island_sum=False) or _records(
        body, one_value, island_sum=True
    )
    if not records:
        raise InputError(f"{path} is cut short, or is no ArcGIS .swm file.")
    sources = [unit for unit, peers, _ in records for _ in peers]
    targets, values = ([item for record in records for item in record[j]] for j in (1, 2))
    weights = from_links(path, sources, targets, np.array(values), notes, [r[0] for r in records])
    weights.id_variable = id_variable(header.get("UNIQUEID") if "VERSION" in header else parts[0])
    return weights


def _records(body: bytes, one_value: bool, island_sum: bool) -> list[Any]:
    """Each unit with its peers and their weights; nothing if the bytes do not end with the last."""
    records, at = [], 8
    try:
        for _ in range(struct.unpack_from("<i", body)[0]):
            unit, count = struct.unpack_from("<2i", body, at)
            stored = min(count, 1) if one_value else count
            numbers = struct.unpack_from(f"<{count}i{stored}d", body, at + 8)
            records.append((unit, numbers[:count], numbers[count:] * (count if one_value else 1)))
            at += 8 + 4 * count + 8 * stored + 8 * (count > 0 or island_sum)
    except struct.error:
        return []
    return records if at == len(body) else []
