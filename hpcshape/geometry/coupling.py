"""The distributing coupling: the least traction on a patch that has a given force and moment.

A moment has one component in 2D, anticlockwise, and three in 3D.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.patches import Patch

_SLENDERNESS = 1e-4
"""A patch whose width is below this share of its length counts as a line."""


def moment_matrices(arms: Floats) -> Floats:
    """For each arm r, the matrix that takes a force f to its moment, the cross product of r, f."""
    if arms.shape[-1] == 2:
        return np.stack([-arms[..., 1], arms[..., 0]], axis=-1)[..., None, :]
    return np.cross(np.eye(3), arms[..., None, :])


@dataclass(frozen=True)
class Coupling:
    """A traction is a force t_q at each point of the patch's rule, with the total sum w_q t_q.

    With r_q the arm from the centroid and R_q its moment matrix, the traction for a force F
    through the centroid and a moment M is

        t_q = F + R_q^T J^-1 M,    J = sum w_q R_q R_q^T.

    J is the patch's inertia tensor. It is summed with the rule that also spreads the traction, and
    shape functions reproduce linear fields, so the nodal forces have exactly F and M on any mesh.
    """

    patch: Patch

    @cached_property
    def centroid(self) -> Floats:
        return self.patch.weights @ self.patch.points

    @property
    def free_axes(self) -> Floats:
        """As columns, the axes about which it takes no moment: a point's all, a line's own."""
        _, axes, is_taken = self._inertia
        return axes[:, ~is_taken]

    def of_moments(self) -> Floats:
        """The traction of each unit moment, by point, axis and component of the moment."""
        sizes, axes, is_taken = self._inertia
        inverse = (axes[:, is_taken] / sizes[is_taken]) @ axes[:, is_taken].T
        return self._arms.transpose(0, 2, 1) @ inverse

    def of_forces(self, at: Floats) -> Floats:
        """The traction of each unit force through a point, by point, axis and component."""
        return np.eye(len(at)) + self.of_moments() @ moment_matrices(at - self.centroid)

    def corrected(self, tractions: Floats, forces: Floats, at: Floats) -> Floats:
        """The tractions, by point, axis and mode, each made equal to its force through `at`."""
        weights = self.patch.weights
        lacking_force = forces - np.einsum("q,qxk->xk", weights, tractions)
        lacking_moment = moment_matrices(at - self.centroid) @ forces
        lacking_moment -= np.einsum("q,qmk->mk", weights, self._arms @ tractions)
        return tractions + lacking_force + self.of_moments() @ lacking_moment

    @cached_property
    def _arms(self) -> Floats:
        return moment_matrices(self.patch.points - self.centroid)

    @cached_property
    def _inertia(self) -> tuple[Floats, Floats, Floats]:
        """The principal values and axes of J, and which of them are not zero."""
        tensor = np.einsum("q,qmx,qnx->mn", self.patch.weights, self._arms, self._arms)
        sizes, axes = np.linalg.eigh(tensor)
        return sizes, axes, sizes > max(_SLENDERNESS**2 * sizes[-1], self.patch.mesh.tolerance**2)
