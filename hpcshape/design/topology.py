"""Which pieces a design has, whether they carry the loads, and the bar that joins two of them."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.design.frozen import redistanced
from hpcshape.geometry.connectivity import cracks, label_pieces
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.rigid import rigid_motions
from hpcshape.physics.problem import Problem, once_per_problem

_CRACK_DEPTH = 0.25
"""In cells, how deep in the material the nodes of a closed crack lie."""


def loose_loads(problem: Problem, labels: Indices) -> list[int]:
    """The loads on a piece that the supports leave free to move. `labels` are `label_pieces`."""
    mesh, fixed, held = problem.mesh, _fixed(problem), []
    supported = problem.supported_nodes
    for piece in np.setdiff1d(labels[supported], [-1]):
        # The material reaches a little way towards the next nodes of a support.
        inside = supported[labels[supported] == piece]
        nodes = np.union1d(inside, np.intersect1d(mesh.adjacency[inside].indices, supported))
        motions = rigid_motions(mesh.points[nodes])[:, fixed[nodes]]
        if np.linalg.matrix_rank(motions, tol=1e-7) == len(motions):
            held.append(piece)
    patches = enumerate(problem.patches)
    return [index for index, patch in patches if not np.isin(labels[patch.nodes], held).all()]


def carries_loads(problem: Problem, level_set: Floats) -> bool:
    return not loose_loads(problem, label_pieces(Shape(problem.mesh, level_set)))


def keeps_load_paths(problem: Problem, before: Shape, after: Shape) -> bool:
    """Whether no load has come loose. A part with limits must not fall into more pieces either."""
    old, new = label_pieces(before), label_pieces(after)
    if problem.job.limit and new.max() > old.max():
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
    return np.where((labels >= 0) & ~np.isin(labels, labels[is_kept]), -mesh.sizes, level_set)


def without_idle_pieces(problem: Problem, level_set: Floats) -> Floats:
    """Drops the pieces that bear no load and are not frozen."""
    labels = label_pieces(Shape(problem.mesh, level_set))
    useful, supported = labels[problem.loaded_nodes], labels[problem.supported_nodes]
    if not useful.size or not np.isin(useful, supported).all():
        # A piece on a support may yet be joined to the load.
        useful = np.r_[useful, supported]
    idle = (labels >= 0) & ~np.isin(labels, np.r_[useful, labels[problem.solid_nodes]])
    idle &= ~problem.with_images((labels >= 0) & ~idle)
    if not idle.any() or idle.sum() == (labels >= 0).sum():
        return level_set
    return redistanced(problem, np.where(idle, problem.mesh.sizes, level_set))


def in_one_piece(problem: Problem, level_set: Floats) -> Floats:
    """With the shortest bars that join its pieces, such as the ring of a bolt that it can spare."""
    mesh = problem.mesh
    while len(line := _shortest_gap(problem, label_pieces(Shape(mesh, level_set)))):
        is_near = problem.with_images(mesh.adjacency[line].indices) & ~problem.void_nodes
        is_near[line] = True
        level_set = np.where(is_near, np.minimum(level_set, -mesh.sizes / 2), level_set)
    return level_set


def _shortest_gap(problem: Problem, labels: Indices) -> Indices:
    """The nodes of a path from the largest piece to the nearest other, if one can be reached."""
    mesh = problem.mesh
    if labels.max() < 1:
        return np.zeros(0, dtype=int)
    main = labels == np.bincount(labels[labels >= 0], mesh.node_shares[labels >= 0]).argmax()
    is_open = sparse.diags_array(1.0 * (~problem.void_nodes | (labels >= 0)))
    graph = sparse.csr_array(is_open @ mesh.adjacency @ is_open)
    graph.eliminate_zeros()
    distances, before, _ = dijkstra(
        graph, indices=np.flatnonzero(main), min_only=True, return_predecessors=True
    )
    distances[main | (labels < 0)] = np.inf
    path = [int(distances.argmin())] if np.isfinite(distances.min()) else []
    while path and before[path[-1]] >= 0:
        path.append(int(before[path[-1]]))
    return np.array(path, dtype=int)


@once_per_problem
def _fixed(problem: Problem) -> Mask:
    return problem.fixed_on(problem.base)
