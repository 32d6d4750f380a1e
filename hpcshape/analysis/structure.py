"""The structure on one group's mesh: solves it for given materials and load sets."""

from dataclasses import dataclass

import numpy as np

from hpcshape.analysis.loading import Loading
from hpcshape.analysis.problem import Problem
from hpcshape.arrays import Floats
from hpcshape.fem.domain import Domain
from hpcshape.fem.elasticity import Elasticity
from hpcshape.job.physics import fixed_values
from hpcshape.timing import Stopwatch


@dataclass(frozen=True)
class Solution:
    """This rank's part of the forces and displacements, first indexed by load set."""

    forces: Floats
    displacements: Floats
    bodies: Floats | None

    @property
    def work(self) -> Floats:
        """This rank's part of the work of each set's forces along each set's displacements."""
        count = len(self.forces)
        return self.forces.reshape(count, -1) @ self.displacements.reshape(count, -1).T


class Structure:
    def __init__(
        self, problem: Problem, domain: Domain, loading: Loading, clock: Stopwatch, degree: int = 1
    ) -> None:
        self._clock = clock
        job = problem.job
        fixed = fixed_values(job.support, domain.mesh, degree)
        self.elasticity = Elasticity(domain, fixed, job.material.ersatz, degree)
        self._to_nodes = loading.to_nodes(degree)[self.elasticity.nodes]
        to_cells = loading.to_cells()
        self._to_cells = None if to_cells is None else to_cells[domain.cells]

    def assemble(self, material: Floats, mu: Floats, lam: Floats) -> None:
        with self._clock.phase("assembly"):
            self.elasticity.assemble(material, mu, lam)

    def forces(self, load_sets: Floats) -> tuple[Floats, Floats | None]:
        """The nodal forces, and the body forces in the cells, of each load set."""
        forces = np.array([self._to_nodes @ each for each in load_sets])
        bodies = None
        if self._to_cells is not None:
            bodies = np.array([self._to_cells @ each for each in load_sets])
            forces += [self.elasticity.body_load(body) for body in bodies]
        return forces, bodies

    def solve(self, load_sets: Floats) -> Solution:
        """Solve with the material that was last assembled."""
        forces, bodies = self.forces(load_sets)
        with self._clock.phase("solves"):
            return Solution(forces, self.elasticity.solve(forces), bodies)

    def sensitivity(self, solution: Solution, first: int, second: int) -> Floats:
        with self._clock.phase("assembly"):
            return self.elasticity.sensitivity(
                solution.displacements, solution.bodies, first, second
            )
