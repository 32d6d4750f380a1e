"""The longest displacement, anywhere in the part or in the limit's place."""

from functools import cache
from typing import Any

import numpy as np
import ufl

from hpcshape.arrays import Floats
from hpcshape.fem.shape_forms import Vector
from hpcshape.fem.statements import Hooke
from hpcshape.functionals.peak import Peak
from hpcshape.part.model import SolvedPart
from hpcshape.physics.model import Solved


class Displacement(Peak):
    @staticmethod
    def vector(u: Any, law: Hooke) -> Any:
        return u

    @property
    def statement(self) -> Vector:
        return _along(self.setting.direction) if self.setting.direction else self.vector

    def states(self, solved: Solved | SolvedPart) -> Floats:
        return solved.moved


@cache
def _along(direction: tuple[float, ...]) -> Vector:
    """The same function each time, since its forms are kept by it."""
    unit = ufl.as_vector((np.array(direction) / np.linalg.norm(direction)).tolist())
    return lambda u, law: ufl.dot(u, unit) * unit
