"""The dual-weighted residual estimators, for the states and for the deformation.

The compliance and the deformation's goal are their problem's own right-hand side, so the dual
problem is the primal one. With z its quadratic solution, the weighted residual r(z - I z) equals
the energy of z - u_h. That is a sum of positive terms over the cells, and an estimate rather than
a bound. For another goal it is the energy product of the state's error and the adjoint's.
"""

from typing import Any

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.fem.deformation import Deformation, smoothing_product
from hpcshape.fem.domain import Domain
from hpcshape.fem.elasticity import Elasticity
from hpcshape.fem.enrichment import Enrichment
from hpcshape.fem.libraries import fd, get_assembler
from hpcshape.fem.stiffness import strain_energy


class CellIntegrals:
    """Integrates an expression in one function over each cell that this rank owns."""

    def __init__(self, domain: Domain, function: Any, integrand: Any) -> None:
        self._function = function
        self._form = get_assembler(integrand * fd.TestFunction(domain.cell_space) * fd.dx)
        self._integrals = fd.Cofunction(domain.cell_space.dual())

    def __call__(self, values: Floats) -> Floats:
        self._function.dat.data_wo[:] = values.reshape(self._function.dat.data_ro.shape)
        return self._form.assemble(tensor=self._integrals).dat.data_ro.copy()


class StateEstimator:
    """Both problems must be assembled with the same material before it is asked."""

    def __init__(self, domain: Domain, linear: Elasticity, quadratic: Elasticity) -> None:
        self._linear, self._quadratic, self._comm = linear, quadratic, domain.comm
        self._enrichment = Enrichment(domain, domain.mesh.dimension)
        u = fd.Function(quadratic.space)
        energy = strain_energy(u, u, quadratic.mu, quadratic.lam)
        self._energy = CellIntegrals(domain, u, quadratic.stiffness_factor * energy)
        void = (1 - quadratic.contrast) * (1 - quadratic.material)
        self._void_energy = CellIntegrals(domain, u, void * energy)

    def error(self, quadratic_forces: Floats, displacement: Floats) -> Floats:
        """The quadratic solution under the forces, less the linear one."""
        free = self._linear.free.ravel()
        return self._enrichment.correction(
            self._quadratic.matrix,
            quadratic_forces.ravel(),
            displacement.ravel(),
            lambda load: self._linear.system.approximate(load * free) * free,
            self._quadratic.free.ravel(),
        )

    def error_within(self, quadratic_forces: Floats, displacement: Floats) -> Floats:
        """The same where the held nodes move. They keep the linear solution's values."""
        start = self._enrichment.prolong(displacement.ravel()).reshape(quadratic_forces.shape)
        residual = quadratic_forces - self._quadratic.internal_forces(start)
        return self.error(residual, 0 * displacement)

    def energy(self, error: Floats) -> Floats:
        """In each cell."""
        return self._energy(error)

    def product(self, one: Floats, other: Floats) -> Floats:
        """The energy product in each cell, by polarisation. Both are first brought to one size."""
        sizes = [self._comm.allreduce(each @ each) ** 0.5 or 1.0 for each in (one, other)]
        one, other = one / sizes[0], other / sizes[1]
        return (self._energy(one + other) - self._energy(one - other)) * sizes[0] * sizes[1] / 4

    def void_energy(self, displacement: Floats, error: Floats) -> float:
        """This rank's part of the quadratic solution's energy in the ersatz material."""
        return float(
            self._void_energy(self._enrichment.prolong(displacement.ravel()) + error).sum()
        )


class DeformationEstimator:
    def __init__(self, domain: Domain, linear: Deformation) -> None:
        self._linear = linear
        space = fd.FunctionSpace(domain.fem_mesh, "CG", 2)
        self._enrichment = Enrichment(domain, 1)
        trial, test, field = fd.TrialFunction(space), fd.TestFunction(space), fd.Function(space)
        self._matrix = fd.assemble(smoothing_product(trial, test, linear.length) * fd.dx)
        self._source = fd.Function(linear.space)
        self._load = get_assembler(self._source * test * fd.dx)
        self._loads = fd.Cofunction(space.dual())
        self._energy = CellIntegrals(domain, field, smoothing_product(field, field, linear.length))

    def estimate(self, source: Floats, field: Floats) -> tuple[Floats, float]:
        """The error in each cell, and this rank's part of the goal, for one component.

        `source` is the shape derivative's density and `field` its deformation, at every node.
        """
        self._source.dat.data_wo[:] = source[self._linear.nodes]
        load = self._load.assemble(tensor=self._loads).dat.data_ro.copy()
        field = field[self._linear.nodes]
        error = self._enrichment.correction(
            self._matrix.petscmat, load, field, self._linear.solver.approximate
        )
        return self._energy(error), float(np.dot(load, self._enrichment.prolong(field)))
