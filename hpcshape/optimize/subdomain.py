"""Keeps the work on a solid in proportion to the part, and not to the domain.

The relaxed stage begins on a coarser grid. Later only a zone of a few cells around the material is
kept. A state's nodal arrays belong to its `working_problem`, which the ranks of a group divide.
"""

from collections.abc import Callable
from dataclasses import replace
from math import ceil

import numpy as np

from hpcshape.arrays import Floats, Mask, any_in_row
from hpcshape.design.density_map import with_shadows
from hpcshape.design.frozen import bounds, least_material
from hpcshape.geometry.connectivity import count_of
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.pieces import held_cells, pieces_of
from hpcshape.geometry.redistance import signed_distance
from hpcshape.geometry.starts import resample
from hpcshape.geometry.submesh import with_layers
from hpcshape.job.schema import SOFT_VOID
from hpcshape.optimize.starts import first_volume, void_density
from hpcshape.optimize.state import Stage, State, Subdomain, by_node, on_part, undivided
from hpcshape.physics.problem import Problem
from hpcshape.physics.subproblems import in_zone, on_coarser_grid, rim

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
_UNEVEN = 1.3
"""The ranks divide a mesh anew once the largest share of the material has grown by this factor."""

PartOf = Callable[[Subdomain], Problem]
"""The problem on this rank's part of a subdomain. It is collective in the group."""


def working_problem(problem: Problem, state: State) -> Problem:
    return problem_on(problem, state.subdomain)


def problem_on(problem: Problem, subdomain: Subdomain) -> Problem:
    if subdomain.halvings:
        return on_coarser_grid(problem, subdomain.halvings)
    return in_zone(problem, subdomain.zone) if subdomain.zone.size else problem


def first_halvings(problem: Problem) -> int:
    """How often a box's cells can be doubled in size, and still resolve the job."""
    halvings, cells = 0, np.array(problem.job.domain.cells or 0)
    while _has_subdomains(problem) and (cells := -(-cells // 2)).min() >= _LEAST_COARSE_CELLS:
        if (cells + 1).prod() < _LEAST_COARSE_NODES:
            break
        coarse = on_coarser_grid(problem, halvings + 1)
        is_open = ~any_in_row(coarse.void_nodes[coarse.mesh.cells])
        is_roomy = least_material(coarse).volume < _MOST_FROZEN * first_volume(problem)
        has_loads = len(coarse.kept_patches) == len(problem.kept_patches)
        if not (is_roomy and has_loads and _is_one_held_piece(coarse, is_open)):
            break
        halvings += 1
    return halvings


def on_next_subdomain(problem: Problem, part_of: PartOf, state: State) -> State:
    """The state on this rank's part: of a finer grid or another zone, if one is due. Collective."""
    done = state.relaxed_iteration if state.stage == Stage.RELAXED else state.iteration
    if state.subdomain.halvings:
        state = _on_finer_grid(problem, part_of, state)
    elif state.subdomain.zone.size and not _has_subdomains(problem):
        state = _in_zone(problem, part_of, state, Subdomain())
    elif done % _INTERVAL == 0:
        working = part_of(state.subdomain)
        state = on_part(state, working.mesh.halo)
        material = _material(working, state)
        if _has_subdomains(problem) and _may_need_other_zone(working, state, material):
            nodes = working.whole_shape(-1.0 * material).level_set < 0
            del working  # Its solvers' memory is wanted.
            state = _in_zone(problem, part_of, state, _next_zone(problem, part_of, state, nodes))
        elif _is_uneven(working, state.subdomain, material):
            heavy = np.flatnonzero(working.mesh.halo.whole(material))
            state = replace(state, subdomain=replace(state.subdomain, material=heavy))
    return on_part(state, part_of(state.subdomain).mesh.halo)


def _material(working: Problem, state: State) -> Mask:
    """The nodes that have some, in the design or in one that the search may go back to."""
    if state.stage == Stage.RELAXED and working.mesh.dimension == 2:
        return np.ones(len(state.design), dtype=bool)  # Its solves take in the faintest too.
    if state.stage == Stage.RELAXED:
        densities = with_shadows(working, state.design)
        return (densities > void_density(working)) | (bounds(working)[1] < 0)
    assert state.search
    last, best = state.search.iterate, state.search.best
    others = [each for each in (last.level_set if last else None, best) if each is not None]
    return np.asarray(np.min([state.design, *others], axis=0) < 0)


def _is_uneven(working: Problem, subdomain: Subdomain, material: Mask) -> bool:
    """Against the nodes that had material when the mesh was divided, or else against all."""
    mesh, had = working.mesh, np.isin(working.mesh.numbers, subdomain.material)
    then = had if subdomain.material.size else mesh.is_own
    counts = np.array(mesh.halo.gather([(each & mesh.is_own).sum() for each in (then, material)]))
    before, now = counts.max(axis=0) / counts.mean(axis=0).clip(min=1e-9)
    return bool(now > _UNEVEN * before)


def _has_subdomains(problem: Problem) -> bool:
    """A plane's void costs little, and an adaptive mesh is nested in the whole one."""
    job = problem.job
    return problem.mesh.dimension == 3 and job.material.ersatz <= SOFT_VOID and not job.mesh.adapt


def _is_one_held_piece(problem: Problem, cells: Mask) -> bool:
    mesh = problem.mesh
    is_loose = not held_cells(mesh, problem.restraints_on(problem.base), cells)[cells].all()
    return count_of(mesh, pieces_of(mesh, np.flatnonzero(cells))) == 1 and not mesh.halo.any(
        is_loose
    )


def _on_finer_grid(problem: Problem, part_of: PartOf, state: State) -> State:
    """The grids between the coarsest and the job's own get only a few iterations."""
    progress = (state.relaxed_iteration + 1) / problem.job.optimizer.relaxed_iterations
    halvings = state.subdomain.halvings
    while halvings and progress > _COARSE_SHARE * (1 + halvings) / (2 * halvings):
        halvings -= 1
    if halvings == state.subdomain.halvings:
        return state
    state = undivided(state)
    coarse = Shape(working_problem(problem, state).mesh, state.design)
    assert state.density
    finer, own = part_of(Subdomain(halvings)), replace(state.density, asymptotes=None, exponent=0)
    design = finer.symmetriser @ finer.mesh.halo.refresh(resample(coarse, finer.mesh.points))
    state = replace(
        state, subdomain=Subdomain(halvings), density=own, design=design, halo=finer.mesh.halo
    )
    if halvings:
        return state
    material = finer.mesh.halo.whole(_material(finer, state))
    del finer, coarse
    return _in_zone(problem, part_of, state, _next_zone(problem, part_of, state, material))


def _layers(problem: Problem, state: State) -> int:
    """That the material needs. Thickening moves a face by up to half the least thickness."""
    return _LAYERS[state.stage] - 2 + ceil(problem.thickness_in_cells / 2)


def _may_need_other_zone(working: Problem, state: State, material: Mask) -> bool:
    """It spares most calls of `_next_zone`, which needs the whole mesh."""
    mesh = working.mesh
    inner = with_layers(mesh, working.with_images(material), _layers(working, state) - 1)
    wanted = mesh.count_of(with_layers(mesh, inner, 2))
    return (
        mesh.any_node(inner & rim(working))
        or wanted <= _WORTHWHILE * mesh.unknowns / mesh.dimension
    )


def _next_zone(problem: Problem, part_of: PartOf, state: State, material: Mask) -> Subdomain:
    """`material` is by node of the whole mesh. All is needed while it lies in pieces far apart."""
    if (wanted := _wanted_nodes(problem, state, material)) is None:
        return state.subdomain
    if wanted.mean() <= _WORTHWHILE:
        found = Subdomain(zone=np.flatnonzero(wanted), material=np.flatnonzero(material[wanted]))
        part = part_of(found)
        if _is_one_held_piece(part, np.ones(len(part.mesh.cells), dtype=bool)):
            return found
    whole = Subdomain(material=np.flatnonzero(material))
    return whole if state.subdomain.zone.size else state.subdomain


def _wanted_nodes(problem: Problem, state: State, material: Mask) -> Mask | None:
    """None if the present ones will do."""
    mesh, zone = problem.mesh, state.subdomain.zone
    present = zone if zone.size else np.arange(len(mesh.points))
    needed = with_layers(mesh, problem.with_images(material), _layers(problem, state))
    wanted = with_layers(mesh, needed, 1)
    beyond = needed.copy()
    beyond[present] = False
    if not beyond.any() and wanted.sum() > _WORTHWHILE * len(present):
        return None
    return wanted | with_layers(mesh, beyond, _HEADWAY * bool(state.iteration))


def _in_zone(problem: Problem, part_of: PartOf, state: State, subdomain: Subdomain) -> State:
    if subdomain is state.subdomain:
        return state
    state, count = undivided(state), len(problem.mesh.points)
    part, is_old = part_of(subdomain), np.zeros(count, dtype=bool)
    old = state.subdomain.zone if state.subdomain.zone.size else slice(None)
    is_old[old] = True

    def carried(values: Floats, outside: float = 0.0) -> Floats:
        whole = np.full((*values.shape[:-1], count), outside)
        whole[..., old] = values
        return part.from_whole(whole)

    def with_distances(level_set: Floats) -> Floats:
        shape = Shape(part.mesh, carried(level_set, level_set.max()))
        return np.where(part.from_whole(is_old), shape.level_set, signed_distance(shape))

    moved = replace(
        by_node(state, carried, with_distances), subdomain=subdomain, halo=part.mesh.halo
    )
    if state.density and (factors := state.density.asymptotes) is not None:
        asymptotes = carried(factors, np.abs(factors).mean())
        return replace(moved, density=replace(state.density, asymptotes=asymptotes))
    return moved
