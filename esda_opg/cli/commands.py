"""What each subcommand does."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..datasets import election
from ..errors import InputError
from ..inputs.tables.api import read_data
from ..parallel import fixed_seed
from ..report.diagnose import diagnose
from ..report.report import Report
from ..results.formats import as_csv, reasons, strict_json
from ..results.output import MAP_FORMATS
from ..simulation.designs import DESIGNS, run_design

_READING = ("layer", "encoding", "delimiter", "decimal", "join", "join_id")
_WEIGHTS = ("coords", "crs", "gwt_values", "snap", "subset_weights", "missing", "panel", "effects")
_TESTS = ("methods", "conditional", "size_check", "error_components", "choose", "lagged")
_NETWORKS = ("groups", "contextual", "framework", "all_contextual", "instruments")
_DRAWS = ("bootstrap", "scheme", "residuals", "seed", "n_jobs", "alternative")


@dataclass(frozen=True)
class Result:
    """Only what the chosen output needs is worked out. ``aside`` belongs on stderr."""

    text: Callable[[], str]
    aside: Sequence[str] = ()
    rows: Callable[[], Any] = lambda: None


def run_diagnose(args: Namespace) -> Result:
    if bool(args.formula) == bool(args.y) or (args.formula and args.x):
        raise InputError("Give either --y with --x, or --formula.")
    if args.join_id and not args.join:
        raise InputError("--join-id names a column of the table in --join; give that too.")
    keys = {"ids": args.id} if args.id else {}
    reading = _given(args, *_READING) | keys | _given(args, "panel")
    data = read_data(args.file, labels=[args.groups], **reading)
    weights = {"w": args.weights, "w_error": args.weights_error}
    model = (
        {name: value for name, value in weights.items() if value} | keys | _given(args, *_WEIGHTS)
    )
    if args.weights or args.weights_error or args.no_standardize:
        model["standardize"] = not args.no_standardize
    formula = args.formula or (args.y, args.x or [])
    tests = _given(args, *_TESTS, *_NETWORKS, *_DRAWS)
    report = diagnose(data, formula, name=Path(args.file).name, **model, **tests)
    model |= _given(args, "lagged")
    table = f"esda_opg.read_data({_listed([args.file], reading)})"
    call = f"esda_opg.diagnose({table}, {_listed([formula], model)})"
    return _rendered(_with_source(report, call), args.format)


def run_election(args: Namespace) -> Result:
    from ..report.election import election_report

    report = election_report(election(args.data, download=args.download))
    source = _listed([args.data] if args.data else [], {"download": True} if args.download else {})
    call = f"esda_opg.datasets.election({source})"  # which has y, x and w too
    return _rendered(_with_source(report, call), args.format)


def _listed(values: Sequence[Any], keywords: dict[str, Any]) -> str:
    return ", ".join([*map(repr, values), *(f"{key}={value!r}" for key, value in keywords.items())])


def _with_source(report: Report, call: str) -> Report:
    """Say where the ``report`` of the spreg call comes from."""
    findings = {}
    for heading, text in report.findings.items():
        if heading == "Fit next":
            findings["In Python"] = f"report = {call}"
        findings[heading] = text
    return report.changed(findings=findings)


def run_simulate(args: Namespace) -> Result:
    seed = fixed_seed(args.seed)
    changes = _given(args, "reps", "bootstrap", "scheme", "residuals", "n_jobs", "methods", "case")
    table = run_design(args.design, args.data, seed, **changes)
    if args.format == "json":
        run = {"design": args.design, "reps": args.reps, "seed": seed}
        return Result(lambda: strict_json(run | {"rates": table.to_dict("records")}))
    counted = DESIGNS[args.design].get("counts", "rejections at 5%")
    heading = f"Design {args.design}: {counted} in {args.reps:,} replications, seed {seed}."
    if args.format == "csv":
        return Result(lambda: as_csv(table), [f"note: {heading}"])
    shown = table.drop(columns=["family", "level", "reps"]).astype({"lag": str, "error": str})
    return Result(
        lambda: f"{heading}\n{shown.to_string(index=False, float_format='{:.3f}'.format)}\n"
    )


def _given(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: vars(args)[name] for name in names if vars(args)[name] is not None}


def _rendered(report: Report, format: str) -> Result:
    # A table or a map has no place for notes, and they must not get lost.
    notes = [*report.notes, *reasons(report.statistics)] if format in ("csv", *MAP_FORMATS) else []
    aside = [f"{'warning' if note in report.warnings else 'note'}: {note}" for note in notes]
    return Result(lambda: report.render(format), aside, lambda: report.rows)
