"""Which pieces a design has, whether they carry the loads, and the bar that joins two of them."""

from collections.abc import Callable

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask, without_rounding
from hpcshape.design.frozen import redistanced
from hpcshape.geometry.connectivity import count_of, cracks, label_pieces, labels_at, shares_of
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.paths import shortest_path
from hpcshape.geometry.pieces import held_pieces
from hpcshape.geometry.restraints import Restraints
from hpcshape.physics.problem import Problem, once_per_problem

_CRACK_DEPTH = 0.25
"""In cells, how deep in the material the nodes of a closed crack lie."""


def loose_loads(problem: Problem, labels: Indices) -> list[int]:
    """The loads and masses on a piece that is free to move. `labels` are `label_pieces`."""
    mesh = problem.mesh
    # The material reaches a little way towards the next nodes of a support.
    own = problem.supported_nodes[mesh.is_own[problem.supported_nodes]]
    node, other = mesh.adjacency[own].nonzero()
    is_supported = np.isin(other, problem.supported_nodes)
    node, other = np.r_[own, own[node[is_supported]]], np.r_[own, other[is_supported]]
    node, piece = node[labels[other] >= 0], labels[other][labels[other] >= 0]
    held = held_pieces(mesh.halo, piece, node, _restraints(problem))
    is_loose = [not np.isin(labels[patch.nodes], held).all() for patch in problem.carried_patches]
    return np.flatnonzero(mesh.halo.max(np.array(is_loose, dtype=bool))).tolist()


def carries_loads(problem: Problem, level_set: Floats) -> bool:
    return not loose_loads(problem, label_pieces(Shape(problem.mesh, level_set)))


def keeps_load_paths(problem: Problem, before: Shape, after: Shape) -> bool:
    """Whether no load has come loose. A part with limits must not fall into more pieces either."""
    old, new = label_pieces(before), label_pieces(after)
    if problem.job.is_one_piece and count_of(problem.mesh, new) > count_of(problem.mesh, old):
        return False
    loose = loose_loads(problem, new)
    return not loose or set(loose) <= set(loose_loads(problem, old))


def without_cracks(
    problem: Problem, level_set: Floats, find: Callable[[Shape], Indices] = cracks
) -> Floats:
    """Closes the gaps that the finite elements bridge, or only one kind of them."""
    gaps = find(Shape(problem.mesh, level_set))
    gaps = problem.with_images(gaps[~problem.void_nodes[gaps]])
    return np.where(gaps, -_CRACK_DEPTH * problem.mesh.sizes, level_set)


def without_pinholes(problem: Problem, level_set: Floats) -> Floats:
    """Fills the closed holes that are under a cell across. No step can shape one."""
    mesh, labels = problem.mesh, label_pieces(Shape(problem.mesh, -level_set))
    is_kept = (level_set > mesh.sizes / 2) | problem.void_nodes
    is_kept[mesh.boundary_facets] = True
    is_filled = (labels >= 0) & ~np.isin(labels, labels_at(mesh, labels, is_kept))
    return np.where(is_filled, -mesh.sizes, level_set)


def without_idle_pieces(problem: Problem, level_set: Floats) -> Floats:
    """Drops the pieces that bear no load and are not frozen."""
    mesh, labels = problem.mesh, label_pieces(Shape(problem.mesh, level_set))
    places = problem.loaded_nodes, problem.supported_nodes, problem.solid_nodes
    useful, supported, frozen = (labels_at(mesh, labels, each) for each in places)
    if not useful.size or not np.isin(useful, supported).all():
        # A piece on a support may yet be joined to the load.
        useful = np.r_[useful, supported]
    idle = (labels >= 0) & ~np.isin(labels, np.r_[useful, frozen])
    idle &= ~problem.with_images((labels >= 0) & ~idle)
    if not mesh.any_node(idle) or not mesh.any_node((labels >= 0) & ~idle):
        return level_set
    return redistanced(problem, np.where(idle, problem.mesh.sizes, level_set))


def in_one_piece(problem: Problem, level_set: Floats) -> Floats:
    """With the shortest bars that join its pieces, such as the ring of a bolt that it can spare."""
    mesh = problem.mesh
    while mesh.any_node(line := _shortest_gap(problem, label_pieces(Shape(mesh, level_set)))):
        is_near = line | (problem.with_images(mesh.adjacency @ line > 0) & ~problem.void_nodes)
        level_set = np.where(is_near, np.minimum(level_set, -mesh.sizes / 2), level_set)
    return level_set


def _shortest_gap(problem: Problem, labels: Indices) -> Mask:
    """The nodes of a path from the largest piece to the nearest other, if one can be reached."""
    mesh, count = problem.mesh, count_of(problem.mesh, labels)
    if count < 2:
        return np.zeros(len(labels), dtype=bool)
    main = labels == without_rounding(shares_of(mesh, labels, count)).argmax()
    return shortest_path(mesh, main, ~main & (labels >= 0), ~problem.void_nodes | (labels >= 0))


@once_per_problem
def _restraints(problem: Problem) -> Restraints:
    return problem.restraints_on(problem.base)
