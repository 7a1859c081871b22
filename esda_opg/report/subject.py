"""What a report is about: the data, the model and the weights, checked and in one order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from ..engine.arrays import Array
from ..errors import Caution, counted
from ..inputs.matching.alignment import Aligned
from ..inputs.variables import Columns
from ..results.refit import as_libpysal
from .later import later
from .reading import Findings, as_reading
from .report import Report


@dataclass(frozen=True)
class Subject:
    """``labels`` are the columns that identify each row in a map, and ``shapes`` its geometry."""

    formula: str
    y: Columns
    x: Columns
    weights: Aligned
    descriptions: Sequence[str]  # of the lag and the error weights
    name: str
    labels: Mapping[str, Any]
    shapes: Any
    sources: Sequence[str]

    def report(self, findings: Findings, notes: Sequence[str], **fields: Any) -> Report:
        """A report with everything that does not depend on the kind of tests."""
        import pandas as pd

        lag, error = self.weights.lag[0], self.weights.error[0]
        warnings = [str(note) for note in dict.fromkeys(n for n in notes if isinstance(n, Caution))]
        facts, lines = zip(
            *(self._describe(side) for side in (0, 1)[: 1 + (lag is not error)]), strict=True
        )
        w = later(lambda: as_libpysal(lag.matrix, lag.labels))
        defaults = {
            "formula": self.formula,
            "n": len(self.y.values),
            "w": w,
            "w_error": w if lag is error else later(lambda: as_libpysal(error.matrix, lag.labels)),
            "y": later(lambda: pd.Series(self.y.values[:, 0], name=self.y.names[0])),
            "x": later(lambda: pd.DataFrame(self.x.values, columns=self.x.names)),
            "notes": list(dict.fromkeys(map(str, notes))),
            "warnings": warnings,
            "findings": findings | {"Weights": " For the errors: ".join(lines)},
            "reading": as_reading(findings, warnings),
            "weights": facts[0],
            "links": lag.matrix,
            "sources": self.sources,
        }
        return Report(**defaults | fields)

    def _describe(self, side: int) -> tuple[dict[str, float], str]:
        weights = (self.weights.error if side else self.weights.lag)[0]
        counts = np.diff(weights.matrix.indptr)
        components = int(csgraph.connected_components(weights.matrix, connection="weak")[0])
        facts = {
            "links": int(counts.sum()),
            "islands": len(weights.islands),
            "components": components,
        }
        line = (
            f"{self.descriptions[side]}, {'' if weights.standardized else 'not '}row-standardised: "
            f"{counted(facts['links'], 'link')}, {counts.mean():,.1f} neighbours a unit "
            f"({counts.min():,} to {counts.max():,}), {counted(facts['islands'], 'island')}, "
            f"{counted(components, 'component')}."
        )
        return {**facts, "mean_neighbors": float(counts.mean())}, line

    def row_table(self, values: Mapping[str, Array]) -> Any:
        import geopandas as gpd
        import pandas as pd

        table = pd.DataFrame({**self.labels, **values})
        return table if self.shapes is None else gpd.GeoDataFrame(table, geometry=self.shapes.array)
