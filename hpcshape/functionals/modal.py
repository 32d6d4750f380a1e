"""The lowest natural frequency or buckling factor, from the largest mu of A x = mu K x.

With x'Kx = 1, a simple eigenvalue changes by x'(dA - mu dK) x. An optimum usually has repeated
ones, which have no derivative. The search takes a norm over the first few, which is smooth where
they meet or cross (Torii and de Faria, 2017). The finish has a constraint for each.

A limit on either is one from below, so the optimiser sees allowed^2 over the figure.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices
from hpcshape.fem.eigenvalues import Search
from hpcshape.fem.statements import Statements
from hpcshape.functionals.base import Derivatives, Evaluation, Functional, Pieces
from hpcshape.functionals.compliance import Compliance
from hpcshape.part.model import SolvedPart
from hpcshape.part.sensitivity import Sensitivity
from hpcshape.physics.batches import Batch
from hpcshape.physics.model import Solved
from hpcshape.physics.modes import Spectrum
from hpcshape.physics.mounting import Mounting

FARTHEST = 0.01
"""A figure counts as no farther from its limit than this factor. A tie does not buckle at all."""
_TOLERANCE = {False: 10, True: 100}
"""Of a mode, over that of a rough solve: by whether the design is one of densities."""
_NEAR = 0.75
"""The share of the first mode's figure from which the finish heeds another."""
_MOST_SAMPLES = 3
"""Of those that size a limit, so many give the finish their modes."""

Modes = Iterator[tuple[float, Floats]]


@dataclass(frozen=True)
class Loaded:
    """What a solved batch of the model has in common with one of the part."""

    batch: Batch
    mounting: Mounting
    forms: Statements
    weights: Floats
    """The share of each of this rank's cells in A."""
    states: Floats
    solve: Callable[[Floats], Floats]
    """From further load sets to their states."""


class Modal(Functional):
    power = 1.0
    """One over the figure grows with this power of mu."""
    count = 4
    """Of the modes."""
    sharpness = 2
    """The exponent of their norm, over the setting's."""
    faint = 1e-3
    """Cells of a density design with less stiffness fade from A, or they would have false modes."""

    @abstractmethod
    def spectrum(self, loaded: Loaded) -> Spectrum:
        """With mu^power equal to one over the figure."""

    @abstractmethod
    def by_shares(
        self, solved: Solved, loaded: Loaded, modes: list[Modes]
    ) -> tuple[Floats, Floats]:
        """The derivative of a sum of x'A_t x: by each cell's weight, and through the states.

        For each term, `modes` has pairs of a coefficient and an x.
        """

    @abstractmethod
    def by_shape(
        self, sensitivity: Sensitivity, loaded: Loaded, factors: Floats, modes: Floats
    ) -> Floats:
        """This rank's share in that of x'Ax by the level set, for each mode, with these factors."""

    def weights(self, shares: Floats) -> tuple[Floats, Floats]:
        """Each cell's in A, and its derivative by the cell's share of the stiffness."""
        if not self.setting.is_grey:
            return shares, np.ones(len(shares))
        fading = shares**2 / (shares**2 + self.faint**2)
        return shares * fading, fading * (3 - 2 * fading)

    def search(self, floor: float = 0.0) -> Search:
        """Modes far from the first count for little, and need not be as true."""
        tolerance = _TOLERANCE[self.setting.is_grey] * self.problem.job.solver.rough_tolerance
        return Search(type(self).__name__.lower(), self.count, floor, tolerance, fading=4)

    def evaluate(self, solved: Solved) -> Evaluation:
        model, structure = solved.model, solved.model.structure
        weights, slopes = self.weights((solved.fractions * solved.carries)[model.domain.cells])
        loaded = Loaded(
            solved.batch,
            structure.mounting,
            structure.statements,
            weights,
            solved.solution.displacements,
            lambda load_sets: structure.solve(load_sets).displacements,
        )
        with model.team.clock.phase("solves"):
            spectrum = self.spectrum(loaded)
        mu = spectrum.values(self.count)
        exponent = self.sharpness * self.setting.exponent * self.power
        largest = mu.max(axis=(1, 2), initial=0).clip(min=self._least)
        powers = (mu / largest[:, None, None]) ** exponent
        sums = powers.sum(axis=(1, 2))
        values = self._seen(largest * sums.clip(min=1) ** (1 / exponent))
        by_mu = (
            (values * self.power / sums.clip(min=1))[:, None, None] * powers / mu.clip(min=1e-300)
        )
        contrast, energy = (
            1 - self.problem.job.material.ersatz,
            loaded.forms.density(Compliance.density),
        )

        def derivatives(rows: sparse.csr_array) -> Derivatives:
            for column, row in zip(np.eye(rows.shape[0]), rows.toarray(), strict=True):
                found = np.zeros(len(weights))
                if (chosen := np.flatnonzero(row)).size and mu.size:
                    modes = spectrum.modes(chosen, self.count)
                    factors = np.dstack([spectrum.factors[chosen], 0 * mu[chosen, :, :1]])
                    factors = factors[:, :, None].repeat(mu.shape[2], axis=2)
                    factors[..., -1] = mu[chosen]
                    factors *= (row[chosen, None, None] * by_mu[chosen])[..., None]
                    *of_terms, of_stiffness = self._principal(spectrum, factors, modes)
                    with model.team.clock.phase("assembly"):
                        for size, mode in of_stiffness:
                            found -= contrast * size * energy.integrals(mode, mode)
                        direct, indirect = self.by_shares(solved, loaded, of_terms)
                    found += slopes * direct + indirect
                yield column, found

        def no_loads(_: Floats, forms: Statements) -> Floats:
            return np.zeros((len(loaded.states), forms.space.dof_dset.size, loaded.states.shape[2]))

        return Evaluation(values, self._seen(largest), derivatives, no_loads)

    def of_part(self, solved: SolvedPart) -> tuple[Floats, Indices]:
        mu = self.spectrum(self._on_part(solved)).values(1).max(axis=(1, 2), initial=0)
        return self._seen(mu.clip(min=self._least)), np.full(len(mu), -1)

    def linearised(self, sensitivity: Sensitivity, values: Floats, weights: Floats) -> Pieces:
        chosen = np.flatnonzero(weights)
        chosen = np.unique(chosen[np.linspace(0, len(chosen) - 1, _MOST_SAMPLES).astype(int)])
        shares, slopes = self.logarithmic_slopes(sensitivity, chosen)
        levels = (weights @ values) * shares
        return Pieces(levels, levels[:, None] * slopes)

    def logarithmic_slopes(
        self, sensitivity: Sensitivity, samples: Indices
    ) -> tuple[Floats, Floats]:
        """For the samples' first modes: each one's share of its sample's value, and the slopes."""
        loaded, forms = self._on_part(sensitivity.solved), sensitivity.forms
        spectrum = self.spectrum(loaded)
        spectrum = Spectrum(spectrum.basis, spectrum.terms, spectrum.factors[samples])
        mu, shares, slopes = spectrum.values(self.count), [], []
        largest = mu.max(axis=(1, 2), keepdims=True, initial=self._least)
        near, seen = (mu / largest) ** self.power, np.zeros((0, len(spectrum.terms)))
        for sample, case in np.argwhere((near > _NEAR).any(axis=2)):
            factors, is_near = spectrum.factors[sample, case], near[sample, case] > _NEAR
            if (seen @ (direction := factors / np.linalg.norm(factors)) > 0.99).any():
                continue  # It has the modes of an earlier one.
            seen = np.r_[seen, [direction]]
            modes = np.tensordot(
                spectrum.modes(sample, self.count)[case, is_near], spectrum.basis, 1
            )
            stiffening = [forms.of_density(Compliance.density, each) for each in modes]
            own = (
                self.by_shape(sensitivity, loaded, factors, modes) / mu[sample, case, is_near, None]
            )
            slopes += list(self.power * sensitivity.total(own - stiffening @ sensitivity.motion))
            shares += list(near[sample, case, is_near])
        return np.array(shares), np.reshape(slopes, (len(shares), sensitivity.motion.shape[1]))

    def _seen(self, mu: Floats) -> Floats:
        return np.asarray(self.setting.scale**2 * mu**self.power)

    @property
    def _least(self) -> float:
        return float((FARTHEST / self.setting.scale) ** (1 / self.power))

    def _on_part(self, solved: SolvedPart) -> Loaded:
        model, mounting = solved.model, solved.mounting
        held = 1.0 * model.held[model.statements.domain.cells]
        states = solved.own_displacements
        return Loaded(solved.batch, mounting, model.statements, held, states, model.states)

    def _principal(self, spectrum: Spectrum, factors: Floats, modes: Floats) -> list[Modes]:
        """For each factor, the sum of it times y y' over all modes y, along its principal axes."""
        flat = modes.reshape(-1, modes.shape[-1])
        sums = np.array([flat.T * each @ flat for each in factors.reshape(len(flat), -1).T])
        sizes, axes = np.linalg.eigh(sums)
        least = self.problem.job.solver.rough_tolerance * np.abs(sizes).max(axis=1, keepdims=True)
        return [
            _combined(each[kept], own.T[kept], spectrum.basis)
            for each, own, kept in zip(sizes, axes, np.abs(sizes) > least, strict=True)
        ]


def _combined(sizes: Floats, weights: Floats, basis: Floats) -> Modes:
    return ((size, np.tensordot(each, basis, 1)) for size, each in zip(sizes, weights, strict=True))
