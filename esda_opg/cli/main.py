"""Running a command: where output goes, and how failures end."""

import io
import os
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from ..errors import InputError
from ..report.report import SUFFIXES, write_whole
from ..results.escaping import one_line
from . import commands
from .parser import build_parser

_COMMANDS = {
    "diagnose": commands.run_diagnose,
    "election": commands.run_election,
    "simulate": commands.run_simulate,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0, with 2 for bad input, or with 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a name's letters
    try:
        args = build_parser().parse_args(argv)
        _check_output(args)
        with redirect_stdout(sys.stderr), _cluster(vars(args).get("scheduler")):
            text, notes = _COMMANDS[args.command](args)
        for note in notes:
            print(f"note: {one_line(note)}", file=sys.stderr)
        if args.output:
            write_whole(args.output, text)
        else:
            print(text, end="", flush=True)
    except BrokenPipeError:  # as from `| head`; keep Python's last flush quiet too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError) as error:
        print(f"esda-opg: error: {one_line(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("esda-opg: interrupted; nothing was written.", file=sys.stderr)
        return 130
    return 0


def _check_output(args: Namespace) -> None:
    """Settle the format, and find a bad path before a long run instead of after it."""
    target = Path(args.output or "")
    args.format = args.format or SUFFIXES.get(target.suffix.lower(), "text")
    if not args.output:
        return
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: the folder {target.parent} does not exist.")
    sources = (vars(args).get(name) for name in ("file", "weights", "weights_error", "data"))
    if target.resolve() in [Path(source).resolve() for source in sources if source]:
        raise InputError(f"--output would overwrite the input {target}; choose another name.")


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'.") from None
    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}).") from error
    with client, parallel_config(backend="dask"):
        yield
