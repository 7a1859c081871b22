"""The one-call path from a DataFrame to a report."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

from ..battery.request import Methods, Request
from ..bootstrap import Inference, Options
from ..errors import InputError, check_choice, check_count, option
from ..limits import MAX_REPLICATIONS
from ..methods import methods_of
from ..parallel import Seed
from .network import NetworkOptions, network_report
from .panel import panel_report
from .report import Report
from .spatial import spatial_report


def diagnose(
    data: Any,
    formula: str | tuple[str, Sequence[str]],
    w: Any = None,
    *,
    w_error: Any = None,
    ids: Any = None,
    coords: Sequence[str] | None = None,
    crs: Any = None,
    standardize: bool | None = None,
    gwt_values: str = "binary",
    missing: str = "raise",
    methods: Methods = None,
    conditional: bool = False,
    error_components: bool = False,
    size_check: int = 0,
    groups: str | None = None,
    contextual: Sequence[str] = (),
    framework: str = "ml",
    choose: bool = True,
    lagged: Any = None,
    snap: float | None = None,
    subset_weights: bool = False,
    panel: Sequence[str] | None = None,
    effects: str = "unit",
    all_contextual: bool = False,
    instruments: Sequence[str] = (),
    name: str = "unknown",
    notes: Sequence[str] = (),
    bootstrap: int = 0,
    seed: Seed = None,
    **options: Unpack[Options],
) -> Report:
    """Fit a regression, find the spatial model that the data support, and say what to fit next.

    The choice is :func:`choose_model`'s. The tests beside it are those of Doğan, Taşpınar and
    Güloğlu, and our centred ones.

    Parameters
    ----------
    data : DataFrame or GeoDataFrame
    formula : str, or (y, [x, ...])
        A formulaic formula such as ``"log(y) ~ x + C(region)"``, which runs as Python code; or
        plain column names, which do not. Letter case in names does not matter.
    w, w_error : weights, path or str, optional
        A weights object, a file, or a recipe such as ``"rook"`` or ``"knn:6"``: see
        :doc:`/inputs`. The default is queen for polygons and Delaunay for points.
    ids : str, sequence or False, optional
        The column, or the labels, by which rows are matched to the weights. By default
        they are found; False matches by position.
    coords : (str, str), optional
        The x and y columns, for data without geometry.
    crs : optional
        Says what the coordinates are, such as ``"EPSG:4326"``. Nothing is reprojected.
    standardize : bool, optional
        By default weights built here are row-standardised, and others are used as given.
    gwt_values : {"binary", "weights", "inverse"}
        What to make of a GWT file's third column.
    missing : {"raise", "drop"}
        ``"drop"`` removes incomplete rows from data and weights, and standardises again.
    methods : sequence of str, optional
        The methods shown in the summary. The first gives ``decision``.
    conditional, error_components : bool
        Add the tests that estimate the other effect, or :func:`error_components_test`.
    size_check : int
        Replications of a simulation that shows each test's true size on this design.
    choose, lagged
        ``choose=False`` skips :func:`choose_model`; ``lagged`` is passed to it.
    snap : float, optional
        Link polygons that come within this distance, whether or not they share a vertex.
    subset_weights : bool
        Cut down weights that have more units than the data.
    panel, effects
        With ``panel``, the unit and period columns, run :func:`panel_tests` instead.
    groups, contextual, framework, all_contextual, instruments
        With ``groups``, a column, run :func:`network_tests` instead; the lists name columns.
    name, notes
        The data set's name in the summary, and notes of your own to put first.
    bootstrap, seed, **options
        As in :func:`dependence_tests`.

    Returns
    -------
    Report

    Examples
    --------
    >>> import esda_opg
    >>> data = esda_opg.datasets.election().data
    >>> report = esda_opg.diagnose(data, "ln_turnout ~ ln_college", "knn:6", coords=("long", "lat"))
    >>> report.choice.best, report.weights["links"]
    ('sarar', 18642)
    """
    # Imported here, as geopandas and formulaic take seconds that other users need not spend.
    from ..inputs.tables.columns import find_column
    from ..inputs.weights.frame import WeightsOptions
    from .table import Table, WeightsRequest

    request = Request.of(methods, error_components, Inference(bootstrap, seed, **options))
    request = replace(
        request, conditional=conditional, size_check=size_check, choose=choose, lagged=lagged
    )
    network = NetworkOptions(groups, contextual, instruments, framework, all_contextual)
    _check_together(request, network, panel, effects)
    how = WeightsOptions(coords, crs, standardize, gwt_values, snap, subset_weights)
    table, weights = (
        Table(data, formula, missing, name, notes),
        WeightsRequest(w, w_error, ids, how),
    )
    if panel is not None:
        return panel_report(*table.panel(weights, panel), effects, request)
    if groups is None:
        return spatial_report(table.cross_section(weights), request)
    column, extra = find_column(data, groups), (table.also(contextual), table.also(instruments))
    subject, labels = table.cross_section(weights, [column]), data[column]
    traits, own = map(table.values, extra)
    return network_report(subject, labels.iloc[table.rows], traits, own, network, conditional)


def _check_together(request: Request, network: NetworkOptions, panel: Any, effects: str) -> None:
    """Refuse the first option that does not belong to this kind of report."""
    check_count("size_check", request.size_check, most=MAX_REPLICATIONS)
    inference = request.inference
    of_networks = {
        name: bool(getattr(network, name))
        for name in ("contextual", "instruments", "all_contextual")
    }
    of_networks["framework"] = network.framework != "ml"
    of_sections = {"size_check": request.size_check, "error_components": request.error_components}
    of_sections["lagged"] = request.lagged is not None
    of_tests = {"methods": request.methods, "bootstrap": inference.bootstrap}
    of_tests["alternative"] = inference.alternative != "two-sided"
    rules: list[tuple[bool, dict[str, Any], str]] = [
        (
            network.groups is None,
            of_networks,
            f"is for network tests; name their groups with {option('groups')}",
        ),
        (
            panel is None,
            {"effects": effects != "unit"},
            f"is for panels; name the unit and period with {option('panel')}",
        ),
        (
            network.groups is not None,
            {**of_sections, **of_tests, "panel": panel},
            "does not go with network tests; leave it out",
        ),
        (
            panel is not None,
            {**of_sections, "conditional": request.conditional},
            "does not go with a panel; leave it out",
        ),
    ]
    for applies, given, problem in rules:
        if applies and (name := next((name for name, value in given.items() if value), None)):
            raise InputError(f"{option(name)} {problem}.")
    if panel is not None:
        for method in request.methods:
            check_choice("methods", method, methods_of("panel"))
