"""Reads an STL file as a closed surface, with its faces and the bodies that it encloses."""

import re
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hpcshape.arrays import Floats, Indices
from hpcshape.errors import InputError
from hpcshape.geometry.nearest import search_tree

FEATURE_ANGLE = 40.0
"""In degrees. Triangles that meet at a sharper angle belong to different faces."""

_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_HEADER_BYTES = 84


def read_triangles(path: Path) -> Floats:
    """By triangle, corner and axis."""
    data = path.read_bytes()
    count = int.from_bytes(data[_HEADER_BYTES - 4 : _HEADER_BYTES], "little")
    spare = len(data) - _HEADER_BYTES - count * _RECORD.itemsize
    if count and 0 <= spare < _RECORD.itemsize:
        corners = np.frombuffer(data, _RECORD, count, _HEADER_BYTES)["corners"]
    else:
        text = data.lower()
        rows = re.findall(rb"^[ \t]*vertex\s+(\S+)\s+(\S+)\s+(\S+)", text, re.MULTILINE)
        if not rows or len(rows) != 3 * text.count(b"endfacet"):
            raise InputError(f"{path} is cut short, or is not an STL file; export it again")
        try:
            corners = np.array([[float(word) for word in row] for row in rows]).reshape(-1, 3, 3)
        except ValueError:
            raise InputError(f"{path} has a vertex that is no number; export it again") from None
    if not (np.abs(corners) < 1e30).all():
        raise InputError(f"{path} has coordinates that are not finite; export it again")
    return corners.astype(float)


def closed_surface(corners: Floats, path: Path) -> dict[str, Floats]:
    """`points` and `triangles`; each triangle's `faces` and `shells`; each shell's `bodies`.

    Faces are numbered from 1 in the order of the file. A cavity's shell has the body around it.
    """
    points, triangles = _merged(corners)
    ends = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 2)
    keys = ends.min(axis=1) * len(points) + ends.max(axis=1)
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    for wrong, cause, advice in (
        (counts == 1, "is not closed: {} edges border a gap", "close it"),
        (counts > 2, "has {} edges at which over two triangles meet", "unite its bodies"),
    ):
        if wrong.any():
            place = points[ends[firsts[wrong][0]]].mean(axis=0).round(6).tolist()
            raise InputError(
                f"{path} {cause.format(wrong.sum())}, one at {place}; "
                f"{advice} in your CAD program, or export a STEP file"
            )
    if not len(triangles):
        raise InputError(f"{path} has no triangle with an area; export it again")
    sides = np.argsort(keys, kind="stable").reshape(-1, 2)
    pairs, count = sides // 3, len(triangles)
    shells = _components(pairs, count)
    # Each triangle has two sides. Those that join up with a shell's first side face the same way.
    clash = ends[sides[:, 0], 0] == ends[sides[:, 1], 0]
    joined = pairs + np.outer(clash, [0, count])
    side = _components(np.r_[joined, (joined + count) % (2 * count)], 2 * count)
    turned = side[:count] > side[count:]
    triangles[turned] = triangles[turned, ::-1]
    corners = points[triangles] - points.mean(axis=0)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1) / 2
    products = np.einsum("px,px->p", *normals[pairs.T])
    is_smooth = products >= np.cos(np.radians(FEATURE_ANGLE)) * (2 * areas[pairs]).prod(axis=1)
    volumes = np.abs(np.bincount(shells, np.linalg.det(corners))) / 6
    bodies, is_cavity = _bodies(corners, shells, volumes)
    return {
        "points": points,
        "triangles": triangles,
        "faces": _components(pairs[is_smooth], count) + 1,
        "shells": shells,
        "bodies": bodies,
        "measures": np.array([areas.sum(), volumes @ np.where(is_cavity, -1, 1)]),
    }


def _merged(corners: Floats) -> tuple[Floats, Indices]:
    """An STL repeats each point for each triangle, at times with other rounding."""
    points, numbers = np.unique(corners.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    tolerance = 1e-6 * np.ptp(points, axis=0).max()
    same = _components(
        search_tree(points).query_pairs(tolerance, output_type="ndarray"), len(points)
    )
    triangles = same[numbers.ravel()].reshape(-1, 3)
    is_whole = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    return points[np.unique(same, return_index=True)[1]], triangles[is_whole]


def _components(pairs: Indices, count: int) -> Indices:
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(int)


def _bodies(corners: Floats, shells: Indices, volumes: Floats) -> tuple[Indices, Indices]:
    """Each shell's body from 1, and whether it is a cavity: inside an odd number of others."""
    count = len(volumes)
    around = np.zeros((count, count), dtype=bool)
    for shell, first in enumerate(np.unique(shells, return_index=True)[1]):
        # Van Oosterom and Strackee's solid angles add up to 4 pi from inside a shell, else to 0.
        rays = corners - corners[first].mean(axis=0)
        lengths = np.linalg.norm(rays, axis=2)
        dots = (rays * np.roll(rays, 1, axis=1)).sum(axis=2) * np.roll(lengths, 2, axis=1)
        angles = 2 * np.arctan2(np.linalg.det(rays), lengths.prod(axis=1) + dots.sum(axis=1))
        around[shell] = (np.abs(np.bincount(shells, angles)) > 3 * np.pi) & (
            volumes > volumes[shell]
        )
    is_cavity = around.sum(axis=1) % 2
    outer = np.where(is_cavity, np.where(around, volumes, np.inf).argmin(axis=1), np.arange(count))
    return np.unique(outer, return_inverse=True)[1] + 1, is_cavity
