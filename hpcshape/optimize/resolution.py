"""The surcharge on material in features that are too fine for the mesh.

A cut cell is as stiff as its share of material, even where that material is a row of loose dots.
Left alone, the optimiser finds this out. So each bit of material is charged for the void around it.
"""

from hpcshape.arrays import Floats
from hpcshape.geometry.mesh import Mesh

_SURFACE = 0.15
_THINNESS = 1.0
"""The charges for lying at the surface, and in a thin member."""
_NECKING = 4.0
"""The latter at a smaller scale. Together they make members under a cell thick save nothing."""
_NEAR_PASSES = 2
_WIDE_PASSES = 4


def surcharge(mesh: Mesh, fractions: Floats) -> tuple[float, Floats]:
    """The extra volume that the design is charged, and its derivative by the fractions."""

    def blur(values: Floats, passes: int) -> Floats:
        for _ in range(passes):
            values = mesh.to_cells @ (mesh.to_nodes @ values)
        return values

    further = _WIDE_PASSES - _NEAR_PASSES
    near = blur(fractions, _NEAR_PASSES)
    wide = blur(near, further)
    # Next to a flat interface at least half of the surroundings are material.
    near_lack, wide_lack = (1 - 2 * near).clip(min=0), (1 - 2 * wide).clip(min=0)
    rate = _SURFACE * (1 - wide) + _THINNESS * wide_lack**2 + _NECKING * near_lack**2
    by_wide = fractions * (-_SURFACE - 4 * _THINNESS * wide_lack)
    by_near = blur(by_wide, further) - 4 * _NECKING * fractions * near_lack
    return float(mesh.shares @ (fractions * rate)), mesh.shares * (
        rate + blur(by_near, _NEAR_PASSES)
    )
