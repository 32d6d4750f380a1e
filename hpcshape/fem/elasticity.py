"""Linear elasticity with an ersatz material in the void."""

from functools import cached_property

import numpy as np

from hpcshape.arrays import Floats, Mask
from hpcshape.fem.aggregation import Nodes
from hpcshape.fem.domain import Domain
from hpcshape.fem.libraries import PETSc, fd, get_assembler
from hpcshape.fem.stiffness import (
    AssembledStiffness,
    InternalForces,
    ScaledStiffness,
    Springs,
    strain_energy,
    times,
)
from hpcshape.fem.system import System
from hpcshape.job.settings import Solver


class Elasticity:
    """The state problem on one mesh. Its forms compile once; samples only change their data.

    Arrays hold this rank's values: cells in the order of `domain.cells`, nodes in that of `nodes`.
    """

    def __init__(
        self,
        domain: Domain,
        fixed: Mask,
        ersatz: float,
        solver: Solver,
        degree: int = 1,
        has_few_loads: bool = False,
        has_springs: bool = False,
    ) -> None:
        self.degree, self.cells, self.comm = degree, domain.cells, domain.comm
        self.space = fd.VectorFunctionSpace(domain.fem_mesh, "CG", degree)
        nodes = domain.nodes(degree)
        self.nodes = nodes[: self.space.dof_dset.size]
        self._supported = fixed[self.nodes]
        self.free, self.is_rough = ~self._supported, False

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
            and not has_springs
            and domain.comm.size == 1
            and domain.mesh.dimension == 2
            and solver.chosen_for(fixed.size, 2).method == "direct"
        ):
            self._stiffness = ScaledStiffness(self.space, fixed[nodes])
        else:
            self._stiffness = AssembledStiffness(
                self.space, self.stiffness_factor, self.mu, self.lam, self._supported
            )
        self.matrix, self._ersatz = self._stiffness.matrix, ersatz
        test = fd.TestFunction(self.space)
        self._domain, self._settings = domain, solver
        self._has_few_loads = has_few_loads
        self._carries = np.ones(len(domain.mesh.cells), dtype=bool)
        self._kept = np.ones(len(self.nodes), dtype=bool)
        self._weight = get_assembler(self.material * fd.dot(self._bodies[0], test) * fd.dx)
        self._weights = fd.Cofunction(self.space.dual())

        (u, v), (f, g) = self._states, self._bodies
        change = (
            fd.dot(f, v) + fd.dot(g, u) - self.contrast * strain_energy(u, v, self.mu, self.lam)
        )
        self._change = get_assembler(change * fd.TestFunction(domain.cell_space) * fd.dx)
        self._changes = fd.Cofunction(domain.cell_space.dual())

    @cached_property
    def system(self) -> System:
        mesh, comm, kept = self._domain.mesh, self._domain.comm, self.nodes[self._kept]
        points = mesh.nodes(self.degree)[kept] - mesh.bounds.mean(axis=0)
        settings = self._settings.chosen_for(
            comm.allreduce(points.size), mesh.dimension, self._has_few_loads, comm.size
        )
        sizes = mesh.true_sizes
        if self.degree == 2:  # Multigrid's damping holds for linear elements alone.
            sizes = np.r_[sizes, sizes[mesh.edges[:, 0]]]
            settings = settings.model_copy(update={"method": "direct"})
        nodes = Nodes.of(points, sizes[kept], self.free[self._kept])
        return System(self.matrix, self._kept, nodes, comm, settings)

    def confine(self, carries: Mask) -> None:
        """From the next assembly on, only these cells of the mesh have any stiffness."""
        mesh = self._domain.mesh
        if not mesh.halo.any(not np.array_equal(carries, self._carries)):
            return
        self._carries, self._kept = carries, self._domain.nodes_of(self.space, carries)
        self.free = ~self._supported & self._kept[:, None]
        if isinstance(self._stiffness, AssembledStiffness):
            self._stiffness.confine(carries[self._domain.cells])
        vars(self).pop("system", None)
        PETSc.garbage_cleanup(self._domain.comm)

    def assemble(
        self, material: Floats, mu: Floats, lam: Floats, springs: Springs | None = None
    ) -> None:
        """`material` is by cell, or by each cell's node if the elements are quadratic."""
        carries = self._carries[self._domain.cells]
        mu, lam = mu * carries, lam * carries
        values = self.material.dat.data_wo
        values[:] = np.repeat(material, values.size // max(material.size, 1))
        self.mu.dat.data_wo[:] = mu
        self.lam.dat.data_wo[:] = lam
        if isinstance(self._stiffness, ScaledStiffness):
            factor = self._ersatz + (1 - self._ersatz) * self.material.dat.data_ro
            self._stiffness.update(factor * mu, factor * lam)
        else:
            self._stiffness.update(springs)

    def body_load(self, body_force: Floats) -> Floats:
        """The nodal forces of a force that acts on each unit of the material's volume."""
        self._bodies[0].dat.data_wo[:] = body_force
        return self._weight.assemble(tensor=self._weights).dat.data_ro.copy()

    def solve(self, loads: Floats) -> Floats:
        """The displacements under nodal forces, both by load, node and axis."""
        right_sides = (loads * self.free).reshape(len(loads), self.free.size)
        return self.system.solve(right_sides, self.is_rough).reshape(loads.shape)

    def times(self, displacements: Floats) -> Floats:
        return times(self.matrix, displacements) * self.free

    def approximate(self, loads: Floats) -> Floats:
        """The displacements if the matrix is factored, and else one cycle for them."""
        if self.system.is_exact:
            return self.solve(loads)
        found = [self.system.approximate(each.ravel()) for each in loads]
        return np.reshape(found, loads.shape) * self.free

    @cached_property
    def internal_forces(self) -> InternalForces:
        return InternalForces(self.space, self.stiffness_factor, self.mu, self.lam)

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
