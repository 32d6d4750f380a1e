"""Hooke's law in UFL. It needs no Firedrake, and so starts no MPI."""

from dataclasses import dataclass
from typing import Any

import ufl


@dataclass(frozen=True)
class Hooke:
    """The solid material's law, in UFL. In plane stress `lam` is that of the plane law."""

    mu: Any
    lam: Any
    is_plane_stress: bool

    @staticmethod
    def strain(u: Any) -> Any:
        """The 3 x 3 strain. In a plane it lacks the strain across, which does no work."""
        e, size = ufl.sym(ufl.grad(u)), len(u)
        return ufl.as_matrix(
            [[e[i, j] if max(i, j) < size else 0 for j in range(3)] for i in range(3)]
        )

    def stress(self, u: Any) -> Any:
        """The 3 x 3 stress 2 mu eps + lambda tr(eps) I, with 0 across a thin plate."""
        across = ufl.as_vector([1, 1, 0 if self.is_plane_stress else 1])
        return 2 * self.mu * self.strain(u) + self.lam * ufl.div(u) * ufl.diag(across)
