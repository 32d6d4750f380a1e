"""The material of a design as a mesh of its own, and that mesh's skin."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask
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
    """Splits each edge that the interface crosses, and keeps the cells on the material's side."""
    mesh, solid = shape.mesh, shape.level_set < 0
    edges = mesh.edges[solid[mesh.edges[:, 0]] != solid[mesh.edges[:, 1]]]
    split = Refined.replay(mesh).bisected(edges)
    start, end = shape.level_set[edges.T]
    share = (start / (start - end)).clip(_MARGIN, 1 - _MARGIN)
    crossings = sparse.csr_array(
        (np.c_[1 - share, share].ravel(), (np.repeat(np.arange(len(edges)), 2), edges.ravel())),
        shape=(len(edges), len(solid)),
    )
    kept = np.r_[solid, np.zeros(len(edges), dtype=bool)][split.mesh.cells].any(axis=1)
    used, cells = np.unique(split.mesh.cells[kept], return_inverse=True)
    interpolation = sparse.vstack([sparse.eye_array(len(solid)), crossings], format="csr")[used]
    body = Mesh(interpolation @ mesh.points, cells.reshape(-1, mesh.dimension + 1))
    return Body(body.oriented(), interpolation, split.ancestors[kept], design=mesh)


def skin(mesh: Mesh) -> Indices:
    """An oriented mesh's boundary: anticlockwise in 2D, and as seen from outside in 3D."""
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
