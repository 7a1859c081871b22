"""What each subcommand does. Each returns its output and the notes that belong on stderr."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from ..datasets import election
from ..errors import InputError
from ..parallel import fixed_seed
from ..report.diagnose import diagnose
from ..report.report import Report
from ..results.formats import as_csv, reasons, strict_json
from ..simulation.designs import DESIGNS, run_design


def run_diagnose(args: Namespace) -> tuple[str, list[str]]:
    from ..inputs.files import read_data

    if bool(args.formula) == bool(args.y) or (args.formula and args.x):
        raise InputError("Give either --y with --x, or --formula.")
    labels = [name for name in (args.id, args.groups) if name]
    reading = _given(args, "layer", "encoding", "delimiter", "decimal")
    data, notes = read_data(args.file, labels=labels, **reading)
    report = diagnose(
        data,
        args.formula or (args.y, args.x or ()),
        args.weights,
        w_error=args.weights_error,
        ids=args.id,
        standardize=not args.no_standardize,
        name=Path(args.file).name,
        notes=notes,
        **_given(args, "coords", "crs", "gwt_values", "missing", "methods", "conditional"),
        **_given(
            args,
            "size_check",
            "error_components",
            "groups",
            "contextual",
            "framework",
            "alternative",
        ),
        **_given(args, "bootstrap", "scheme", "residuals", "seed", "n_jobs"),
    )
    return _rendered(report, args.format)


def run_election(args: Namespace) -> tuple[str, list[str]]:
    from ..report.election import election_report

    return _rendered(election_report(election(args.data, download=args.download)), args.format)


def run_simulate(args: Namespace) -> tuple[str, list[str]]:
    seed = fixed_seed(args.seed)
    changes = _given(args, "reps", "bootstrap", "scheme", "residuals", "n_jobs", "methods", "case")
    table = run_design(args.design, args.data, seed, **changes)
    if args.format == "json":
        run = {"design": args.design, "reps": args.reps, "seed": seed}
        return strict_json(run | {"rates": table.to_dict("records")}), []
    counted = DESIGNS[args.design].get("counts", "rejections at 5%")
    heading = f"Design {args.design}: {counted} in {args.reps:,} replications, seed {seed}."
    if args.format == "csv":
        return as_csv(table), [heading]
    shown = table.drop(columns=["family", "level", "reps"]).astype({"lag": str, "error": str})
    return f"{heading}\n{shown.to_string(index=False, float_format='{:.3f}'.format)}\n", []


def _given(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: vars(args)[name] for name in names if vars(args)[name] is not None}


def _rendered(report: Report, format: str) -> tuple[str, list[str]]:
    # A CSV table has no place for notes, and they must not get lost.
    aside = [*report.notes, *reasons(report.statistics)] if format == "csv" else []
    return report.render(format), aside
