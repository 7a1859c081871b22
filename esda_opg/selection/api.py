"""Choosing among eight models by their moment tests. This method is our own."""

import math
from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any, Unpack

from scipy import special

from ..diagnostics.bootstrap import Inference, Options
from ..diagnostics.moments.api import left_out_of, moment_design_for
from ..diagnostics.moments.tests import MomentTests
from ..diagnostics.ols_fit import OLSFit, fit_ols
from ..errors import Caution, InputError, first_few
from ..inputs.matching.alignment import align_some
from ..inputs.models.spreg_fits import read_fit, read_ols
from ..models.catalog import MODELS
from ..models.design import SpatialDesign
from ..models.spreg_recipes import SpregRecipes
from ..parallel import Seed
from ..results.choice import ModelChoice
from ..results.diagnostics import Diagnostics
from ..results.formats import reasons

SMALL_SAMPLE = 100  # residual degrees of freedom
LEVEL_MATTERS = (
    "With islands, or rows of weights that differ in their sums, a lag also shifts each unit's "
    "mean, so the models with one depend on the origin of y. To free them of it, add the row sums "
    "(or a dummy for the islands) as a regressor."
)
ALL_REJECTED = (
    "Every model is rejected at 5%, so the best is only the nearest. The weights or the "
    "regressors are probably at fault: try other weights, or look for a missing regressor."
)


class NoChoice(InputError):
    """The data support no comparison of models."""


def margin(n: int) -> float:
    """How near a score must come to the lowest. In small samples the penalty hides real effects."""
    return 4 + 200 / n


def rank(fitted: MomentTests) -> tuple[dict[str, float], list[str]]:
    """The scores of the models that can be tested, lowest first; and those close to the first."""
    comparison, n = fitted.comparison, len(fitted.ols_fit.y)
    tested = [name for name in MODELS if not comparison.plan(name, ["overall"])["overall"].reason]
    if fitted.ols_fit.reason or "ols" not in tested:
        reason = fitted.ols_fit.reason or comparison.plan("ols", ["overall"])["overall"].reason
        raise NoChoice(f"No model can be chosen: {reason}")
    overall = {name: fitted.estimate(name).overall for name in tested}
    scores = {name: overall[name] + comparison.parameters(name) * math.log(n) for name in tested}
    pvalues = {
        name: special.chdtrc(fitted.estimate(name).freedom, overall[name]) for name in tested
    }
    # Rounded, so that models that are one and the same keep the table's order.
    best, *others = order = sorted(scores, key=lambda name: round(scores[name], 6))

    def is_close(name: str) -> bool:
        if pvalues[name] < 0.01 and pvalues[best] > 0.05:
            return False
        extra = comparison.parameters(name) - comparison.parameters(best)
        fits_better = extra > 0 and overall[best] - overall[name] > special.chdtri(extra, 0.05)
        return fits_better or scores[name] - scores[best] < margin(n)

    return {name: scores[name] for name in order}, list(filter(is_close, others))


def choose(ols_fit: OLSFit, lagged: Any, inference: Inference, name_y: str = "y") -> ModelChoice:
    comparison = moment_design_for(ols_fit.spatial, lagged)
    fitted, inference = (
        MomentTests(comparison, ols_fit),
        replace(inference, alternative="two-sided"),
    )
    scores, close = rank(fitted)
    best, results = next(iter(scores)), {}
    for name in MODELS:
        results[name] = fitted.test(
            name, left_out_of(name) if name == best else ["overall"], inference
        )
    tests = {
        name: replace(own["overall"], test=name, null=f"the {MODELS[name].title} model is right")
        for name, own in results.items()
    }
    adequate = [name for name in scores if not tests[name].rejects()]
    notes = [*comparison.notes, *(note for own in results.values() for note in own.notes)]
    if not adequate:
        notes.append(Caution(ALL_REJECTED))
    elif best not in adequate:
        notes.append(
            f"{best} has the lowest score, but its overall test rejects it. The best model that "
            f"is not rejected is {adequate[0]}."
        )
    notes += _doubts(fitted, scores, close)
    left_out = reasons(tests.values(), "Left out")
    refit = refit_of(ols_fit, comparison.terms.columns, name_y)
    everything = list(dict.fromkeys(notes + left_out))
    return ModelChoice(
        best,
        close,
        adequate,
        Diagnostics(tests, notes),
        scores,
        results[best],
        everything,
        _is_small(ols_fit),
        refit,
    )


def _is_small(ols_fit: OLSFit) -> bool:
    return ols_fit.spatial.design.n - ols_fit.spatial.design.k < SMALL_SAMPLE


def _doubts(fitted: MomentTests, scores: Mapping[str, float], close: list[str]) -> list[str]:
    design, best, notes = fitted.ols_fit.spatial.design, next(iter(scores)), []
    if close:
        notes.append(
            f"The data cannot tell {best} from {first_few(close, 7, str)}: choose on theory, or "
            "report what they have in common."
        )
    if _is_small(fitted.ols_fit):
        notes.append(
            f"With {design.n} units the sample is small: the choice leans towards too simple a "
            "model, and the standard errors are rough."
        )
    if not fitted.ols_fit.spatial.absorbs_level(fitted.comparison.lag):
        notes.append(LEVEL_MATTERS)
    if stuck := [name for name in scores if fitted.estimate(name).at_boundary.any()]:
        note = (
            f"An estimate lies on the boundary of the stable region in {', '.join(stuck)}. It has "
            "no standard error, and the overall test is only a guide: the model is wrong, or y "
            "has a spatial trend that the regressors miss."
        )
        notes.append(Caution(note) if best in stuck else note)
    return notes


def refit_of(ols_fit: OLSFit, lagged: Container[int], name_y: str) -> SpregRecipes:
    x, (lag,), (error,) = ols_fit.spatial.x, ols_fit.spatial.lag, ols_fit.spatial.error
    marks = [j in lagged for j in range(1, len(x.names))]
    matrices = {weights: weights.matrix.copy() for weights in {lag, error}}
    y = ols_fit.y * ols_fit.scale
    return SpregRecipes(
        y, x.values, name_y, x.names, marks, matrices[lag], matrices[error], lag.labels
    )


def choose_model(
    ols: Any,
    w: Any,
    *,
    w_error: Any = None,
    lagged: Any = None,
    ids: Any = None,
    bootstrap: int = 0,
    seed: Seed = None,
    **options: Unpack[Options],
) -> ModelChoice:
    """Compare eight spatial models, allowing unequal variances and strong dependence.

    The models are OLS, SLX, lag, error, Durbin (``sdm``), Durbin error (``sdem``), SARAR and the
    general one (``gns``). Each is fitted to the same moments. The method is our own, in the line
    of Kelejian and Prucha's moments: see :doc:`/methods`.

    Parameters
    ----------
    ols : spreg.OLS
    w, w_error : weights
        One object each, used as given. ``w_error`` defaults to ``w``.
    lagged : sequence, optional
        The regressors whose lags may enter: names, positions in x (without the constant), or
        spreg's list of booleans. The default is all but the dummies.
    ids, bootstrap, seed, **options
        As in :func:`dependence_tests`. The bootstrap is wild, and gives each overall test's
        p-value; it does not change the ranking.

    Returns
    -------
    ModelChoice

    Examples
    --------
    >>> import esda_opg, spreg
    >>> data = esda_opg.datasets.election()
    >>> choice = esda_opg.choose_model(spreg.OLS(data.y, data.x), data.w)
    >>> choice.best
    'gns'
    >>> type(choice.fit()).__name__
    'GM_Combo_Het'
    """
    inference = Inference.of(bootstrap, seed, options)
    read_ols(ols)  # refuses other estimators
    fit = read_fit(ols)
    weights = align_some(w, w_error, len(fit.y), ids)
    if fit.slx_columns:
        weights.notes.append(
            "The fit's lagged regressors were taken out; the comparison adds them."
        )
    ols_fit = fit_ols(SpatialDesign(fit.without_slx(), weights), fit.y)
    return choose(ols_fit, lagged, inference, str(vars(ols).get("name_y", "y")))
