"""The parts of a report that its views share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ...results import formats
from ...results.statistic import SpatialFit

if TYPE_CHECKING:
    from ..report import Report


def title(report: "Report") -> str:
    return f"{report.formula} (n = {report.n:,})"


def opening(report: "Report") -> Mapping[str, str]:
    """A report stored by the first release has only its reading."""
    return report.findings or {"Reading": report.reading}


def tables(report: "Report") -> dict[str, Any]:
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
