"""The solvers of one mesh, and the way from the design's mesh to it and back."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask, canonical
from hpcshape.fem.deformation import Deformation
from hpcshape.fem.domain import Domain, release_memory
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.pieces import held_cells
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.restraints import Restraints
from hpcshape.geometry.submesh import with_layers
from hpcshape.job.schema import SOFT_VOID
from hpcshape.parallel.team import Team, add_up
from hpcshape.physics.batches import Batch, Samples
from hpcshape.physics.division import divided
from hpcshape.physics.loading import Loading
from hpcshape.physics.moduli import Moduli
from hpcshape.physics.offset import SurfaceLayer
from hpcshape.physics.problem import Problem
from hpcshape.physics.structure import Solution, Structure
from hpcshape.physics.subproblems import in_zone


@dataclass(frozen=True)
class Solved:
    """A batch's states. The model holds their matrix until it solves the next batch."""

    model: "Model"
    fractions: Floats
    """Each cell's share of material."""
    carries: Mask
    """The cells that were not left out."""
    batch: Batch
    moduli: tuple[Floats, Floats]
    """In this rank's cells, or one pair for all."""
    solution: Solution

    @cached_property
    def work(self) -> Floats:
        """Of each load set along each one's displacement. Collective in the group."""
        return add_up(self.model.team.group, self.solution.work) * self.model.problem.job.thickness

    @property
    def own_displacements(self) -> Floats:
        return self.solution.displacements

    @property
    def moved(self) -> Floats:
        """The displacements with their thermal expansion, on this rank's nodes."""
        mounting, states = self.model.structure.mounting, self.solution.displacements
        if not self.model.problem.job.temperature:
            return states
        return states + mounting.loading.expansion(self.batch.load_sets, mounting.points)


class Model:
    """The solvers for one mesh. A group builds each when it first needs it.

    The mesh is nested in the design's, or fitted to its part. `degree` is that of the elements.
    A group of several ranks needs a problem that is `divided` between them.
    """

    def __init__(
        self, problem: Problem, team: Team, refined: Refined | None = None, degree: int = 1
    ) -> None:
        self.problem, self.team, self._degree = problem, team, degree
        self._solved_cells: Mask | None = None
        self._deformations: dict[float, Deformation] = {}
        self.refined = refined or problem.base
        self.mesh = self.refined.mesh
        self.loading = Loading(problem, self.refined)
        node_volumes = problem.mesh.node_shares * problem.mesh.domain_volume
        self._to_source = self.refined.prolongation @ sparse.diags_array(1 / node_volumes)

    @cached_property
    def domain(self) -> Domain:
        return Domain(self.mesh, self.team.group, self._solved_cells)

    @cached_property
    def structure(self) -> Structure:
        return Structure(self.problem, self.refined, self.domain, self.team.clock, self._degree)

    @cached_property
    def moduli(self) -> Moduli:
        return Moduli(self.problem, self.mesh.centroids[self.domain.cells])

    @cached_property
    def _layer(self) -> SurfaceLayer:
        return SurfaceLayer(self.problem, self.refined)

    def deformation(self, cells: float) -> Deformation:
        """The deformation problem with a length of so many cells."""
        if cells not in self._deformations:
            lengths = cells * (self.refined.prolongation @ self.problem.mesh.sizes)
            self._deformations[cells] = Deformation(self.domain, lengths, self.problem.job.solver)
        return self._deformations[cells]

    @cached_property
    def averaging(self) -> sparse.csr_array:
        """The matrix that averages cell values around each node of the design's mesh."""
        weighted = self.mesh.to_cells.T @ sparse.diags_array(self.mesh.volumes)
        return canonical(self._to_source.T @ weighted)

    @cached_property
    def _conditions(self) -> tuple[Restraints, Indices]:
        """What the supports hold, and the cells that loads and masses act on."""
        patches = self.loading.patches + self.problem.mass_patches_on(self.refined)
        cells = np.concatenate([[-1], *(patch.hosts for patch in patches)])
        return self.problem.restraints_on(self.refined), cells[cells >= 0]

    def carrying(self, fractions: Floats) -> Mask:
        """The cells that are solved. A soft void is left out, unless a load hangs on it."""
        held = self._held(fractions)
        return np.ones(len(fractions), dtype=bool) if held is None else held

    def _held(self, fractions: Floats) -> Mask | None:
        job, has_material, halo = self.problem.job, fractions > 0, self.mesh.halo
        if job.material.ersatz > SOFT_VOID or not halo.any(not has_material.all()):
            return None
        restraints, loaded = self._conditions
        held = held_cells(self.mesh, restraints, has_material)
        is_sound = held[loaded].all() and (not job.has_body_forces or held[has_material].all())
        return None if halo.any(not is_sound) else held

    def leaves_out_void(self, shape: Shape) -> bool:
        """If it can, Firedrake will get only the cells that carry. No other shape may be solved."""
        self._solved_cells = self._held(self.on_mesh(shape).fractions)
        return self._solved_cells is not None

    def on_mesh(self, shape: Shape) -> Shape:
        """The same shape, as a level set on this model's mesh. It may be given on the job's own."""
        if shape.mesh is self.mesh:
            return shape
        is_ours = shape.mesh is self.problem.mesh
        level_set = shape.level_set if is_ours else self.problem.from_whole(shape.level_set)
        return Shape(self.mesh, self.refined.prolongation @ level_set)

    def sources(self, derivatives: Floats) -> Floats:
        """The densities on this mesh of shape derivatives, each a row of the design's nodes."""
        return (self._to_source @ derivatives.T).T

    def deform(self, sources: Floats, cells: float) -> Floats:
        """The deformation on this mesh for each row of sources. Collective in the group."""
        deformation = self.deformation(cells)
        with self.team.clock.phase("solves"):
            return deformation.solve(self.mesh.halo.refresh(self.mesh.mass @ sources.T).T)

    def smooth(self, derivatives: Floats, cells: float) -> Floats:
        """The deformation, at the design's nodes, that represents each shape derivative."""
        # Under the same pressure the interface moves as many coarse cells as fine ones.
        scale = np.sqrt(self.problem.mesh.sizes / self.problem.mesh.spacing)
        sources = self.sources(scale * derivatives.reshape(-1, derivatives.shape[-1]))
        fields = self.deform(sources, cells)
        # The way back is the transpose of the way there, so the result is a true descent.
        fields = self.problem.mesh.halo.refresh(self._to_source.T @ (self.mesh.mass @ fields.T)).T
        return scale * fields.reshape(derivatives.shape)

    def samples(
        self, draws: Floats, with_mean_material: bool = False, probabilities: Iterable[float] = ()
    ) -> Samples:
        arguments = draws, with_mean_material, probabilities
        return Samples.of(self.problem, self.loading, self.team, *arguments)

    def solve(
        self, fractions: Floats, samples: Samples, is_rough: bool = False, is_shared: bool = False
    ) -> Iterator[Solved]:
        """The states of this group's batches, in turn. Collective.

        If a load basis `is_shared`, each group solves some of its loads, and gets all the states.
        """
        carries, only_scales = None, self.problem.job.only_scales
        made, ratios = fractions, None
        for batch in samples.batches(is_shared):
            structure, own = self.structure, fractions[self.domain.cells]
            moduli = self.moduli.nominal()
            if carries is None:
                # A tie or a prescribed motion is a small difference of large nodal forces.
                structure.elasticity.is_rough = is_rough and structure.is_plain
                carries = self.carrying(fractions)
                structure.elasticity.confine(carries)
                needs_reference = structure.shares_reference and not only_scales
                if needs_reference or batch.draw is None:
                    structure.assemble(own, *moduli)
                if needs_reference:
                    structure.elasticity.system.keep_as_reference()
            if batch.draw is not None:
                moduli = self.moduli.of_sample(batch.draw)
                if self.problem.job.manufacture.moving:
                    ratios = self._layer.ratios(fractions) if ratios is None else ratios
                    made = self._layer.of_sample(fractions, ratios, batch.draw)
                structure.assemble(made[self.domain.cells], *moduli, batch.draw)
            solution = structure.solve(batch.load_sets, self.team if is_shared else None)
            yield Solved(self, made, carries, batch, moduli, solution)

    def in_all_cells(self, values: Floats) -> Floats:
        """Values by the `domain`'s cells, in all that this rank holds. Collective in the group."""
        spread = np.zeros(len(self.mesh.cells))
        spread[self.domain.cells] = values
        return self.mesh.halo.refresh_cells(spread)


def final_model(problem: Problem, team: Team, rounds: tuple[Indices, ...], shape: Shape) -> Model:
    """The model of a shape that will not move again. Both are on the job's own mesh."""
    has_material = shape.level_set < 0
    has_material[problem.loaded_nodes] = True
    near = np.flatnonzero(with_layers(problem.mesh, has_material, 1))
    # The bisections name the nodes of the whole mesh.
    for home in (problem,) if rounds else (in_zone(problem, near), problem):
        release_memory(team.group)
        material = np.flatnonzero(home.from_whole(has_material))
        part = divided(home, team.group, material)
        model = Model(part, team, Refined.replay(part.mesh, rounds))
        if model.leaves_out_void(shape):
            break
    return model


class Models:
    """Keeps the model of the design's own mesh, and that of one refined mesh at a time."""

    def __init__(self, problem: Problem, team: Team) -> None:
        self.problem, self.team = problem, team
        self._base = self._current = Model(problem, team)

    def replay(self, rounds: tuple[Indices, ...]) -> Refined:
        for known in (self._base.refined, self._current.refined):
            if len(known.rounds) == len(rounds) and all(map(np.array_equal, known.rounds, rounds)):
                return known
        return Refined.replay(self.problem.mesh, rounds)

    def of(self, rounds: tuple[Indices, ...]) -> Model:
        return self.on(self.replay(rounds))

    def on(self, refined: Refined) -> Model:
        if refined is not self._current.refined:
            self._current = self._base
            release_memory(self.team.group)
            if refined.rounds:
                self._current = Model(self.problem, self.team, refined)
        return self._current
