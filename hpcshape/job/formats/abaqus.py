"""Reads the mesh, sets and surfaces of an Abaqus or CalculiX input file."""

from pathlib import Path

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.errors import InputError
from hpcshape.geometry.nearest import search_tree
from hpcshape.job.formats.abaqus_cards import Card, read_cards
from hpcshape.job.formats.abaqus_elements import Elements
from hpcshape.job.formats.abaqus_mesh import Assembly
from hpcshape.job.formats.abaqus_parts import read_scopes
from hpcshape.job.formats.abaqus_sets import Sets
from hpcshape.job.formats.decks import joined, listed
from hpcshape.job.formats.markers import MIDSIDE_NOTE
from hpcshape.job.formats.source import Block, Source

_JOINTS = {
    "CONTACT",
    "CONTACTPAIR",
    "COUPLING",
    "CYCLICSYMMETRYMODEL",
    "DISTRIBUTINGCOUPLING",
    "EMBEDDEDELEMENT",
    "EQUATION",
    "FASTENER",
    "KINEMATICCOUPLING",
    "MPC",
    "RIGIDBODY",
    "SHELLTOSOLIDCOUPLING",
}
_NEED_NO_NOTE = {"HEADING", "PREPRINT", "ASSEMBLY", "NSET", "ELSET", "SURFACE", "TIE", *_JOINTS}
_DIMENSIONS = {"solid": 3, "plane": 2, "shell": 2, "line": 1, "beam": 1, "": 0}


def read_abaqus(path: Path) -> Source:
    cards = read_cards(path)
    _correct_meshio(cards)
    scopes, unplaced = read_scopes(cards)
    assembly = Assembly(scopes)
    elements = assembly.all_elements()
    if not elements:
        advice = (
            "place its parts with *Instance" if unplaced else "mesh the part, and write it again"
        )
        raise InputError(f"{path} has no solid or plane elements; {advice}")
    sets = Sets(scopes, assembly)
    notes = [*_element_notes(assembly.blocks), *sets.notes]
    if unplaced:
        notes.append(f"Parts that no instance places are left out: {listed(unplaced)}.")
    for index, scope in enumerate(scopes):
        for card in scope.cards:
            if card.keyword == "TIE":
                _check_tie(card, sets, index, assembly.points)
    notes += _keyword_notes([card for scope in scopes for card in scope.cards])
    if higher_order := assembly.higher_order():
        notes.append(f"{path.name} {MIDSIDE_NOTE}")
    notes = list(dict.fromkeys(notes))
    return Source(assembly.points, elements, sets.groups(), notes, higher_order)


def _correct_meshio(cards: list[Card]) -> None:
    """meshio gives every quadrilateral an axisymmetric type, and means a plane one."""
    headings = [line for card in cards if card.keyword == "HEADING" for line in card.lines()]
    if any("written by meshio" in line for line in headings):
        for card in cards:
            if card.options.get("TYPE") == "CAX4P":
                card.options["TYPE"] = "M3D4"


def _check_tie(card: Card, sets: Sets, scope: int, points: Floats) -> None:
    """Merging nodes does a tie's work only where one surface's faces are all the other's too."""
    for where, names in card.rows():
        surfaces = [sets.surface(name, scope, where) for name in names]
        if len(surfaces) != 2 or not _match(surfaces, points):
            raise InputError(
                f"{where}: *Tie joins {listed(names)}, whose meshes do not match, and ties are "
                "not supported; merge the bodies, and mesh them as one"
            )


def _match(surfaces: list[list[Block]], points: Floats) -> bool:
    if not all(surfaces):
        return False
    if any(blocks[0].kind == "vertex" for blocks in surfaces):
        places = [points[joined(b.corners.ravel() for b in blocks)] for blocks in surfaces]
        places = [np.unique(each, axis=0) for each in places]
    else:
        places = [np.vstack([points[b.corners].mean(axis=1) for b in each]) for each in surfaces]
    fewer, more = sorted(places, key=len)
    gaps = search_tree(more).query(fewer)[0]
    return bool(gaps.max() <= 1e-6 * np.ptp(points, axis=0).max())


def _element_notes(blocks: list[Elements]) -> list[str]:
    blocks = [block for block in blocks if len(block.labels)]
    dimension = max(_DIMENSIONS[block.family] for block in blocks)
    notes = []
    if lesser := listed(b.type for b in blocks if _DIMENSIONS[b.family] < dimension):
        notes.append(f"The {lesser} elements are no part of the body, and add no stiffness.")
    for prefix, state in (("CPE", "strain"), ("CPS", "stress")):
        if dimension == 2 and (types := listed(b.type for b in blocks if b.type[:3] == prefix)):
            notes.append(
                f"The {types} elements are for plane {state}, but the job file decides that: "
                f'for the same, it needs material.plane = "{state}".'
            )
    if dimension == 2 and (shells := listed(b.type for b in blocks if b.family == "shell")):
        notes.append(f"The {shells} elements are taken as a plane body, which does not bend.")
    return notes


def _keyword_notes(cards: list[Card]) -> list[str]:
    notes = []
    if joints := listed(card.title for card in cards if card.keyword in _JOINTS):
        notes.append(
            f"These constraints are not applied: {joints}. "
            "Bodies are joined where they share nodes, and nowhere else."
        )
    if any(card.keyword == "TIE" for card in cards):
        notes.append("The surfaces of each *Tie match, so they are joined by their nodes.")
    unused = listed(
        card.title
        for card in cards
        if card.keyword not in _NEED_NO_NOTE and not card.keyword.startswith("END")
    )
    if unused:
        notes.append(
            "The job file gives the material, supports and loads, so the mesh file's own "
            f"materials and steps are not used: {unused}."
        )
    return notes
