"""What supports hold of a body's rigid motions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.patches import Patch
from hpcshape.geometry.rigid import rigid_motions


@dataclass(frozen=True)
class Restraints:
    """Each row says that the body with this node cannot move at this point in this direction.

    The point is the node's own, unless a pin holds the node by its axis.
    """

    nodes: Indices
    points: Floats
    directions: Floats

    @classmethod
    def of(cls, points: Floats, fixed: Mask) -> "Restraints":
        """`fixed` is by point and axis."""
        nodes, axes = np.nonzero(fixed)
        return cls(nodes, points[nodes], np.eye(points.shape[1])[axes])

    def __add__(self, other: "Restraints") -> "Restraints":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Restraints(*map(np.concatenate, pairs))

    def __getitem__(self, rows: Indices | Mask) -> "Restraints":
        return Restraints(self.nodes[rows], self.points[rows], self.directions[rows])

    def on_rigid_motions(self) -> Floats:
        """By motion and row."""
        return np.asarray((rigid_motions(self.points) * self.directions).sum(axis=2))


def anchors(patches: Sequence[Patch], mesh: Mesh) -> tuple[Indices, Indices]:
    """The nodes and axes of just as many values under the patches as stop every rigid motion.

    They are statically determinate, so balanced forces put nothing on them. On one rank's part of
    a mesh they are those that lie in it.
    """
    none = np.zeros(0, dtype=int)
    if not patches or any(each.is_empty for each in patches):
        return none, none
    corners = [each.mesh.cells[each.cells].ravel() for each in patches]
    places = [each.mesh.points[nodes] for each, nodes in zip(patches, corners, strict=True)]
    numbers, first = np.unique(np.concatenate(corners), return_index=True)
    motions = rigid_motions(np.concatenate(places)[first]).round(9)
    chosen = qr(motions.reshape(len(motions), -1), mode="r", pivoting=True)[1][: len(motions)]
    nodes, axes = mesh.places_of(numbers[chosen // mesh.dimension]), chosen % mesh.dimension
    return nodes[nodes >= 0], axes[nodes >= 0]
