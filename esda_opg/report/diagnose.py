"""The one-call path from a DataFrame to a report."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

from ..diagnostics.bootstrap import Inference, Options
from ..diagnostics.suite import Methods, Request
from ..errors import MAX_REPLICATIONS, InputError, check_choice, check_count, option
from ..inputs.model_data import is_candidates
from ..inputs.response import check_family
from ..methods import methods_of
from ..models.catalog import ModelOptions
from ..parallel import Seed
from .answer import Wanted
from .network import network_report
from .panel import panel_report
from .report import Report
from .spatial import spatial_report

_OF_SECTIONS = "size_check error_components choice_check obs_weights family"
# By the argument that asks for a kind of report: its name, how to ask for it, the options that
# only it takes, and those that it refuses.
_KINDS = {
    "groups": (
        "network tests",
        "network tests; name their groups",
        "contextual instruments all_contextual framework",
        f"{_OF_SECTIONS} methods bootstrap alternative panel lagged model variances smooth "
        "cluster conley focus placebo_check",
    ),
    "panel": (
        "a panel",
        "panels; name the unit and period",
        "effects balanced",
        f"{_OF_SECTIONS} conditional",
    ),
    "family": (
        "counts or 0/1 outcomes",
        "",
        "",
        "size_check error_components choice_check obs_weights conditional",
    ),
}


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
    model: str = "best",
    variances: str = "local",
    obs_weights: Any = None,
    missing_values: Any = None,
    balanced: bool = False,
    choice_check: int = 0,
    smooth: bool | None = None,
    cluster: Any = None,
    conley: float | None = None,
    family: str | None = None,
    exposure: Any = None,
    focus: Sequence[str] = (),
    placebo_check: int = 0,
    name: str = "unknown",
    notes: Sequence[str] = (),
    bootstrap: int = 0,
    seed: Seed = None,
    **options: Unpack[Options],
) -> Report:
    """Find the spatial model that the data support, fit it, and say what it means.

    The choice is :func:`choose_model`'s. The tests beside it are those of Doğan, Taşpınar and
    Güloğlu, and our centered ones.

    Parameters
    ----------
    data : DataFrame or GeoDataFrame
    formula : str, or (y, [x, ...])
        A formulaic formula such as ``"log(y) ~ x + C(region)"``, which runs as Python code, and
        may end in ``| state`` for region effects; or
        plain column names, which do not. Letter case in names does not matter.
    w, w_error : weights, path or str, optional
        A weights object, a file, or a recipe such as ``"rook"`` or ``"knn:6"``: see
        :doc:`/inputs`. The default is queen for polygons and Delaunay for points. ``w`` may be a
        dict of such candidates by name, or ``"auto"`` for a ladder of six.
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
    model, variances, smooth
        As in :func:`estimate`. A named model is fitted, and the comparison stands beside it.
    family, exposure
        As in :func:`estimate`. ``exposure`` is a column, or ``offset(log(pop))`` in a formula.
    cluster, conley
        A column of clusters, or a distance in km, for such errors of the plain model.
    focus : sequence of str
        The regressors that the sentences and the short report speak of.
    placebo_check : int
        So many regressors of pure noise, as smooth as yours, are tried one at a time, to show how
        often one comes out significant on this map.
    obs_weights : str or array-like, optional
        The column of observation weights, or their values: see :func:`estimate`.
    missing_values : value or list, optional
        Codes, such as -9999, that stand for a missing value in the model's columns.
    choice_check : int
        Replications of :func:`simulate_choice`, whose table joins the report.
    snap : float, optional
        Link polygons that come within this distance, whether or not they share a vertex.
    subset_weights : bool
        Cut down weights that have more units than the data.
    panel, effects, balanced
        ``panel`` names the unit and period columns, and ``effects`` is as in :func:`panel_tests`.
        ``balanced`` keeps only a block of units and periods without gaps.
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
    ('error', 18642)
    """
    # Imported here, as geopandas and formulaic take seconds that other users need not spend.
    from ..inputs.correlation import check_one_kind
    from ..inputs.preparation import prepare
    from ..inputs.request import DataRequest
    from ..inputs.weights.frame import WeightsOptions, is_auto

    request = Request.of(methods, error_components, Inference.of(bootstrap, seed, options))
    request = replace(request, conditional=conditional)
    check_one_kind(cluster, conley)
    check_family(family, exposure)
    for key, count in (("size_check", size_check), ("placebo_check", placebo_check)):
        check_count(key, count, most=MAX_REPLICATIONS)
    compared = shown = ModelOptions(model, variances, lagged, smooth)
    if cluster is not None or conley is not None:
        shown = compared.for_correlated_errors()
    elif family and not choose and model == "best":
        shown = replace(compared, model="ols")
    focus = [focus] if isinstance(focus, str) else list(focus or ())
    wanted = Wanted(
        shown,
        replace(compared, model="best") if choose else None,
        focus,
        size_check,
        choice_check,
        placebo_check,
    )
    if not wanted.fits and (focus or placebo_check or smooth):
        needy = "focus" if focus else "placebo_check" if placebo_check else "smooth"
        raise InputError(
            f"{option(needy)} needs a fitted model; leave out {option('choose', False)}, or name "
            f"one with {option('model')}."
        )
    given = {
        "contextual": contextual,
        "instruments": instruments,
        "all_contextual": all_contextual,
        "framework": framework != "ml",
        "effects": effects != "unit",
        "balanced": balanced,
        "size_check": size_check,
        "error_components": error_components,
        "choice_check": choice_check,
        "obs_weights": obs_weights is not None,
        "conditional": conditional,
        "methods": request.methods,
        "bootstrap": bootstrap,
        "alternative": request.inference.alternative != "two-sided",
        "panel": panel is not None,
        "groups": groups is not None,
        "lagged": lagged is not None,
        "smooth": smooth,
        "cluster": cluster is not None,
        "conley": conley is not None,
        "family": family,
        "focus": focus,
        "placebo_check": placebo_check,
        "model": model != "best",
        "variances": variances != "local",
    }
    _check_together([name for name, value in given.items() if value])
    for method in request.methods if panel is not None else ():
        check_choice("methods", method, methods_of("panel"))
    if (is_candidates(w) or is_auto(w)) and (groups is not None or not choose):
        raise InputError(
            "Candidate weights need the comparison of models. Give one set of weights."
        )
    which = DataRequest(
        formula=formula,
        w=w,
        w_error=w_error,
        ids=ids,
        options=WeightsOptions(coords, crs, standardize, gwt_values, snap, subset_weights),
        missing=missing,
        missing_values=missing_values,
        obs_weights=obs_weights,
        name=name,
        notes=notes,
        panel=panel,
        balanced=balanced,
        groups=groups,
        family=family,
        exposure=exposure,
        cluster=cluster,
        conley=conley,
        extra={} if groups is None else {"contextual": contextual, "instruments": instruments},
    )
    checked = prepare(data, which)
    if panel is not None:
        return panel_report(checked, effects, request, wanted)
    if groups is not None:
        return network_report(checked, framework, all_contextual, conditional)
    return spatial_report(checked, request, wanted)


def _check_together(given: Sequence[str]) -> None:
    """Refuse the first option that does not belong to this kind of report."""
    for key, (kind, remedy, own, foreign) in _KINDS.items():
        for name in given:
            if key not in given and name in own.split():
                raise InputError(f"{option(name)} is for {remedy} with {option(key)}.")
            if key in given and name in foreign.split():
                raise InputError(f"{option(name)} does not go with {kind}; leave it out.")
