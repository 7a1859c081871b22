"""A root finder for a handful of scores that never leaves the stable region."""

from collections.abc import Callable

import numpy as np

from ...engine.arrays import Array

MAX_STEP = 0.3
TOLERANCE = 1e-7  # of the last step, which is still taken and leaves a far smaller error
DIFFERENCE = 1e-6
BOUNDARY = "the estimate lies on the boundary of the stable region"
NO_CONVERGENCE = "the estimate did not converge"


class NoEstimate(Exception):
    """A fit gave no usable estimate. The message says why."""


def find_root(
    evaluate: Callable[[Array], tuple[Array, float | None]],
    inside: Callable[[Array], bool],
    start: Array,
) -> Array:
    """Follow the scores uphill from ``start`` to a root at which they all fall.

    ``evaluate`` gives the scores, and the objective if they are its gradient. scipy's solvers
    take no region and accept any root, and here the wrong kind of root is a saddle.
    """
    position, (scores, height) = start, evaluate(start)
    curvature, blocked = None, 0
    for _ in range(100):
        if curvature is None:
            curvature = _curvature(evaluate, position, scores)
        if not np.isfinite(curvature).all():
            break
        least = np.linalg.eigvals(curvature).real.min()
        shift = 0 if least > 1e-7 else 1e-3 - 2 * least
        step = np.linalg.solve(curvature + shift * np.eye(len(start)), scores)
        if np.abs(step).max() < TOLERANCE:
            if shift:
                raise NoEstimate("the scores vanish at a point that is not a maximum")
            return position + step
        step *= min(1, MAX_STEP / np.abs(step).max())

        blocked = 0 if inside(position + step) else blocked + 1
        while blocked and not inside(position + step):
            step /= 2
        if blocked >= 15:
            raise NoEstimate(BOUNDARY)
        for attempt in range(12):
            if attempt:
                step /= 2
            new_scores, new_height = evaluate(position + step)
            if height is not None and new_height is not None:
                if new_height >= height - 1e-11:
                    break
            elif shift or attempt > 2 or np.linalg.norm(new_scores) < np.linalg.norm(scores):
                break

        if np.linalg.norm(new_scores) < 0.3 * np.linalg.norm(scores):  # Broyden's update will do
            surprise = scores - new_scores - curvature @ step
            curvature = curvature + np.outer(surprise, step) / (step @ step)
        else:
            curvature = None
        position, scores, height = position + step, new_scores, new_height
        if np.abs(position).max() > 15:
            break
    raise NoEstimate(BOUNDARY if blocked else NO_CONVERGENCE)


def _curvature(
    evaluate: Callable[[Array], tuple[Array, float | None]], position: Array, scores: Array
) -> Array:
    """Minus the Jacobian, by differences. The stable region keeps a wider margin than they take."""
    shifts = DIFFERENCE * np.eye(len(position))
    return np.column_stack([scores - evaluate(position + h)[0] for h in shifts]) / DIFFERENCE
