"""Refines a part at its surface, and puts the new points onto the smooth shape."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask, unit
from hpcshape.geometry.body import Body, skin, split_edges
from hpcshape.geometry.creases import ironing
from hpcshape.geometry.curving import Bends, boundary_bends, point_normals, sides_of
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.morphing import morphed
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.outlines import near_rings, onto_edges, onto_outlines
from hpcshape.geometry.quality import area_normals
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.smooth_surface import onto_smooth_surface
from hpcshape.part.joints import zone_crossings
from hpcshape.part.skin_moves import freedom_of, with_skin_moved
from hpcshape.part.trueing import keeps_facets, trued
from hpcshape.physics.problem import Problem, once_per_problem
from hpcshape.physics.stress_zone import from_joints, joint_zone

_KINK = {2: np.radians(8), 3: np.radians(25)}
"""By dimension, the turn of the normal along an edge. A hollow kink of 8 degrees adds 3% to the
stress each time that a checker halves the cells."""
_FINEST = {2: 1 / 8, 3: 1 / 3}
"""In cells, the least size that curvature alone asks for."""
_AFFORDABLE = 2.0, 16_000
"""In a solid it asks for no more once the cells have grown by this factor, or to this number."""
_MOST_DETAIL, _AT_JOINTS = 12, {2: 4, 3: 0}
"""A 64th of a cell; and by dimension, a quarter or a whole one."""
_LEAST_ZONE = 0.4
"""In cells. A point at the edge of a narrower joint zone would share its cells with the joint."""
_MOST_ROUNDS = 16
"""Of bisection. Two or three halve a cell."""
_BACKINGS = 3
"""Of the fixed-point iteration that keeps a new point from sliding."""
_SHARP = 1.5
"""In cells. A frozen region's faces are not smoothed so near an edge that the part has."""
_FLAT = 0.93
"""The cosine between a point's normal and its facets' down to which it lies within one face."""


def resolved(problem: Problem, shape: Shape, body: Body, detail: Indices | None) -> Body:
    """The surface's cells get the design's size times 2^(-detail / 2), which is by its nodes.

    It is also refined wherever it curves. With no `detail` nothing is refined. Nor is
    a solid without a stress limit, whose fairing is enough for its stiffness.
    """
    if not len(body.mesh.cells):
        return body
    body = _with_edges(problem, body)
    if is_trued := keeps_facets(problem):
        body = trued(problem, shape, body)
    if detail is not None and (problem.mesh.dimension == 2 or problem.job.limits_stress):
        volume, body = body.mesh.domain_volume, _refined(problem, shape, body, detail)
        if not problem.job.limits_stress:
            body = _with_volume(problem, _with_edges(problem, body), volume)
        elif problem.mesh.dimension == 3 and not problem.job.manufacture.extrude:
            body = _ironed(problem, _cut_at_joints(problem, shape, body))
    body = body if is_trued else trued(problem, shape, body)
    return _moved(body, _onto_domain(problem, body.mesh.points))


def first_detail(problem: Problem) -> Indices:
    """The stress often peaks right at the joint zone's edge, so points must lie near it."""
    mesh = problem.mesh
    if not joint_zone(problem):
        return np.zeros(len(mesh.points), dtype=np.int8)
    is_at_edge = np.abs(from_joints(problem)) < mesh.sizes / 2
    return (is_at_edge * _AT_JOINTS[mesh.dimension]).astype(np.int8)


def finer(problem: Problem, part: Body, detail: Indices, marked: Mask) -> Indices:
    """The detail that halves the cells at the marked points of the part, which had this one."""
    design, mesh = problem.mesh, part.mesh
    largest = np.zeros(len(mesh.points))
    np.maximum.at(largest, mesh.cells, mesh.diameters[:, None])
    halvings = np.log2((part.prolongation @ design.around_nodes(design.diameters)) / largest)
    levels = (np.round(2 * halvings[marked]) + 2).clip(1, _MOST_DETAIL).astype(detail.dtype)
    hats, more = sparse.coo_array(part.prolongation[np.flatnonzero(marked)]), detail.copy()
    np.maximum.at(more, hats.col, levels[hats.row])
    return more


def is_finest(part: Body, detail: Indices) -> Mask:
    """The points of the part whose cells `finer` cannot halve."""
    return np.asarray(part.prolongation @ (detail >= _MOST_DETAIL) > 0)


def _with_edges(problem: Problem, body: Body) -> Body:
    """Takes out the bevels that poor cells or smoothing have left on frozen regions."""
    if not problem.outlines:
        return body
    points, facets, is_bound = body.mesh.points, skin(body.mesh), body.on_domain_boundary
    sizes, faces = (
        body.prolongation @ problem.mesh.true_sizes,
        point_normals(points, facets[is_bound]),
    )
    steps = onto_edges(problem.outlines, points, sizes, sides_of(facets[~is_bound]))[0]
    steps *= point_normals(points, facets[~is_bound]).any(axis=1)[:, None]
    return _moved(body, steps - _along(steps, faces))


def _refined(problem: Problem, shape: Shape, body: Body, detail: Indices) -> Body:
    """Only cells at the surface are marked. The others follow as far as they must to fit."""
    design, axes = problem.mesh, problem.mesh.dimension
    is_due = np.ones(len(body.mesh.points), dtype=bool)
    cells = design.around_nodes(design.diameters)
    most = min(_AFFORDABLE[0] * len(body.mesh.cells), _AFFORDABLE[1])
    coarse = len(body.mesh.points)
    bending = 1 / _domain_bends(problem).radii(design.points)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        mesh, hats = body.mesh, body.prolongation
        is_split = len(mesh.points) > coarse
        steps = _onto_surface(problem, shape, body, is_due, is_split)
        body = _moved(body, _within_edges(mesh, steps) if is_split else steps)
        levels = (sparse.csr_array(hats > 0) * detail).max(axis=1).toarray().ravel()
        largest = np.where(levels > 0, hats @ cells * 2 ** (-levels / 2), np.inf)
        if axes == 2 or len(mesh.cells) < most:
            curvatures = np.maximum(_curvatures(body), hats @ bending).clip(min=1e-300)
            finest = _FINEST[axes] * (hats @ cells)
            largest = np.minimum(largest, np.maximum(_KINK[axes] / curvatures, finest))
        limits = np.full(len(largest), np.inf)
        limits[mesh.boundary_facets] = largest[mesh.boundary_facets]
        # The margin keeps rounding from splitting a box's cells, which have just those sizes.
        marked = body.mesh.diameters > 1.07 * limits[mesh.cells].min(axis=1)
        if not marked.any() or not rounds_left:
            break
        fine = Refined(body.mesh, hats, body.ancestors).where(marked)
        # A point that its cells have held back may get there among smaller ones.
        is_due = steps.any(axis=1) & (body.mesh.points != mesh.points + steps).any(axis=1)
        is_due = np.pad(is_due, (0, len(fine.mesh.points) - len(is_due)), constant_values=True)
        body = Body(fine.mesh, fine.prolongation, fine.ancestors, design=design)
    return body


def _cut_at_joints(problem: Problem, shape: Shape, body: Body) -> Body:
    if joint_zone(problem) < _LEAST_ZONE * problem.mesh.spacing:
        return body
    cut = split_edges(body, *zone_crossings(problem, body))
    is_new = np.arange(len(cut.mesh.points)) >= len(body.mesh.points)
    body = Body(cut.mesh, cut.prolongation, cut.ancestors, design=body.design)
    return _moved(body, _within_edges(cut.mesh, _onto_surface(problem, shape, body, is_new, True)))


def _ironed(problem: Problem, body: Body) -> Body:
    mesh, facets = body.mesh, skin(body.mesh)
    freedom = freedom_of(problem, body, facets)
    steps = ironing(mesh.points, facets, freedom)
    return replace(body, mesh=with_skin_moved(problem, mesh, steps, freedom))


def _with_volume(problem: Problem, body: Body, volume: float) -> Body:
    """Smoothing changes it by thousandths on a coarse mesh. An even offset gives that back."""
    if np.isclose(body.mesh.domain_volume, volume, rtol=1e-6, atol=0):
        return body
    points, facets, is_bound = body.mesh.points, skin(body.mesh), body.on_domain_boundary
    gaps = problem.beyond_frozen(points)
    ways = (
        point_normals(points, facets[~is_bound]) * (gaps / problem.mesh.spacing).clip(0, 1)[:, None]
    )
    ways[facets[is_bound]] = 0
    slope = np.einsum("fcx,fx->", ways[facets], area_normals(points, facets)) / facets.shape[1]
    offset = (volume - body.mesh.domain_volume) / slope if slope > 0 else 0.0
    return _moved(body, np.clip(offset, *np.multiply((-0.05, 0.05), problem.mesh.spacing)) * ways)


def _within_edges(mesh: Mesh, steps: Floats) -> Floats:
    """Where the smooth surface breaks off, new points would else keep their edges long for ever."""
    edges, reach = sides_of(mesh.boundary_facets), np.full((len(steps), 1), np.inf)
    lengths = np.linalg.norm(np.diff(mesh.points[edges], axis=1), axis=2, keepdims=True)
    np.minimum.at(reach, edges, lengths / 3)
    return np.asarray(steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True) / reach, 1))


def _curvatures(body: Body) -> Floats:
    """At each point, the fastest turn of the normal along an edge of the free surface."""
    points, free = body.mesh.points, skin(body.mesh)[~body.on_domain_boundary]
    edges, curvatures = sides_of(free), np.zeros(len(points))
    turns, lengths = (
        np.linalg.norm(np.diff(each[edges], axis=1), axis=2)
        for each in (point_normals(points, free), points)
    )
    np.maximum.at(curvatures, edges, turns / lengths)
    return curvatures


def _onto_surface(
    problem: Problem, shape: Shape, body: Body, is_due: Mask, is_split: bool
) -> Floats:
    """The steps that put those of the free surface's points that are due onto the smooth shape."""
    points, facets, is_bound = body.mesh.points, skin(body.mesh), body.on_domain_boundary
    steps = np.zeros_like(points)
    normals, faces = (point_normals(points, facets[each]) for each in (~is_bound, is_bound))
    sizes = body.prolongation @ problem.mesh.true_sizes
    is_free = normals.any(axis=1) & is_due
    # The domain's edges stay sharp.
    facings = np.einsum(
        "fcx,fx->fc", faces[facets[is_bound]], unit(area_normals(points, facets[is_bound]))
    )
    is_free[facets[is_bound][facings < _FLAT]] = False
    if not (nodes := np.flatnonzero(is_free)).size or keeps_facets(problem):
        return steps
    is_sharp = onto_edges(problem.outlines, points, sizes, facets[:0, :2])[1] & normals.any(axis=1)
    if problem.job.limits_stress:  # A void's edge is then rounded wherever that is allowed.
        is_sharp &= body.prolongation @ problem.solid_nodes > 0
    from_edges = search_tree(points[is_sharp]).query(points)[0]
    # Regions that take whole cells have no other outline than the level set's.
    is_covered = problem.covered_nodes("solid") | problem.covered_nodes("void")
    shares = (1 - 2 * (body.prolongation @ is_covered)).clip(min=0)

    def steps_from(some: Indices, starts: Floats) -> Floats:
        normal, face, size = normals[some], faces[some], sizes[some]
        step = onto_smooth_surface(shape.facets, starts, normal, face, size).steps
        gaps = np.min([_SHARP * size, *(abs(x.distances(starts)) for x in problem.outlines)], 0)
        smoothed = np.maximum(from_edges[some] / size - _SHARP, 5 * gaps / size).clip(0, 1)
        step *= (shares[some] * smoothed)[:, None]
        step += onto_outlines(problem.outlines, starts + step, normal, size, is_final=True)
        return np.asarray(step - _along(step, face))

    steps[nodes] = steps_from(nodes, points[nodes])
    # Easing onto a ring also shifts a point along the outline. A new one would run into its
    # neighbour and leave a jog, so it starts that much farther back.
    nodes = nodes[near_rings(problem.outlines, points[nodes], sizes[nodes]) & ~faces[nodes].any(1)]
    back = np.zeros_like(points[nodes])
    for _ in range(_BACKINGS if is_split and nodes.size else 0):
        back += _along(steps[nodes], normals[nodes]) - steps[nodes]
        steps[nodes] = back + steps_from(nodes, points[nodes] + back)
    return steps


def _along(vectors: Floats, normals: Floats) -> Floats:
    return np.asarray((vectors * normals).sum(axis=1, keepdims=True) * normals)


def _moved(body: Body, steps: Floats) -> Body:
    if not steps.any():
        return body
    return replace(body, mesh=Mesh(morphed(body.mesh, steps), body.mesh.cells))


@once_per_problem
def _domain_bends(problem: Problem) -> Bends:
    if problem.job.domain.size:
        return Bends(np.zeros((0, 2), dtype=int), np.zeros((0, 2, problem.mesh.dimension)))
    whole = problem.whole or problem
    is_whole = whole is problem
    bends = boundary_bends(whole.mesh, whole.smooth_nodes) if is_whole else _domain_bends(whole)
    if problem.zone is None:
        return bends
    kept = np.isin(bends.edges, problem.zone).all(axis=1)
    return Bends(np.searchsorted(problem.zone, bends.edges[kept]), bends.changes[kept])


def _onto_domain(problem: Problem, points: Floats) -> Floats:
    """The move of each point as the domain's facets bend into its true faces."""
    design, bends = problem.mesh, _domain_bends(problem)
    if not len(bends.edges):
        return np.zeros_like(points)
    is_bent = np.isin(design.cells, bends.edges).sum(axis=1) > 1
    near = Mesh(design.points, design.cells[is_bent])
    cells, hats, outside = near.locate(points, tries=(16,))
    hats *= (outside <= 0.05 * near.diameters[cells])[:, None]
    places = np.arange(len(points)).repeat(hats.shape[1]), near.cells[cells].ravel()
    return bends.moves(sparse.csr_array((hats.ravel(), places), (len(points), len(design.points))))
