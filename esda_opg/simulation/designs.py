"""The papers' simulation designs, as arguments for ``simulate``.

Regressors and weights are drawn once, from a fixed stream; a run's seed draws only the errors.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..datasets.counties import per_capita_table, read_toolbox_file
from ..engine.arrays import Array
from ..errors import InputError, check_choice, check_count
from ..methods import methods_of
from ..parallel import Seed, fixed_seed
from . import networks
from .api import simulate

if TYPE_CHECKING:
    import pandas as pd

Cases: TypeAlias = Iterator[tuple[str, dict[str, Any]]]
TENTHS = [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
TOLEDO_TRACTS = 98


def dtg(rng: np.random.Generator, toledo: Path | None = None) -> Cases:
    """Doğan, Taşpınar and Güloğlu, Table 3. Random points stand in for Toledo without --data."""
    counties = per_capita_table()[["ln_income", "ln_homeownership"]]
    x = ((counties - counties.mean()) / counties.std()).to_numpy()[:TOLEDO_TRACTS]
    points = (
        rng.random((TOLEDO_TRACTS, 2)) if toledo is None else read_toolbox_file(toledo, 16)[:, 14:]
    )
    if len(points) != TOLEDO_TRACTS or not np.isfinite(points).all():
        raise InputError(f"{toledo} should hold the coordinates of {TOLEDO_TRACTS} Toledo tracts.")
    yield (
        "stand-in points" if toledo is None else "Toledo",
        {
            "w": networks.nearest(points, 5),
            "x": x,
            "constant": False,
            "lag": TENTHS,
            "error": TENTHS,
        }
        | {"methods": ("opg_het", "opg", "lm", "standardized")},
    )


def dt(rng: np.random.Generator) -> Cases:
    """Doğan and Taşpınar, Tables 1 and 3, n = 169."""
    x, grid = rng.standard_normal(169), [0.0, 0.1, 0.2, 0.5]
    shared = {"w": networks.lattice(13, 13, rng, rook=True), "x": x, "beta": (5, 1)}
    shared |= {"tests": "homoskedasticity", "methods": ("opg", "opg_full")}
    yield "equal variances", shared | {"lag": grid, "error": grid}
    yield "variance exp(x)", shared | {"variances": np.exp(x)}


def yang_layout(rows: int, columns: int, rng: np.random.Generator) -> tuple[dict[str, Any], Array]:
    """Queen and group weights with regressors that share a group part; variances by group size."""
    sizes = networks.group_sizes(rows * columns, rng)
    groups = networks.membership(sizes)
    shared, own = rng.standard_normal((len(sizes), 2)), rng.standard_normal((len(groups), 2))
    w = [networks.lattice(rows, columns, rng, rook=False), networks.complete_groups(sizes)]
    layout = {"w": w, "x": (2 * shared[groups] + own) / np.sqrt(5), "beta": (5, 1, 1)}
    return layout, sizes[groups] / sizes[groups].mean()


def yang(rng: np.random.Generator) -> Cases:
    """Yang, Table 1: sizes in SARAR(2,2), with the bootstrap."""
    for rows, columns in ((5, 10), (10, 20)):
        layout, variances = yang_layout(rows, columns, rng)
        for unequal, errors in product((False, True), ("normal", "lognormal")):
            yield (
                f"n={rows * columns} {errors} {'unequal' if unequal else 'equal'}",
                layout
                | {"errors": errors, "variances": variances if unequal else None}
                | {"methods": ("opg_het", "lm"), "bootstrap": 699},
            )


def yang_reduction(rng: np.random.Generator) -> Cases:
    """Yang's tests (b), (c) and (d) at n = 100, other effects at 0.6, unequal variances."""
    layout, variances = yang_layout(10, 10, rng)
    both = layout | {"variances": variances, "bootstrap": 99}
    first, strong = both | {"w": layout["w"][0]}, [(0.6, 0.0)]
    second_order = {"tests": "reduction", "drop_lag": 1, "drop_error": 1}
    yield "(b)", both | second_order | {"lag": strong, "error": strong}
    yield "(c)", first | {"tests": "conditional_lag", "error": 0.6}
    yield "(d)", first | {"tests": "conditional_error", "lag": 0.6}


def _classes(sizes: Array, rng: np.random.Generator) -> dict[str, Any]:
    w, x = networks.next_in_group(sizes, rng), rng.standard_normal((sizes.sum(), 2))
    return {"w": w, "groups": networks.membership(sizes), "x": x[:, 0], "contextual": x[:, 1]}


def dtb(rng: np.random.Generator) -> Cases:
    """Doğan, Taşpınar and Bera, Table 3 (DGP 1)."""
    # The paper's n varies, so its networks were redrawn; single draws differ a good deal.
    layouts = [_classes(rng.integers(10, 16, 60), rng) for _ in range(20)]
    for one in layouts:  # the table has no contextual test, so peers' traits are a plain regressor
        one["x"] = np.column_stack([one["x"], one["w"] @ one.pop("contextual")])
    shared = {"layouts": layouts, "beta": (1.2, 0.6)}
    shared |= {"tests": "network_conditional", "methods": ("ml", "gmm")}
    for name, errors in (("normal", "normal"), ("gamma", "chi2")):  # Gamma(1, 1) is χ²(2) / 2
        yield name, shared | {"errors": errors, "lag": TENTHS}
        yield name, shared | {"errors": errors, "error": TENTHS[1:]}


def dtb_het(rng: np.random.Generator) -> Cases:
    """That design with unequal variances, in small, middling and large groups."""
    for count, low, high in ((150, 4, 6), (60, 10, 15), (12, 10, 15), (5, 100, 100)):
        layout = _classes(rng.integers(low, high + 1, count), rng)
        spread = rng.lognormal(0, 0.4, count)[layout["groups"]] / np.diff(layout["w"].indptr)
        layout |= {"variances": np.exp(layout["x"]) * spread**2, "beta": (1.2, 0.0)}
        layout |= {"tests": "network", "methods": ("ml", "gmm", "het"), "error": [0.0, 0.2]}
        for errors in ("normal", "chi2"):
            yield f"{count} groups of {low}-{high} {errors}", layout | {"errors": errors}


def groups_het(rng: np.random.Generator) -> Cases:
    """20 fully linked groups of 2 to 18, error s.d. inverse to group size, no dependence."""
    sizes = networks.group_sizes(200, rng)
    deviations = 10 / sizes[networks.membership(sizes)]
    x = rng.standard_normal((200, 2))
    layout = {"w": networks.complete_groups(sizes), "x": x, "variances": deviations**2}
    yield "20 groups", layout | {"methods": methods_of("durbin")}


DESIGNS: dict[str, Callable[..., Cases]] = {
    "dtg": dtg,
    "dt": dt,
    "yang": yang,
    "yang-reduction": yang_reduction,
    "dtb": dtb,
    "dtb-het": dtb_het,
    "groups-het": groups_het,
}


def cases(name: str, data: str | Path | None = None) -> Cases:
    check_choice("design", name, DESIGNS)
    if data is not None and name != "dtg":
        raise InputError("Only the dtg design reads a data file; leave out --data.")
    return DESIGNS[name](np.random.default_rng(0), *([] if data is None else [Path(data)]))


def run_design(
    name: str, data: str | Path | None = None, seed: Seed = None, **changes: Any
) -> "pd.DataFrame":
    """Every case of a design in one table. ``changes`` override its arguments to ``simulate``."""
    import pandas as pd

    seed, tables = fixed_seed(seed), []
    for case, arguments in cases(name, data):
        tables.append(run_case(seed, **(arguments | changes)))
        tables[-1].insert(0, "case", case)
    return pd.concat(tables, ignore_index=True)


def run_case(
    seed: int, layouts: Sequence[dict[str, Any]] = (), reps: int = 1000, **arguments: Any
) -> "pd.DataFrame":
    """As ``simulate``, but the replications are shared out among any ``layouts``."""
    if not layouts:
        return simulate(**arguments, reps=reps, seed=seed)
    check_count("reps", reps, 1)
    seeds = np.random.SeedSequence(seed).spawn(len(layouts))
    shares = [len(range(i, reps, len(layouts))) for i in range(len(layouts))]
    runs = zip(layouts, shares, seeds, strict=True)
    tables = [simulate(**arguments, **one, reps=n, seed=own) for one, n, own in runs if n]
    valid = sum(table["reps"] for table in tables)
    rate = sum((table["rate"] * table["reps"]).fillna(0) for table in tables) / valid
    se = np.sqrt(rate * (1 - rate) / valid)
    return tables[0].assign(rate=rate, se=se, reps=valid, undefined=reps - valid)
