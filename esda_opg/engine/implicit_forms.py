"""Quadratic forms in dense matrices known only by their action, swept in blocks of columns."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..parallel import Forecast, progress_bar
from .arrays import Array, Operator, column_dot, symmetric_action

SWEEP_ELEMENTS = 250_000


def unit_blocks(slots: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Blocks of unit vectors, with the rows and the columns of their ones.

    Units that share a slot share a column. That is sound when the matrices never join them, as
    with members of different groups, and it cuts a sweep to the size of the largest group.
    """
    n, count = len(slots), int(slots.max()) + 1
    width = max(SWEEP_ELEMENTS // n, min(32, 32 * SWEEP_ELEMENTS // n), 1)

    for start in range(0, count, width):
        rows = np.flatnonzero((slots >= start) & (slots < start + width))
        columns = slots[rows] - start
        block = np.zeros((n, min(width, count - start)))
        block[rows, columns] = 1
        yield block, rows, columns


def swept_diagonal(operator: Operator, n: int) -> Array:
    blocks = unit_blocks(np.arange(n))
    return np.concatenate([(operator @ block)[rows, columns] for block, rows, columns in blocks])


def swept_gram(operators: Sequence[Operator], slots: Array) -> tuple[Array, Array]:
    """The diagonals, and half the Frobenius products of the symmetrised matrices."""
    diagonals = np.zeros((len(operators), len(slots)))
    gram = np.zeros((len(operators), len(operators)))
    for block, rows, columns in unit_blocks(slots):
        both = np.stack([symmetric_action(operator, block) for operator in operators])
        diagonals[:, rows] = both[:, rows, columns] / 2
        flat = both.reshape(len(operators), -1)
        gram += flat @ flat.T / 2
    return diagonals, gram


class ImplicitForms:
    """What the engine needs of some operators for one residual vector, from a single sweep."""

    def __init__(self, operators: Sequence[Operator], u: Array, progress: bool | None) -> None:
        n, count = len(u), len(operators)
        self._operators, self._u, self.count = operators, u, count
        self.diagonals = np.empty((count, n, 1))
        self._lower = np.empty((count, n, 1))
        self._traces = np.empty((count, count, n))
        forecast = Forecast(n, "conditional test", progress)
        with progress_bar(n, "traces", progress) as bar:
            for block, units, places in unit_blocks(np.arange(n)):
                self._absorb(block, units, places)
                bar.update(len(units))
                forecast.update(len(units))

    def _absorb(self, block: Array, units: Array, places: Array) -> None:
        start, stop = units[0], units[-1] + 1
        columns = [operator @ block for operator in self._operators]
        for a, operator in enumerate(self._operators):
            rows = columns[a].T if len(units) == len(block) else operator.T @ block
            both = columns[a] + rows
            self.diagonals[a, units, 0] = columns[a][units, places]
            both[units, places] = 0
            self._lower[a, units] = both[:start].T @ self._u[:start]
            self._lower[a, units] += np.triu(both[start:stop]).T @ self._u[start:stop]
            for c, other in enumerate(columns):
                self._traces[a, c, units] = column_dot(both, other)

    def lower(self, a: int, u: Array) -> Array:
        if u is not self._u:
            raise ValueError("a sweep serves only the residuals it was made with")
        return self._lower[a]

    def trace(self, a: int, c: int, v: Array) -> Array:
        return self._traces[a, c] @ v

    def overlaps(self, v: Array) -> Array:
        raise NotImplementedError("unequal variances in closed form would need a second sweep")

    def symmetric(self, a: int, block: Array, lower: Array | None = None) -> Array:
        return symmetric_action(self._operators[a], block)
