"""The material of a design as a mesh of its own, and that mesh's skin."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask, canonical, without_rounding
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.regions import GroupRegion

_MARGIN = 0.003
"""A cut stays this share of its edge from both ends, so that no two points fall together."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Body(Refined):
    """Material cut out of the design's mesh.

    The pattern of `prolongation` names the simplex of that mesh to which each node belongs.
    """

    design: Mesh

    @cached_property
    def on_domain_boundary(self) -> Mask:
        """Which of `mesh.boundary_facets` lie in the domain's boundary. The others are free."""
        return GroupRegion(self.design.boundary_facets).holds(self, self.mesh.boundary_facets)


def body_of(shape: Shape) -> Body:
    """The plain cut: quick and true to the level set, but full of slivers."""
    signs = np.where(shape.level_set < 0, -1, 1)
    cut, signs = split_at_interface(Refined.replay(shape.mesh), shape.level_set, signs, _MARGIN)
    return material_of(shape.mesh, cut, signs)


def split_at_interface(
    whole: Refined, level_set: Floats, signs: Indices, margin: float
) -> tuple[Refined, Indices]:
    """Splits each edge (a, b) whose ends have the signs -1 and 1, and gives the new nodes sign 0.

    The new node is x_a + t (x_b - x_a), with t = phi_a / (phi_a - phi_b) kept `margin` from 0 and
    from 1. `whole` numbers its nodes as the design's mesh does.
    """
    mesh = whole.mesh
    edges = mesh.edges[signs[mesh.edges].prod(axis=1) < 0]
    edges = np.where(signs[edges[:, :1]] < 0, edges, edges[:, ::-1])
    inner, outer = level_set[edges.T]
    cut = split_edges(whole, edges, (inner / (inner - outer)).clip(margin, 1 - margin))
    return cut, np.r_[signs, np.zeros(len(edges), dtype=int)]


def split_edges(whole: Refined, edges: Indices, shares: Floats) -> Refined:
    """Each at that share of the way from its first end."""
    points = whole.mesh.points
    starts, ends = points[edges.T]
    steps = shares[:, None] * (ends - starts)
    # The order chooses the diagonals of the material's prisms. Long sides first gives better cells.
    order = np.argsort(-without_rounding(np.linalg.norm(steps, axis=1)), kind="stable")
    edges, shares, split = edges[order], shares[order], whole.bisected(edges[order])
    crossings = sparse.csr_array(
        (np.c_[1 - shares, shares].ravel(), (np.repeat(np.arange(len(edges)), 2), edges.ravel())),
        shape=(len(edges), len(points)),
    )
    return Refined(
        Mesh(np.r_[points, (starts + steps)[order]], split.mesh.cells),
        canonical(sparse.vstack([whole.prolongation, crossings @ whole.prolongation])),
        split.ancestors,
    )


def material_of(design: Mesh, cut: Refined, signs: Indices) -> Body:
    """The cells that have a corner of sign -1, and their nodes."""
    return body_in(design, cut, signs[cut.mesh.cells].min(axis=1) < 0)


def body_in(design: Mesh, cut: Refined, kept: Mask) -> Body:
    """Those cells, and their nodes."""
    used, cells = np.unique(cut.mesh.cells[kept], return_inverse=True)
    mesh = Mesh(cut.mesh.points[used], cells.reshape(-1, design.dimension + 1))
    return Body(mesh.oriented(), cut.prolongation[used], cut.ancestors[kept], design=design)


def skin(mesh: Mesh) -> Indices:
    """An oriented mesh's boundary: anticlockwise in 2D, and as seen from outside in 3D."""
    if not len(mesh.cells):
        return mesh.cells[:, 1:]
    facets = mesh.boundary_facets.copy()
    left_out = sum(range(mesh.dimension + 1)) - mesh.boundary[1].sum(axis=1)
    facets[left_out % 2 == 1, :2] = facets[left_out % 2 == 1, 1::-1]
    return facets


def outlines(mesh: Mesh) -> list[Floats]:
    """The closed polygons around a plane mesh and its holes."""
    following = dict(skin(mesh).tolist())
    polygons = []
    while following:
        polygon = [next(iter(following))]
        while (node := following.pop(polygon[-1], None)) is not None:
            polygon.append(node)
        polygons.append(mesh.points[polygon[:-1]])
    return polygons


def surface(mesh: Mesh, thickness: float) -> Floats:
    """Closed triangles, by triangle, corner and axis. A plane mesh is extruded along z."""
    if mesh.dimension == 3:
        return mesh.points[skin(mesh)]
    count = len(mesh.points)
    points = np.c_[np.tile(mesh.points, (2, 1)), np.repeat([0, thickness], count)]
    a, b = skin(mesh).T
    walls = np.c_[a, b, b + count], np.c_[a, b + count, a + count]
    return points[np.concatenate([mesh.cells[:, ::-1], mesh.cells + count, *walls])]
