"""What the views read of a report, and the tables that they share."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from ...results import formats
from ...results.choice import ModelChoice
from ...results.diagnostics import Diagnostics
from ...results.statistic import SpatialFit, Statistic


class Content(Protocol):
    """A report. The views know only this, so that the report can use them."""

    @property
    def formula(self) -> str: ...
    @property
    def n(self) -> int: ...
    @property
    def tests(self) -> Mapping[str, Diagnostics]: ...
    @property
    def statistics(self) -> list[Statistic]: ...
    @property
    def choice(self) -> ModelChoice | None: ...
    @property
    def estimates(self) -> SpatialFit | None: ...
    @property
    def findings(self) -> Mapping[str, str]: ...
    @property
    def warnings(self) -> Sequence[str]: ...
    def __getattribute__(self, name: str) -> Any: ...


def title(report: Content) -> str:
    return f"{report.formula} (n = {report.n:,})"


def opening(report: Content) -> Mapping[str, str]:
    """A report stored by the first release has only its reading."""
    return report.findings or {"Reading": report.reading}


def tables(report: Content) -> dict[str, Any]:
    return {
        **report.tables,
        **({} if report.size_check is None else {"size_check": report.size_check}),
    }


def cells(table: Any) -> list[list[str]]:
    rows = table.map(lambda cell: f"{cell:.3f}" if isinstance(cell, float) else str(cell))
    return [list(table.columns), *rows.to_numpy().tolist()]


def coefficient_cells(fit: SpatialFit) -> list[list[str]]:
    rows = [["variable", "estimate", "standard error", "z", "p-value"]]
    for name, estimate, error, z, pvalue in fit.to_frame().itertuples():
        known = [f"{error:.4g}", f"{z:.2f}", formats.pvalue_text(pvalue)] if error > 0 else [""] * 3
        rows.append([name, f"{estimate:.4g}", *known])
    return rows
