"""The report as plain text and as LaTeX."""

from typing import TYPE_CHECKING

from ...results import formats
from ...results.escaping import one_line
from .content import cells, coefficient_cells, opening, tables, title

if TYPE_CHECKING:
    from ..report import Report

INDENT = 11
CODE = ("Fit next", "Or fit", "In Python")  # findings that stay on one line, to be copied


def as_text(report: "Report") -> str:
    lines = [formats.wrapped(title(report), "READING".ljust(INDENT)), "-" * formats.WIDTH]
    lines += [formats.wrapped(warning, "WARNING".ljust(INDENT)) for warning in report.warnings]
    for heading, text in opening(report).items():
        is_code = heading in CODE and text.endswith(")")
        lead = heading.ljust(INDENT)
        lines.append(lead + one_line(text) if is_code else formats.wrapped(text, lead))
    parts = ["\n".join(lines), report.summary]
    if choice := report.choice:
        shown = _unwrapped("".join(parts))
        unseen = [note for note in choice.notes if _unwrapped(note) not in shown]
        notes = [formats.wrapped(note, "Note: ") for note in unseen]
        table = formats.text_table(choice.cells())
        parts.append("\n".join(["THE MODELS COMPARED (lowest score first)", table, *notes]))
    for name, frame in tables(report).items():
        parts.append(f"{name.replace('_', ' ').upper()}\n{formats.text_table(cells(frame))}")
    return "\n\n".join(parts) + "\n"


def _unwrapped(text: str) -> str:
    return "".join(text.split())


def as_latex(report: "Report") -> str:
    grids = [cells(table) for table in tables(report).values()]
    grids += [report.choice.cells()] if report.choice else []
    grids += [coefficient_cells(report.estimates)] if report.estimates else []
    parts = [
        formats.latex_paragraphs([f"Model: {title(report)}"]),
        formats.as_latex(report.statistics, report.notes),
        *map(formats.latex_table, grids),
        formats.latex_paragraphs([report.reading]),
    ]
    return "\n\n".join(part.strip() for part in parts) + "\n"
