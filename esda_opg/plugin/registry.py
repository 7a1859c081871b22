"""Wrapping spreg's public constructors, and restoring them."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from types import TracebackType
from typing import Any, Unpack

from ..diagnostics.bootstrap import Inference, Options
from ..diagnostics.suite import Methods, Request
from ..errors import Caution, InputError
from ..inputs.matching.candidates import order_doubt
from ..inputs.models.spreg_fits import ESTIMATORS, KEPT_INSTRUMENTS, PANELS, estimator_name
from ..inputs.variables import as_columns, pandas_index
from ..inputs.weights.objects import as_weights
from ..parallel import Seed
from .attach import add_tests
from .layout import write_summary

# GMM_Error hands over to one of the others.
_CLASSES = (
    "OLS",
    "Probit",
    "OLS_Regimes",
    *PANELS,
    *(name for name in ESTIMATORS if name != "GMM_Error"),
)
_originals: dict[Any, Callable[..., None]] = {}
_request: Request | None = None
_suspended = ContextVar("suspended", default=False)


class Registration:
    """What :func:`register` returns. Leaving its ``with`` block restores the state before it."""

    def __init__(self, previous: Request | None) -> None:
        self._previous = previous

    def __enter__(self) -> "Registration":
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        _switch_to(self._previous)


def register(
    *,
    methods: Methods = None,
    error_components: bool = False,
    bootstrap: int = 0,
    seed: Seed = None,
    **options: Unpack[Options],
) -> Registration:
    """Show our tests in the summary of every later spreg fit, until :func:`unregister`.

    It covers every estimator that :func:`attach` takes, when it has weights and its ``spat_diag``
    is not off. Rows are matched to the weights by position, as spreg matches them. Whatever stops
    our tests becomes a note in the summary. Registering again only changes the options.

    Parameters
    ----------
    methods, error_components, bootstrap, seed, **options
        As in :func:`attach`, which also names the sources.

    Returns
    -------
    Registration
        Use it in a ``with`` block to register for that block alone.

    Examples
    --------
    >>> import esda_opg, spreg
    >>> data = esda_opg.datasets.election()
    >>> with esda_opg.register():
    ...     ols = spreg.OLS(data.y, data.x, data.w, spat_diag=True)
    >>> "Robust OPG-het (lag)" in ols.summary
    True
    """
    registration = Registration(_request)
    _switch_to(Request.of(methods, error_components, Inference.of(bootstrap, seed, options)))
    return registration


def unregister() -> None:
    """Restore spreg. Models fitted meanwhile keep their summaries.

    Examples
    --------
    >>> import esda_opg
    >>> _ = esda_opg.register()
    >>> esda_opg.unregister()
    """
    _switch_to(None)


def _switch_to(request: Request | None) -> None:
    global _request
    _request = request
    if request is None:
        for model, original in _originals.items():
            model.__init__ = original
        _originals.clear()
    elif not _originals:
        import spreg

        # Patching the classes themselves reaches names imported earlier, and keeps pickles plain.
        for model in (getattr(spreg, name) for name in _CLASSES):
            _originals[model] = model.__init__
            model.__init__ = _wrapped(model.__init__)


def _wrapped(original: Callable[..., None]) -> Callable[..., None]:
    signature = inspect.signature(original)

    @wraps(original)
    def constructor(model: Any, *args: Any, **kwargs: Any) -> None:
        original(model, *args, **kwargs)
        # With regimes, spreg.OLS hands over to OLS_Regimes, whose wrapper has run by now.
        if _request is None or _suspended.get() or "_opg_added" in vars(model):
            return
        try:
            call = signature.bind(model, *args, **kwargs)
            call.apply_defaults()
            if call.arguments.get("spat_diag", True) and call.arguments["w"] is not None:
                _annotate(model, call.arguments, _request)
        except Exception as error:  # nothing of ours may break the user's fit
            cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            write_summary(model, [], [f"esda_opg could not add its tests. {cause}"])

    return constructor


def _annotate(model: Any, arguments: dict[str, Any], request: Request) -> None:
    weights = as_weights(arguments["w"])
    indexes = [pandas_index(arguments[name]) for name in ("y", "x")]
    of_units = [] if estimator_name(model) in PANELS else indexes  # a long index labels no units
    notes = [note for index in of_units for note in order_doubt(index, weights)]
    if all(index is not None for index in indexes) and not indexes[0].equals(indexes[1]):
        notes.append(
            Caution("y and x have different indexes, and spreg pairs their rows by position.")
        )
    if arguments.get("q") is not None and "q" not in vars(model):
        setattr(model, KEPT_INSTRUMENTS, as_columns(arguments["q"], "q").values.copy())
    add_tests(
        model, weights, request, notes, index=next((i for i in indexes if i is not None), None)
    )


@contextmanager
def suspended() -> Iterator[None]:
    """Fit without our additions in this thread, for callers that add the tests themselves."""
    token = _suspended.set(True)
    try:
        yield
    finally:
        _suspended.reset(token)
