"""Quadratic forms in dense matrices known only by their action, swept in blocks of columns."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..parallel import Forecast, progress_bar
from .arrays import Array, Operator, Sparse, column_dot, probe_stream, symmetric_action

SWEEP_ELEMENTS = 250_000
EXACT_UNITS = 5000  # above this a sweep of every column takes too long
PROBES = 256  # at least
MOST_STEPS = 8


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


class ProbedForms(ImplicitForms):
    """The same from a few columns, for matrices whose entries fade with distance in links.

    Units that lie far apart share a column, each with a random sign. An entry of the image is
    credited to the nearest unit of its column. The method is our own.
    """

    def __init__(
        self,
        operators: Sequence[Operator],
        u: Array,
        links: Sparse,
        probes: int,
        progress: bool | None,
    ) -> None:
        n, count, rng = len(u), len(operators), probe_stream()
        self._operators, self._u, self.count = operators, u, count
        self.diagonals, self._lower = np.zeros((2, count, n, 1))
        self._traces = np.zeros((count, count, n))
        slots, signs = _spread_slots(links, probes, rng), rng.choice([-1.0, 1.0], n)
        with progress_bar(n, "traces", progress) as bar:
            for block, units, places in unit_blocks(slots):
                owners = np.column_stack(
                    [_nearest(links, units[places == j]) for j in range(block.shape[1])]
                )
                self._credit(block * signs[:, None], units, places, owners, signs)
                bar.update(len(units))
        for lower, diagonal, operator in zip(self._lower, self.diagonals, operators, strict=True):
            # The score itself needs no probes, so its parts are made to sum to it.
            lower += u * np.vdot(u, operator @ u - diagonal * u - lower) / np.vdot(u, u)

    def _credit(
        self, block: Array, units: Array, places: Array, owners: Array, signs: Array
    ) -> None:
        n, columns = len(block), [operator @ block for operator in self._operators]
        earlier = np.where(owners < np.arange(n)[:, None], (signs * self._u[:, 0])[owners], 0)
        for a, operator in enumerate(self._operators):
            both = columns[a] + operator.T @ block
            self.diagonals[a, units, 0] = columns[a][units, places] * signs[units]
            both[units, places] = 0
            self._lower[a, :, 0] += np.einsum("ib,ib->i", both, earlier)
            for c, other in enumerate(columns):
                self._traces[a, c] += np.bincount(owners.ravel(), (both * other).ravel(), n)


def probes_for(strength: float) -> int:
    """Entries fade more slowly as a coefficient nears one, so units must then lie further apart."""
    return round(PROBES * max(1, strength / max(1 - strength, 1e-6) / 2))


def _spread_slots(links: Sparse, count: int, rng: np.random.Generator) -> Array:
    """A random column for each unit, drawn again until no unit around it has the same."""
    n = links.shape[0]
    step = near = sparse.csr_array(links + sparse.eye_array(n), dtype=bool)
    for _ in range(MOST_STEPS):
        if near.nnz * min(step.nnz / n, 2) > n * min(count, 2 * PROBES) / 3:
            break
        near = near @ step
    slots, drawn = rng.permutation(n) % count, np.arange(n)
    for _ in range(30):
        pairs = near[drawn].tocoo()
        own = drawn[pairs.row]
        drawn = np.unique(
            np.maximum(own, pairs.col)[(slots[own] == slots[pairs.col]) & (own != pairs.col)]
        )
        slots[drawn] = rng.integers(count, size=len(drawn))
    return slots


def _nearest(links: Sparse, units: Array) -> Array:
    """For every unit, the nearest of these.

    One that reaches none keeps itself, and has no entry.
    """
    n = links.shape[0]
    # A search from an added root, which is linked to them all, is far quicker than Dijkstra's.
    indices, pointers = (
        np.append(links.indices, units.astype(np.int32)),
        np.append(links.indptr, links.nnz + len(units)),
    )
    rooted = sparse.csr_array(
        (np.ones(len(indices)), indices, pointers.astype(np.int32)), (n + 1, n + 1)
    )
    parents = csgraph.breadth_first_order(rooted, n)[1][:n]
    owners = np.where((parents < 0) | (parents == n), np.arange(n), parents)
    while not np.array_equal(further := owners[owners], owners):
        owners = further
    return owners
