"""The states that a part has been solved for. Loads within their span need no further solve."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats, unit

_NEW = 1e-9
"""The share of the largest load from which a direction has to be solved for."""


@dataclass(frozen=True)
class SolvedSpan:
    load_sets: Floats
    displacements: Floats
    """By load set, this rank's node and axis."""

    def covering(self, load_sets: Floats, solve: Callable[[Floats], Floats]) -> "SolvedSpan":
        """With the directions that it lacks for these."""
        sizes, weights = self._fitted(load_sets)
        _, lengths, directions = np.linalg.svd(
            (load_sets - weights @ self.load_sets) / sizes, False
        )
        new = directions[lengths > _NEW * np.abs(load_sets / sizes).max()] * sizes
        if not len(new):
            return self
        return SolvedSpan(np.r_[self.load_sets, new], np.r_[self.displacements, solve(new)])

    def states(self, load_sets: Floats) -> Floats:
        """Of load sets that it covers."""
        return np.tensordot(self._fitted(load_sets)[1], self.displacements, 1)

    def _fitted(self, load_sets: Floats) -> tuple[Floats, Floats]:
        """Forces and moments have different units, so each is measured by its own size."""
        sizes = np.abs(np.r_[self.load_sets, load_sets]).max(axis=0)
        sizes = np.where(sizes > _NEW**2 * sizes.max(), sizes, sizes.max() or 1.0)
        known = self.load_sets / sizes
        lengths = np.linalg.norm(known, axis=1).clip(min=1e-300)
        return sizes, load_sets / sizes @ np.linalg.pinv(unit(known), 1e-12) / lengths
