"""The structure on one group's mesh: solves it for given materials and load sets."""

from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.fem.domain import Domain
from hpcshape.fem.elasticity import Elasticity
from hpcshape.fem.statements import Hooke, Statements
from hpcshape.geometry.refine import Refined
from hpcshape.parallel.team import Team
from hpcshape.physics.loading import Loading
from hpcshape.physics.problem import Problem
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
        self, problem: Problem, refined: Refined, domain: Domain, clock: Stopwatch, degree: int = 1
    ) -> None:
        job, mesh, self._clock = problem.job, refined.mesh, clock
        method = job.solver.chosen_for(mesh.unknowns, mesh.dimension).method
        # Where a factorisation costs many solves, the samples share that of the mean material.
        self.shares_reference = mesh.dimension == 3 or method == "multigrid"
        self._axes, loading = np.arange(mesh.dimension), Loading(problem, refined)
        fixed, ersatz = problem.fixed_on(refined, degree), job.material.ersatz
        has_few_loads = problem.is_certain and len(loading.cases) * (1 + len(job.limit)) <= 2
        self.elasticity = Elasticity(domain, fixed, ersatz, job.solver, degree, has_few_loads)
        law = Hooke(self.elasticity.mu, self.elasticity.lam, job.material.plane == "stress")
        self.statements = Statements(domain, self.elasticity.space, law)
        self._to_nodes = loading.to_nodes(degree)[self._components(self.elasticity.nodes)]
        to_cells = loading.to_cells()
        self._to_cells = None if to_cells is None else to_cells[self._components(domain.cells)]

    def _components(self, places: Indices) -> Indices:
        return (places[:, None] * len(self._axes) + self._axes).ravel()

    def assemble(self, material: Floats, mu: Floats, lam: Floats) -> None:
        with self._clock.phase("assembly"):
            self.elasticity.assemble(material, mu, lam)

    def forces(self, load_sets: Floats) -> tuple[Floats, Floats | None]:
        """The nodal forces, and the body forces in the cells, of each load set."""
        layout = len(load_sets), -1, len(self._axes)
        forces = (self._to_nodes @ load_sets.T).T.reshape(layout)
        bodies = None
        if self._to_cells is not None:
            bodies = (self._to_cells @ load_sets.T).T.reshape(layout)
            forces += [self.elasticity.body_load(body) for body in bodies]
        return forces, bodies

    def solve(self, load_sets: Floats, team: Team | None = None) -> Solution:
        """Solve with the material that was last assembled. A team's groups share the load sets."""
        forces, bodies = self.forces(load_sets)
        displacements, own = (
            np.zeros(forces.shape),
            team.share_of(len(forces)) if team else range(len(forces)),
        )
        with self._clock.phase("solves"):
            if own:
                displacements[own] = self.elasticity.solve(forces[own])
        return Solution(forces, team.over_groups(displacements) if team else displacements, bodies)

    def sensitivity(self, solution: Solution, first: int, second: int) -> Floats:
        with self._clock.phase("assembly"):
            return self.elasticity.sensitivity(
                solution.displacements, solution.bodies, first, second
            )

    def adjoints(self, loads: Floats) -> Floats:
        """The displacements under nodal forces, with the last material."""
        with self._clock.phase("solves"):
            return self.elasticity.solve(loads)

    def adjoint_sensitivity(self, solution: Solution, loads: Floats) -> Floats:
        """How a functional changes with each cell's share of material, by way of the states.

        `loads` are its derivatives by each state. With z the adjoint under them, the
        change is z . (df - dK u), summed over the states.
        """
        count, bodies = len(loads), solution.bodies
        states = np.r_[solution.displacements, self.adjoints(loads)]
        both = Solution(
            solution.forces, states, None if bodies is None else np.r_[bodies, 0 * bodies]
        )
        return np.sum([self.sensitivity(both, each, count + each) for each in range(count)], axis=0)
