"""The compliance: twice the elastic energy, summed over the load cases."""

from typing import Any

import numpy as np
import ufl
from scipy import sparse

from hpcshape.arrays import Floats, Indices
from hpcshape.fem.statements import Hooke, Statements
from hpcshape.functionals.base import Derivatives, Evaluation
from hpcshape.functionals.quadratic import Quadratic
from hpcshape.part.model import SolvedPart
from hpcshape.physics.model import Solved

_ROUNDING = 1e-13


class Compliance(Quadratic):
    """It equals the work of the loads, and each state is its own adjoint.

    The methods here use that to save the adjoint solves. A test holds them to `Quadratic`'s.
    """

    is_self_adjoint = True
    modulus_power = 1

    @staticmethod
    def density(u: Any, v: Any, law: Hooke) -> Any:
        return ufl.inner(law.stress(u), law.strain(v))

    def evaluate(self, solved: Solved) -> Evaluation:
        batch = solved.batch

        def derivatives(weights: sparse.csr_array) -> Derivatives:
            columns = weights @ batch.pair_weights().sum(axis=1) * self.problem.job.thickness
            sizes = np.abs(columns).max(axis=0)
            for column, size, first, second in zip(columns.T, sizes, *batch.pairs, strict=True):
                if first == second or size > _ROUNDING * sizes.max():
                    yield column, solved.model.structure.sensitivity(solved.solution, first, second)

        def adjoint_loads(weights: Floats, target: Statements) -> Floats:
            return Quadratic.evaluate(self, solved).adjoint_loads(weights, target)

        values = batch.quadratic(solved.work)
        return Evaluation(values, values, derivatives, adjoint_loads)

    def by_state(self, solved: SolvedPart, mixing: Floats, states: Floats) -> Floats:
        """The forces, which the springs feel too."""
        return 2 * np.tensordot(mixing, solved.own_forces, 1)

    def of_part(self, solved: SolvedPart) -> tuple[Floats, Indices]:
        return solved.batch.quadratic(solved.work), np.full(len(solved.batch.indices), -1)
