"""Solves the samples on their groups of ranks, and reduces the results."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hpcshape.analysis.load_basis import LoadBasis
from hpcshape.analysis.loading import Loading
from hpcshape.analysis.moduli import Moduli
from hpcshape.analysis.problem import Problem
from hpcshape.analysis.structure import Structure
from hpcshape.arrays import Floats, Indices
from hpcshape.fem.deformation import Deformation
from hpcshape.fem.domain import Domain, release_memory
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.refine import Refined
from hpcshape.parallel.team import Team, add_up

_MAX_BASIS_INPUTS = 400
_FEW_PAIRS = 21


@dataclass(frozen=True)
class Response:
    """What a set of samples says about one shape.

    The mean's derivatives are `sensitivity`, by each cell's share of material, and `mean_row`, by
    the level set at the nodes of the interface. `rows` are this group's derivatives of the latter
    kind: those of its own samples, or else those that `weights` combines into every sample's.
    """

    compliances: Floats
    sensitivity: Floats
    mean_row: Floats
    rows: Floats
    weights: Floats | None = None


class Model:
    """The solvers for one mesh. A group builds each when it first needs it."""

    def __init__(self, problem: Problem, team: Team, refined: Refined | None = None) -> None:
        self.problem, self.team = problem, team
        self.refined = refined or Refined.replay(problem.mesh)
        self.mesh = self.refined.mesh
        self.loading = Loading(problem, self.mesh)
        node_volumes = problem.mesh.node_shares * problem.mesh.volumes.sum()
        self._to_source = self.refined.prolongation @ sparse.diags_array(1 / node_volumes)

    @cached_property
    def domain(self) -> Domain:
        return Domain(self.mesh, self.team.group)

    @cached_property
    def structure(self) -> Structure:
        return Structure(self.problem, self.domain, self.loading, self.team.clock)

    @cached_property
    def moduli(self) -> Moduli:
        return Moduli(self.problem, self.mesh.centroids[self.domain.cells])

    @cached_property
    def deformation(self) -> Deformation:
        length = self.problem.job.optimizer.smoothing * self.problem.mesh.spacing
        return Deformation(self.domain, length)

    def on_mesh(self, shape: Shape) -> Shape:
        """The same shape, as a level set on this model's mesh."""
        if shape.mesh is self.mesh:
            return shape
        return Shape(self.mesh, self.refined.prolongation @ shape.level_set)

    def sources(self, derivatives: Floats) -> Floats:
        """The densities on this mesh of shape derivatives, each a row of the design's nodes."""
        return (self._to_source @ derivatives.T).T

    def deform(self, sources: Floats) -> Floats:
        """The deformation on this mesh for each row of sources. Collective in the group."""
        deformation = self.deformation
        with self.team.clock.phase("solves"):
            return deformation.solve((self.mesh.mass @ sources.T).T)

    def smooth(self, derivatives: Floats) -> Floats:
        """The deformation, at the design's nodes, that represents each shape derivative."""
        fields = self.deform(self.sources(derivatives.reshape(-1, derivatives.shape[-1])))
        # The way back is the transpose of the way there, so the result is a true descent.
        return (self._to_source.T @ (self.mesh.mass @ fields.T)).T.reshape(derivatives.shape)

    def respond_to_shape(self, shape: Shape, draws: Floats) -> Response:
        """As `respond`, with all derivatives by the design's own cells and nodes."""
        fine = self.on_mesh(shape)
        if fine is shape:
            return self.respond(shape.fractions, draws, shape.pullback)
        pullback = self.refined.prolongation[fine.band][:, shape.band].T @ fine.pullback
        response = self.respond(fine.fractions, draws, pullback.tocsc())
        sensitivity = np.bincount(self.refined.ancestors, response.sensitivity)
        return replace(response, sensitivity=sensitivity)

    def respond(
        self, fractions: Floats, draws: Floats, pullback: sparse.csc_array | None = None
    ) -> Response:
        """Solve for each row of draws. Without a pullback, the response has no rows."""
        if pullback is None:
            pullback = sparse.csc_array((0, len(fractions)))
        if basis := self.load_basis(draws):
            return self.team.on_lead(lambda: self._by_basis(fractions, basis, pullback))
        return self.sample_by_sample(fractions, draws, pullback)

    def load_basis(self, draws: Floats) -> LoadBasis | None:
        """A basis of the loads, if solving for it is both possible and cheaper."""
        inputs = self.loading.sites * self.mesh.dimension
        if not self.problem.job.material.only_scales or inputs > _MAX_BASIS_INPUTS:
            return None

        def find() -> LoadBasis | None:
            # A material that is s times as stiff acts like loads that are sqrt(s) times as small.
            scales = Moduli(self.problem, self.mesh.points[:1]).scales(draws)
            load_sets = self.loading.load_sets(draws) / np.sqrt(scales)[:, None, None, None]
            basis = LoadBasis.spanning(load_sets)
            return basis if len(basis.pairs[0]) <= max(3 * len(draws), _FEW_PAIRS) else None

        return self.team.on_root(find)

    def sample_by_sample(
        self, fractions: Floats, draws: Floats, pullback: sparse.csc_array
    ) -> Response:
        structure, cells = self.structure, self.domain.cells
        fractions, own_pullback = fractions[cells], pullback[:, cells].tocsr()
        one_matrix = self.problem.job.material.only_scales
        if one_matrix:
            structure.assemble(fractions, *self.moduli.nominal())
        compliances, total = np.zeros(len(draws)), np.zeros(len(cells))
        rows = np.zeros((len(self.team.share_of(len(draws))), pullback.shape[0]))
        for row, index in enumerate(self.team.work_through(len(draws))):
            sample = draws[index : index + 1]
            load_sets = self.loading.load_sets(sample)[0]
            if one_matrix:
                load_sets /= np.sqrt(self.moduli.scales(sample))
            else:
                structure.assemble(fractions, *self.moduli.of_sample(sample[0]))
            solution = structure.solve(load_sets)
            sensitivity = sum(structure.sensitivity(solution, c, c) for c in range(len(load_sets)))
            compliances[index] = solution.work.trace()
            rows[row] = own_pullback @ sensitivity
            total += sensitivity
        sums = self.team.add_up(np.r_[compliances, self._in_all_cells(total / len(draws))])
        compliances, mean = np.split(sums, [len(draws)])
        return Response(compliances, mean, pullback @ mean, add_up(self.team.group, rows))

    def _by_basis(
        self, fractions: Floats, basis: LoadBasis, pullback: sparse.csc_array
    ) -> Response:
        structure, cells, group = self.structure, self.domain.cells, self.team.group
        own_pullback = pullback[:, cells].tocsr()
        structure.assemble(fractions[cells], *self.moduli.nominal())
        solution = structure.solve(basis.load_sets)
        weights, total = basis.pair_weights, np.zeros(len(cells))
        rows = np.zeros((weights.shape[1], pullback.shape[0]))
        for row, (first, second) in enumerate(zip(*basis.pairs, strict=True)):
            if first == second or rows.size:
                sensitivity = structure.sensitivity(solution, first, second)
                rows[row] = own_pullback @ sensitivity
                total += sensitivity * (first == second)
        compliances = weights @ add_up(group, solution.work)[basis.pairs]
        sensitivity = add_up(group, self._in_all_cells(total))
        return Response(
            compliances, sensitivity, pullback @ sensitivity, add_up(group, rows), weights
        )

    def _in_all_cells(self, values: Floats) -> Floats:
        spread = np.zeros(len(self.mesh.cells))
        spread[self.domain.cells] = values
        return spread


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
