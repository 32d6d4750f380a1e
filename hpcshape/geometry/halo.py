"""All that an operation on one rank's part of a mesh needs from the other ranks.

A rank holds its own nodes, every cell around them, and those cells' other nodes, the ghosts. So
whatever it gathers from a node's cells is right at its own nodes, and `refresh` mends the ghosts.
"""

from hpcshape.arrays import Floats


class Halo:
    """That of a whole mesh, which has no ghosts. `StarForestHalo` is that of a part."""

    own_nodes = slice(None)
    own_cells = slice(None)
    """Each node and each cell is the own of exactly one rank."""

    def refresh(self, values: Floats) -> Floats:
        """Nodal values, first indexed by node, with each ghost's taken from its owner."""
        return values

    def sum(self, part: Floats | float) -> Floats:
        """Over all ranks."""
        return part  # type: ignore[return-value]

    def max(self, part: float) -> float:
        return part


WHOLE = Halo()
