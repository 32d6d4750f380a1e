"""The few states at which a functional is assembled, to know it on all of a batch's samples.

A sample's state is a combination with coefficients c of the n solved ones. A functional that is a
polynomial of degree k in the state is one in c, and is fixed by its values on the simplex's lattice
(Nicolaides, 1972): the whole vectors a >= 0 with |a| <= k. With a_0 = k - |a| and c_0 = k - sum(c),

    J(c) = sum over a of J(a) * product over i = 0..n of binomial(c_i, a_i).

A polynomial in the material's stiffness is interpolated likewise, at Chebyshev's points.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Mask
from hpcshape.physics.batches import Batch

_HIGHEST = 8
"""The weights alternate in sign, and at this degree rounding takes half of the digits."""


@dataclass(frozen=True)
class Stencil:
    combinations: Floats
    """By point and solved state."""
    stiffnesses: Floats
    """By point, the factor on the moduli of the solves."""
    weights: Floats | sparse.csr_array
    """By sample and point. They give the sum over the sample's cases."""

    @classmethod
    def of(cls, batch: Batch, cases: Mask, degrees: tuple[float, ...]) -> "Stencil":
        """The samples themselves, unless a lattice for these `degrees` has fewer points."""
        states = batch.coefficients[:, cases] / np.sqrt(batch.scales)[:, None, None]
        (samples, count, size), scales = states.shape, batch.scales
        in_state, in_moduli = degrees[0], degrees[1] if np.ptp(scales) else 0
        if max(in_state, in_moduli) <= _HIGHEST:
            in_state, in_moduli = int(in_state), int(in_moduli)
            if comb(size + in_state, size) * (in_moduli + 1) < samples * count:
                return cls._on_lattice(states, scales, in_state, in_moduli)
        weights = sparse.kron(sparse.eye_array(samples), np.ones((1, count)), format="csr")
        return cls(states.reshape(-1, size), scales.repeat(count), sparse.csr_array(weights))

    @classmethod
    def _on_lattice(cls, states: Floats, scales: Floats, degree: int, in_moduli: int) -> "Stencil":
        size = states.shape[2]
        choices = np.array(list(combinations_with_replacement(range(size + 1), degree)), dtype=int)
        # Each choice of the same coordinate takes one more factor of its binomial.
        repeats = np.tril(choices[:, :, None] == choices[:, None], -1).sum(axis=2)
        coordinates = np.concatenate([states, degree - states.sum(axis=2, keepdims=True)], axis=2)
        weights = np.ones((*states.shape[:2], len(choices)))
        for choice, before in zip(choices.T, repeats.T, strict=True):
            weights *= (coordinates[..., choice] - before) / (before + 1)
        lattice = (choices[..., None] == np.arange(size)).sum(axis=1).astype(float)

        nodes = np.polynomial.chebyshev.chebpts1(in_moduli + 1)
        middle, half = (scales.max() + scales.min()) / 2, np.ptp(scales) / 2
        at_samples, at_nodes = (
            np.polynomial.chebyshev.chebvander(each, in_moduli)
            for each in ((scales - middle) / (half or 1), nodes)
        )
        both = (at_samples @ np.linalg.inv(at_nodes))[:, :, None] * weights.sum(axis=1)[:, None]
        return cls(
            np.tile(lattice, (len(nodes), 1)),
            (middle + half * nodes).repeat(len(lattice)),
            both.reshape(len(states), -1),
        )
