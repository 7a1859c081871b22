"""Seeds, workers and progress bars for long runs."""

import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache
from itertools import islice
from numbers import Integral
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .errors import InputError, check_count, counted, option

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
FORECAST_AFTER, START_UP, LONG_RUN = 2.0, 15.0, 60.0  # seconds
Task = TypeVar("Task")
Result = TypeVar("Result")


def fixed_seed(seed: Seed) -> int:
    """The integer that stands for a seed, so that a result can state how to repeat it."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**32))
    check_count("seed", seed)
    return int(seed)


def check_jobs(n_jobs: object) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(
            f"{option('n_jobs', n_jobs)} is not a number of workers; give 1, 2, ... or -1."
        )


def progress_bar(total: int, label: str, progress: bool | None) -> Any:
    """A bar on stderr. By default it shows after a second, on a terminal or in a notebook."""
    from tqdm import tqdm

    shown = _watched() if progress is None else progress
    return tqdm(total=total, desc=label, disable=not shown, delay=0 if progress else 1, leave=False)


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Forecast:
    """Says once, where no bar shows, that a run will take minutes."""

    def __init__(self, total: int, label: str, progress: bool | None) -> None:
        self._total, self._label, self._done, self._start = total, label, 0, time.monotonic()
        self._silent = progress is not None or _watched() or sys.stderr is None
        self._untimed = 0

    def update(self, amount: int) -> None:
        self._done += amount
        spent = time.monotonic() - self._start
        if self._done == amount and spent < START_UP:
            # The first result took mostly the workers' imports, so the clock starts again.
            self._untimed, self._start = amount, self._start + spent
            return
        left = spent * (self._total - self._done) / (self._done - self._untimed)
        if not self._silent and spent > FORECAST_AFTER and left > LONG_RUN:
            self._silent = True
            minutes = counted(math.ceil(left / 60), "minute")
            print(
                f"esda-opg: the {self._label} will take about {minutes}.",
                file=sys.stderr,
                flush=True,
            )


def run_tasks(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    sizes: Sequence[int],
    label: str,
    n_jobs: int | None,
    progress: bool | None,
) -> list[Result]:
    """Run tasks through joblib's active backend and return their results in order."""
    from joblib import delayed, effective_n_jobs

    if effective_n_jobs(n_jobs) == 1:
        outputs = (_on_one_thread(work, task) for task in tasks)
    else:
        calls = (delayed(_on_one_thread)(work, task) for task in tasks)
        with _interrupts_ignored():
            outputs = _as_they_finish(calls, n_jobs)
    results, forecast = [], Forecast(sum(sizes), label, progress)
    # Closing the generator stops the workers when Ctrl-C interrupts the loop.
    with progress_bar(sum(sizes), label, progress) as bar, closing(outputs):
        for result, size in zip(outputs, sizes, strict=True):
            results.append(result)
            bar.update(size)
            forecast.update(size)
    return results


def run_in_threads(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    label: str,
    n_jobs: int | None,
    progress: bool | None,
) -> list[Result]:
    """For a few long tasks on shared data, whose sparse products release the interpreter."""
    from joblib import Parallel, delayed

    parallel = Parallel(n_jobs=n_jobs, backend="threading", return_as="generator")
    results = []
    with progress_bar(len(tasks), label, progress) as bar:
        for result in parallel(delayed(work)(task) for task in tasks):
            results.append(result)
            bar.update()
    return results


def _as_they_finish(calls: Iterator[Any], n_jobs: int | None) -> Generator[Any, None, None]:
    from joblib import Parallel, effective_n_jobs

    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # this backend returns only whole lists, so it gets a few tasks at a time
        return _in_batches(Parallel(n_jobs=n_jobs), calls, 8 * effective_n_jobs(n_jobs))
    return parallel(calls)


def _in_batches(parallel: Any, calls: Iterator[Any], size: int) -> Generator[Any, None, None]:
    with parallel:
        while batch := list(islice(calls, size)):
            yield from parallel(batch)


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """Workers started here inherit this, and leave Ctrl-C to us instead of printing tracebacks."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _on_one_thread(work: Callable[[Task], Result], task: Task) -> Result:
    _reuse_freed_memory()
    # Threaded BLAS is slower on these small products and rounds differently per thread count.
    with _thread_pools().limit(limits=1, user_api="blas"):
        return work(task)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@cache
def _reuse_freed_memory() -> None:
    """Free one untouched array of 32 MB, before the first bootstrap or simulation only.

    After any such array is freed, glibc keeps smaller freed blocks instead of returning each to
    the kernel. Draws allocate thousands of them, and the page faults otherwise triple their time.
    """
    np.empty(4_000_000)
