"""Unites the bodies of an STL file that touch or overlap, with the Manifold library."""

from pathlib import Path
from typing import Any

import numpy as np

from hpcshape.geometry.surface import Surface, components


def united(surface: Surface, path: Path, notes: list[str]) -> Surface:
    """The labels are the shells. A shell that lies clear inside the others is a cavity."""
    count = surface.labels.max() + 1
    shells = [surface.triangles[surface.labels == shell] for shell in range(count)]
    lows, highs = (
        np.array([end(surface.points[each], axis=(0, 1)) for each in shells])
        for end in (np.min, np.max)
    )
    reaches = (lows[:, None] <= highs).all(axis=2)
    if (reaches & reaches.T).sum() == count:
        return surface
    try:
        from manifold3d import Manifold, Mesh64
    except ImportError:
        notes.append(
            f"Bodies of {path.name} that touch or overlap are not united without the library "
            "Manifold; get it by pip install manifold3d."
        )
        return surface
    solids = []
    for triangles in shells:
        used, corners = np.unique(triangles, return_inverse=True)
        points, corners = surface.points[used], corners.reshape(-1, 3)
        if np.linalg.det(points[corners] - points.mean(axis=0)).sum() < 0:
            corners = corners[:, ::-1]
        solids.append(Manifold(Mesh64(points, np.ascontiguousarray(corners, dtype=np.uint64))))
    if any(solid.is_empty() for solid in solids):
        return surface
    whole = Manifold()
    for solid in sorted(solids, key=lambda each: -each.volume()):
        is_inside = (solid - whole).volume() < 1e-9 * solid.volume()
        is_cavity = is_inside and _shell_count(whole - solid) > _shell_count(whole)
        whole = whole - solid if is_cavity else whole + solid
    if _shell_count(whole) == count:
        return surface
    notes.append(
        f"{path.name} has {count} closed surfaces. Those that touch or overlap are united."
    )
    # Faces that almost coincide leave slivers.
    return _as_surface(whole.simplify(1e-6 * np.ptp(surface.points, axis=0).max()))


def _as_surface(solid: Any) -> Surface:
    mesh = solid.to_mesh64()
    points, triangles = np.array(mesh.vert_properties[:, :3]), np.array(mesh.tri_verts, dtype=int)
    shells = components(np.r_[triangles[:, :2], triangles[:, 1:]], len(points))
    return Surface(points, triangles, shells[triangles[:, 0]])


def _shell_count(solid: Any) -> int:
    return 0 if solid.is_empty() else len(np.unique(_as_surface(solid).labels))
