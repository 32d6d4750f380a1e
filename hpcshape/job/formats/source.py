"""A mesh as its file states it, before its elements are split and its nodes merged."""

from dataclasses import dataclass, field

from hpcshape.arrays import Floats, Indices

CORNERS = {
    "vertex": 1,
    "line": 2,
    "triangle": 3,
    "quad": 4,
    "tetra": 4,
    "pyramid": 5,
    "wedge": 6,
    "hexahedron": 8,
}


@dataclass(frozen=True)
class Block:
    """Elements of one of the kinds in `CORNERS`."""

    kind: str
    corners: Indices
    """By element and corner, rows of `Source.points`. The order is Gmsh's, in either handedness."""


@dataclass(frozen=True)
class Source:
    points: Floats
    """By node, with two or three coordinates. Some may belong to no element."""
    elements: list[Block]
    """Those of the highest dimension make the domain, in this order."""
    groups: dict[str, list[Block]]
    """By name. A node set has vertices, and a surface has the elements' faces or edges."""
    notes: list[str] = field(default_factory=list)
    """Sentences for the user, on what was left out or assumed."""
    higher_order: list[Block] = field(default_factory=list)
    """Those elements again that have more nodes than corners, with all of them."""
    advice: str = "mesh the area or the volume that material may fill"
    """What to do if it has no plane or solid cells."""
