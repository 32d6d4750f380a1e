"""SU2's mesh files. Markers go by name, and by their place in the file from 1."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.errors import InputError
from hpcshape.job.formats.numbers import DamageError, parse_lines, whole
from hpcshape.job.formats.source import CORNERS, Block, Source

_KINDS = {
    1: "vertex",
    3: "line",
    5: "triangle",
    9: "quad",
    10: "tetra",
    12: "hexahedron",
    13: "wedge",
    14: "pyramid",
}
_KEYWORD = re.compile(rb"^[ \t]*([A-Z_]\w*)[ \t]*=(.*)", re.MULTILINE)


def read_su2(path: Path) -> Source:
    try:
        return _source(re.sub(rb"%.*", b"", path.read_bytes()), path)
    except DamageError as error:
        raise InputError(f"{path} cannot be read as a mesh ({error}); save it again") from None


def _source(text: bytes, path: Path) -> Source:
    _, *parts = _KEYWORD.split(text)
    dimension, announced, points = 0, 0, None
    elements: list[Block] = []
    names: list[str] = []
    markers: list[list[Block]] = []
    for keyword, value, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        match keyword:
            case b"NZONE" if _count(value) > 1:
                raise InputError(f"{path} has several zones; save the one to design on its own")
            case b"NDIME":
                dimension = _count(value)
            case b"NPOIN":
                points = _points(body, _count(value), dimension)
            case b"NELEM":
                elements += _elements(body, _count(value))
            case b"NMARK":
                announced = _count(value)
            case b"MARKER_TAG":
                names.append(value.decode(errors="replace").strip())
            case b"MARKER_ELEMS":
                markers.append(_elements(body, _count(value)))
    if points is None:
        raise DamageError("it has no nodes")
    if not announced == len(names) == len(markers):
        raise DamageError("it does not have as many markers as it announces")
    groups: dict[str, list[Block]] = defaultdict(list)
    are_numbered = any(name.isdecimal() for name in names)
    for number, (name, blocks) in enumerate(zip(names, markers, strict=True), start=1):
        for alias in [name] if are_numbered else [name, str(number)]:
            groups[alias] += blocks
    return Source(points, elements, dict(groups))


def _count(value: bytes) -> int:
    if not (count := re.match(rb"\s*(\d{1,18})(\s|$)", value)):
        raise DamageError("a count is not a whole number")
    return int(count[1])


def _points(text: bytes, count: int, dimension: int) -> Floats:
    values, starts, lengths = parse_lines(text)
    if dimension not in (2, 3):
        raise DamageError("NDIME must be 2 or 3, and precede the nodes")
    if len(starts) != count or (lengths < dimension).any():
        raise DamageError("it does not have as many nodes as it announces")
    return values[starts[:, None] + np.arange(dimension)]


def _elements(text: bytes, count: int) -> list[Block]:
    numbers, starts, lengths = parse_lines(text)
    if len(starts) != count:
        raise DamageError("it does not have as many elements as it announces")
    values, blocks = whole(numbers), []
    for number in np.unique(values[starts]).tolist():
        if not (kind := _KINDS.get(number)):
            raise DamageError(f"it has elements of type {number}, which cannot be used")
        chosen = values[starts] == number
        if (lengths[chosen] <= CORNERS[kind]).any():
            raise DamageError("an element has too few nodes")
        blocks.append(Block(kind, values[starts[chosen, None] + 1 + np.arange(CORNERS[kind])]))
    return blocks
