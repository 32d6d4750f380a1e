"""A level set under the rules of manufacture, within the frozen regions. All is collective."""

from hpcshape.arrays import Floats
from hpcshape.design.frozen import bounds, least_material, most_material
from hpcshape.design.manufacture.rules import enforced, pooled
from hpcshape.errors import InputError
from hpcshape.geometry.level_set import Shape
from hpcshape.physics.problem import Problem


def made(problem: Problem, level_set: Floats) -> Floats:
    """What the processes make of it: a die or a tool leaves more material, and a printer less."""
    return enforced(problem, level_set, bounds(problem))


def nearest_makeable(problem: Problem, level_set: Floats) -> Floats:
    """For a level set that a step has taken a little way off the rules."""
    return made(problem, pooled(problem, level_set, bounds(problem)))


def check_makeable(problem: Problem) -> None:
    """Refuses a job whose rules leave no part, or none of its volume."""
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
