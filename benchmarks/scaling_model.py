"""A model of an iteration on many ranks, with one rank to a sample.

The solves divide between the ranks. The rest of the iteration does not, and messages add to it.
The network's figures are assumed, not measured.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, log2

LATENCY, BANDWIDTH = 2e-6, 5e9
"""Seconds for a message, and bytes in a second."""
NODES, CELLS = 14_581, 28_800


@dataclass(frozen=True)
class Costs:
    per_sample: float
    serial: float
    per_draw: float
    """Every rank draws every sample's random numbers."""

    @classmethod
    def fit(
        cls, runs: dict[int, Callable[[str], float]], mean_deformation: float, per_draw: float
    ) -> "Costs":
        """From the mean of each column of one rank's history, at two sample sizes.

        The solves are most of the time and drift the most, so they are kept out of the difference.
        """
        (few, short), (many, long) = sorted(runs.items())
        rest = [
            run("seconds") - sum(run(f"seconds_{p}") for p in ("assembly", "solves", "saving"))
            for run in (short, long)
        ]
        slope = (rest[1] - rest[0]) / (many - few)
        serial = rest[0] - few * slope + short("seconds_saving") + mean_deformation
        return cls((short("seconds") - serial) / few - per_draw, serial, per_draw)

    def seconds(self, ranks: int, samples: int) -> float:
        rounds, hops = ceil(samples / ranks), ceil(log2(ranks))
        # Sums of the sensitivity and of four numbers a sample; two deformations and a state sent.
        summed, sent = 8 * (CELLS + 4 * samples), 8 * (4 + 5) * NODES
        collectives = 2 * rounds + 10
        messages = hops * (collectives * LATENCY + (2 * summed + sent) / BANDWIDTH)
        return rounds * self.per_sample + self.serial + samples * self.per_draw + messages

    def efficiency(self, ranks: int, samples: int) -> float:
        """The speed-up over one rank with the same samples, over the number of ranks."""
        return self.seconds(1, samples) / self.seconds(ranks, samples) / ranks
