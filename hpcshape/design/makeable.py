"""A level set under the rules of manufacture, within the frozen regions. All is collective."""

from hpcshape.arrays import Floats
from hpcshape.design.frozen import bounds, least_material, most_material, within_bounds
from hpcshape.design.manufacture.rules import enforced, pooled, processes
from hpcshape.errors import InputError
from hpcshape.geometry.level_set import Shape
from hpcshape.job.values import Random, mean_of
from hpcshape.physics.problem import Problem

_DEVIATIONS = 3
"""One part in 740 lies farther in."""


def made(problem: Problem, level_set: Floats) -> Floats:
    """What the processes make of it: a die or a tool leaves more material, and a printer less."""
    return enforced(problem, level_set, bounds(problem))


def nearest_makeable(problem: Problem, level_set: Floats) -> Floats:
    """For a level set that a step has taken a little way off the rules."""
    return made(problem, pooled(problem, level_set, bounds(problem)))


def propped(problem: Problem, level_set: Floats) -> Floats:
    """For a level set that is far off the rules: it loses no member to them."""
    for process in processes(problem):
        level_set = within_bounds(
            problem, process.propped(process.capped(level_set), bounds(problem)[1])
        )
    return level_set


def check_makeable(problem: Problem) -> None:
    """Refuses a job whose rules leave no part, or none of its volume."""
    _check_offset(problem)
    if not (rules := problem.job.manufacture.rules):
        return
    least, most = (
        Shape(problem.mesh, made(problem, each(problem).level_set)).volume
        for each in (least_material, most_material)
    )
    if (volume := problem.job.fixed_volume) and not least < volume < most:
        raise InputError(
            f"design.volume: under manufacture.{rules[0]} the frozen regions and the domain leave "
            f"room for a volume between {least:.3g} and {most:.3g} only; change the volume, the "
            "direction or the regions"
        )


def _check_offset(problem: Problem) -> None:
    """A member that the offset often takes away whole has no figure to design it by."""
    if not (law := problem.job.manufacture.moving) or not problem.job.optimizer.max_iterations:
        return
    inwards = -mean_of(law)
    if isinstance(law, Random):
        inwards = min(inwards + _DEVIATIONS * law.std, -law.limits[0])
    if 2 * inwards >= (thickness := problem.typical_thickness):
        raise InputError(
            f"manufacture.offset: it can take {inwards:.3g} off each face, and so all of a member "
            f"that is {thickness:.3g} thick; set design.min_thickness to {3 * inwards:.3g} or more"
        )
