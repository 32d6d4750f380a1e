"""An integral over the material that needs no solve: J = sum over cells of f_c * integral of j.

Here f_c is the cell's share of material, and J is divided by the domain's volume.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices
from hpcshape.fem.statements import Statements
from hpcshape.functionals.base import Derivatives, Evaluation, Functional, Pieces
from hpcshape.part.model import SolvedPart
from hpcshape.part.sensitivity import Sensitivity
from hpcshape.physics.model import Model, Solved


class Geometric(Functional):
    @staticmethod
    @abstractmethod
    def density(position: Any) -> Any:
        """j, in UFL."""

    def slopes(self, model: Model) -> Floats:
        """Its derivative by the share of material in each of the mesh's cells."""
        return model.in_all_cells(self._integrals(model.structure.statements))

    def evaluate(self, solved: Solved) -> Evaluation:
        model, slopes = solved.model, self._integrals(solved.model.structure.statements)
        value = model.mesh.halo.sum(slopes @ solved.fractions[model.domain.cells])
        values = np.full(len(solved.batch.indices), value)

        def derivatives(weights: sparse.csr_array) -> Derivatives:
            yield weights.sum(axis=1), slopes

        def no_loads(_: Floats, forms: Statements) -> Floats:
            nodes = forms.space.dof_dset.size
            return np.zeros((len(solved.batch.load_sets), nodes, solved.model.mesh.dimension))

        return Evaluation(values, values, derivatives, no_loads)

    def of_part(self, solved: SolvedPart) -> tuple[Floats, Indices]:
        value = solved.model.team.group.allreduce(self._integrals(solved.model.statements).sum())
        return np.full(len(solved.batch.indices), value), np.full(len(solved.batch.indices), -1)

    def linearised(self, sensitivity: Sensitivity, values: Floats, weights: Floats) -> Pieces:
        own = sensitivity.forms.of_integral(self.density) @ sensitivity.motion
        gradient = weights.sum() * sensitivity.total(own) / self.problem.mesh.domain_volume
        return Pieces(np.array([weights @ values]), gradient[None])

    def _integrals(self, forms: Statements) -> Floats:
        return forms.integrals(self.density) / self.problem.mesh.domain_volume
