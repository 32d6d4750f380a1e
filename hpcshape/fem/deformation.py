"""The deformation problem, which turns a shape derivative into a smooth velocity."""

from typing import Any

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.fem.aggregation import Nodes
from hpcshape.fem.domain import Domain
from hpcshape.fem.libraries import fd
from hpcshape.fem.linear import LinearSolver
from hpcshape.fem.multigrid import ScalarMultigrid
from hpcshape.job.settings import Solver

_MOST_FACTORED = 100_000
"""A solid's nodes."""
_MOST_SHARED = 10_000
"""The same on several ranks, whose factor gains little and whose first rank orders it alone."""


def smoothing_product(u: Any, v: Any, length: Any) -> Any:
    """The integrand of b(u, v): length^2 grad u . grad v + u v."""
    return length**2 * fd.dot(fd.grad(u), fd.grad(v)) + u * v


class Deformation:
    """Solves b(u, v) = r(v) for scalar fields. Its solver is built once for each mesh."""

    def __init__(self, domain: Domain, lengths: Floats, solver: Solver) -> None:
        self._halo = domain.mesh.halo
        self.space = fd.FunctionSpace(domain.fem_mesh, "CG", 1)
        self.nodes = domain.nodes(1)[: self.space.dof_dset.size]
        self.length = fd.Function(self.space)
        self.length.dat.data_wo[:] = lengths[self.nodes]
        trial, test = fd.TrialFunction(self.space), fd.TestFunction(self.space)
        form, mesh = smoothing_product(trial, test, self.length) * fd.dx, domain.mesh
        matrix = fd.assemble(form, mat_type="aij").petscmat
        # A scalar matrix that is factored only once stays cheap long after the state's does not.
        most = _MOST_FACTORED if domain.comm.size == 1 else _MOST_SHARED
        self.solver: LinearSolver | ScalarMultigrid
        if mesh.dimension == 2 or mesh.unknowns <= mesh.dimension * most:
            direct = solver.model_copy(update={"method": "direct"})
            self.solver = LinearSolver(matrix, domain.comm, direct, is_constant=mesh.dimension == 2)
        else:
            points, sizes = mesh.points[self.nodes], mesh.true_sizes[self.nodes]
            nodes = Nodes.of(points, sizes, np.ones((len(points), 1), dtype=bool))
            self.solver = ScalarMultigrid(matrix, nodes, domain.comm, solver)

    def solve(self, right_sides: Floats) -> Floats:
        """Takes and returns fields by the mesh's nodes, one in each row."""
        fields = np.zeros_like(right_sides)
        fields[:, self.nodes] = self.solver.solve(right_sides[:, self.nodes], is_rough=True)
        return self._halo.assembled(fields.T).T
