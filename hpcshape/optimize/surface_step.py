"""The null-space step for many constraints, on a surface that has to stay smooth.

The level set changes by d = -K (t g_0 + sum of l_j g_j), where the l_j >= 0 are the least that give
g_j . d <= what is wanted. K = B B' comes from cubic B-splines of several sizes, which offset the
surface or carry it along an axis. So a member can move as a whole, and a notch can be filled.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, unit
from hpcshape.design.manufacture.rules import broken_ties
from hpcshape.design.thickness import Walls
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.splines import spline_basis
from hpcshape.optimize.box_qp import NonnegativeQP
from hpcshape.optimize.null_space import NEARLY_ACTIVE
from hpcshape.optimize.program import Linearisation
from hpcshape.physics.problem import Problem

_OFFSETS, _SHIFTS = (1.5, 4.0, 12.0), (4.0, 12.0)
"""The splines' spacings, in cells. A cut mesh cannot follow any finer ones."""
_RECOVERY = 0.12
"""The most that one step takes off a violation. A notch's stress is linear no farther."""
_RESTORATION = 0.3
"""In cells, the farthest that it moves the surface for that."""
_PASSES = 3
"""Each finds the walls and bounds that the last one's step would cross. A process doubles them."""
_MOST_STRETCH = 100.0
"""Of t, over the one that would give the travel without any constraint."""
_RIDGE = 1e-4
"""See `NonnegativeQP`. A constraint that others contradict gives way by about a per cent."""
_BLOCK, _MOST_RULES = {2: 1.5, 3: 2.0}, 600
"""The side of a block in cells, by dimension; and the most rows that a pass adds."""
_TOLERANCE = 0.005
"""In cells, how far a step may break a rule unheeded."""


def surface_step(
    problem: Problem,
    shape: Shape,
    functions: Linearisation,
    travel: float,
    bounds: tuple[Floats, Floats],
    margin: float,
) -> Floats:
    """d at every node. It descends by up to `travel` cells, within the level set's `bounds`.

    The constraints include that `margin` for the peaks that the next mesh will have.
    """
    basis, sizes = _basis(problem, shape), shape.mesh.sizes[shape.band]
    rows = (basis.T @ functions.gradients.T).T
    reach = np.abs(basis @ rows.T / sizes[:, None]).max(axis=0).clip(min=1e-300)
    mended = np.minimum(_RESTORATION * (rows**2).sum(axis=1) / reach, _RECOVERY)[1:]
    # An equality is a pair of inequalities.
    twice, values = functions.is_equality, functions.constraints
    objective, rows = rows[0], np.r_[rows[1:], -rows[1:][twice]]
    values, mended = np.r_[values, -values[twice]], np.r_[mended, mended[twice]]
    wanted, recovery = np.maximum(-values, -mended), _RECOVERY

    rules, stretch, change = _Rules.of(problem, shape, bounds), 1.0, np.zeros(len(sizes))
    for _ in range(_PASSES * (2 if problem.job.manufacture.directions() else 1)):
        for each in (rules, *_Rules.of_processes(problem, shape, change, bounds)):
            chosen = each.broken_by(change)
            rows = np.r_[rows, (each.rows[chosen] @ basis).toarray()]
            wanted = np.r_[wanted, each.room[chosen]]
        program = NonnegativeQP(rows @ rows.T, _RIDGE)
        while True:
            back = basis @ (-program.solve(wanted) @ rows)
            if _share(back / sizes, _RESTORATION) > 0.7 or recovery < _RECOVERY / 8:
                break
            # To mend all at once would take contortions. So only the worst come down, to one level.
            # A margin is of no use unless all the others make room for it too.
            level = max(values.max(initial=0) - recovery, 0)
            others = (-values).clip(min=-min(np.log(margin), recovery / 2))
            wanted[: len(values)] = np.maximum(np.minimum(level - values, others), -mended)
            recovery /= 2
        # The shortest way to mend a notch fattens all around it. So some descent always goes along.
        most = max(travel, min(float(np.abs(back / sizes).max()), _RESTORATION / 2))
        length = stretch * most / reach[0]
        multipliers = program.solve(length * rows @ objective + wanted)
        along = basis @ (-length * objective - multipliers @ rows) - back
        reached = max(np.abs(along / sizes).max(), 1e-300)
        stretch = min(stretch * most / reached, _MOST_STRETCH) or 1.0
        change = back + along * _share(along / sizes, most)
        change *= _share(back / sizes, _RESTORATION)
    return shape.extended(change)


def surface_residual(
    problem: Problem, shape: Shape, functions: Linearisation, bounds: tuple[Floats, Floats]
) -> float:
    """Of the first-order conditions: the least |g_0 + sum of l_j g_j| / |g_0| in K, for the
    constraints that are nearly active."""
    basis, rules = _basis(problem, shape), _Rules.of(problem, shape, bounds)
    objective, *others = (basis.T @ functions.gradients.T).T
    rows = np.reshape(others, (-1, len(objective)))
    held = (rules.rows[rules.broken_by(np.zeros(len(shape.band)))] @ basis).toarray()
    rows = np.r_[rows[functions.constraints > -NEARLY_ACTIVE], -rows[functions.is_equality], held]
    multipliers = NonnegativeQP(rows @ rows.T, _RIDGE).solve(rows @ objective)
    return float(np.linalg.norm(objective + multipliers @ rows) / np.linalg.norm(objective))


def _share(move: Floats, cells: float) -> float:
    return float(min(cells / max(np.abs(move).max(), 1e-300), 1))


@dataclass(frozen=True)
class _Rules:
    """The bounds and the least thickness, as rows @ d <= room, in cells.

    Clipping a step would leave kinks. The splines tie neighbours, so one row in a block will do.
    """

    rows: sparse.csr_array
    room: Floats
    blocks: Indices

    @classmethod
    def of(cls, problem: Problem, shape: Shape, bounds: tuple[Floats, Floats]) -> "_Rules":
        mesh, band = shape.mesh, shape.band
        across, slack = Walls.of(problem, shape).linearised()
        own, values = sparse.diags_array(1 / mesh.sizes[band]), shape.level_set[band]
        room = np.r_[own @ (values - bounds[0][band]), own @ (bounds[1][band] - values), slack]
        places = np.r_[mesh.points[band], mesh.points[band], shape.facets.centres] - mesh.bounds[0]
        kinds = np.repeat([0, 1, 2], [len(band), len(band), len(slack)])
        keys = np.c_[kinds, np.floor(places / mesh.spacing / _BLOCK[mesh.dimension] + 1e-3)]
        blocks = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        # A thin wall grows after the step. Asked of the splines, one that cannot would fatten all.
        return cls(sparse.vstack([-own, own, across], format="csr"), room.clip(min=0), blocks)

    @classmethod
    def of_processes(
        cls, problem: Problem, shape: Shape, change: Floats, bounds: tuple[Floats, Floats]
    ) -> list["_Rules"]:
        """Those of manufacture that the change breaks."""
        if not problem.job.manufacture.directions() or not change.any():
            return []
        rows, room, places = broken_ties(problem, shape, change, np.array(bounds))
        mesh = shape.mesh
        keys = np.floor((places - mesh.bounds[0]) / mesh.spacing / _BLOCK[mesh.dimension] + 1e-3)
        blocks = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        return [cls(rows, room.clip(min=0), blocks)]

    def broken_by(self, change: Floats) -> Indices:
        """The worst of each block. Without a change, those are the ones that have no room."""
        excess = self.rows @ change - self.room + (-_TOLERANCE if change.any() else _TOLERANCE)
        order = np.flatnonzero(excess > 0)
        order = order[np.argsort(-excess[order].round(6), kind="stable")]
        firsts = np.sort(np.unique(self.blocks[order], return_index=True)[1])
        return np.asarray(order[firsts[:_MOST_RULES]])


def _basis(problem: Problem, shape: Shape) -> sparse.csr_array:
    """B, by node of the band. A wave's weight falls with its length squared, as in H1."""
    mesh, band = shape.mesh, shape.band
    slopes = mesh.nodal_gradient(shape.level_set).T[band]
    slopes = unit(slopes) * np.minimum(np.linalg.norm(slopes, axis=1, keepdims=True), 1)

    def splines(cells: float) -> sparse.csr_array:
        weight = cells ** ((3 - mesh.dimension) / 2)
        return weight * spline_basis(mesh.points[band], mesh.bounds[0], cells * mesh.spacing)

    shifts = [sparse.diags_array(each) @ splines(cells) for cells in _SHIFTS for each in slopes.T]
    basis = sparse.hstack([*map(splines, _OFFSETS), *shifts], format="csr")
    return sparse.csr_array(problem.mirroring[band][:, band] @ basis)
