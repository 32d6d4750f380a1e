"""The longest displacement, anywhere in the part or in the limit's place."""

from typing import Any

from hpcshape.fem.statements import Hooke
from hpcshape.functionals.peak import Peak


class Displacement(Peak):
    @staticmethod
    def vector(u: Any, law: Hooke) -> Any:
        return u
