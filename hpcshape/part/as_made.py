"""A part's mesh as each sample makes it, with its outline off the drawing."""

from dataclasses import replace

import numpy as np

from hpcshape.arrays import Floats, Mask
from hpcshape.geometry.body import Body
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.morphing import morphed
from hpcshape.geometry.offsetting import offset_field
from hpcshape.geometry.patches import Patch
from hpcshape.job.manufacture import OFFSET
from hpcshape.physics.problem import Problem

_SMOOTHING = 1.5
"""Of `offset_field`, in typical offsets. The offset of a tighter curve would often fold."""


class AsMade:
    """Every face moves along its normal, but those that are held, loaded or bear a mass.

    A field is its truncated series, since a rough outline would have no finite stress.
    """

    def __init__(self, problem: Problem, part: Body) -> None:
        is_held = problem.held_on(part, 1)
        is_sliding = is_held | _under(problem.patches_on(part), part)
        # Clamps and loads go with their nodes. All else is placed on the moved mesh again.
        is_pinned = _under(problem.mass_patches_on(part), part) | (is_held & (not problem.is_plain))
        length = _SMOOTHING * problem.job.manufacture.typical_offset
        self._part, self._field = part, offset_field(part.mesh, is_pinned, is_sliding, length)
        self._offsets = problem.inputs[OFFSET].at(part.mesh.points)

    def of_sample(self, draw: Floats) -> Body:
        """A node stops short where it would turn a cell over."""
        mesh, steps = self._part.mesh, self._offsets(draw[None]).T * self._field
        return replace(self._part, mesh=Mesh(np.asarray(morphed(mesh, steps)), mesh.cells))


def _under(patches: list[Patch], part: Body) -> Mask:
    nodes = np.zeros(len(part.mesh.points), dtype=bool)
    for patch in patches:
        nodes |= abs(patch.spread(1)).sum(axis=1) > 1e-12 * patch.weights.max(initial=0)
    return nodes
