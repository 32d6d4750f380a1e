"""Splits a set of samples into batches that share one stiffness matrix, and those among groups."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.parallel.team import Team
from hpcshape.physics.load_basis import LoadBasis
from hpcshape.physics.loading import Loading
from hpcshape.physics.moduli import Moduli
from hpcshape.physics.problem import Problem

MAX_BASIS_INPUTS = 400
_FEW_PAIRS = 21
_MOST_PAIRS_WITH_LIMITS = 2100
"""A limit may keep a field for each pair."""


@dataclass(frozen=True)
class Batch:
    """Samples whose displacements are combinations of a few, u_a, which solve the `load_sets`.

    In load case c, sample i moves by the sum over a of `coefficients[i, c, a]` u_a, divided by the
    root of `scales[i]`. The scale is the sample's stiffness over that of the solves.
    """

    indices: Indices
    load_sets: Floats
    coefficients: Floats
    scales: Floats
    draw: Floats | None = None
    """The sample whose material the solves have. Without one it is the mean material."""

    @property
    def pairs(self) -> tuple[Indices, Indices]:
        first, second = np.triu_indices(len(self.load_sets))
        return first, second

    def pair_weights(self, samples: slice | Indices = slice(None)) -> Floats:
        """By sample, case and pair, the weight of a symmetric bilinear form's value on the pair."""
        (first, second), coefficients = self.pairs, self.coefficients[samples]
        return (
            coefficients[..., first] * coefficients[..., second] * np.where(first == second, 1, 2)
        )

    def quadratic(self, form: Floats) -> Floats:
        """For each sample the sum over its cases of c' A c, with A the form's matrix."""
        return ((self.coefficients @ form) * self.coefficients).sum(axis=(1, 2))


@dataclass(frozen=True)
class Samples:
    """With a load basis all are one batch, of the leading group. Otherwise each is its own."""

    team: Team
    loading: Loading
    draws: Floats
    scales: Floats
    has_one_matrix: bool
    basis: LoadBasis | None

    @classmethod
    def of(
        cls,
        problem: Problem,
        loading: Loading,
        team: Team,
        draws: Floats,
        with_mean_material: bool = False,
    ) -> "Samples":
        """Collective. Takes a load basis if solving for it is both possible and cheaper."""
        only_scales, scales = problem.job.material.only_scales, np.ones(len(draws))
        if only_scales and not with_mean_material:
            scales = Moduli(problem, problem.mesh.points[:1]).scales(draws)
        samples = cls(team, loading, draws, scales, only_scales or with_mean_material, None)
        if not samples.has_one_matrix or sum(loading.widths) > MAX_BASIS_INPUTS:
            return samples

        def find() -> LoadBasis | None:
            basis = LoadBasis.spanning(samples._load_sets(slice(None)), loading.widths)
            size, most = len(basis.load_sets), max(3 * len(draws), _FEW_PAIRS)
            most = min(most, _MOST_PAIRS_WITH_LIMITS) if problem.job.limit else most
            return basis if size * (size + 1) / 2 <= most else None

        return replace(samples, basis=team.on_root(find))

    def at_most(self, solves: int) -> "Samples":
        """The first few, unless a load basis makes them all cheap."""
        if self.basis:
            return self
        return replace(self, draws=self.draws[:solves], scales=self.scales[:solves])

    def batches(self) -> Iterator[Batch]:
        """This group's. All ranks must go through theirs, since they agree on when to stop."""
        count = len(self.draws)
        if self.basis:
            if self.team.leads:
                basis = self.basis
                yield Batch(np.arange(count), basis.load_sets, basis.coefficients, self.scales)
            return
        each_case = np.eye(len(self.loading.cases))[None]
        for index in self.team.work_through(count):
            own, draw = np.array([index]), None if self.has_one_matrix else self.draws[index]
            yield Batch(own, self._load_sets(own)[0], each_case, self.scales[own], draw)

    def collect(self, found: Iterable[tuple[Batch, Floats]], width: int) -> Floats:
        """Joins the batches' tables, each `width` rows by sample, into one on all ranks."""
        table = np.zeros((width, len(self.draws)))
        for batch, values in found:
            table[:, batch.indices] = values
        return self.team.add_up(table * (self.team.group.rank == 0))

    def _load_sets(self, samples: slice | Indices) -> Floats:
        """A material that is s times as stiff takes the work of loads sqrt(s) times as small."""
        load_sets = self.loading.load_sets(self.draws[samples])
        return load_sets / np.sqrt(self.scales[samples])[:, None, None]
