"""The entry points for simulation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ..bootstrap import Inference, Options
from ..engine.arrays import Array
from ..errors import InputError, check_choice, check_choices, check_count
from ..estimation.filters import FILTERS
from ..estimation.model import SpatialModel
from ..families.conditional import conditional
from ..families.network.api import prepare_network
from ..families.reduction import Reduction, dropped_positions
from ..inputs.alignment import align_some
from ..inputs.groups import group_codes
from ..inputs.variables import as_columns, as_outcome, shared_index, with_constant
from ..methods import methods_of
from ..parallel import Seed, fixed_seed
from ..procedure.setting import Setting
from .batteries import (
    METHODS_OF,
    OLS_FAMILIES,
    Battery,
    OneByOne,
    ols_battery,
    run_networks,
    run_reduction,
)
from .data import Distribution, Process, distribution_of, mean_and_deviations
from .experiment import Cell, Experiment

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_METHODS = ("opg_het", "opg", "kp", "lm")


def simulate(
    w: Any,
    x: Any,
    *,
    lag: Any = 0.0,
    error: Any = 0.0,
    tests: str | Sequence[str] = "dependence",
    methods: str | Sequence[str] | None = None,
    reps: int = 1000,
    level: float | Sequence[float] = 0.05,
    model: str = "sarar",
    errors: str | Distribution = "normal",
    variances: Any = None,
    beta: Any = None,
    y: Any = None,
    constant: bool = True,
    w_error: Any = None,
    drop_lag: Any = (),
    drop_error: Any = (),
    groups: Any = None,
    contextual: Any = None,
    ids: Any = None,
    bootstrap: int = 0,
    seed: Seed = None,
    **options: Unpack[Options],
) -> "pd.DataFrame":
    """How often the tests reject on data generated from these weights and regressors.

    Parameters
    ----------
    w, w_error : weights, or a list of them
    x : array-like
        Without a constant; one is added unless ``constant`` is False.
    lag, error : float, or a list of grid values
        Every pair is simulated. A value applies to each matrix; a tuple in the list gives one
        for each.
    tests : str or sequence of str
        ``"dependence"``, ``"durbin"``, ``"homoskedasticity"``, ``"error_components"``,
        ``"conditional_lag"``, ``"conditional_error"``, ``"reduction"`` (with ``drop_lag`` and
        ``drop_error``), ``"network"`` or ``"network_conditional"`` (with ``groups`` and
        ``contextual``).
    methods : str or sequence of str, optional
        Methods, or network frameworks. A family that has none of them runs its default. Without
        any, the dependence and Durbin tests run ``opg_het``, ``opg``, ``kp`` and ``lm``.
    reps : int
    level : float or sequence of float
    model : {"sarar", "mess"}
    errors : {"normal", "chi2", "lognormal", "mixture"} or callable
        Each has mean 0 and variance 1. A callable takes a Generator and a shape.
    variances : array-like or "estimated", optional
        Each unit's error variance. ``"estimated"`` takes the squared residuals of ``y``,
        corrected for leverage.
    beta : array-like, optional
        The coefficients, constant first. The default is those fitted to ``y``, or ones.
    y : array-like, optional
        The observed outcome, to calibrate ``beta`` and ``variances``.
    ids, bootstrap, seed, **options
        As in :func:`dependence_tests`. One seed gives one table whatever ``n_jobs`` is.

    Returns
    -------
    DataFrame
        One row for each ``lag``, ``error``, ``family``, ``method``, ``test`` and ``level``, with
        the ``rate``, its ``se``, the ``reps`` it rests on and the number ``undefined``. A
        bootstrap adds ``bootstrap_rate``, ``bootstrap_se`` and ``bootstrap_reps``.

    Examples
    --------
    >>> import esda_opg
    >>> data = esda_opg.datasets.election()
    >>> table = esda_opg.simulate(data.w, data.x, y=data.y, variances="estimated", seed=1)
    >>> rates = table.set_index(["method", "test"])["rate"]
    >>> bool(rates["lm", "joint"] > 0.15), bool(rates["opg_het", "joint"] < 0.07)
    (True, True)
    """
    families = check_choices("tests", tests, METHODS_OF)
    available = dict.fromkeys(method for family in families for method in METHODS_OF[family])
    wanted = () if methods is None else check_choices("methods", methods, available)
    check_choice("model", model, FILTERS)
    check_count("reps", reps, 1)
    inference = Inference(bootstrap, fixed_seed(seed), **options)

    own = as_columns(x, "x")
    n, index = len(own.values), shared_index(x=x, y=y, groups=groups, contextual=contextual)
    weights, traits = align_some(w, w_error, n, ids, index), as_columns(contextual, "contextual", n)
    codes = None if groups is None else group_codes(groups, n, weights.distinct)
    setting = Setting(with_constant(own) if constant and codes is None else own, weights)

    batteries: dict[str, Battery] = {}
    for name in families:
        default = (
            DEFAULT_METHODS
            if name in ("dependence", "durbin") and not wanted
            else METHODS_OF[name][:1]
        )
        chosen = [method for method in wanted if method in METHODS_OF[name]] or default
        if name in OLS_FAMILIES:
            batteries[name] = ols_battery(name, setting, chosen, inference)
        elif name.startswith("network"):
            if codes is None or bootstrap:
                raise InputError("The network tests need groups, and take no bootstrap.")
            prepared = [prepare_network(own, traits, weights, codes, one) for one in chosen]
            batteries[name] = OneByOne(
                partial(run_networks, prepared, name != "network"), inference
            )
        else:
            if name == "reduction":
                dropped = dropped_positions(
                    drop_lag, len(setting.lag), drop_error, len(setting.error)
                )
                reduction = Reduction(setting, dropped, model, name)
            else:
                reduction = conditional(setting, name.removeprefix("conditional_"), model)
            batteries[name] = OneByOne(partial(run_reduction, reduction, chosen), inference)

    regressors = np.hstack([setting.x.values, weights.lag[0].matrix @ traits.values])
    observed = None if y is None else as_outcome(y, n=n)
    moments = mean_and_deviations(regressors, observed, beta, variances, codes)
    process = Process(*moments, distribution_of(errors), codes)
    return _run(setting, model, process, (lag, error), batteries, level, reps, inference)


def size_check(
    setting: Setting, y: Array, reps: int, inference: Inference
) -> tuple["pd.DataFrame", str]:
    """The dependence tests' true size on this design, with the variances of these residuals."""
    inference = replace(inference, bootstrap=0, seed=fixed_seed(inference.seed))
    moments = mean_and_deviations(setting.x.values, y, None, "estimated")
    process = Process(*moments, distribution_of("normal"))
    batteries = {"dependence": ols_battery("dependence", setting, methods_of("durbin"), inference)}
    table = _run(setting, "sarar", process, (0.0, 0.0), batteries, 0.05, reps, inference)
    note = (
        f"Size check: how often each test rejects at 5% in {reps:,} data sets with no dependence, "
        f"these X and weights, and the residuals' own variances (seed {inference.seed}). Trust "
        "the tests whose rate is near 0.05."
    )
    return table[["method", "test", "rate", "se"]], note


def _run(
    setting: Setting,
    kind: str,
    process: Process,
    grid: tuple[Any, Any],
    batteries: dict[str, Battery],
    level: Any,
    reps: int,
    inference: Inference,
) -> "pd.DataFrame":
    levels = as_outcome(np.ravel(level), "level")[:, 0]
    if levels.min() <= 0 or levels.max() >= 1:
        raise InputError("level must lie strictly between 0 and 1.")
    model = setting.model(kind, setting.lag, setting.error)
    axes = [list(axis) if np.iterable(axis) else [axis] for axis in grid]
    cells = [_cell(model, lag, error) for lag, error in product(*axes)]
    if not cells:
        raise InputError("lag and error each need at least one value.")
    seed = fixed_seed(inference.seed)
    return Experiment(model, process, cells, batteries, levels, reps, seed).run(inference)


def _cell(model: SpatialModel, lag: Any, error: Any) -> Cell:
    try:
        sides = ((lag, model.lag), (error, model.error))
        parts = [np.broadcast_to(np.asarray(value, float), len(side)) for value, side in sides]
        coefficients = np.concatenate(parts)
    except (TypeError, ValueError):
        raise InputError(
            f"lag={lag!r}, error={error!r}: give a number, or one for each weights matrix."
        ) from None
    if not np.isfinite(coefficients).all() or not model.stable(coefficients):
        raise InputError(
            f"lag={lag}, error={error} lies outside the stable region; use smaller values."
        )
    labels = (tuple(np.ravel(v).tolist()) if np.ndim(v) else float(v) for v in (lag, error))
    return Cell(next(labels), next(labels), coefficients)
