"""Linear elasticity with an ersatz material in the void."""

from functools import cached_property
from typing import Any

from hpcshape.arrays import Floats, Mask
from hpcshape.fem.domain import Domain
from hpcshape.fem.libraries import PETSc, fd, get_assembler
from hpcshape.fem.linear import LinearSolver
from hpcshape.fem.stiffness import AssembledStiffness, ScaledStiffness, strain_energy
from hpcshape.geometry.rigid import rigid_motions
from hpcshape.job.settings import Solver


class Elasticity:
    """The state problem on one mesh. Its forms compile once; samples only change their data.

    Arrays hold this rank's values: cells in the order of `domain.cells`, nodes in that of `nodes`.
    """

    def __init__(
        self, domain: Domain, fixed: Mask, ersatz: float, solver: Solver, degree: int = 1
    ) -> None:
        self.space = fd.VectorFunctionSpace(domain.fem_mesh, "CG", degree)
        nodes = domain.nodes(degree)
        self.nodes = nodes[: self.space.dof_dset.size]
        self.free = ~fixed[self.nodes]

        # Linear elements see only a cell's share of material; quadratic ones also its moments.
        self.material = fd.Function(fd.FunctionSpace(domain.fem_mesh, "DG", 2 * (degree - 1)))
        self.mu, self.lam = fd.Function(domain.cell_space), fd.Function(domain.cell_space)
        self.contrast = fd.Constant(1 - ersatz)
        self.stiffness_factor = 1 - self.contrast * (1 - self.material)
        body_space = fd.VectorFunctionSpace(domain.fem_mesh, "DG", 0)
        self._bodies = fd.Function(body_space), fd.Function(body_space)
        self._states = fd.Function(self.space), fd.Function(self.space)

        self._stiffness: AssembledStiffness | ScaledStiffness
        if (
            degree == 1
            and domain.comm.size == 1
            and domain.mesh.dimension == 2
            and solver.method == "direct"
        ):
            self._stiffness = ScaledStiffness(self.space, fixed[nodes])
        else:
            self._stiffness = AssembledStiffness(
                self.space, self.stiffness_factor, self.mu, self.lam, fixed[nodes]
            )
        self.matrix, self._ersatz = self._stiffness.matrix, ersatz
        test = fd.TestFunction(self.space)
        self._domain, self._settings = domain, solver
        self._reference = None
        self._weight = get_assembler(self.material * fd.dot(self._bodies[0], test) * fd.dx)
        self._weights = fd.Cofunction(self.space.dual())

        (u, v), (f, g) = self._states, self._bodies
        change = (
            fd.dot(f, v) + fd.dot(g, u) - self.contrast * strain_energy(u, v, self.mu, self.lam)
        )
        self._change = get_assembler(change * fd.TestFunction(domain.cell_space) * fd.dx)
        self._changes = fd.Cofunction(domain.cell_space.dual())

    @cached_property
    def solver(self) -> LinearSolver:
        if self._settings.method == "multigrid":
            factored = self.matrix if self._reference is None else self._reference
            factored.setNearNullSpace(self._rigid_motions())
        return LinearSolver(self.matrix, self._domain.comm, self._settings, self._reference)

    def assemble(self, material: Floats, mu: Floats, lam: Floats) -> None:
        self.material.dat.data_wo[:] = material
        self.mu.dat.data_wo[:] = mu
        self.lam.dat.data_wo[:] = lam
        if isinstance(self._stiffness, ScaledStiffness):
            factor = self._ersatz + (1 - self._ersatz) * self.material.dat.data_ro
            self._stiffness.update(factor * mu, factor * lam)
        else:
            self._stiffness.update()

    def keep_as_reference(self) -> None:
        """The present matrix preconditions all later ones, which are then not factored."""
        if self._reference is None:
            self._reference = self.matrix.duplicate(copy=True)
            vars(self).pop("solver", None)
        else:
            self.matrix.copy(self._reference, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)

    def body_load(self, body_force: Floats) -> Floats:
        """The nodal forces of a force that acts on each unit of the material's volume."""
        self._bodies[0].dat.data_wo[:] = body_force
        return self._weight.assemble(tensor=self._weights).dat.data_ro.copy()

    def solve(self, loads: Floats) -> Floats:
        """The displacements under nodal forces, both by load, node and axis."""
        right_sides = (loads * self.free).reshape(len(loads), self.free.size)
        return self.solver.solve(right_sides).reshape(loads.shape)

    def sensitivity(self, states: Floats, bodies: Floats | None, first: int, second: int) -> Floats:
        """The derivative of f . v by each cell's share of material, for two solved loads.

        With (u, f) and (v, g) their displacements and body forces, that is the cell's integral of
        f . v + g . u - (1 - ersatz) sigma(u) : eps(v).
        """
        for slot, index in enumerate((first, second)):
            self._states[slot].dat.data_wo[:] = states[index]
            if bodies is not None:
                self._bodies[slot].dat.data_wo[:] = bodies[index]
        return self._change.assemble(tensor=self._changes).dat.data_ro.copy()

    def _rigid_motions(self) -> Any:
        motions = rigid_motions(self._domain.mesh.points)[:, self.nodes]
        functions = [fd.Function(self.space) for _ in motions]
        for function, motion in zip(functions, motions, strict=True):
            function.dat.data_wo[:] = motion
        basis = fd.VectorSpaceBasis(functions, comm=self._domain.comm)
        basis.orthonormalize()
        return basis.nullspace()
