"""Seeded standard normal draws. No draw depends on the rank that asks for it."""

import warnings
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from hpcshape.arrays import Floats, Indices

SCORE_REPLICATES = 16
"""Sobol points depend on each other, so an interval comes from this many independent sets."""

_BITS = 30
_SOBOL_DIMENSIONS = 21_201
"""SciPy has direction numbers for no more. Further dimensions get plain random draws."""

Blend = tuple[tuple[slice, float], ...]
"""Columns of independent draws, each with its factor in a sum."""


class Stream(IntEnum):
    """Independent sources of samples: a score never sees what the optimiser saw."""

    RELAXED = 0
    LEVEL_SET = 1
    SCORE = 2
    MESH = 3
    EVALUATION = 4
    CONTROL = 5
    CHECK = 6
    PROPOSAL = 7

    def again(self, round_: int) -> int:
        """Another independent source for each time that a design is scored anew."""
        return self + 100 * round_


@dataclass(frozen=True)
class Sampler:
    """Draws `width` numbers for each sample, from the seed, the iteration and its index alone."""

    seed: int
    width: int
    method: str = "monte_carlo"
    blends: tuple[tuple[slice, Blend], ...] = ()
    """The columns that are correlated, and what each is made of."""

    def fresh(self, stream: int, iteration: int, count: int) -> Floats:
        return self.correlated(self._independent(stream, iteration, count))

    def correlated(self, independent: Floats) -> Floats:
        draws = independent.copy() if self.blends else independent
        for columns, blend in self.blends:
            draws[:, columns] = sum(share * independent[:, each] for each, share in blend)
        return draws

    def _independent(self, stream: int, iteration: int, count: int) -> Floats:
        """Scrambling is slow, so there is one Sobol set, and each use shifts its digits anew."""
        generator = np.random.default_rng([self.seed, stream, iteration])
        if self.method != "sobol" or not self.width * count:
            return generator.standard_normal((count, self.width))
        width = min(self.width, _SOBOL_DIMENSIONS)
        shift = generator.integers(2**_BITS, size=width, dtype=np.int32)
        draws = ndtri(((_sobol(self.seed, count, width) ^ shift) + 0.5) / 2**_BITS)
        if width == self.width:
            return draws
        return np.c_[draws, generator.standard_normal((count, self.width - width))]

    def overlapping(self, iteration: int, count: int) -> Floats:
        """The level-set stage's samples, of which each serves for two iterations.

        Half of them are then shared with the iteration before, so two shapes can be compared
        on the same samples without an extra solve.
        """
        older, newer = iteration, iteration + 1
        return self._interleaved(
            Stream.LEVEL_SET, [newer, older] if older % 2 else [older, newer], count
        )

    def for_score(self, count: int, stream: int = Stream.SCORE) -> Floats:
        """Samples i and j are independent unless they are equal modulo `replicates(count)`."""
        sets = SCORE_REPLICATES if self.method == "sobol" else 1
        return self._interleaved(stream, list(range(sets)), count)

    def replicates(self, count: int) -> int:
        return min(SCORE_REPLICATES, count) if self.method == "sobol" else count

    def _interleaved(self, stream: int, sets: list[int], count: int) -> Floats:
        draws = np.empty((count, self.width))
        for place, number in enumerate(sets):
            share = draws[place :: len(sets)]
            share[:] = self.fresh(stream, number, len(share))
        return draws


def shared_with_previous(iteration: int, count: int) -> Indices:
    """The samples that `Sampler.overlapping` carries over into this iteration."""
    return np.arange(iteration % 2, count, 2)


@lru_cache(maxsize=4)
def _sobol(seed: int, count: int, width: int) -> Indices:
    """The binary digits of scrambled Sobol points."""
    from scipy.stats import qmc  # Slow to load, and needless for a certain job.

    generator = np.random.default_rng(seed).spawn(1)[0]
    with warnings.catch_warnings():
        # A count that is no power of two is less even, but still unbiased.
        warnings.simplefilter("ignore", UserWarning)
        points = qmc.Sobol(width, bits=_BITS, seed=generator).random(count)
    return (points * 2**_BITS).astype(np.int32)
