"""The parts of a report that its views share."""

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ...results import formats
from ...results.choice import standing
from ...results.estimates import Estimates
from ...results.statistic import SpatialFit
from ...results.tables import Table

if TYPE_CHECKING:
    from ..report import Report


COEFFICIENT_KEYS = ["estimate", "se", "z", "pvalue"]
MOST_LEVELS = 12
SMALL_REPORT = 30_000  # rows times regressors


def title(report: "Report") -> str:
    return f"{report.formula} (n = {report.n:,})"


def opening(report: "Report") -> Mapping[str, str]:
    """A report stored by the first release has only its reading."""
    return report.findings or {"Reading": report.reading}


def fitted(report: "Report") -> Estimates | None:
    """The estimates, unless they are only those of least squares or were stored by version 0.2."""
    return report.estimates if isinstance(report.estimates, Estimates) else None


def tables(report: "Report") -> dict[str, Any]:
    found = dict(report.tables)
    if report.choice and report.choice.weights_table is not None:
        found["weights_compared"] = report.choice.weights_table.reset_index()
    return found if report.size_check is None else found | {"size_check": report.size_check}


def brief(table: Table) -> tuple[list[list[str]], str]:
    """A table's cells without the rows of a category with many levels, and a line that says so."""
    header, *rows = table.cells()
    stems = Counter(name.split("[")[0] for name in {row[0] for row in rows})
    kept = [row for row in rows if stems[row[0].split("[")[0]] <= MOST_LEVELS]
    if len(kept) == len(rows):
        return [header, *rows], ""
    return (
        [header, *kept],
        f"{len(rows) - len(kept):,} rows of dummies are left out here; the saved tables and JSON "
        "have them.",
    )


def comparison_cells(report: "Report") -> list[list[str]]:
    """The models compared. A large report fits and tests only those that its opening names."""
    choice, verdict = report.choice, report.verdict
    assert choice is not None
    if verdict is None:
        return choice.cells()
    places = {verdict.best: "best"} | dict.fromkeys(
        verdict.close + verdict.close_but_rejected, "close"
    )
    if report.n * len(report.x.columns) <= SMALL_REPORT:
        rows = choice.cells()
        rejected = {
            *verdict.rejected,
            *(name for name in choice.scores if name not in choice.adequate),
        }
    else:
        rows = [
            ["model", "verdict", "score"],
            *([name, "", f"{score:.1f}"] for name, score in choice.scores.items()),
        ]
        rejected = set(verdict.rejected)
    for row in rows[1:]:
        row[1] = standing(places.get(row[0], ""), row[0] in rejected)
        if "p-value" in rows[0] and row[0] in rejected and row[0] in choice.adequate:
            row[1] += " by another test"
    return rows


def cells(table: Any) -> list[list[str]]:
    def text(cell: Any) -> str:
        if not isinstance(cell, float):
            return str(cell)
        return f"{cell:.3f}" if abs(cell) >= 0.01 or not cell else formats.number(cell, 2)

    rows = table.map(text)
    return [list(table.columns), *rows.to_numpy().tolist()]


def coefficient_cells(fit: SpatialFit) -> list[list[str]]:
    rows = [["variable", "estimate", "standard error", "z", "p-value"]]
    for name, estimate, error, z, pvalue in fit.to_frame()[COEFFICIENT_KEYS].itertuples():
        known = [f"{error:.4g}", f"{z:.2f}", formats.pvalue_text(pvalue)] if error > 0 else [""] * 3
        rows.append([name, f"{estimate:.4g}", *known])
    return rows
