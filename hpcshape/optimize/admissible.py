"""Makes a level set meet the job's conditions: its volume, and material under its loads."""

import numpy as np
from scipy.optimize import brentq

from hpcshape.analysis.problem import Problem
from hpcshape.arrays import Floats, Indices
from hpcshape.geometry import cut
from hpcshape.geometry.connectivity import cracks, label_pieces
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.redistance import REACH, signed_distance

_LOAD_DEPTH = 0.5
"""How many cells deep in the material a loaded node stays."""
_WELD_DEPTH = 0.25


def constrain(problem: Problem, level_set: Floats) -> Floats:
    return np.minimum(level_set, _ceiling(problem))


def held_nodes(problem: Problem, level_set: Floats) -> Indices:
    """The nodes that `constrain` holds, and that no deformation can therefore move."""
    return np.flatnonzero(level_set >= _ceiling(problem) - 0.05 * problem.mesh.spacing)


def with_volume(problem: Problem, level_set: Floats, volume: float) -> Floats:
    """Raises or lowers the whole level set until it has the volume, or as near as it can get."""
    mesh, ceiling = problem.mesh, _ceiling(problem)
    corners = np.minimum(level_set, ceiling)[mesh.cells.T]
    lowest = corners.min(axis=0)
    highest = level_set[mesh.cells.T].max(axis=0)

    def excess(shift: float, near: Indices, bulk: float) -> float:
        values = np.minimum(level_set + shift, ceiling)[mesh.cells[near]]
        return float(bulk + mesh.shares[near] @ cut.fractions(values) - volume)

    # Only cells within reach of the interface can change, and a small shift mostly does.
    for reach in mesh.spacing * np.array([0.05, 0.5, REACH - 0.5]):
        near = np.flatnonzero((lowest < reach) & (highest >= -reach))
        cells = near, float(mesh.shares @ (highest < -reach))
        if excess(reach, *cells) <= 0 <= excess(-reach, *cells):
            shift = brentq(excess, -reach, reach, cells, xtol=1e-13 * mesh.spacing)
            return constrain(problem, level_set + shift)
    return constrain(problem, level_set + np.copysign(reach, excess(0.0, *cells)))


def reinitialised(problem: Problem, level_set: Floats) -> Floats:
    """A signed distance to much the same interface, without the pieces that carry nothing."""
    shape = Shape(problem.mesh, _without_idle_pieces(problem, level_set))
    return constrain(problem, signed_distance(shape))


def welded(problem: Problem, level_set: Floats) -> Floats:
    """Joins in fact the pieces that the finite elements treat as joined."""
    gaps = cracks(Shape(problem.mesh, level_set))
    if not gaps.size:
        return level_set
    level_set = level_set.copy()
    level_set[gaps] = -_WELD_DEPTH * problem.mesh.spacing
    return level_set


def tidied(problem: Problem, level_set: Floats) -> Floats:
    """The shape at the same volume, without the pieces that carry nothing."""
    volume = Shape(problem.mesh, level_set).volume
    for _ in range(5):
        mended = _without_idle_pieces(problem, welded(problem, level_set))
        if mended is level_set:
            break
        level_set = with_volume(problem, mended, volume)
    return _without_idle_pieces(problem, welded(problem, level_set))


def unsupported_loads(problem: Problem, level_set: Floats) -> list[int]:
    """The loads from which no path through material leads to a support."""
    labels = label_pieces(Shape(problem.mesh, level_set))
    supported = np.setdiff1d(labels[problem.supported_nodes], [-1])
    return [
        index
        for index, patch in enumerate(problem.patches_on(problem.mesh))
        if not np.isin(labels[patch.nodes], supported).all()
    ]


def _ceiling(problem: Problem) -> Floats:
    ceiling = np.full(len(problem.mesh.points), np.inf)
    ceiling[problem.loaded_nodes] = -_LOAD_DEPTH * problem.mesh.spacing
    return ceiling


def _without_idle_pieces(problem: Problem, level_set: Floats) -> Floats:
    labels = label_pieces(Shape(problem.mesh, level_set))
    useful, supported = labels[problem.loaded_nodes], labels[problem.supported_nodes]
    if not useful.size or not np.isin(useful, supported).all():
        # A piece on a support may yet be joined to the load.
        useful = np.r_[useful, supported]
    idle = (labels >= 0) & ~np.isin(labels, useful)
    if not idle.any() or idle.sum() == (labels >= 0).sum():
        return level_set
    return np.where(idle, problem.mesh.spacing, level_set)
