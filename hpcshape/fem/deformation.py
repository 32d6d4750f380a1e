"""The deformation problem, which turns a shape derivative into a smooth velocity."""

from typing import Any

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.fem.domain import Domain
from hpcshape.fem.libraries import fd
from hpcshape.fem.linear import LinearSolver
from hpcshape.job.settings import Solver

_MOST_FACTORED = {2: 20_000_000, 3: 100_000}
"""Nodes, by dimension."""
_MOST_SHARED = {2: 20_000_000, 3: 10_000}
"""The same on several ranks, whose factor gains little and whose first rank orders it alone."""


def smoothing_product(u: Any, v: Any, length: Any) -> Any:
    """The integrand of b(u, v): length^2 grad u . grad v + u v."""
    return length**2 * fd.dot(fd.grad(u), fd.grad(v)) + u * v


class Deformation:
    """Solves b(u, v) = r(v) for scalar fields. The matrix is factored once for each mesh."""

    def __init__(self, domain: Domain, lengths: Floats, solver: Solver) -> None:
        self._halo = domain.mesh.halo
        self.space = fd.FunctionSpace(domain.fem_mesh, "CG", 1)
        self.nodes = domain.nodes(1)[: self.space.dof_dset.size]
        self.length = fd.Function(self.space)
        self.length.dat.data_wo[:] = lengths[self.nodes]
        trial, test = fd.TrialFunction(self.space), fd.TestFunction(self.space)
        self._matrix = fd.assemble(
            smoothing_product(trial, test, self.length) * fd.dx, mat_type="aij"
        )
        mesh = domain.mesh
        # A scalar matrix that is factored only once stays cheap long after the state's does not.
        most = (_MOST_FACTORED if domain.comm.size == 1 else _MOST_SHARED)[mesh.dimension]
        method = "direct" if mesh.unknowns <= mesh.dimension * most else "multigrid"
        self.solver = LinearSolver(
            self._matrix.petscmat,
            domain.comm,
            solver.model_copy(update={"method": method}),
            is_constant=mesh.dimension == 2,
        )

    def solve(self, right_sides: Floats) -> Floats:
        """Takes and returns fields by the mesh's nodes, one in each row."""
        fields = np.zeros_like(right_sides)
        fields[:, self.nodes] = self.solver.solve(right_sides[:, self.nodes], is_rough=True)
        return self._halo.assembled(fields.T).T
