"""Reads an STL file as a closed surface, with its faces and the bodies that it encloses."""

import re
from pathlib import Path

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.errors import InputError
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.surface import Surface, components
from hpcshape.job.formats.stl_union import united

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


def closed_surface(
    corners: Floats, path: Path, join: bool = True, notes: list[str] | None = None
) -> dict[str, Floats]:
    """`points` and `triangles`; each triangle's `faces` and `shells`; each shell's `bodies`.

    Faces are numbered from 1 in the order of the file. A cavity's shell has the body around it.
    `is_turned` marks the shells that face into the material, and `is_pinched` says that over two
    triangles of one shell meet at an edge. With `join`, bodies that touch become one.
    """
    surface = _closed(*merged(corners), path)
    is_pinched = triangles_at_edges(surface).max() > 2
    if not is_pinched:
        surface = _shells(surface)
    if join and not is_pinched:
        surface = united(surface, path, [] if notes is None else notes)
    points, triangles, shells = surface.points, surface.triangles, surface.labels
    pairs, count = np.c_[np.arange(triangles.size), surface.twins] // 3, len(triangles)
    corners = points[triangles] - points.mean(axis=0)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1) / 2
    products = np.einsum("px,px->p", *normals[pairs.T])
    is_smooth = products >= np.cos(np.radians(FEATURE_ANGLE)) * (2 * areas[pairs]).prod(axis=1)
    signed = np.bincount(shells, np.linalg.det(corners)) / 6
    volumes = np.abs(signed)
    bodies, is_cavity = _bodies(corners, shells, volumes)
    return {
        "points": points,
        "triangles": triangles,
        "faces": components(pairs[is_smooth], count) + 1,
        "shells": shells,
        "bodies": bodies,
        "is_turned": (signed < 0) != is_cavity,
        "is_pinched": np.array(is_pinched),
        "measures": np.array([areas.sum(), volumes @ np.where(is_cavity, -1, 1)]),
    }


def merged(corners: Floats) -> tuple[Floats, Indices]:
    """An STL repeats each point for each triangle, at times with other rounding."""
    points, numbers = np.unique(corners.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    tolerance = 1e-6 * np.ptp(points, axis=0).max()
    same = components(
        search_tree(points).query_pairs(tolerance, output_type="ndarray"), len(points)
    )
    triangles = same[numbers.ravel()].reshape(-1, 3)
    is_whole = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    triangles = triangles[is_whole]
    # A triangle that the file repeats would count as a sheet.
    cycles = np.take_along_axis(triangles, (triangles.argmin(1)[:, None] + np.arange(3)) % 3, 1)
    firsts = np.sort(np.unique(cycles, axis=0, return_index=True)[1])
    return points[np.unique(same, return_index=True)[1]], triangles[firsts]


def _closed(points: Floats, triangles: Indices, path: Path) -> Surface:
    """An even number of triangles meet at each of its edges."""
    if not (count := len(triangles)):
        raise InputError(f"{path} has no triangle with an area; export it again")
    surface = Surface(points, triangles, np.zeros(count, dtype=int))
    if (counts := triangles_at_edges(surface)).max() > 2:
        surface = _bodies_apart(surface, counts)
        counts = triangles_at_edges(surface)
    for wrong, cause, advice in (
        (counts == 1, "is not closed: {} edges border a gap", "close it"),
        (counts % 2 == 1, "has {} edges at which a loose sheet meets it", "remove that sheet"),
    ):
        if len(edges := np.unique(surface.keys[wrong])):
            ends = list(divmod(edges[0], len(surface.points)))
            place = surface.points[ends].mean(axis=0).round(6).tolist()
            raise InputError(
                f"{path} {cause.format(len(edges))}, one at {place}; "
                f"{advice} in your CAD program, or export a STEP file"
            )
    return surface


def _shells(surface: Surface) -> Surface:
    """Labelled by shell. The triangles of a shell all face one way."""
    count = len(surface.triangles)
    pairs = np.c_[np.arange(3 * count), surface.twins] // 3
    # Each triangle has two sides. Those that join up with a shell's first side face the same way.
    joined = pairs + np.outer(surface.starts == surface.starts[surface.twins], [0, count])
    side = components(np.r_[joined, (joined + count) % (2 * count)], 2 * count)
    turned = (side[:count] > side[count:])[:, None]
    triangles = np.where(turned, surface.triangles[:, ::-1], surface.triangles)
    return Surface(surface.points, triangles, components(pairs, count))


def triangles_at_edges(surface: Surface) -> Indices:
    _, edges, counts = np.unique(surface.keys, return_inverse=True, return_counts=True)
    return counts[edges]


def _bodies_apart(surface: Surface, counts: Indices) -> Surface:
    """Gives bodies that share edges their own points. A file lists one body after the other."""
    if (counts % 2).any():
        return surface
    one, other = np.arange(len(counts)), surface.twins
    following = one - one % 3 + (one + 1) % 3
    # By half-edge, the twin's corners at its start and at its end.
    beside = np.c_[following[other], other]
    beside = np.where((surface.starts == surface.starts[other])[:, None], beside[:, ::-1], beside)
    numbers = components(np.c_[np.c_[one, following].ravel(), beside.ravel()], len(one))
    points = surface.points[surface.starts[np.unique(numbers, return_index=True)[1]]]
    return Surface(points, numbers.reshape(-1, 3), surface.labels)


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
