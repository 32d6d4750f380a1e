"""The active bounds and walls of a shape, and the local part of the step's metric."""

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Operator
from hpcshape.design.frozen import active_bounds, bounds
from hpcshape.design.manufacture.rules import tangent as tied
from hpcshape.geometry.level_set import Shape
from hpcshape.optimize.analysis import Analysis
from hpcshape.optimize.program import Linearisation
from hpcshape.physics.problem import Problem
from hpcshape.sampling.shape_derivatives import Mobility

_NEAR, _LEAST_WEIGHT = -0.2, 0.3
"""A constraint this near its bound damps the step at its hot spots, even without a multiplier."""


def mobility_of(
    problem: Problem, analysis: Analysis, functions: Linearisation, multipliers: Floats
) -> tuple[Mobility, Floats]:
    """Also, by node from 0 to 1, whether the least thickness holds the surface there."""
    shape, walls = analysis.shape, analysis.walls
    # A peak's derivative changes its sign from node to node, so all that follows smooths it first.
    gradients = shape.areas * _pressures(shape, functions.gradients, 2)[:, shape.band]
    lagrangian = np.r_[1, multipliers] @ gradients
    free = sparse.diags_array(1.0 * ~active_bounds(problem, shape, lagrangian))
    tangent: sparse.sparray | Operator = free
    at_limit = np.zeros(len(shape.level_set))
    if walls:
        activity = walls.activity(lagrangian)
        within, at_limit = walls.tangent(activity), walls.at_limit(activity)
        tangent = Operator(
            lambda rows: free @ (within @ rows), lambda rows: within.T @ (free @ rows)
        )
    if pools := tied(problem, shape, lagrangian, bounds(problem)):
        tangent = _after(pools, tangent)
    # As in MMA, a function is taken to curve in proportion to its slope. Newton's step then has the
    # same size at a hot spot as in an idle member.
    weights = np.maximum(np.abs(multipliers), _LEAST_WEIGHT * (functions.constraints > _NEAR))
    slopes = np.r_[1, weights] @ np.abs(gradients)
    (curvature,) = _pressures(
        shape, slopes[None] * shape.total(shape.areas) / (shape.total(slopes) or 1), 4
    )
    factors = np.tile(np.where(curvature > 0, curvature, 1) ** -0.5, (shape.mesh.dimension + 1, 1))
    # An offset that the walls take back would still eat into the joints between them.
    factors[-1] *= 1 - at_limit
    return Mobility(tangent, factors), at_limit


def _after(outer: Operator, inner: sparse.sparray | Operator) -> Operator:
    return Operator(lambda rows: outer @ (inner @ rows), lambda rows: inner.T @ (outer.T @ rows))


def _pressures(shape: Shape, rows: Floats, cells: int) -> Floats:
    """Derivatives by the band's values for each unit of area, averaged over so many cells."""
    table = shape.on_nodes(np.c_[shape.areas, rows.T])
    for _ in range(cells):
        table = shape.mesh.mean_around(table)
    return table.T[1:] / table.T[0].clip(min=1e-300)
