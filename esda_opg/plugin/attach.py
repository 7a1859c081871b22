"""Adding our tests to one fitted spreg model."""

from typing import Any, TypeVar, Unpack

from ..bootstrap import Inference, Options
from ..inputs.spreg_fits import is_least_squares
from ..parallel import Seed
from ..procedure.setting import observe_ols
from .after_fit import add_fit_tests
from .after_ols import add_ols_tests
from .request import Methods, Request

Model = TypeVar("Model")


def attach(
    ols: Model,
    w: Any,
    *,
    w_error: Any = None,
    methods: Methods = None,
    error_components: bool = False,
    ids: Any = None,
    bootstrap: int = 0,
    seed: Seed = None,
    **options: Unpack[Options],
) -> Model:
    """Add our tests to one fitted model's summary and attributes, and return the model.

    Attaching again replaces what was added before. ``ols`` may also be a ``spreg.ML_Lag`` or
    ``spreg.ML_Error`` result, which gets :func:`conditional_test`. ``methods`` defaults to
    ``opg_het``, ``opg`` and ``kp`` after OLS, and to ``opg_het`` and ``lm`` after ML.
    ``error_components`` adds that test after OLS. The other arguments are as in
    :func:`dependence_tests`. :doc:`/plugin` lists the attributes.
    """
    request = Request.of(methods, error_components, Inference(bootstrap, seed, **options))
    add_tests(ols, w, request, [], w_error, ids)
    return ols


def add_tests(
    model: Any, w: Any, request: Request, notes: list[str], w_error: Any = None, ids: Any = None
) -> None:
    if is_least_squares(model):
        sample = observe_ols(model, w, w_error, ids)
        add_ols_tests(model, sample, request, notes)
    else:
        add_fit_tests(model, w, request, notes, w_error, ids)
