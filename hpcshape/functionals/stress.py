"""The largest von Mises stress at the surface, outside the joint zone."""

from itertools import combinations
from typing import Any

import numpy as np
import ufl

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.fem.statements import Hooke
from hpcshape.functionals.peak import Peak
from hpcshape.part.model import SolvedPart
from hpcshape.physics.stress_zone import singular_nodes

_PEAK_OVER_MEAN = 1.55
"""Of a finished design, over its mean of fourth powers. Densities still have hot spots."""


class Stress(Peak):
    modulus_power = 1
    feature_size = 0.5
    is_local = True
    # With 12, hot spots shrink the steps to a sixth. The finish brings them down in any case.
    exponent = 6
    # With a stiffness of density^3 the stress is then density^0.5 times the solid's. So it vanishes
    # with the material (Bruggi's qp relaxation).
    grey_power = 2 / 3

    @staticmethod
    def vector(u: Any, law: Hooke) -> Any:
        s = law.stress(u)
        differences = [(s[i, i] - s[j, j]) / 2**0.5 for i, j in combinations(range(3), 2)]
        shears = [3**0.5 * s[i, j] for i, j in combinations(range(len(u)), 2)]
        return ufl.as_vector(differences + shears)

    @property
    def singular_nodes(self) -> Mask:
        return singular_nodes(self.problem)

    def estimates(self, peaks: Floats, means: Floats) -> Floats:
        return np.minimum(peaks, _PEAK_OVER_MEAN * means) if self.setting.is_grey else peaks

    def counted_nodes(self, solved: SolvedPart) -> Mask:
        is_limited = solved.model.joints.is_limited
        return self.within_place(solved) & np.pad(
            is_limited, (0, len(solved.model.part.mesh.edges))
        )

    def in_search(self, solved: SolvedPart) -> tuple[Floats, Indices]:
        averages = solved.model.stress_averages
        nodes = self.own_share(
            solved, averages.is_clear & self.within_place(solved)[: averages.size]
        )
        squares = averages.squares(solved.displacements, *solved.moduli, solved.batch.pairs)
        return self.largest(solved, squares[:, nodes], nodes)
