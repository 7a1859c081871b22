"""The data of one regression, checked and in one order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .matching.alignment import Aligned
from .panels import Grid
from .variables import Columns


@dataclass(frozen=True)
class ModelData:
    """What ``inputs`` hands over. A panel's rows go period by period.

    ``y`` is n by 1 and ``x`` is n by k, without the constant. ``weights`` carries every note made
    on the way. ``labels`` are the columns that identify a row, and ``shapes`` is its geometry.
    """

    formula: str
    name: str
    y: Columns
    x: Columns
    weights: Aligned
    descriptions: Sequence[str]  # of the lag and the error weights
    labels: Mapping[str, Any]
    shapes: Any
    sources: Sequence[str]  # the files that were read
    grid: Grid | None = None
    groups: Any = None
    extra: Mapping[str, Columns] = field(default_factory=dict)  # further columns, by argument
