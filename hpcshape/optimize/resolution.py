"""The surcharge on material in features that are too fine for the mesh.

A cut cell is as stiff as its share of material, even where that material is a row of loose dots.
Left alone, the optimiser finds this out. So each bit of material is charged for the void around it.
"""

from hpcshape.arrays import Floats
from hpcshape.geometry.mesh import Mesh

_PASSES = 4
_SURFACE = 0.15
_THINNESS = 3.0
"""At 3, thinning a member below about one cell stops saving anything."""


def surcharge(mesh: Mesh, fractions: Floats) -> tuple[float, Floats]:
    """The extra volume that the design is charged, and its derivative by the fractions."""

    def blur(values: Floats) -> Floats:
        for _ in range(_PASSES):
            values = mesh.to_cells @ (mesh.to_nodes @ values)
        return values

    around = blur(fractions)
    # Next to a flat interface at least half of the surroundings are material.
    lack = (1 - 2 * around).clip(min=0)
    rate = _SURFACE * (1 - around) + _THINNESS * lack**2
    slope = -_SURFACE - 4 * _THINNESS * lack
    return float(mesh.shares @ (fractions * rate)), mesh.shares * (rate + blur(fractions * slope))
