"""Makes a level set meet the job's conditions: volume, frozen regions, material under loads."""

from contextlib import suppress

import numpy as np
from scipy.optimize import brentq

from hpcshape.analysis.problem import Problem
from hpcshape.arrays import Floats, Indices
from hpcshape.geometry import cut
from hpcshape.geometry.connectivity import cracks, label_pieces
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.redistance import REACH, signed_distance

_LOAD_DEPTH, _FROZEN_DEPTH, _WELD_DEPTH = 0.5, 0.1, 0.25
"""How many cells from the interface a loaded, a frozen and a welded node lie at least."""


def constrain(problem: Problem, level_set: Floats) -> Floats:
    return level_set.clip(*_bounds(problem))


def held_nodes(problem: Problem, level_set: Floats) -> Indices:
    """The nodes that `constrain` holds, and that no deformation can therefore move."""
    (floor, ceiling), margin = _bounds(problem), 0.05 * problem.mesh.spacing
    return np.flatnonzero((level_set >= ceiling - margin) | (level_set <= floor + margin))


def with_volume(problem: Problem, level_set: Floats, volume: float) -> Floats:
    """Raises or lowers the whole level set until it has the volume, or as near as it can get."""
    mesh, bounds = problem.mesh, _bounds(problem)

    def excess(shift: float, cells: Indices, shares: Floats, bulk: float) -> float:
        values = (level_set + shift).clip(*bounds).take(cells)
        return float(bulk + shares @ cut.fractions(values) - volume)

    # Only cells within reach of the interface can change, and a small shift mostly does.
    for reach in mesh.spacing * np.array([0.05, 0.5, REACH - 0.5]):
        stays_solid = mesh.to_cells @ ((level_set + reach).clip(*bounds) >= 0) == 0
        may_be_solid = mesh.to_cells @ ((level_set - reach).clip(*bounds) < 0) > 0
        near = np.flatnonzero(may_be_solid & ~stays_solid)
        cells = mesh.cells[near], mesh.shares[near], float(mesh.shares @ stays_solid)
        with suppress(ValueError):  # The volume is out of this reach.
            shift = brentq(excess, -reach, reach, cells, xtol=1e-12 * mesh.spacing)
            return (level_set + shift).clip(*bounds)
    return (level_set + np.copysign(reach, excess(0.0, *cells))).clip(*bounds)


def reinitialised(problem: Problem, level_set: Floats) -> Floats:
    """A signed distance to much the same interface, without the pieces that carry nothing."""
    shape = Shape(problem.mesh, _without_idle_pieces(problem, level_set))
    return constrain(problem, problem.symmetriser @ signed_distance(shape))


def welded(problem: Problem, level_set: Floats) -> Floats:
    """Joins in fact the material that the finite elements treat as joined."""
    gaps = cracks(Shape(problem.mesh, level_set))
    gaps = gaps[~problem.void_nodes[gaps]]
    if not gaps.size:
        return level_set
    level_set = level_set.copy()
    level_set[problem.with_images(gaps)] = -_WELD_DEPTH * problem.mesh.spacing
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
        for index, patch in enumerate(problem.patches)
        if not np.isin(labels[patch.nodes], supported).all()
    ]


def _bounds(problem: Problem) -> tuple[Floats, Floats]:
    solid, void, spacing = problem.solid_nodes, problem.void_nodes, problem.mesh.spacing
    floor = np.where(void, _FROZEN_DEPTH * spacing, -np.inf)
    # Holding the loaded nodes alone would let a steep level set thin the material between them.
    ceiling = problem.distance_to_loads - _LOAD_DEPTH * spacing
    ceiling[void & (problem.distance_to_loads > 0)] = np.inf
    ceiling[solid] = ceiling[solid].clip(max=-_FROZEN_DEPTH * spacing)
    # Where frozen material borders a frozen void, the interface runs through the nodes.
    border = floor > ceiling
    floor[border] = ceiling[border] = -1e-9 * spacing
    return floor, ceiling


def _without_idle_pieces(problem: Problem, level_set: Floats) -> Floats:
    labels = label_pieces(Shape(problem.mesh, level_set))
    useful, supported = labels[problem.loaded_nodes], labels[problem.supported_nodes]
    if not useful.size or not np.isin(useful, supported).all():
        # A piece on a support may yet be joined to the load.
        useful = np.r_[useful, supported]
    idle = (labels >= 0) & ~np.isin(labels, np.r_[useful, labels[problem.solid_nodes]])
    idle &= ~problem.with_images((labels >= 0) & ~idle)
    if not idle.any() or idle.sum() == (labels >= 0).sum():
        return level_set
    return np.where(idle, problem.mesh.spacing, level_set)
