"""The material of a design alone, as the one mesh that is verified, drawn and exported."""

from hpcshape.analysis.problem import Problem
from hpcshape.arrays import Floats
from hpcshape.geometry.body import Body, body_of
from hpcshape.geometry.level_set import Shape


def part_mesh(problem: Problem, level_set: Floats) -> Body:
    """A mesh that fits the outline. `level_set` has a value for each node of `problem.mesh`.

    The problem's supports and loads can be placed on it. A load without material under it gets a
    patch that `is_empty`.
    """
    return body_of(Shape(problem.mesh, level_set))
