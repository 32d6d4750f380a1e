"""Point masses, and the inertia that balances the loads on a free part.

Nodal arrays are by vector, node and axis, on some nodes. `total` sums over all the ranks' nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry.coupling import Coupling
from hpcshape.geometry.refine import Refined
from hpcshape.job.values import mean_of
from hpcshape.physics.problem import Problem

Total = Callable[[Floats], Floats]


def products(some: Floats, others: Floats) -> Floats:
    """Of each of some nodal arrays with each of the others."""
    size = int(np.prod(some.shape[1:]))
    return np.asarray(some.reshape(len(some), size) @ others.reshape(len(others), size).T)


def values_of(problem: Problem, key: str, draws: Floats | None) -> Floats:
    """Of an input that is no field, by sample. Without draws it is the mean."""
    found = problem.inputs[key]
    if draws is None:
        return np.array([mean_of(found.law)])
    return found.at(problem.mesh.bounds[:1])(draws)[:, 0]


class PointMasses:
    """Each moves as the weighted mean of its surface, which it does not stiffen.

    With T the nodal forces of a unit force through its centre and of unit moments, its motions are
    T'u, and its mass matrix is T diag(m, I) T'.
    """

    def __init__(self, problem: Problem, refined: Refined, degree: int, nodes: Indices) -> None:
        self._problem, axes = problem, refined.mesh.dimension
        blocks, self._turns = [sparse.csr_array((len(nodes) * axes, 0))], 2 * axes - 3
        for mass, patch in zip(problem.job.mass, problem.mass_patches_on(refined), strict=True):
            coupling = Coupling(patch)
            forces = coupling.of_forces(np.array(mass.at or coupling.centroid))
            units = np.dstack([forces, coupling.of_moments()]).reshape(forces[..., 0].size, -1)
            spread = sparse.kron(patch.spread(degree)[nodes], sparse.eye_array(axes))
            blocks.append(spread @ sparse.csr_array(units))
        self.forces = sparse.csr_array(sparse.hstack(blocks).T)
        """T', by motion of each mass in turn and by unknown."""

    def inertias(self, draws: Floats | None) -> Floats:
        """By sample and motion, for a unit of a plate's thickness."""
        job, axes = self._problem.job, self._problem.mesh.dimension
        columns = [np.zeros((1 if draws is None else len(draws), 0))]
        for index, mass in enumerate(job.mass):
            values = values_of(self._problem, f"mass.{index}.mass", draws)[:, None]
            columns += [values.repeat(axes, 1), 0 * values + (mass.inertia or [0.0] * self._turns)]
        return np.hstack(columns) / job.thickness

    def motions(self, vectors: Floats, total: Total) -> Floats:
        """By vector and motion."""
        return total((self.forces @ vectors.reshape(len(vectors), self.forces.shape[1]).T).T)

    def times(self, vectors: Floats, inertias: Floats, total: Total) -> Floats:
        return np.reshape((self.motions(vectors, total) * inertias) @ self.forces, vectors.shape)


@dataclass(frozen=True)
class Relief:
    """A free body speeds up by R a, where R are its rigid motions and a = (R'MR)^-1 R'f.

    So f - M R a strains it. Its displacement is the one without any rigid momentum, R'M u = 0.
    """

    motions: Floats
    momenta: Floats
    """M R."""
    total: Total

    def accelerations(self, forces: Floats) -> Floats:
        """a, by load and motion."""
        return np.asarray(self.total(products(forces, self.motions)) @ self._inverse)

    def balanced(self, forces: Floats) -> Floats:
        return forces - np.tensordot(self.accelerations(forces), self.momenta, 1)

    def centred(self, displacements: Floats) -> Floats:
        drift = self.total(products(displacements, self.momenta)) @ self._inverse.T
        return displacements - np.tensordot(drift, self.motions, 1)

    @cached_property
    def _inverse(self) -> Floats:
        return np.asarray(np.linalg.inv(self.total(products(self.momenta, self.motions))))
