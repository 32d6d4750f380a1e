"""The material of a design alone, as the one mesh that is verified, drawn and exported."""

from dataclasses import replace
from functools import partial

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask, unit
from hpcshape.geometry.body import Body, body_in, body_of, material_of, skin, split_at_interface
from hpcshape.geometry.curving import point_normals, sides_of
from hpcshape.geometry.fairing import fair
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.outlines import onto_edges, onto_outlines
from hpcshape.geometry.pieces import pieces_of
from hpcshape.geometry.prisms import snap_in_lines
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.regions import nodes_in
from hpcshape.geometry.snapping import MARGIN, snap
from hpcshape.geometry.warping import Warp
from hpcshape.part.resolving import resolved
from hpcshape.physics.problem import Problem


def part_mesh(problem: Problem, level_set: Floats, detail: Indices | None = None) -> Body:
    """A mesh that fits the outline. Both arrays have a value for each node of `problem.mesh`.

    The problem's supports and loads can be placed on it. A load without material under it gets a
    patch that `is_empty`. `resolved` says what the `detail` means.
    """
    return resolved(problem, Shape(problem.mesh, level_set), cut_out(problem, level_set), detail)


def cut_out(problem: Problem, level_set: Floats) -> Body:
    """The part in cells of the design's size, within the flat facets of the domain's mesh.

    Nodes near the interface move onto it, the edges that still cross it are split, and the free
    surface is faired. The part has the level set's topology and volume, and no slivers.
    """
    if not (shape := Shape(problem.mesh, level_set)).cut_cells.size:
        return body_of(shape)
    design, cells = problem.mesh, _cells_near_material(problem, level_set)
    near = Mesh(design.points, design.cells[cells]).oriented()
    pinned = _pinned(problem, near)
    apart, axis = _out_of_contact(problem, near, level_set), problem.job.manufacture.extrude
    prism = snap_in_lines(near, unit(np.array(axis)), level_set, pinned, apart) if axis else None
    snapped = prism or snap(near, level_set, pinned, apart)
    warped = Refined(Mesh(snapped.points, near.cells), problem.base.prolongation, cells)
    cut, signs = split_at_interface(warped, level_set, snapped.signs, MARGIN)

    is_material = (signs[cut.mesh.cells] < 0).any(axis=1)
    material = Mesh(cut.mesh.points, cut.mesh.cells[is_material])
    body = Body(material, cut.prolongation, cut.ancestors[is_material], design=design)
    # Smoothing would shrink the contact with a support, where the stress is often highest.
    pinned[problem.supported_nodes] = True
    warp = Warp(cut.mesh, signs, pinned=cut.prolongation @ ~pinned == 0)
    free, sizes = skin(material)[~body.on_domain_boundary], cut.prolongation @ design.true_sizes
    nodes = np.unique(free)
    if problem.outlines and nodes.size:
        _fit_outlines(problem, warp, free, sizes)
    fair(
        warp,
        free[:0] if prism else free,
        lost=np.pad(snapped.lost, (0, len(signs) - len(level_set))),
        volume=float(design.volumes @ shape.fractions),
        clear=partial(onto_outlines, problem.outlines, sizes=sizes[nodes]),
    )
    body = material_of(design, replace(cut, mesh=Mesh(warp.points, cut.mesh.cells)), signs)
    return _without_crumbs(problem, body)


def _without_crumbs(problem: Problem, body: Body) -> Body:
    """Beside a slit in the domain, a frozen region's nodes hold scraps on the slit's other side."""
    mesh, pieces = body.mesh, pieces_of(body.mesh)
    is_small = np.bincount(pieces, mesh.volumes) < problem.mesh.spacing**mesh.dimension
    is_loaded = body.prolongation[:, problem.loaded_nodes].sum(axis=1) > 0.999
    is_large = np.zeros(len(mesh.points), dtype=bool)
    is_large[mesh.cells[~is_small[pieces]]] = True

    def has(points: Mask) -> Mask:
        return np.bincount(pieces, points[mesh.cells].any(axis=1)) > 0

    if (is_kept := ~(is_small & has(is_large) & ~has(is_loaded))[pieces]).all():
        return body
    return body_in(body.design, body, is_kept)


def _fit_outlines(problem: Problem, warp: Warp, free: Indices, sizes: Floats) -> None:
    """Puts the surface onto the frozen regions that it follows, and pins it to their edges."""
    nodes, links = np.unique(sides_of(free), return_inverse=True)
    normals, sizes = point_normals(warp.points, free)[nodes], sizes[nodes]
    step = onto_outlines(problem.outlines, warp.points[nodes], normals, sizes)
    warp.move(nodes, warp.allowed(nodes, step))
    step, is_on_edge = onto_edges(problem.outlines, warp.points[nodes], sizes, links.reshape(-1, 2))
    warp.move(nodes, warp.allowed(nodes, step))
    warp.pin(nodes[is_on_edge])


def _cells_near_material(problem: Problem, level_set: Floats) -> Indices:
    """The cells that hold material, or a node that may move. Most of a 3D domain does neither."""
    cells, values = problem.mesh.cells, level_set[problem.mesh.cells]
    is_near = np.zeros(len(level_set), dtype=bool)
    is_near[cells[values.min(axis=1) < 0]] = True
    # Where frozen material borders a frozen void, the level set is a hair below 0. Without the
    # void's cells, that border is kept as exactly as the domain's boundary.
    is_empty = (values.max(axis=1) > 0) & (values.min(axis=1) > -1e-6 * values.max(axis=1))
    is_empty &= problem.void_nodes[cells].all(axis=1) & (values.min(axis=1) < 0)
    return np.flatnonzero(is_near[cells].any(axis=1) & ~is_empty)


def _pinned(problem: Problem, mesh: Mesh) -> Mask:
    """The nodes that give their shape to loads, to supports' borders and to whole frozen cells."""
    pinned = problem.covered_nodes("solid") | problem.covered_nodes("void")
    pinned[problem.loaded_nodes] = True
    on_boundary = np.zeros(len(pinned), dtype=bool)
    on_boundary[problem.mesh.boundary_facets] = True
    node, other = np.r_[mesh.edges, mesh.edges[:, ::-1]].T
    # A boundary node never leaves the boundary, so only a border within it counts.
    may_approach = on_boundary[other] | ~on_boundary[node]
    for region in problem.regions("support") + problem.regions("mass"):
        held = nodes_in(region, problem.base)
        # Both ends stay, since a box may end between them and hold the edge's midpoint.
        border = held[node] & ~held[other] & may_approach
        pinned[node[border]] = pinned[other[border]] = True
    return pinned


def _out_of_contact(problem: Problem, mesh: Mesh, level_set: Floats) -> Mask:
    """The nodes of supports and loads that the material only comes close to. The gap must stay."""
    apart = np.zeros(len(level_set), dtype=bool)
    apart[problem.supported_nodes] = apart[problem.loaded_nodes] = True
    within = mesh.edges[apart[mesh.edges].all(axis=1)]
    apart[within[(level_set[within] < 0).any(axis=1)]] = False
    return apart & (level_set > 0)
