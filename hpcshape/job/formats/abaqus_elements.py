"""The element types of Abaqus and CalculiX, their faces, and the data lines of `*Element`."""

import re
from dataclasses import dataclass
from itertools import chain

import numpy as np

from hpcshape.arrays import Indices
from hpcshape.errors import InputError
from hpcshape.job.formats.abaqus_cards import Card, is_label, label, not_a_label

SIDES: dict[str, list[tuple[int, ...]]] = {
    "line": [(0,), (1,)],
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "pyramid": [(0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)],
    "wedge": [(0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)],
    "hexahedron": [
        (0, 1, 2, 3),
        (4, 7, 6, 5),
        (0, 4, 5, 1),
        (1, 5, 6, 2),
        (2, 6, 7, 3),
        (3, 7, 4, 0),
    ],
}
"""The corners of the faces or edges S1, S2 and so on."""

WHOLE = 7
"""In place of a side's index: the element itself, as a shell's face is."""

_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"} | dict.fromkeys(
    (8, 20, 27), "hexahedron"
)
_SHEETS = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_LINES = {2: "line", 3: "line"}
_FAMILIES = {
    "solid": (r"C3D|DC3D|DCC3D|AC3D|EC3D|F3D|Q3D|COH3D|SC|CSS", _SOLIDS),
    "plane": (r"CPS|CPE|CPEG|DC2D|DCC2D|AC2D|COH2D", _SHEETS),
    "shell": (r"S|DS|M3D|SFM3D|R3D", _SHEETS),
    "line": (r"T2D|T3D|R2D|RB2D|RB3D|DC1D", _LINES),
}
_OTHER_NAMES = {"STRI3": "S3", "STRI65": "S6"}
_BEAM = re.compile(r"(?:B|PIPE)[23]([123])[A-Z]*")
_CONNECTOR = re.compile(r"MASS|ROTARYI|HEATCAP|(SPRING|DASHPOT|CONN|DCOUP|GAP|JOINT)\w*")


@dataclass(frozen=True)
class Elements:
    """Those of one `*Element`."""

    card: Card
    type: str
    family: str
    kind: str
    """One of `CORNERS`, or blank for springs, masses and others that have no shape."""
    labels: Indices
    nodes: Indices
    """By element, the labels of its nodes with the corners first."""
    set_name: str

    def side(self, name: str) -> int | None:
        """The index in `SIDES` of the face that a surface names."""
        if self.family != "solid" and name in ("SPOS", "SNEG", "SP", "SN"):
            return WHOLE
        if not (match := re.fullmatch(r"(S|E|END)([1-6])", name)):
            return None
        index = int(match[2]) - 1
        if self.family == "shell" and match[1] == "S":
            # CalculiX counts a shell's two faces before its edges.
            return WHOLE if index < 2 else self.side(f"E{index - 1}")
        is_meant = match[1] == "S" or self.family != "solid"
        return index if is_meant and index < len(SIDES.get(self.kind, ())) else None


def read_elements(card: Card) -> Elements:
    options = card.checked_options("TYPE", "ELSET", "INPUT")
    name, set_name = card.required(options, "TYPE").upper(), options.get("ELSET", "")
    if _CONNECTOR.fullmatch(name):
        labels = np.array([label(fields[0], where) for where, fields in card.rows()], dtype=int)
        return Elements(card, name, "", "", labels, np.zeros((len(labels), 0), int), set_name)
    family, kind, count = _shape(name, card)
    table = _table(card, name, count + 1)
    nodes = table[:, 1:]
    if kind == "line":
        # A beam has its ends first and last.
        nodes = nodes[:, [0, count - 1]]
    return Elements(card, name, family, kind, table[:, 0], nodes, set_name)


def _shape(name: str, card: Card) -> tuple[str, str, int]:
    """The type's family, its kind and its count of nodes."""
    if beam := _BEAM.fullmatch(name):
        return "beam", "line", 3 if beam[1] == "2" else 2
    for family, (prefixes, kinds) in _FAMILIES.items():
        match = re.fullmatch(rf"(?:{prefixes})(\d\d?)(?:[A-Z]+5?)?", _OTHER_NAMES.get(name, name))
        if match and int(match[1]) in kinds:
            return family, kinds[int(match[1])], int(match[1])
    cause = "are axisymmetric, which is" if "AX" in name else "are"
    raise InputError(
        f"{card.where}: {name[:40]} elements {cause} not supported; "
        "mesh the part with solid (C3D) or plane (CPS, CPE) elements"
    )


def _table(card: Card, name: str, width: int) -> Indices:
    """An element may take several lines, but each starts a line."""
    lines = [line.replace(",", " ") for line in card.lines()]
    if _BEAM.fullmatch(name):
        # A further node only turns the beam's section.
        lines = [" ".join(line.split()[:width]) for line in lines]
    try:
        numbers = np.fromiter(map(int, chain.from_iterable(map(str.split, lines))), dtype=np.int64)
    except (ValueError, OverflowError):
        index, text = next(
            (index, text)
            for index, line in enumerate(lines)
            for text in line.split()
            if not is_label(text)
        )
        raise not_a_label(text, card.where_is(index)) from None
    ends = np.cumsum([0, *map(len, map(str.split, lines))])
    starts = np.arange(0, len(numbers), width)
    if (broken := starts[~np.isin(starts + width, ends)]).size:
        where = card.where_is(int(np.searchsorted(ends, broken[0], side="right")) - 1)
        raise InputError(
            f"{where}: element {numbers[broken[0]]} does not have the {width - 1} nodes of a "
            f"{name}; correct it, or write the file again"
        )
    return numbers.reshape(-1, width)
