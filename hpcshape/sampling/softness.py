"""How soft each sample of a random material is, from place to place."""

from functools import cached_property

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.job.sample_sizes import control_size
from hpcshape.physics.moduli import Moduli
from hpcshape.physics.problem import Problem, once_per_problem
from hpcshape.uncertainty.samples import Stream

_SAMPLES_AT_ONCE = 128
_MOST_BOXES, _MOST_ENTRIES = 2000, 2**23
"""Of the table of each of the many samples' softness in each box."""


class Softness:
    """The mean material's stiffness over a sample's, in the boxes of a coarse grid."""

    def __init__(self, problem: Problem) -> None:
        self.draws = problem.sampler.fresh(Stream.CONTROL, 1, control_size(problem.job.objective))
        self._low, extent = problem.mesh.bounds[0], np.ptp(problem.mesh.bounds, axis=0)
        wanted = min(_MOST_BOXES, _MOST_ENTRIES // len(self.draws))
        side = (extent.prod() / wanted) ** (1 / len(extent))
        self._counts = np.round(extent / side).clip(1, wanted).astype(int)
        self._sides, self.size = extent / self._counts, int(self._counts.prod())
        boxes = np.indices(tuple(self._counts)).reshape(len(extent), -1).T
        self._moduli = Moduli(problem, self._low + (boxes + 0.5) * self._sides)

    def boxes_of(self, points: Floats) -> Indices:
        # A node on the border of two boxes goes to the same one in any unit of length.
        boxes = ((points - self._low) / self._sides + 1e-6).astype(int)
        return np.asarray(np.ravel_multi_index(tuple(boxes.T), tuple(self._counts), mode="clip"))

    def of(self, draws: Floats) -> Floats:
        """By sample and box."""
        return np.broadcast_to(self._moduli.softness(draws), (len(draws), self.size))

    @cached_property
    def of_own_draws(self) -> Floats:
        blocks = np.array_split(self.draws, 1 + len(self.draws) // _SAMPLES_AT_ONCE)
        return np.concatenate([self.of(each) for each in blocks])


def softness_of(problem: Problem) -> Softness:
    return _softness_of(problem.whole or problem.undivided)


_softness_of = once_per_problem(Softness)
