"""How far to move the interface in one iteration. All lengths are in cells."""

from hpcshape.job.schema import Job
from hpcshape.optimize.state import Step

_FIRST_COUNT = 10.0
_GROWTH, _SHRINKAGE = 1.25, 0.5
_LEAST_TRAVEL, _MOST_TRAVEL = 0.06, 0.5
"""Under the first, the noise of the cut cells decides whether a step improves. Beyond the second,
the walls cannot be restored in one pass."""
_SLIDING = 0.1
"""Members of the least thickness gain only as their joints slide by many cells."""


def first_step(job: Job) -> Step:
    length = job.optimizer.min_step_length
    return Step(length, _FIRST_COUNT, min(_FIRST_COUNT * length, _MOST_TRAVEL))


def next_step(
    job: Job,
    last: Step,
    gradient_change: float,
    improved: bool,
    rejections: int = 0,
    held: float = 0.0,
) -> Step:
    """The Lipschitz step length, times a number of steps that follows the objective.

    `gradient_change` is |g_k - g_k-1| / |g_k|. Over `last.travel` it is the secant estimate L of
    the Lipschitz constant, and the step length is 1 / ((1 + nu_IT^2 + nu_OT^2) L). `held` is the
    share of the surface that the least thickness holds while the part gets lighter.
    """
    caution = 1 + job.sampling.inner_product_limit**2 + job.sampling.orthogonality_limit**2
    # After a rejected step the shape is the same, and there is no secant.
    has_changed = gradient_change > 0 and not rejections
    length = last.travel / (caution * gradient_change) if has_changed else last.length
    length = min(max(length, job.optimizer.min_step_length), 1.0)
    factor = _GROWTH if improved else _SHRINKAGE
    count = min(max(last.count * factor, _LEAST_TRAVEL / length), _MOST_TRAVEL / length)
    # A jump in the estimate must not undo a retreat.
    travel = last.travel * factor if not improved else min(count * length, last.travel * factor)
    least = _LEAST_TRAVEL + held**2 * _SLIDING
    return Step(length, count, max(travel, least * 0.5**rejections))
