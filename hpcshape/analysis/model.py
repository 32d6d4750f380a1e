"""Solves the samples on their groups of ranks, and reduces the results."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hpcshape.analysis.load_basis import LoadBasis
from hpcshape.analysis.loading import Loading
from hpcshape.analysis.moduli import Moduli
from hpcshape.analysis.problem import Problem
from hpcshape.analysis.structure import Structure
from hpcshape.arrays import Floats
from hpcshape.fem.deformation import Deformation
from hpcshape.fem.domain import Domain
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.parallel.team import Team, add_up

_MAX_BASIS_INPUTS = 400
_FEW_PAIRS = 21


@dataclass(frozen=True)
class Response:
    """What a set of samples says about one shape.

    `compliances` and `sensitivity`, the mean's derivative by each cell's share of material, are
    the same on all ranks. `rows` are this group's derivatives by the level set, on the interface
    alone: those of its own samples, or else those that `weights` combines into every sample's.
    """

    compliances: Floats
    sensitivity: Floats
    rows: Floats
    weights: Floats | None = None


class Model:
    """The solvers for one mesh. A group builds each when it first needs it."""

    def __init__(self, problem: Problem, team: Team, mesh: Mesh) -> None:
        self.problem, self.team, self.mesh = problem, team, mesh
        self.loading = Loading(problem, mesh)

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

    def refined(self, level_set: Floats) -> Shape:
        return Shape(self.mesh, level_set)

    def smooth(self, derivatives: Floats) -> Floats:
        """The deformation that represents each shape derivative. Collective in the group."""
        deformation = self.deformation
        with self.team.clock.phase("solves"):
            fields = deformation.solve(derivatives.reshape(-1, derivatives.shape[-1]))
        return fields.reshape(derivatives.shape)

    def respond_to_shape(self, shape: Shape, draws: Floats) -> Response:
        return self.respond(shape.fractions, draws, shape.pullback)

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
        fractions, pullback = fractions[cells], pullback[:, cells].tocsr()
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
            rows[row] = pullback @ sensitivity
            total += sensitivity
        sums = self.team.add_up(np.r_[compliances, self._in_all_cells(total / len(draws))])
        return Response(sums[: len(draws)], sums[len(draws) :], add_up(self.team.group, rows))

    def _by_basis(
        self, fractions: Floats, basis: LoadBasis, pullback: sparse.csc_array
    ) -> Response:
        structure, cells, group = self.structure, self.domain.cells, self.team.group
        pullback = pullback[:, cells].tocsr()
        structure.assemble(fractions[cells], *self.moduli.nominal())
        solution = structure.solve(basis.load_sets)
        weights, total = basis.pair_weights, np.zeros(len(cells))
        rows = np.zeros((weights.shape[1], pullback.shape[0]))
        for row, (first, second) in enumerate(zip(*basis.pairs, strict=True)):
            if first == second or rows.size:
                sensitivity = structure.sensitivity(solution, first, second)
                rows[row] = pullback @ sensitivity
                total += sensitivity * (first == second)
        compliances = weights @ add_up(group, solution.work)[basis.pairs]
        sensitivity = add_up(group, self._in_all_cells(total))
        return Response(compliances, sensitivity, add_up(group, rows), weights)

    def _in_all_cells(self, values: Floats) -> Floats:
        spread = np.zeros(len(self.mesh.cells))
        spread[self.domain.cells] = values
        return spread
