"""An integral over the material that is quadratic in the displacement.

    J = sum over cases and cells of f_c * integral over the cell of q(u, u),

where f_c is the cell's share of material. With u = sum of c_a u_a, that is a sum over pairs of
states. Its derivative by f_c is the cell's own integral, plus z . (df - dK u) for the adjoint z.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices
from hpcshape.fem.statements import Hooke, Statements
from hpcshape.functionals.base import Derivatives, Evaluation, Functional, Pieces
from hpcshape.parallel.team import add_up
from hpcshape.part.model import SolvedPart
from hpcshape.part.sensitivity import Combinations, Sensitivity
from hpcshape.physics.batches import Batch
from hpcshape.physics.model import Solved

_NEGLIGIBLE = 1e-2
"""A state with this share of the largest one's energy is left out of a part's derivative."""


class Quadratic(Functional):
    modulus_power = 0
    """At a given displacement, q grows with this power of the material's stiffness."""

    @staticmethod
    @abstractmethod
    def density(u: Any, v: Any, law: Hooke) -> Any:
        """q(u, v), in UFL. It is linear in each, and symmetric."""

    def evaluate(self, solved: Solved) -> Evaluation:
        model, states = solved.model, solved.solution.displacements
        forms, by_pair = model.structure.statements, self._pair_weights(solved.batch)
        fractions = (solved.fractions * solved.carries)[model.domain.cells]
        integrals = self._integrals(forms, solved.batch, states)
        values = by_pair @ add_up(model.team.group, integrals @ fractions)

        def adjoint_loads(weights: Floats, target: Statements) -> Floats:
            mixing = np.zeros((len(states),) * 2)
            mixing[solved.batch.pairs] = weights @ by_pair
            partners = np.tensordot(mixing + mixing.T, states, 1)
            density = forms.density(self.density)
            return np.array([density.loads(fractions, each, target.space) for each in partners])

        def derivatives(weights: sparse.csr_array) -> Derivatives:
            for column, row in zip(np.eye(weights.shape[0]), weights.toarray(), strict=True):
                loads = adjoint_loads(row, forms)
                through_states = model.structure.adjoint_sensitivity(solved.solution, loads)
                yield column, row @ by_pair @ integrals + through_states

        return Evaluation(values, values, derivatives, adjoint_loads)

    def of_part(self, solved: SolvedPart) -> tuple[Floats, Indices]:
        model, batch = solved.model, solved.batch
        own = self._integrals(model.statements, batch, solved.own_displacements).sum(axis=1)
        values = self._pair_weights(batch) @ add_up(model.team.group, own)
        return values, np.full(len(values), -1)

    def linearised(self, sensitivity: Sensitivity, values: Floats, weights: Floats) -> Pieces:
        """In the axes of the samples' second moments, it is a sum over single states."""
        solved, root = sensitivity.solved, sensitivity.energy_root
        moments = np.zeros_like(root)
        moments[solved.batch.pairs] = weights @ self._pair_weights(solved.batch)
        sizes, axes = np.linalg.eigh(root.T @ (moments + moments.T) / 2 @ root)
        counts = np.abs(sizes) > _NEGLIGIBLE * np.abs(sizes).max()
        sizes, mixing = sizes[counts], axes.T[counts] @ np.linalg.inv(root)
        states = np.tensordot(mixing, solved.own_displacements, 1)

        def loads(some: slice) -> Floats:
            return self.by_state(solved, mixing[some], states[some])

        direct = np.array([sensitivity.forms.of_density(self.density, each) for each in states])
        own = direct @ sensitivity.motion
        own += sensitivity.through_states(Combinations(np.eye(len(sizes)), mixing), loads)
        return Pieces(np.array([weights @ values]), sensitivity.total(sizes @ own)[None])

    def by_state(self, solved: SolvedPart, mixing: Floats, states: Floats) -> Floats:
        """The integral's derivative at the `states`, which `mixing` makes of the batch's."""
        forms = solved.model.statements
        twice, density = np.full(len(forms.domain.cells), 2.0), forms.density(self.density)
        return np.array([density.loads(twice, each, forms.space) for each in states])

    def _pair_weights(self, batch: Batch) -> Floats:
        """By sample and pair of states."""
        factors = batch.scales[:, None] ** (self.modulus_power - 1.0) * self.problem.job.thickness
        return np.asarray(batch.pair_weights().sum(axis=1) * factors)

    def _integrals(self, forms: Statements, batch: Batch, states: Floats) -> Floats:
        """By pair of states and this rank's cell."""
        density, pairs = forms.density(self.density), zip(*batch.pairs, strict=True)
        return np.array([density.integrals(states[a], states[b]) for a, b in pairs])
