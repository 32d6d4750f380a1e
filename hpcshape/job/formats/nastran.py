"""Reads the mesh of a Nastran bulk data file, with a group for each property id."""

import re
from array import array
from collections import defaultdict
from pathlib import Path

import numpy as np

from hpcshape.arrays import Indices
from hpcshape.errors import InputError
from hpcshape.job.formats.decks import Labels, joined, listed
from hpcshape.job.formats.markers import MIDSIDE_NOTE, by_marker
from hpcshape.job.formats.nastran_cards import Card, read_cards
from hpcshape.job.formats.nastran_nodes import NODE_CARDS, Grid
from hpcshape.job.formats.source import CORNERS, Block, Source
from hpcshape.job.formats.splitting import DIMENSIONS
from hpcshape.job.values import MAX_CELLS

_CARDS = {
    "line": "CROD CBAR CBEAM CTUBE",
    "triangle": "CTRIA3 CTRIA6 CTRIAR CPLSTN3 CPLSTN6 CPLSTS3 CPLSTS6",
    "quad": "CQUAD CQUAD4 CQUAD8 CQUAD9 CQUADR CSHEAR CPLSTN4 CPLSTN8 CPLSTS4 CPLSTS8",
    "tetra": "CTETRA",
    "pyramid": "CPYRAM CPYRA",
    "wedge": "CPENTA",
    "hexahedron": "CHEXA",
}
_KINDS = {name: kind for kind, names in _CARDS.items() for name in names.split()}
_UNSUPPORTED = re.compile(
    r"C(TRI|TRA|QUAD|TET|PYR|PEN|HEX|CONEAX|TAXI|QAXI)\w*|GRID\w+|SE(BULK|LOC|MPLN)"
)
_JOINTS = re.compile(
    r"R(BE|BAR|ROD|SPLINE|TRPLT|JOINT|SSCON)\w*|MPC|B(GSET|CTSET|CONECT|CTABL\w)|TIE|CONTACT"
    r"|CONROD|C(BUSH|ELAS|GAP|WELD|FAST|SEAM|BEND|BEAM3|DAMP|VISC)\w*"
)
_NO_PROPERTY = -1


def read_nastran(path: Path) -> Source:
    grid, count = Grid(path), 0
    # By kind, each element's label, property and corners.
    numbers: dict[str, array] = defaultdict(lambda: array("q"))
    names: dict[str, None] = {}
    has_midside_nodes = False
    for card in read_cards(path):
        names[card.name] = None
        if card.name in NODE_CARDS:
            grid.add(card)
        elif kind := _KINDS.get(card.name):
            numbers[kind].extend((card.integer(0), card.integer(1, _NO_PROPERTY)))
            numbers[kind].extend(map(card.integer, range(2, 2 + CORNERS[kind])))
            has_midside_nodes |= _has_midside_nodes(card, kind)
            if (count := count + 1) > MAX_CELLS:
                raise InputError(f"{path} has more than {MAX_CELLS:,} cells; mesh it more coarsely")
        elif _UNSUPPORTED.fullmatch(card.name):
            raise InputError(
                f"{card.where}: {card.name} is not supported; mesh the part with GRID points and "
                "CTETRA, CPYRAM, CPENTA, CHEXA, CTRIA3 or CQUAD4 elements"
            )
    if not numbers:
        raise InputError(
            f"{path} has no solid or plane elements; mesh the part, and write it again"
        )
    nodes, points = grid.placed()
    tables = [np.reshape(each, (-1, 2 + CORNERS[kind])) for kind, each in numbers.items()]
    if (repeated := Labels(joined(table[:, 0] for table in tables)).repeated).size:
        raise InputError(
            f"{path}: element {repeated[0]} is defined twice; give each element its own number"
        )
    blocks = [Block(k, _corners(t, nodes, path)) for k, t in zip(numbers, tables, strict=True)]
    groups = _by_property(blocks, [table[:, 1] for table in tables])
    notes = _notes(list(names)) + [f"{path.name} {MIDSIDE_NOTE}"] * has_midside_nodes
    return Source(points, blocks, groups, notes)


def _has_midside_nodes(card: Card, kind: str) -> bool:
    """After a shell's corners come other values, unless its name counts more nodes."""
    may_have = DIMENSIONS[kind] == 3 or card.name[-1] in "689"
    return may_have and card.text(2 + CORNERS[kind]) not in ("", "0")


def _corners(table: Indices, nodes: Labels, path: Path) -> Indices:
    rows = nodes.rows(table[:, 2:])
    if (missing := np.argwhere(rows < 0)).size:
        element, corner = missing[0]
        raise InputError(
            f"{path}: element {table[element, 0]} has GRID {table[element, 2 + corner]}, "
            "which is not defined; add it"
        )
    return rows


def _by_property(blocks: list[Block], properties: list[Indices]) -> dict[str, list[Block]]:
    groups = defaultdict(list)
    for block, ids in zip(blocks, properties, strict=True):
        for number, part in by_marker(block, ids):
            if number != _NO_PROPERTY:
                groups[str(number)].append(part)
    return dict(groups)


def _notes(names: list[str]) -> list[str]:
    dimensions = {name: DIMENSIONS[_KINDS[name]] for name in names if name in _KINDS}
    highest = max(dimensions.values())
    others = [name for name in names if name not in _KINDS and name not in NODE_CARDS]
    notes = []
    if lesser := listed(name for name, dimension in dimensions.items() if dimension < highest):
        notes.append(f"The {lesser} elements are no part of the body, and add no stiffness.")
    if joints := listed(filter(_JOINTS.fullmatch, others)):
        notes.append(
            f"These connections are not applied: {joints}. "
            "Bodies are joined where they share nodes, and nowhere else."
        )
    if unused := listed(name for name in others if not _JOINTS.fullmatch(name)):
        notes.append(
            "The job file gives the material, supports and loads, so the mesh file's other "
            f"cards are not used: {unused}."
        )
    return notes
