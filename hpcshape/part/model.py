"""The part alone, without an ersatz material, under the job's loads and materials."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices
from hpcshape.fem.domain import Domain, release_memory
from hpcshape.fem.quadratic import QuadraticElasticity
from hpcshape.fem.statements import Hooke, Statements
from hpcshape.geometry.body import Body
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.pieces import cell_spread, held_cells, quadratic_cells
from hpcshape.geometry.regions import covering_nodes
from hpcshape.job.sample_sizes import has_force_fields
from hpcshape.parallel.team import Team, add_up
from hpcshape.part.as_made import AsMade
from hpcshape.part.joints import Joints, bears, loose_places
from hpcshape.part.meshing import part_mesh
from hpcshape.part.solved_span import SolvedSpan
from hpcshape.part.stresses import PeakStress, StressAverages, stress_at_points
from hpcshape.physics.batches import Batch, Samples
from hpcshape.physics.fittings import locked_on
from hpcshape.physics.loading import Loading
from hpcshape.physics.mean_load import mean_load_sets
from hpcshape.physics.moduli import Moduli
from hpcshape.physics.mounting import Mounting
from hpcshape.physics.problem import Problem

_MANY = 256
"""Fewer samples are solved anew, so that the bits do not depend on where a run was restarted."""


@dataclass(frozen=True)
class SolvedPart:
    """A batch's states. Its properties are collective in the group, and the same on its ranks."""

    model: "PartModel"
    batch: Batch
    own_forces: Floats
    own_displacements: Floats
    at_nodes: dict[Hashable, Floats] = field(default_factory=dict, init=False)
    """The fields that functionals have found from these states, and will need again."""

    @cached_property
    def work(self) -> Floats:
        """Of each load set along each one's displacement."""
        mounting = self.mounting
        own = mounting.work(self.own_forces, self.own_displacements, self.batch.load_sets)
        return mounting.total(own) * self.model.problem.job.thickness

    @property
    def mounting(self) -> Mounting:
        """With the batch's material."""
        return self.model.mean_mounting() if self.batch.draw is None else self.model.mounting

    @property
    def moved(self) -> Floats:
        """`own_displacements` with their thermal expansion."""
        mounting = self.model.mounting
        growth = mounting.loading.expansion(self.batch.load_sets, mounting.points)
        return self.own_displacements + growth

    @cached_property
    def displacements(self) -> Floats:
        """By load set, node of `mesh.nodes(2)` and axis."""
        return self.model.gathered(self.own_displacements)

    @property
    def moduli(self) -> tuple[Floats, Floats]:
        """In all the cells, or one pair for all."""
        if (draw := self.batch.draw) is None:
            return self.model.moduli_everywhere.nominal()
        model = self.model
        return Moduli(model.problem, model.part.mesh.centroids, self.batch.is_whole).of_sample(draw)

    @property
    def own_moduli(self) -> tuple[Floats, Floats]:
        """In this rank's cells, or one pair for all."""
        return self.model.own_moduli(self.batch.draw, self.batch.is_whole)


class PartModel:
    """Quadratic elements on the part's mesh. Pieces that no support holds are left out.

    Every method is collective, and gives the same on all ranks. A group builds its solver when it
    first needs it. Nothing can be solved unless the part `carries_its_loads`.
    """

    def __init__(self, problem: Problem, part: Body, team: Team, is_rough: bool = False) -> None:
        self.problem, self.part, self.team = problem, part, team
        self._fixed, solver = locked_on(problem, part, 2), problem.job.solver
        if is_rough and problem.is_plain:
            solver = solver.model_copy(update={"tolerance": solver.rough_tolerance})
        self._solver = solver.for_part(
            self._fixed.size,
            part.mesh.dimension,
            problem.job.limits_stress or problem.job.has_modes,
        )
        self.held = team.on_root(lambda: held_cells(part.mesh, problem.restraints_on(part, 2)))
        self._has_mean_material = False
        self._span: SolvedSpan | None = None

    @cached_property
    def loose(self) -> list[str]:
        """The keys of the loads, body forces and frozen regions that reach no support."""
        problem, keys = self.problem, []
        keys += loose_places(problem, self.part, self.held)
        if not self.held.all():
            keys += [key for key in problem.job.forces() if not key.startswith("load")]
            corners = problem.mesh.cells[self.part.ancestors[~self.held]]
            for key, regions in problem.frozen("solid").items():
                if covering_nodes(regions, problem.mesh)[corners].any():
                    keys.append(key)
        return keys

    @property
    def carries_its_loads(self) -> bool:
        return bool(self.held.any()) and all(key.startswith("solid") for key in self.loose)

    def samples(self, draws: Floats, with_mean_material: bool = False) -> Samples:
        """Their fields are truncated, as in the model."""
        return Samples.of(self.problem, self._loading, self.team, draws, with_mean_material)

    def whole_samples(self, draws: Floats) -> Samples:
        """Their fields have their short waves too."""
        return replace(
            Samples.of(self.problem, self._whole_loading, self.team, draws), is_whole=True
        )

    def solve(self, samples: Samples) -> Iterator[SolvedPart]:
        """The states of this group's batches, in turn."""
        for batch in samples.batches():
            if batch.draw is not None and self.problem.job.manufacture.moving:
                made = self._made_by(batch.draw)
                displacements = made._solve(batch.load_sets, batch.draw, batch.is_whole)
                yield SolvedPart(made, batch, made._forces(batch.load_sets), displacements)
                continue
            if samples.basis and self._span and len(batch.indices) >= _MANY:
                displacements = self._combined(batch.load_sets)
            else:
                displacements = self._solve(batch.load_sets, batch.draw, batch.is_whole)
                if samples.basis:
                    self._span = SolvedSpan(batch.load_sets, displacements)
            yield SolvedPart(self, batch, self._forces(batch.load_sets), displacements)

    def _made_by(self, draw: Floats) -> "PartModel":
        """On the sample's own outline, with the drawing's joints. Collective in the group alone."""
        release_memory(self.team.group)
        made = object.__new__(PartModel)
        for name in (
            "problem",
            "team",
            "held",
            "joints",
            "_fixed",
            "_solver",
            "_loading",
            "_to_nodes",
        ):
            vars(made)[name] = getattr(self, name)
        made.part, made._has_mean_material, made._span = self._as_made.of_sample(draw), False, None
        return made

    @cached_property
    def _as_made(self) -> AsMade:
        return AsMade(self.problem, self.part)

    def values(
        self, figures: Sequence[Callable[[SolvedPart], tuple[Floats, Indices]]], samples: Samples
    ) -> tuple[Floats, Indices]:
        """What each functional's `of_part` gives, by functional and sample."""
        found = (
            (solved.batch, np.vstack([each(solved) for each in figures]))
            for solved in self.solve(samples)
        )
        table = samples.collect(found, 2 * len(figures))
        return table[::2], table[1::2].astype(int)

    def under_mean_loads(self) -> Floats:
        """The displacements with the mean material, by case, node of `mesh.nodes(2)` and axis."""
        return self.team.on_lead(lambda: self.gathered(self._combined(self._mean_loads)))

    def moved(self, displacements: Floats, load_sets: Floats | None = None) -> Floats:
        """Those under the mean loads, or under others, with their thermal expansion."""
        load_sets = self._mean_loads if load_sets is None else load_sets
        return displacements + self._loading.expansion(load_sets, self.part.mesh.nodes(2))

    def reactions(self, displacements: Floats) -> Floats:
        """Under the mean loads, as `Mounting` gives them. Collective in the group alone."""
        own = displacements[:, self._elasticity.nodes]
        return self.mean_mounting().reactions(self._forces(self._mean_loads), own)

    def mean_work(self, displacements: Floats) -> Floats:
        """Twice the elastic energy under each mean load, likewise."""
        mounting, own = self.mean_mounting(), displacements[:, self._elasticity.nodes]
        work = mounting.work(self._forces(self._mean_loads), own, self._mean_loads)
        return mounting.total(work.diagonal()) * self.problem.job.thickness

    def _combined(self, load_sets: Floats) -> Floats:
        """With the mean material, from the last load basis as far as that goes."""
        if not self._span:
            return self._solve(load_sets)
        self._span = self._span.covering(load_sets, self._solve)
        return self._span.states(load_sets)

    def _solve(
        self, load_sets: Floats, draw: Floats | None = None, is_whole: bool = False
    ) -> Floats:
        """This rank's displacements, with a sample's material or else the mean one."""
        self._assemble(draw, is_whole)
        return self.states(load_sets)

    def states(self, load_sets: Floats) -> Floats:
        """With the material that was last assembled. Collective in the group alone."""
        forces = self._forces(load_sets)
        with self.team.clock.phase("solves"):
            displacements = self.mounting.solve(forces)
            if self.problem.job.imposes_motion:
                displacements += self.mounting.imposed(load_sets)
        return displacements

    def _assemble(self, draw: Floats | None = None, is_whole: bool = False) -> None:
        if draw is not None or not self._has_mean_material:
            mu, lam = self.own_moduli(draw, is_whole)
            held = self.held[self._domain.cells]
            with self.team.clock.phase("assembly"):
                self._elasticity.assemble(mu * held, lam * held, self.mounting.renewed(draw))
            self._has_mean_material = draw is None

    def own_moduli(self, draw: Floats | None, is_whole: bool) -> tuple[Floats, Floats]:
        """A sample's in this rank's cells, or else the mean material's."""
        moduli = self._whole_moduli if is_whole else self._moduli
        return moduli.nominal() if draw is None else moduli.of_sample(draw)

    def _forces(self, load_sets: Floats) -> Floats:
        layout = len(load_sets), len(self._elasticity.nodes), self.part.mesh.dimension
        return np.asarray((self._to_forces @ load_sets.T).T.reshape(layout))

    def gathered(self, own: Floats) -> Floats:
        """From this rank's nodes to all, for an array by state, node and component."""
        whole = np.zeros((len(own), len(self._fixed), own.shape[2]))
        whole[:, self._elasticity.nodes] = own
        return add_up(self.team.group, whole)

    def mean_mounting(self) -> Mounting:
        """This group's solver, with the mean material in it. Collective in the group alone."""
        self._assemble()
        return self.mounting

    @cached_property
    def mounting(self) -> Mounting:
        mesh, nodes, cells = self.part.mesh, self._elasticity.nodes, self._domain.cells
        comm, spread = self.team.group, cache(lambda: cell_spread(mesh)[nodes])

        def body_load(own: Floats) -> Floats:
            forces = np.zeros(mesh.centroids.shape)
            forces[cells] = own
            return np.asarray(spread() @ add_up(comm, forces))

        return Mounting(self.problem, self.part, self._loading, self._elasticity, body_load)

    @cached_property
    def statements(self) -> Statements:
        elasticity, plane = self._elasticity, self.problem.job.material.plane
        law = Hooke(elasticity.mu, elasticity.lam, plane == "stress")
        return Statements(self._domain, elasticity.space, law)

    @property
    def is_factored(self) -> bool:
        """Whether further solves cost little."""
        return self._solver.method == "direct"

    @cached_property
    def joints(self) -> Joints:
        """A pin that presses on half of its bore under the mean load leaves the other half free."""
        loading, loads = self._loading, self._mean_loads.copy()
        for end, width in zip(np.cumsum(loading.load_widths), loading.load_widths, strict=True):
            if not loads[:, end - width : end].any():
                loads[:, end - width : end] = 1
        forces = np.abs(self._to_nodes @ loads.T).reshape(len(self._fixed), -1).max(axis=1)
        is_attached = self.problem.held_on(self.part, 2) | (forces > 1e-12 * forces.max())
        for patch in self.problem.mass_patches_on(self.part):
            is_attached |= bears(patch)
        return Joints.of(self.problem, self.part, is_attached)

    def peak_stress(self, displacements: Floats) -> PeakStress:
        """With the mean material. `displacements` are by case, node of `mesh.nodes(2)` and axis."""
        stresses = stress_at_points(self.problem, self.part.mesh, self.held, displacements)
        return PeakStress.of(self.part.mesh, self.joints, stresses)

    def body_force(self, load_set: Floats) -> Floats:
        """By cell and axis. It is whole in this rank's own cells. Collective in the group alone."""
        shape, to_cells = self.part.mesh.centroids.shape, self._loading.to_cells()
        forces = np.zeros(shape) if to_cells is None else (to_cells @ load_set).reshape(shape)
        inertial = self.mean_mounting().inertial_forces(self._forces(load_set[None]))
        forces[None, self._domain.cells] += inertial
        return forces

    @cached_property
    def stress_averages(self) -> StressAverages:
        return StressAverages(self.problem, self.part, self.held)

    @cached_property
    def moduli_everywhere(self) -> Moduli:
        return Moduli(self.problem, self.part.mesh.centroids)

    @cached_property
    def _loading(self) -> Loading:
        return Loading(self.problem, self.part)

    @cached_property
    def _whole_loading(self) -> Loading:
        has_fields = has_force_fields(self.problem.job)
        return Loading(self.problem, self.part, is_whole=True) if has_fields else self._loading

    @cached_property
    def _mean_loads(self) -> Floats:
        return mean_load_sets(self.problem, self._loading)

    @cached_property
    def _domain(self) -> Domain:
        return Domain(self.part.mesh, self.team.group)

    @cached_property
    def _moduli(self) -> Moduli:
        return Moduli(self.problem, self.part.mesh.centroids[self._domain.cells])

    @cached_property
    def _whole_moduli(self) -> Moduli:
        return Moduli(self.problem, self.part.mesh.centroids[self._domain.cells], is_whole=True)

    @cached_property
    def _elasticity(self) -> QuadraticElasticity:
        # A loose piece gets no stiffness and stays in place, so that the matrix is regular.
        is_idle = np.ones(len(self._fixed), dtype=bool)
        is_idle[quadratic_cells(self.part.mesh)[self.held]] = False
        fixed = self._fixed | is_idle[:, None]
        return QuadraticElasticity(self._domain, fixed, self._solver)

    @cached_property
    def _to_nodes(self) -> sparse.csr_array:
        return self._loading.to_nodes(2)

    @cached_property
    def _to_forces(self) -> sparse.csr_array:
        """The matrix from a load set to the forces at this rank's nodes."""
        mesh, axes = self.part.mesh, self.part.mesh.dimension
        to_nodes, to_cells = self._to_nodes, self._loading.to_cells()
        if to_cells is not None:
            spread = sparse.kron(cell_spread(mesh), sparse.eye_array(axes))
            to_nodes = (to_nodes + spread @ to_cells).tocsr()
        return to_nodes[(self._elasticity.nodes[:, None] * axes + np.arange(axes)).ravel()]


def part_model(
    problem: Problem,
    team: Team,
    level_set: Floats,
    detail: Indices | None = None,
    is_rough: bool = False,
) -> PartModel:
    """Collective. The first rank meshes it."""
    part = team.on_root(lambda: portable(part_mesh(problem, level_set, detail)))
    return model_on(problem, team, part, is_rough)


def portable(part: Body) -> Body:
    """Without the design mesh's caches, to be sent to the other ranks."""
    return replace(part, design=Mesh(part.design.points, part.design.cells))


def model_on(problem: Problem, team: Team, part: Body, is_rough: bool = False) -> PartModel:
    """Collective. It first frees the solvers that have been dropped."""
    release_memory(team.group)
    return PartModel(problem, replace(part, design=problem.mesh), team, is_rough)


def mean_load_fields(problem: Problem, part: Body, team: Team) -> tuple[Floats, Floats]:
    """The displacement by case, point and axis, and the von Mises stress by case and point.

    Collective. Both are zero in a loose piece, and NaN everywhere if a load hangs loose.
    """
    model = PartModel(problem, part, team)
    if not model.carries_its_loads:
        return unknown_fields(problem, part)
    displacements = model.under_mean_loads()
    stress = stress_at_points(problem, part.mesh, model.held, displacements)
    return model.moved(displacements)[:, : len(part.mesh.points)], stress


def unknown_fields(problem: Problem, part: Body) -> tuple[Floats, Floats]:
    cases = len(problem.job.cases())
    displacement = np.full((cases, *part.mesh.points.shape), np.nan)
    return displacement, displacement[..., 0].copy()
