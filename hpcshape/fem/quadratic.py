"""Linear elasticity with quadratic elements, on a mesh that holds material only."""

from functools import cached_property

import numpy as np

from hpcshape.arrays import Floats, Mask
from hpcshape.fem.domain import Domain
from hpcshape.fem.libraries import PETSc, fd
from hpcshape.fem.linear import LinearSolver
from hpcshape.fem.stiffness import AssembledStiffness, InternalForces, Springs, times
from hpcshape.fem.two_level import CoarseSpace, TwoLevelSolver, coarse_space
from hpcshape.job.settings import Solver


class QuadraticElasticity:
    """Solves K u = f, where K is the matrix of the integral of sigma(u) : eps(v).

    `fixed` says which displacements are zero, by node of `mesh.nodes(2)` and axis. Other arrays
    hold this rank's values: cells in the order of `domain.cells`, and nodes in that of `nodes`.
    """

    def __init__(self, domain: Domain, fixed: Mask, settings: Solver) -> None:
        self.space = space = fd.VectorFunctionSpace(domain.fem_mesh, "CG", 2)
        self.nodes = domain.nodes(2)[: space.dof_dset.size]
        self.free, self.comm = ~fixed[self.nodes], domain.comm
        self._domain, self._fixed, self.degree, self.cells = domain, fixed, 2, domain.cells
        self._settings = settings.chosen_for(fixed.size, domain.mesh.dimension)
        self.mu, self.lam = fd.Function(domain.cell_space), fd.Function(domain.cell_space)
        self._stiffness = AssembledStiffness(space, 1, self.mu, self.lam, ~self.free)
        self._solver: LinearSolver | TwoLevelSolver | None = None
        self._to_factor = PETSc.Mat()

    def assemble(self, mu: Floats, lam: Floats, springs: Springs | None = None) -> None:
        """With the Lame moduli of each cell. Collective."""
        domain, matrix = self._domain, self._stiffness.matrix
        self.mu.dat.data_wo[:], self.lam.dat.data_wo[:] = mu, lam
        self._stiffness.update(springs)
        if self._settings.method == "direct":
            matrix.convert("aij", self._to_factor)
            self._solver = self._solver or LinearSolver(self._to_factor, self.comm, self._settings)
            return
        # A hierarchy that outlived its matrix would make a restarted run differ in its last bits.
        self._solver = None
        PETSc.garbage_cleanup(domain.comm)
        self._solver = TwoLevelSolver(matrix, self._coarse, domain.comm, self._settings, springs)

    @cached_property
    def _coarse(self) -> CoarseSpace:
        return coarse_space(self._domain, self._fixed, self.mu, self.lam)

    def solve(self, forces: Floats) -> Floats:
        """The displacements under nodal forces, both by load, node and axis. Collective."""
        assert self._solver, "assemble comes first"
        right_sides = np.reshape(forces * self.free, (len(forces), self.free.size))
        return self._solver.solve(right_sides).reshape(forces.shape)

    def times(self, displacements: Floats) -> Floats:
        return times(self._stiffness.matrix, displacements)

    def approximate(self, forces: Floats) -> Floats:
        """The inverse of `times` if K is factored, and else one cycle for it. Collective."""
        assert self._solver, "assemble comes first"
        if isinstance(self._solver, LinearSolver):
            return self.solve(forces)
        found = [self._solver.approximate(each.ravel()) for each in forces]
        return np.reshape(found, forces.shape) * self.free

    @cached_property
    def internal_forces(self) -> InternalForces:
        return InternalForces(self.space, 1, self.mu, self.lam)
