"""Splits a set of samples into batches that share one stiffness matrix, and those among groups."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.parallel.team import Team
from hpcshape.physics.load_basis import LoadBasis
from hpcshape.physics.loading import Loading
from hpcshape.physics.moduli import Moduli
from hpcshape.physics.problem import Problem
from hpcshape.physics.rare_draws import widened
from hpcshape.uncertainty.importance import ORDINARY

MAX_BASIS_INPUTS = 400
_FEW_PAIRS = 21
_MOST_PAIRS_WITH_LIMITS = 2100
"""A limit may keep a field for each pair."""


def may_have_basis(loading: Loading) -> bool:
    return sum(loading.widths) <= MAX_BASIS_INPUTS and not loading.is_local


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
    is_whole: bool = False
    """Whether that material's fields have their short waves."""
    rare: Mapping[float, "Batch"] = field(default_factory=dict)
    """By a limit's probability, the same samples `widened`, if a load basis gives them."""
    draws: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """Of its samples, for what neither loads nor stiffens: their masses."""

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
    basis: LoadBasis | None = None
    """It spans these samples, and then those of each `rare` set."""
    is_whole: bool = False
    rare: Mapping[float, "Samples"] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        problem: Problem,
        loading: Loading,
        team: Team,
        draws: Floats,
        with_mean_material: bool = False,
        probabilities: Iterable[float] = (),
    ) -> "Samples":
        """Collective. Takes a load basis if solving for it is both possible and cheaper."""
        only_scales = problem.job.only_scales

        def plain(draws: Floats) -> Samples:
            scales = np.ones(len(draws))
            if only_scales and not with_mean_material:
                scales = Moduli(problem, problem.mesh.points[:1]).scales(draws)
            return cls(team, loading, draws, scales, only_scales or with_mean_material)

        samples = plain(draws)
        if not samples.has_one_matrix or not may_have_basis(loading):
            return samples
        rare = {p: plain(widened(problem, draws, p)) for p in probabilities if p > ORDINARY}

        def find() -> LoadBasis | None:
            load_sets = [each._load_sets(slice(None)) for each in (samples, *rare.values())]
            basis = LoadBasis.spanning(np.concatenate(load_sets), loading.widths)
            size, most = len(basis.load_sets), max(3 * len(draws), _FEW_PAIRS)
            most = min(most, _MOST_PAIRS_WITH_LIMITS) if problem.job.limit else most
            return basis if size * (size + 1) / 2 <= most else None

        return replace(samples, basis=team.on_root(find), rare=rare)

    def at_most(self, solves: int) -> "Samples":
        """The first few, unless a load basis makes them all cheap."""
        if self.basis:
            return self
        return replace(self, draws=self.draws[:solves], scales=self.scales[:solves])

    def batches(self, is_shared: bool = False) -> Iterator[Batch]:
        """This group's. All ranks must go through theirs, since they agree on when to stop.

        A load basis that `is_shared` is every group's.
        """
        count = len(self.draws)
        if self.basis:
            if self.team.leads or is_shared:
                sets = np.split(self.basis.coefficients, 1 + len(self.rare))
                batch = Batch(np.arange(count), self.basis.load_sets, sets[0], self.scales)
                batch = replace(batch, draws=self.draws)
                rare = {
                    probability: replace(
                        batch, coefficients=each, scales=samples.scales, draws=samples.draws
                    )
                    for (probability, samples), each in zip(
                        self.rare.items(), sets[1:], strict=True
                    )
                }
                yield replace(batch, rare=rare)
            return
        each_case = np.eye(len(self.loading.cases))[None]
        for index in self.team.work_through(count):
            own, draw = np.array([index]), None if self.has_one_matrix else self.draws[index]
            batch = Batch(own, self._load_sets(own)[0], each_case, self.scales[own], draw)
            yield replace(batch, is_whole=self.is_whole, draws=self.draws[own])

    def collect(self, found: Iterable[tuple[Batch, Floats]], width: int) -> Floats:
        """Joins the batches' tables, each `width` rows by sample, into one on all ranks."""
        table = np.zeros((width, len(self.draws)))
        for batch, values in found:
            table[:, batch.indices] = values
        return self.team.over_groups(table)

    def _load_sets(self, samples: slice | Indices) -> Floats:
        """A material that is s times as stiff takes the work of loads sqrt(s) times as small."""
        load_sets = self.loading.load_sets(self.draws[samples])
        scales = self.scales[samples][:, None, None]
        return load_sets * np.where(self.loading.is_imposed, scales, 1) / np.sqrt(scales)
