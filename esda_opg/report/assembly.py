"""Putting a report together, with its dear parts left until they are read."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from ..diagnostics.suite import Suite
from ..engine.arrays import Array
from ..errors import Caution, counted
from ..inputs.model_data import ModelData
from ..inputs.weights.objects import Weights, as_libpysal
from ..plugin import layout, view
from ..results import formats
from ..results.estimates import Estimates
from ..results.statistic import SpatialFit
from .opening import IN_WORDS
from .reading import CODE, Findings, as_reading
from .report import Report
from .views.content import coefficient_cells


class Parts:
    """The dear parts of a report. Each kind of report overrides those that it has."""

    def __init__(self, data: ModelData) -> None:
        self.data = data

    def model(self) -> Any:
        """spreg's least-squares fit with our tests in its summary, or None."""

    def summary(self, report: Report) -> str:
        return report.model.summary

    def values_by_row(self) -> Mapping[str, Array]:
        return {}


class LazyReport(Report):
    """A report that makes spreg's fit, the libpysal weights and the map on first use."""

    _parts: Parts

    def __init__(self, **known: Any) -> None:
        self.__setstate__(known)

    @cached_property
    def model(self) -> Any:
        return self._parts.model()

    @cached_property
    def summary(self) -> str:
        return self._parts.summary(self)

    @cached_property
    def w(self) -> Any:
        lag = self._parts.data.weights.lag[0]
        return as_libpysal(lag.matrix, lag.labels)

    @cached_property
    def w_error(self) -> Any:
        (lag,), (error,), _ = self._parts.data.weights
        return self.w if error is lag else as_libpysal(error.matrix, lag.labels)

    @cached_property
    def rows(self) -> Any:
        import geopandas as gpd
        import pandas as pd

        data, fit = self._parts.data, self.estimates
        values = {**data.labels, **self._parts.values_by_row()}
        if isinstance(fit, Estimates):
            values |= {
                "model_residual": fit.residuals.to_numpy(),
                "model_fitted": fit.fitted.to_numpy(),
            }
            values |= {"smooth": fit.smooth.values.to_numpy()} if fit.smooth else {}
        table = pd.DataFrame(values | predictions(fit, data.labels["row"] - 1))
        return table if data.shapes is None else gpd.GeoDataFrame(table, geometry=data.shapes.array)

    @cached_property
    def dropped(self) -> Any:
        table = self._parts.data.dropped
        return (
            None
            if table is None
            else table.assign(**predictions(self.estimates, table["row"].to_numpy() - 1))
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """It is stored as a plain report, whole."""
        return Report, tuple(getattr(self, own.name) for own in fields(self))


def assemble(parts: Parts, findings: Findings, notes: Sequence[str], **known: Any) -> Report:
    """Add to the ``known`` fields those that do not depend on the kind of report."""
    import pandas as pd

    data = parts.data
    (lag,), (error,), _ = data.weights
    warnings = list(dict.fromkeys(str(note) for note in notes if isinstance(note, Caution)))
    facts, line = _describe(lag, data.descriptions[0])
    if error is not lag:
        line += f" For the errors: {_describe(error, data.descriptions[1])[1]}"
    findings = findings | {"Weights": line}
    last = {key: findings.pop(key) for key in (IN_WORDS, CODE) if key in findings}
    findings |= last
    common = {
        "formula": data.formula,
        "n": len(data.y.values),
        "y": pd.Series(data.y.values[:, 0], name=data.y.names[0]),
        "x": pd.DataFrame(data.x.values, columns=data.x.names, copy=False),
        "notes": list(dict.fromkeys(map(str, notes))),
        "warnings": warnings,
        "findings": findings,
        "reading": as_reading(findings, warnings),
        "weights": facts,
        "links": lag.matrix,
        "sources": data.sources,
    }
    return LazyReport(**common | known, _parts=parts)


def _describe(weights: Weights, description: str) -> tuple[dict[str, float], str]:
    counts = np.diff(weights.matrix.indptr)
    components = int(csgraph.connected_components(weights.matrix, connection="weak")[0])
    facts = {"links": int(counts.sum()), "islands": len(weights.islands), "components": components}
    line = (
        f"{description}, {'' if weights.standardized else 'not '}row-standardised: "
        f"{counted(facts['links'], 'link')}, {counts.mean():,.1f} neighbours a unit "
        f"({counts.min():,} to {counts.max():,}), {counted(facts['islands'], 'island')}, "
        f"{counted(components, 'component')}."
    )
    return {**facts, "mean_neighbors": float(counts.mean())}, line


def predictions(fit: Any, rows: Array) -> dict[str, Array]:
    """The map's columns that come from the model, for these rows of the user's table."""
    if not isinstance(fit, Estimates):
        return {}
    return {
        "trend": fit.predict().to_numpy()[rows],
        "predicted": fit.predict(kind="neighbors").to_numpy()[rows],
    }


def tests_alone(slopes: SpatialFit | None, title: str, suite: Suite) -> str:
    """A summary for the models that spreg cannot fit."""
    table = formats.text_table(coefficient_cells(slopes), 1) if slopes else ""
    notes = layout.note_lines(view.remarks(suite), latex=False)
    return f"{title}\n{table}\n{view.all_blocks(suite)}{notes}".rstrip()
