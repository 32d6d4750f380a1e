"""The structure on one group's mesh: solves it for given materials and load sets."""

from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.fem.domain import Domain
from hpcshape.fem.elasticity import Elasticity
from hpcshape.fem.statements import Hooke, Statements
from hpcshape.geometry.refine import Refined
from hpcshape.parallel.team import Team
from hpcshape.physics.fittings import locked_on
from hpcshape.physics.loading import Loading
from hpcshape.physics.mounting import Mounting
from hpcshape.physics.problem import Problem
from hpcshape.timing import Stopwatch


@dataclass(frozen=True)
class Solution:
    """This rank's part of the forces and displacements, first indexed by load set."""

    forces: Floats
    displacements: Floats
    bodies: Floats | None
    work: Floats
    """This rank's part of the work of each set's forces along each set's displacements."""
    imposed: Floats | None = None
    """The part of the displacements that no force causes, if the job imposes a motion."""


class Structure:
    def __init__(
        self, problem: Problem, refined: Refined, domain: Domain, clock: Stopwatch, degree: int = 1
    ) -> None:
        job, mesh, self._clock = problem.job, refined.mesh, clock
        method = job.solver.chosen_for(mesh.unknowns, mesh.dimension).method
        # Where a factorisation costs many solves, the samples share that of the mean material.
        self.shares_reference = mesh.dimension == 3 or method == "multigrid"
        self._axes, loading = np.arange(mesh.dimension), Loading(problem, refined)
        locked, ersatz = locked_on(problem, refined, degree), job.material.ersatz
        self.is_plain = problem.is_plain
        self._is_enriched = degree == 2 and not self.is_plain
        if self._is_enriched:
            locked[problem.held_on(refined, degree)] = True
        has_few_loads = problem.is_certain and len(loading.cases) * (1 + len(job.limit)) <= 2
        has_few_loads &= self.is_plain and not job.has_modes
        has_springs = any(mount.kind in ("spring", "roller") for mount in problem.mounts)
        arguments = ersatz, job.solver, degree, has_few_loads, has_springs
        self.elasticity = Elasticity(domain, locked, *arguments)
        self.mounting = Mounting(
            problem, refined, loading, self.elasticity, self.elasticity.body_load
        )
        law = Hooke(self.elasticity.mu, self.elasticity.lam, job.material.plane == "stress")
        self.statements = Statements(domain, self.elasticity.space, law)
        self._to_nodes = loading.to_nodes(degree)[self._components(self.elasticity.nodes)]
        to_cells = loading.to_cells()
        self._to_cells = None if to_cells is None else to_cells[self._components(domain.cells)]

    def _components(self, places: Indices) -> Indices:
        return (places[:, None] * len(self._axes) + self._axes).ravel()

    def assemble(
        self, material: Floats, mu: Floats, lam: Floats, draw: Floats | None = None
    ) -> None:
        """The sample with this `draw` gives the springs their stiffness."""
        with self._clock.phase("assembly"):
            if self._is_enriched:
                self.mounting.forget(draw)
                self.elasticity.assemble(material, mu, lam)
            else:
                self.elasticity.assemble(material, mu, lam, self.mounting.renewed(draw))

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
        mounting, imposed = self.mounting, None
        with self._clock.phase("solves"):
            if own:
                displacements[own] = mounting.solve(forces[own])
            if team:
                displacements = team.over_groups(displacements)
            if mounting.problem.job.imposes_motion:
                displacements += (imposed := mounting.imposed(load_sets))
        if bodies is not None:
            bodies = bodies + mounting.inertial_forces(forces)
        work = mounting.work(forces, displacements, load_sets)
        return Solution(forces, displacements, bodies, work, imposed)

    def sensitivity(self, solution: Solution, first: int, second: int) -> Floats:
        """Of `work`. More material lowers that of the forces, and raises that of a motion."""
        states, bodies, imposed = solution.displacements, solution.bodies, solution.imposed
        with self._clock.phase("assembly"):
            if imposed is None:
                return self.elasticity.sensitivity(states, bodies, first, second)
            of_forces = self.elasticity.sensitivity(states - imposed, bodies, first, second)
            no_bodies = None if bodies is None else 0 * bodies
            return of_forces - self.elasticity.sensitivity(imposed, no_bodies, first, second)

    def adjoints(self, loads: Floats) -> Floats:
        """The displacements under nodal forces, with the last material."""
        with self._clock.phase("solves"):
            return self.mounting.solve(loads)

    def adjoint_sensitivity(self, solution: Solution, loads: Floats) -> Floats:
        """How a functional changes with each cell's share of material, by way of the states.

        `loads` are its derivatives by each state. With z the adjoint under them, the
        change is z . (df - dK u), summed over the states. On a free part z has inertia too.
        """
        count, bodies = len(loads), solution.bodies
        states = np.r_[solution.displacements, self.adjoints(loads)]
        if bodies is not None:
            bodies = np.r_[bodies, 0 * bodies + self.mounting.inertial_forces(loads)]
        with self._clock.phase("assembly"):
            found = [
                self.elasticity.sensitivity(states, bodies, i, count + i) for i in range(count)
            ]
        return np.asarray(np.sum(found, axis=0))
