"""The scores of every spatial coefficient at an estimate: Yang's (4.11) and (4.14)."""

import numpy as np

from ...engine.arrays import Array
from ...engine.implicit_forms import ImplicitForms
from ...engine.scores import Forms, Residuals, Score, Scores
from ...engine.sparse_forms import SparseForms
from ...models.higher_order.model import ConcentratedModel, Estimator

FAR_ORIGIN = (
    "The printed lag score depends on the origin of y, and here the mean of y is so far from "
    "zero that it drives the score. Use the default score, or subtract the mean from y."
)


def scores_at(point: ConcentratedModel, estimator: Estimator, progress: bool | None) -> Scores:
    u, generators, projector = point.innovations, point.generators, point.projector()
    forms: Forms
    if all(generator.sparse is not None for generator in generators):
        forms = SparseForms([generator.sparse for generator in generators])
        diagonals = np.zeros((len(generators), *u.shape))
    else:
        forms = swept = ImplicitForms(generators, u, progress)
        diagonals = swept.diagonals
    scores = []
    for j, (generator, diagonal) in enumerate(zip(generators, diagonals, strict=True)):
        is_lag = generator.inner is point.lag
        response = projector.residual(generator @ point.filtered_mean) if is_lag else None
        if estimator == "qml":  # centering the diagonal projects σ² out
            scores.append(Score(j, response, diagonal - diagonal.mean()))
        elif response is None or estimator == "adjusted":
            scores.append(Score(j, response))
        else:
            linear = response - projector.residual(diagonal * point.whole_filtered_mean)
            scores.append(Score(j, linear, response=response))
    return Scores(Residuals(u, forms, projector), scores)


def level_note(point: ConcentratedModel, scores: Scores) -> list[str]:
    """A warning where the origin of y, which (4.13) does not ignore, drives a lag score."""
    forms = scores.residuals.forms
    if not isinstance(forms, ImplicitForms) or not point.model.lag:
        return []
    level = np.full_like(point.innovations, point.mean.mean())
    for j in range(len(point.model.lag)):
        part: Array = scores.residuals.projector.residual(
            forms.diagonals[j] * point.error.apply(level)
        )
        if np.sum((part * point.innovations) ** 2) > 0.25 * scores.outer_product[j, j, 0]:
            return [FAR_ORIGIN]
    return []
