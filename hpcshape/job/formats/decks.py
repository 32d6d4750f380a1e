"""What the input decks of Abaqus and Nastran have in common: includes, labels and local axes."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.errors import InputError
from hpcshape.job.text import read_text

MAX_BYTES = 4_000_000_000
MAX_DEPTH = 50
MAX_REPEATS = 1000
MAX_LABEL = 2**62
MAX_COORDINATE = 1e100


class Includes:
    """Reads a deck's files, within limits that hold for all of them together."""

    def __init__(self) -> None:
        self._bytes_left = MAX_BYTES
        self._seen: set[Path] = set()
        self._repeats = 0

    def read(self, path: Path) -> str:
        text = read_text(path, self._bytes_left)
        self._bytes_left -= len(text)
        return text

    def find(self, name: str, parents: tuple[Path, ...], where: str) -> Path:
        """`parents` go from the main file to the one that names this one."""
        name = name.replace("\\", "/")
        for folder in (parents[0].parent, parents[-1].parent):
            if os.path.isfile(path := folder / name):  # noqa: PTH113 (it bears any name)
                break
        else:
            raise InputError(
                f"{where}: the included file {name[:200]!r} is missing; "
                f"give its path from the folder of {parents[0].name}"
            )
        self._repeats += path.resolve() in self._seen
        self._seen.add(path.resolve())
        if any(path.samefile(parent) for parent in parents):
            raise InputError(f"{where}: {name} includes itself; remove this line")
        if len(parents) > MAX_DEPTH or self._repeats > MAX_REPEATS:
            raise InputError(f"{where}: too many files include each other; join them into one")
        return path


class Labels:
    """Finds the rows of nodes or elements by the numbers that the file gives them."""

    def __init__(self, labels: Indices, first_row: int = 0) -> None:
        self._labels, firsts, counts = np.unique(labels, return_index=True, return_counts=True)
        self._rows = firsts + first_row
        self.repeated = self._labels[counts > 1]

    def rows(self, labels: Indices) -> Indices:
        """-1 for a label that is not there."""
        if not self._labels.size:
            return np.full(np.shape(labels), -1)
        places = np.searchsorted(self._labels, labels).clip(max=len(self._labels) - 1)
        return np.where(self._labels[places] == labels, self._rows[places], -1)

    def rows_in_range(self, first: int, last: int, step: int) -> Indices:
        span = slice(*np.searchsorted(self._labels, [first, last + 1]))
        return self._rows[span][(self._labels[span] - first) % step == 0]


def joined(arrays: Iterable[Indices]) -> Indices:
    return np.concatenate([np.zeros(0, dtype=int), *arrays])


def cos_sin(degrees: Floats) -> tuple[Floats, Floats]:
    """Exact at right angles, so that a turned face stays in its plane."""
    radians, is_right = np.radians(degrees), degrees % 90 == 0
    cos, sin = (np.where(is_right, f(radians).round(), f(radians)) for f in (np.cos, np.sin))
    return cos, sin


def from_cylindrical(points: Floats) -> Floats:
    """Rows of radius, degrees about z, and z."""
    cos, sin = cos_sin(points[:, 1])
    return np.column_stack([points[:, 0] * cos, points[:, 0] * sin, points[:, 2]])


def from_spherical(radius: Floats, azimuth: Floats, elevation: Floats) -> Floats:
    """The angles are in degrees: about z, and up from the x-y plane."""
    cos, sin = cos_sin(elevation)
    return from_cylindrical(np.column_stack([radius * cos, azimuth, radius * sin]))


def orthonormal_axes(along: Floats, towards: Floats, where: str) -> Floats:
    """Right-handed rows: the first is `along`, and the second is on the side of `towards`."""
    first, second = (v / (np.abs(v).max() or 1) for v in (along, towards))
    normal = np.cross(first, second)
    if np.linalg.norm(normal) < 1e-10:
        raise InputError(f"{where}: the points of this coordinate system are in line; move one")
    axes = np.array([first, np.cross(normal, first), normal])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def listed(names: Iterable[str], most: int = 8) -> str:
    distinct = list(dict.fromkeys(names))
    rest = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + rest
