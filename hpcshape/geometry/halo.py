"""All that an operation on one rank's part of a mesh needs from the other ranks.

A rank holds its own nodes, every cell around them, and those cells' other nodes, the ghosts. So
whatever it gathers from a node's cells is right at its own nodes, and `refresh` mends the ghosts.
Unless a function says otherwise, it takes and returns arrays whose ghosts are right.
"""

from typing import Any, TypeVar

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask

T = TypeVar("T")


class Overlap:
    """Copies of some rows of the ranks' arrays. A whole mesh needs none."""

    size = 0

    def fetch(self, values: Floats) -> Floats:
        return values[:0]

    def add_back(self, copies: Floats, values: Floats) -> Floats:
        """`values`, with every rank's `copies` added to the rows that they stand for."""
        return values


class Halo:
    """That of a whole mesh, which has no ghosts. `StarForestHalo` is that of a part.

    Every method is collective. Arrays are first indexed by node, unless stated.
    """

    rank = 0
    own_nodes: Mask | slice = slice(None)
    own_cells: Mask | slice = slice(None)
    """Each node and each cell is the own of exactly one rank."""
    node_numbers: Indices | None = None
    """In the whole mesh. They rise."""

    def __reduce__(self) -> str:
        """Only a whole mesh can be sent to another rank, where it has that one's `WHOLE`."""
        return "WHOLE"

    def refresh(self, values: Floats) -> Floats:
        """With each ghost's value taken from its owner."""
        return values

    def refresh_cells(self, values: Floats) -> Floats:
        return values

    def assembled(self, values: Floats) -> Floats:
        """At each node, the sum of what all the ranks have there."""
        return values

    def sum(self, part: Floats | float) -> Floats:
        """Over all ranks."""
        return part  # type: ignore[return-value]

    def max(self, part: Floats | float) -> Any:
        return part

    def min(self, part: Floats | float) -> Any:
        return -self.max(-part)

    def any(self, part: object) -> bool:
        return bool(self.max(float(bool(part))))

    def gather(self, item: T) -> list[T]:
        """Each rank's. It is for what does not grow with the mesh."""
        return [item]

    def whole(self, values: Floats) -> Floats:
        """The whole mesh's values, from values that are last indexed by node."""
        return values

    def on_first(self, values: Floats) -> Floats | None:
        """The same on the first rank alone."""
        return values

    def share(self, values: Floats) -> Floats:
        """This rank's part of such values. It alone is not collective."""
        return values if self.node_numbers is None else values.take(self.node_numbers, axis=-1)

    def nearby(self, points: Floats, is_own: Mask, reach: float) -> Overlap:
        """The other ranks' own points that lie within the reach of the box around this one's."""
        return Overlap()

    def of_nodes(self, numbers: Indices) -> Overlap:
        """The nodes that have these numbers in the whole mesh, wherever they lie."""
        raise NotImplementedError("a whole mesh has all its nodes")

    def bisected(self, count: int, chosen: Indices, ends: Indices, parents: Indices) -> "Halo":
        """After `count` edges were split, of which this rank has the `chosen`.

        `ends` are their first nodes, and `parents` the cell that each new cell lies in.
        """
        return self


WHOLE = Halo()


def weighted_threshold(halo: Halo, values: Floats, weights: Floats, amount: float) -> float:
    """The least value up to which the weights add up to the amount, or else the largest value.

    Each rank gives its own. Bisection narrows the range to one of them.
    """
    order = np.argsort(values, kind="stable")
    values, sums = values[order], np.r_[0, np.cumsum(weights[order])]
    low, high = halo.min(values.min(initial=np.inf)), halo.max(values.max(initial=-np.inf))
    while low < high:
        middle = low + (high - low) / 2
        count = np.searchsorted(values, middle if middle < high else low, side="right")
        if halo.sum(sums[count]) >= amount:
            high = halo.max(values[:count].max(initial=-np.inf))
        else:
            low = halo.min(values[count:].min(initial=np.inf))
    return float(high)
