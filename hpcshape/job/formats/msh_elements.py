"""Gmsh's element types, and the element lists of its format 2."""

from collections.abc import Iterator

import numpy as np

from hpcshape.arrays import Indices
from hpcshape.job.formats.numbers import BinaryNumbers, DamageError, parse_lines, whole

_NODES_BY_TYPE = {
    "vertex": "15:1",
    "line": "1:2 8:3 26:4 27:5 28:6 62:7 63:8 64:9 65:10 66:11",
    "triangle": "2:3 9:6 20:9 21:10 22:12 23:15 24:15 25:21 42:28 43:36 44:45 45:55 46:66 "
    "52:18 53:21 54:24 55:27 56:30",
    "quad": "3:4 10:9 16:8 36:16 37:25 38:36 39:12 40:16 41:20 47:49 48:64 49:81 50:100 51:121 "
    "57:24 58:28 59:32 60:36 61:40",
    "tetra": "4:4 11:10 29:20 30:35 31:56 32:22 33:28 71:84 72:120 73:165 74:220 75:286 "
    "79:34 80:40 81:46 82:52 83:58 137:16",
    "hexahedron": "5:8 12:27 17:20 92:64 93:125 94:216 95:343 96:512 97:729 98:1000 "
    "99:32 100:44 101:56 102:68 103:80 104:92 105:104",
    "wedge": "6:6 13:18 18:15 90:40 91:75 106:126 107:196 108:288 109:405 110:550 "
    "111:24 112:33 113:42 114:51 115:60 116:69 117:78",
    "pyramid": "7:5 14:14 19:13 118:30 119:55 120:91 121:140 122:204 123:285 124:385 "
    "125:21 126:29 127:37 128:45 129:53 130:61 131:69",
}
"""From GmshDefines.h. Every type lists its corners first."""
_TYPES = {
    int(number): (kind, int(nodes))
    for kind, types in _NODES_BY_TYPE.items()
    for number, nodes in (pair.split(":") for pair in types.split())
}

Run = tuple[str, Indices, Indices]
"""Elements of one kind: the kind, each one's tags, and each one's nodes."""


def element_type(number: int) -> tuple[str, int]:
    """The kind, and the number of nodes."""
    if number not in _TYPES:
        raise DamageError(f"it has elements of type {number}, which cannot be used")
    return _TYPES[number]


def text_runs(text: bytes) -> Iterator[Run]:
    """After the count, each line has a label, a type, a number of tags, the tags and the nodes."""
    numbers, starts, lengths = parse_lines(text)
    values = whole(numbers)
    if not len(values) or lengths[0] != 1 or values[0] != len(starts) - 1:
        raise DamageError("it does not have as many elements as it announces")
    starts, lengths = starts[1:], lengths[1:]
    if (lengths < 4).any():
        raise DamageError("an element has no nodes")
    forms = np.c_[values[starts + 1], values[starts + 2], lengths]
    changes = np.flatnonzero(np.diff(forms, axis=0, prepend=0).any(axis=1))
    for first, count in zip(changes, np.diff(changes, append=len(starts)), strict=True):
        number, tags, length = forms[first].tolist()
        kind, nodes = element_type(number)
        if tags < 0 or length != 3 + tags + nodes:
            raise DamageError(f"element {values[starts[first]]} has the wrong number of nodes")
        rows = values[starts[first] : starts[first] + count * length].reshape(count, length)
        yield kind, rows[:, 3 : 3 + tags], rows[:, 3 + tags :]


def binary_runs(numbers: BinaryNumbers, count: int) -> Iterator[Run]:
    """A header of a type, a count and a number of tags precedes each batch of elements."""
    while count > 0:
        ahead = numbers.ahead("i4")
        if len(ahead) < 3:
            raise DamageError("it does not have as many elements as it announces")
        number, size, tags = ahead[:3].tolist()
        kind, nodes = element_type(number)
        if not 0 <= size <= count or tags < 0:
            raise DamageError("it does not have as many elements as it announces")
        width = 1 + tags + nodes
        stride = 3 + size * width
        batches = _alike(ahead, stride, count // size) if size else 1
        rows = numbers.integers(batches * stride, "i4").reshape(batches, stride)[:, 3:]
        rows = rows.reshape(batches * size, width)
        yield kind, rows[:, 1 : 1 + tags], rows[:, 1 + tags :]
        count -= len(rows)


def _alike(values: Indices, stride: int, most: int) -> int:
    """How many batches in a row have the first one's header. Gmsh gives each element its own."""
    most, found = min(most, len(values) // stride), 1
    while found < most:
        headers = values[found * stride : min(2 * found, most) * stride].reshape(-1, stride)[:, :3]
        if (others := np.flatnonzero((headers != values[:3]).any(axis=1))).size:
            return found + int(others[0])
        found += len(headers)
    return found
