"""A model of an iteration's time on many ranks, one rank to a sample.

The samples' own work divides between the ranks. The rest of the iteration does not, and messages
add to it. The network's figures are assumed, not measured.
"""

from dataclasses import dataclass
from math import ceil, log2

LATENCY, BANDWIDTH = 2e-6, 5e9
"""Seconds for a message, and bytes in a second."""


@dataclass(frozen=True)
class Costs:
    per_sample: float
    serial: float
    per_draw: float
    """Every rank draws every sample's random numbers."""
    nodes: int
    cells: int

    @classmethod
    def fit(cls, times: dict[int, float], per_draw: float, nodes: int, cells: int) -> "Costs":
        """From one rank's seconds for an iteration at two sample sizes."""
        (few, short), (many, long) = sorted(times.items())
        per_sample = (long - short) / (many - few)
        return cls(per_sample - per_draw, short - few * per_sample, per_draw, nodes, cells)

    def seconds(self, ranks: int, samples: int) -> float:
        rounds, hops = ceil(samples / ranks), ceil(log2(ranks))
        # Sums of the sensitivity and of five numbers a sample; three deformations and a state sent.
        summed, sent = 8 * (self.cells + 5 * samples), 8 * (6 + 5) * self.nodes
        collectives = 2 * rounds + 10
        messages = hops * (collectives * LATENCY + (2 * summed + sent) / BANDWIDTH)
        return rounds * self.per_sample + self.serial + samples * self.per_draw + messages

    def efficiency(self, ranks: int, samples: int) -> float:
        """The speed-up over one rank with the same samples, over the number of ranks."""
        return self.seconds(1, samples) / self.seconds(ranks, samples) / ranks
