"""The share of the domain that is material."""

from typing import Any

from hpcshape.functionals.geometric import Geometric


class Volume(Geometric):
    @staticmethod
    def density(position: Any) -> Any:
        return 1.0
