"""Applies a job's processes to its bounds, its level set and its derivatives. All is collective."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Operator
from hpcshape.design.manufacture.casting import Casting
from hpcshape.design.manufacture.extrusion import Extrusion
from hpcshape.design.manufacture.milling import Milling
from hpcshape.design.manufacture.overhang import Printing
from hpcshape.design.manufacture.process import Pools, Process
from hpcshape.design.manufacture.radius import Rounding
from hpcshape.geometry.level_set import Shape
from hpcshape.physics.problem import Problem, once_per_problem

_PROCESSES = Extrusion, Casting, Milling, Printing, Rounding
_TRIAL = 0.1
"""In cells, the mean length of the step that shows which parts of a rule are active."""


@once_per_problem
def processes(problem: Problem) -> list[Process]:
    return [each(problem) for each in _PROCESSES if each.key in problem.job.manufacture.rules]


def narrowed(problem: Problem, bounds: Floats, bounds_of: Callable[[Problem], Floats]) -> Floats:
    """The level set's floor and ceiling, with the voids and the material that the rules imply.

    Raises `InputError` if they leave no part. A zone takes those of the whole domain.
    """
    if not problem.job.manufacture.rules:
        return bounds
    floor, ceiling = bounds
    if problem.whole and problem.zone is not None:
        lowest, highest = bounds_of(problem.whole)[:, problem.zone]
        floor, ceiling = np.maximum(floor, lowest), np.minimum(ceiling, highest)
    else:
        for process in processes(problem):
            floor, ceiling = process.narrowed(floor, ceiling)
    floor = np.minimum(floor, bounds[1])
    return np.array([floor, np.maximum(ceiling, floor)])


def enforced(problem: Problem, level_set: Floats, bounds: Floats) -> Floats:
    if not (rules := processes(problem)):
        return level_set
    level_set = rules[0].capped(level_set)
    # The last word is the process's, which a fillet must not undercut.
    for process in rules[::-1]:
        level_set = process.enforced(level_set, bounds[1]).clip(*bounds)
    return level_set


def pooled(problem: Problem, level_set: Floats, bounds: Floats) -> Floats:
    """Nearly the nearest level set that keeps the rules, and with about the same volume."""
    if not (found := _pools(problem, level_set, Shape(problem.mesh, level_set), bounds)):
        return level_set
    return np.asarray((level_set + sum(each.change for each in found)).clip(*bounds))


def tangent(problem: Problem, shape: Shape, gradient: Floats, bounds: Floats) -> Operator | None:
    """By band node and band node: the projection of a derivative onto the moves that the rules
    allow, for a descent along `gradient`. None if they tie no points together.
    """
    if not processes(problem):
        return None
    pressures = gradient / shape.areas.clip(min=1e-300)
    length = _TRIAL * shape.mesh.spacing / (shape.root_mean_square(pressures) or np.inf)
    move = shape.extended((length * pressures).clip(-shape.mesh.spacing, shape.mesh.spacing))
    trial = (shape.level_set - move).clip(*bounds)
    if not (means := [each.averaging() for each in _pools(problem, trial, shape, bounds)]):
        return None

    def applied(operators: list[Operator], columns: Floats) -> Floats:
        nodal = shape.on_nodes(columns)
        return np.asarray(columns + sum((each @ nodal)[shape.band] for each in operators))

    return Operator(
        lambda columns: applied([each.T for each in means], columns),
        lambda columns: applied(means, columns),
    )


def broken_ties(
    problem: Problem, shape: Shape, change: Floats, bounds: Floats
) -> tuple[sparse.csr_array, Floats, Floats]:
    """Rows A, room r and their places: the rules that this change d of the band's values breaks,
    as A d <= r in cells. It needs the whole mesh.
    """
    rows = [sparse.csr_array((0, len(shape.level_set)))]
    places, trial = [np.zeros((0, shape.mesh.dimension))], shape.level_set + shape.extended(change)
    is_off = np.ones(len(trial))
    is_off[shape.band] = 0
    for each in _pools(problem, trial, shape, bounds):
        lattice, sources = each.lattice, each.sources
        is_near = lattice.is_inside & (lattice.to_points @ is_off == 0)
        points = np.flatnonzero(
            is_near & is_near[sources] & (each.shares * np.abs(each.faults) > 0)
        )
        gaps = lattice.to_points[sources[points]] - lattice.to_points[points]
        rows.append(sparse.diags_array(np.sign(each.faults[points]) / shape.mesh.spacing) @ gaps)
        places.append(lattice.points(points))
    whole = sparse.vstack(rows, format="csr")
    return whole[:, shape.band], -(whole @ shape.level_set), np.vstack(places)


def _pools(problem: Problem, level_set: Floats, shape: Shape, bounds: Floats) -> list[Pools]:
    """Points count by the area of the shape's surface around them."""
    if not (rules := processes(problem)):
        return []
    table = np.c_[shape.on_nodes(shape.areas), bounds.T.clip(-2 * rules[0].far, 2 * rules[0].far)]
    return [pools for each in rules for pools in each.pools(level_set, table)]
