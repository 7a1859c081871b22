"""The report as plain text and as LaTeX."""

from ...results import formats
from ...results.estimates import TABLES
from ...results.formats import one_line
from ...results.tables import Table
from ..opening import IN_WORDS
from ..reading import CODE
from .content import (
    Contents,
    brief,
    cells,
    coefficient_cells,
    comparison_cells,
    fitted,
    opening,
    tables,
    title,
)

INDENT = 11
# Findings that stay on their lines, to be copied. The last two are in stored reports.
CALLS = (CODE, "Fit next", "Or fit")


def as_text(report: Contents) -> str:
    findings, fit = dict(opening(report)), fitted(report)
    closing = [
        _finding(key, findings.pop(key)) for key in (IN_WORDS, CODE) if fit and key in findings
    ]
    lines = [formats.wrapped(title(report), "READING".ljust(INDENT)), "-" * formats.WIDTH]
    lines += [_finding("WARNING", warning) for warning in report.warnings]
    lines += [_finding(heading, text) for heading, text in findings.items()]
    parts = ["\n".join(lines)]
    if fit:
        parts.append(f"{_table(Table(fit), 1)}\n{formats.wrapped(fit.fit_line)}")
        parts += [_table(Table(fit, "impacts"), 2), "\n".join(closing)]
    for name, frame in tables(report).items():
        parts.append(f"{name.replace('_', ' ').upper()}\n{_in_blocks(cells(frame))}")
    if report.choice:
        table = formats.text_table(comparison_cells(report))
        parts.append(f"THE MODELS COMPARED (lowest score first)\n{table}")
    shown = _unwrapped("".join(parts) + report.summary)
    unseen = [note for note in report.notes if _unwrapped(note) not in shown]
    notes = "\n".join(formats.wrapped(note, "Note: ") for note in unseen)
    return "\n\n".join(filter(None, [*parts, notes, report.summary])) + "\n"


def _finding(heading: str, text: str) -> str:
    lead = heading.ljust(INDENT)
    if heading in CALLS and text.endswith(")"):
        return lead + ("\n" + " " * INDENT).join(map(one_line, text.split("\n")))
    return formats.wrapped(text, lead)


def _in_blocks(rows: list[list[str]]) -> str:
    """A wide table as several, which each repeat its first column."""
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    blocks = [[0]]
    for j in range(1, len(widths)):
        if sum(widths[i] for i in [*blocks[-1], j]) > formats.WIDTH + 2 and len(blocks[-1]) > 1:
            blocks.append([0])
        blocks[-1].append(j)
    tables = ([[row[j] for j in block] for row in rows] for block in blocks)
    return "\n\n".join(formats.text_table(table, 1) for table in tables)


def _table(table: Table, left: int) -> str:
    rows, omitted = brief(table)
    return "\n".join(filter(None, [table.caption, formats.text_table(rows, left), omitted]))


def _unwrapped(text: str) -> str:
    return "".join(text.split())


def as_latex(report: Contents) -> str:
    grids = [cells(table) for table in tables(report).values()]
    grids += [comparison_cells(report)] if report.choice else []
    fit = fitted(report)
    if report.estimates and not fit:
        grids.append(coefficient_cells(report.estimates))
    parts = [
        formats.latex_paragraphs([f"Model: {title(report)}"]),
        *(
            [
                formats.latex_table(Table(fit, kind).cells(), left)
                for left, kind in enumerate(TABLES, 1)
            ]
            if fit
            else []
        ),
        formats.as_latex(report.statistics, report.notes),
        *map(formats.latex_table, grids),
        formats.latex_paragraphs([report.reading]),
    ]
    return "\n\n".join(part.strip() for part in parts) + "\n"
