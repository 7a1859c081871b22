"""The one-call path from a DataFrame to a report."""

from collections.abc import Sequence
from typing import Any, Unpack

from ..bootstrap import Inference, Options
from ..errors import InputError, check_choice, check_count
from ..families.network.api import prepare_network
from ..families.network.design import network_keys
from ..inputs.alignment import Aligned
from ..parallel import Seed
from ..plugin.request import Methods, Request
from ..results.escaping import one_line
from ..results.formats import as_text
from .reading import decide, network_reading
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
    name: str = "unknown",
    notes: Sequence[str] = (),
    bootstrap: int = 0,
    seed: Seed = None,
    **options: Unpack[Options],
) -> Report:
    """Fit a regression with spreg, test it for spatial dependence, and say what to fit next.

    Parameters
    ----------
    data : DataFrame or GeoDataFrame
    formula : str, or (y, [x, ...])
        A formulaic formula such as ``"log(y) ~ x + C(region)"``, which runs as Python code; or
        plain column names, which do not. Letter case in names does not matter.
    w, w_error : weights, path or str, optional
        A weights object; a GAL, GWT or edge-list file; or ``"queen"``, ``"rook"``,
        ``"delaunay"``, ``"knn:K"`` or ``"band:D"``. The default is queen for polygons and
        Delaunay for points.
    ids : str, sequence or False, optional
        The column, or the labels, by which rows are matched to the weights. The default is the
        frame's index; False matches by position.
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
        The methods shown in the summary. The first gives the reading.
    conditional, error_components : bool
        Add the tests that estimate the other effect, or :func:`error_components_test`.
    size_check : int
        Replications of a simulation that shows each test's true size on this design.
    groups, contextual, framework
        With ``groups``, a column, run :func:`network_tests` instead; ``contextual`` lists columns.
    name, notes
        The data set's name in the summary, and notes of your own to put first.
    bootstrap, seed, **options
        As in :func:`dependence_tests`.

    Examples
    --------
    >>> import esda_opg
    >>> data = esda_opg.datasets.election().data
    >>> report = esda_opg.diagnose(data, "ln_turnout ~ ln_college", "knn:6", coords=("long", "lat"))
    >>> report.decision
    'both'
    """
    # Imported here, as geopandas and formulaic take seconds that other users need not spend.
    import pandas as pd

    from ..inputs.columns import find_column
    from ..inputs.formulas import Terms, complete_rows, model_terms
    from ..inputs.frame_weights import FrameWeights

    if not isinstance(data, pd.DataFrame) or data.empty:
        raise InputError("data must be a DataFrame or GeoDataFrame with at least one row.")
    check_choice("missing", missing, ("raise", "drop"))
    check_count("size_check", size_check)
    request = Request.of(methods, error_components, Inference(bootstrap, seed, **options))
    if groups is None and (contextual or framework != "ml"):
        raise InputError("contextual and framework are for network tests; name the groups column.")
    spatial_only = (
        methods or bootstrap or size_check or error_components or "alternative" in options
    )
    if groups is not None and spatial_only:
        raise InputError(
            "Network tests take no methods, bootstrap, alternative, error components or size "
            "check. Choose a framework; simulate(tests='network') checks their size."
        )

    source = FrameWeights(data, ids, coords, crs, standardize, gwt_values)
    left, right = model_terms(formula, data)
    traits, text = Terms.of_columns(contextual, data, constant=True), f"{left.text} ~ {right.text}"
    grouping = [] if groups is None else [find_column(data, groups)]
    needed = [column for terms in (left, right, traits) for column in terms.columns.values()]
    rows, dropped = complete_rows(data, needed + grouping + source.columns, missing == "drop")
    used = data.iloc[rows]
    y, x = left.outcome(used), right.evaluate(used)

    lag, name_w = source.resolve(w, "w", rows)
    error = lag if w_error is None else source.resolve(w_error, "w_error", rows)[0]
    remarks = list(dict.fromkeys([*notes, *dropped, *right.notes, *source.notes]))
    weights = Aligned([lag], [lag if lag.equals(error) else error], remarks)
    if groups is None:
        names = {"name_w": name_w, "name_ds": name}
        return spatial_report(text, y, x, weights, names, request, conditional, size_check)

    peers = traits.evaluate(used)
    network, members = prepare_network(x, peers, weights, used[grouping[0]], framework)
    tests = network.run(y.values[members], network_keys(bool(peers.names), conditional))
    title = (
        f"NETWORK TESTS WITH GROUP FIXED EFFECTS\n{one_line(text)}; {len(members):,} units "
        f"in {network.network.groups.max() + 1:,} groups\n\n"
    )
    return Report(
        formula=text,
        n=len(members),
        model=None,
        w=None,
        tests={framework: tests},
        statistics=list(tests.values()),
        notes=tests.notes,
        decision=decide(tests),
        reading=network_reading(tests),
        summary=title + as_text(list(tests.values()), tests.notes),
    )
