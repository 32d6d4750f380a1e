"""Natural frequencies and buckling factors, as the largest eigenvalues of A x = mu K x.

For vibration A is the mass, and mu is one over the square of the circular frequency. For buckling
it is the softening by a state's stress, and mu is one over the factor on that state. `weights` are
the shares of this rank's cells in A. Every function is collective in the group.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats, unit
from hpcshape.fem.eigenvalues import Pencil, Search, largest_eigenpairs
from hpcshape.fem.modal_forms import ModalForms, mass, softening
from hpcshape.fem.statements import Statements
from hpcshape.physics.inertia import Relief, products, values_of
from hpcshape.physics.mounting import Mounting

_SPARE = 1
"""More vectors are improved than are wanted, so that a start which lacks a mode does no harm."""
_DEPENDENT = 1e-9
"""Of the largest energy. A direction with less is one that the others span already."""
_SAMPLES_AT_ONCE = 4096


def vibration_modes(
    mounting: Mounting, forms: Statements, weights: Floats, search: Search
) -> tuple[Floats, Floats]:
    """In Hz, and the modes with x'Kx = 1. A free part's rigid motions are left out."""
    problem, of_part = mounting.problem, ModalForms.of(forms, mass)
    of_part.assemble(weights)
    density = values_of(problem, "material.density", mounting.draws)[0]
    inertias = mounting.masses.inertias(mounting.draws)

    def momenta(vectors: Floats) -> Floats:
        of_masses = mounting.masses.times(vectors, inertias, mounting.total)
        return np.asarray(density * of_part.times(vectors) + of_masses)

    if problem.job.analysis.inertia_relief:
        motions = mounting.rigid_motions(mounting.points)
        relief = Relief(motions, momenta(motions), mounting.total)
        values, modes = _largest(mounting, lambda x: relief.balanced(momenta(x)), search)
        modes = relief.centred(modes)
    else:
        values, modes = _largest(mounting, momenta, search)
    assert problem.job.units
    return (values * problem.job.units.inertia) ** -0.5 / (2 * np.pi), modes


def buckling_modes(
    mounting: Mounting, forms: Statements, weights: Floats, state: Floats, search: Search
) -> tuple[Floats, Floats]:
    """The positive factors, from the lowest up, and the modes with x'Kx = 1."""
    stressed = ModalForms.of(forms, softening)
    stressed.assemble(weights, state)
    values, modes = _largest(mounting, stressed.times, search)
    return 1 / values, modes


def _largest(
    mounting: Mounting, a: Callable[[Floats], Floats], search: Search
) -> tuple[Floats, Floats]:
    pencil = Pencil(
        a, mounting.times, mounting.approximate, mounting.elasticity.comm, mounting.allowed
    )
    return largest_eigenpairs(pencil, _noise(mounting, search.count + _SPARE), search)


def _noise(mounting: Mounting, count: int) -> Floats:
    """It is a hash of each node's place, so that every layout of the ranks takes the same steps."""
    bounds, axes = mounting.problem.home.mesh.bounds, mounting.points.shape[1]
    places = np.round((mounting.points - bounds[0]) / np.ptp(bounds, axis=0) * 2**20 + 0.137)
    factors = np.random.default_rng(0).integers(2**20, size=(axes, count, 1, axes))
    keys = sum(
        x[:, None].astype(np.int64) * each for x, each in zip(places.T, factors, strict=True)
    )
    return np.asarray(np.sin(keys % 1_000_003))


def orthonormal(mounting: Mounting, vectors: Floats) -> Floats:
    """A basis V of their span, with V K V' = I."""
    if not len(vectors):
        return vectors
    gram = mounting.total(products(vectors, mounting.times(vectors)))
    sizes = np.sqrt(gram.diagonal().clip(min=1e-300))
    energies, axes = np.linalg.eigh((gram + gram.T) / 2 / np.outer(sizes, sizes))
    kept = energies > _DEPENDENT * energies[-1]
    return np.tensordot((axes[:, kept] / np.sqrt(energies[kept])).T / sizes, vectors, 1)


@dataclass(frozen=True)
class Spectrum:
    """Every sample's eigenproblem in one basis V, by the Rayleigh-Ritz method.

    A is a sum of fixed terms A_t, each times a factor of the sample and its load case. So mu are
    the eigenvalues of the small matrix, sum over t of the factor times V A_t V'. Their error is
    the square of what the basis misses of the true mode.
    """

    basis: Floats
    terms: Floats
    """V A_t V', by term."""
    factors: Floats
    """By sample, case and term."""

    def values(self, count: int) -> Floats:
        """The largest few, by sample, case and mode. Negative ones count as zero."""
        rows = self.factors.reshape(-1, len(self.terms))
        # Samples that differ only in size have the same modes.
        directions = unit(rows)
        _, first, kinds = np.unique(
            directions.round(12), axis=0, return_index=True, return_inverse=True
        )
        blocks = np.array_split(directions[first], 1 + len(first) // _SAMPLES_AT_ONCE)
        found = np.vstack([np.linalg.eigvalsh(np.tensordot(x, self.terms, 1)) for x in blocks])
        values = found[kinds, ::-1][:, :count] * np.linalg.norm(rows, axis=1, keepdims=True)
        return np.reshape(values.clip(min=0), (*self.factors.shape[:2], values.shape[1]))

    def modes(self, samples: Floats, count: int) -> Floats:
        """Their weights on the basis, by each of these samples, case and mode."""
        vectors = np.linalg.eigh(np.tensordot(self.factors[samples], self.terms, 1))[1]
        return vectors.swapaxes(-1, -2)[..., ::-1, :][..., :count, :]
