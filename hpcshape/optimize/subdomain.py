"""Keeps the work on a solid in proportion to the part, and not to the domain.

The relaxed stage begins on a coarser grid. Later only a zone of a few cells around the material is
kept. A state's nodal arrays belong to its `working_problem`.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask, all_in_row, any_in_row
from hpcshape.design.frozen import least_material
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.pieces import held_cells, pieces_of
from hpcshape.geometry.redistance import signed_distance
from hpcshape.geometry.starts import resample
from hpcshape.geometry.submesh import with_layers
from hpcshape.job.schema import SOFT_VOID
from hpcshape.optimize.starts import first_volume, void_density
from hpcshape.optimize.state import Stage, State, Subdomain
from hpcshape.physics.problem import Problem
from hpcshape.physics.subproblems import in_zone, on_coarser_grid

_COARSE_SHARE = 0.5
"""Of the relaxed stage. Until then the densities are too smooth to need the job's own cells."""
_LEAST_COARSE_NODES, _LEAST_COARSE_CELLS = 4000, 8
_MOST_FROZEN = 0.5
"""The share of the volume that frozen regions may fill on a coarser grid."""
_LAYERS = {Stage.RELAXED: 2, Stage.LEVEL_SET: 3}
_HEADWAY = 4
"""In cells, the room for material that has reached the rim, and is likely to go on that way."""
_INTERVAL = 5
"""In iterations. A new zone needs new solvers, which cost a few of them."""
_WORTHWHILE = 0.75
"""A zone that still has room gives way to one with under this share of its nodes."""


def working_problem(problem: Problem, state: State) -> Problem:
    if state.subdomain.halvings:
        return on_coarser_grid(problem, state.subdomain.halvings)
    return in_zone(problem, state.subdomain.zone) if state.subdomain.zone.size else problem


def first_halvings(problem: Problem) -> int:
    """How often a box's cells can be doubled in size, and still resolve the job."""
    halvings, cells = 0, np.array(problem.job.domain.cells or 0)
    while _has_subdomains(problem) and (cells := -(-cells // 2)).min() >= _LEAST_COARSE_CELLS:
        if (cells + 1).prod() < _LEAST_COARSE_NODES:
            break
        coarse = on_coarser_grid(problem, halvings + 1)
        is_open = ~any_in_row(coarse.void_nodes[coarse.mesh.cells])
        is_roomy = least_material(coarse).volume < _MOST_FROZEN * first_volume(problem)
        has_loads = len(coarse.patches) == len(problem.job.load)
        if not (is_roomy and has_loads and _is_one_held_piece(coarse, is_open)):
            break
        halvings += 1
    return halvings


def on_next_subdomain(problem: Problem, state: State) -> State | None:
    """The state on a finer grid or in another zone, if one is due."""
    if state.subdomain.halvings:
        return _on_finer_grid(problem, state)
    if not _has_subdomains(problem):
        return _in_zone(problem, state, np.zeros(0, dtype=int))
    done = state.relaxed_iteration if state.stage == Stage.RELAXED else state.iteration
    return None if done % _INTERVAL else _in_zone(problem, state, _next_zone(problem, state))


def _has_subdomains(problem: Problem) -> bool:
    """A plane's void costs little, and an adaptive mesh is nested in the whole one."""
    job = problem.job
    return problem.mesh.dimension == 3 and job.material.ersatz <= SOFT_VOID and not job.mesh.adapt


def _is_one_held_piece(problem: Problem, cells: Mask) -> bool:
    held = held_cells(problem.mesh, problem.fixed_on(problem.base), cells)
    is_held = cells.any() and held[cells].all()
    return bool(is_held and not pieces_of(problem.mesh, np.flatnonzero(cells)).any())


def _on_finer_grid(problem: Problem, state: State) -> State | None:
    """The grids between the coarsest and the job's own get only a few iterations."""
    progress = (state.relaxed_iteration + 1) / problem.job.optimizer.relaxed_iterations
    halvings = state.subdomain.halvings
    while halvings and progress > _COARSE_SHARE * (1 + halvings) / (2 * halvings):
        halvings -= 1
    if halvings == state.subdomain.halvings:
        return None
    coarse = Shape(working_problem(problem, state).mesh, state.design)
    assert state.density
    own = replace(state.density, asymptotes=None, exponent=0)
    state = replace(state, subdomain=Subdomain(halvings), density=own)
    finer = working_problem(problem, state)
    state = replace(state, design=finer.symmetriser @ resample(coarse, finer.mesh.points))
    return state if halvings else _in_zone(problem, state, _next_zone(problem, state)) or state


def _next_zone(problem: Problem, state: State) -> Indices:
    """Empty for the whole mesh, which is needed while the material lies in pieces far apart."""
    mesh, working = problem.mesh, working_problem(problem, state)
    present = state.subdomain.zone if state.subdomain.zone.size else np.arange(len(mesh.points))
    material = np.zeros(len(mesh.points), dtype=bool)
    if state.stage == Stage.RELAXED:
        material[present] = (state.design > void_density(problem)) | (
            least_material(working).level_set < 0
        )
    else:
        material[present] = state.design < 0
        last = state.search and state.search.iterate
        material[present] |= last.level_set < 0 if last else False
    # Thickening a member moves its faces by up to half the least thickness.
    spare = ceil(float(np.median(working.min_thickness / working.mesh.sizes)) / 2) - 1
    needed = with_layers(mesh, problem.with_images(material), _LAYERS[state.stage] - 1 + spare)
    wanted = with_layers(mesh, needed, 1)
    beyond = needed.copy()
    beyond[present] = False
    if not beyond.any() and wanted.sum() > _WORTHWHILE * len(present):
        return state.subdomain.zone
    if state.iteration:
        wanted |= with_layers(mesh, beyond, _HEADWAY)
    is_small = wanted.mean() <= _WORTHWHILE
    if is_small and _is_one_held_piece(problem, all_in_row(wanted[mesh.cells])):
        return np.flatnonzero(wanted)
    return np.zeros(0, dtype=int)


def _in_zone(problem: Problem, state: State, zone: Indices) -> State | None:
    if np.array_equal(zone, state.subdomain.zone):
        return None
    count, moved = len(problem.mesh.points), replace(state, subdomain=Subdomain(zone=zone))
    old, new = (each if each.size else np.arange(count) for each in (state.subdomain.zone, zone))
    mesh = working_problem(problem, moved).mesh

    def carried(values: Floats, outside: float = 0.0) -> Floats:
        whole = np.full((*values.shape[:-1], count), outside)
        whole[..., old] = values
        return whole[..., new]

    def with_distances(level_set: Floats) -> Floats:
        level_set = carried(level_set, level_set.max())
        return np.where(np.isin(new, old), level_set, signed_distance(Shape(mesh, level_set)))

    if own := state.density:
        if own.asymptotes is not None:
            own = replace(own, asymptotes=carried(own.asymptotes, np.abs(own.asymptotes).mean()))
        return replace(moved, design=carried(state.design), density=own)
    assert state.search
    last = state.search.iterate and replace(
        state.search.iterate,
        level_set=with_distances(state.search.iterate.level_set),
        descent=carried(state.search.iterate.descent),
        mean_descent=carried(state.search.iterate.mean_descent),
        velocity=carried(state.search.iterate.velocity),
    )
    search = replace(state.search, iterate=last)
    return replace(moved, design=with_distances(state.design), search=search)
