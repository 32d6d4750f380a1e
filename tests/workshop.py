"""Judges an exported STL by brute force, with none of the product's geometry."""

import numpy as np
import trimesh


def read_stl(path):
    return trimesh.load_mesh(path)


def hits(stl, starts, direction):
    """By ray, whether it meets any triangle (Möller and Trumbore's test)."""
    a, b, c = stl.triangles.transpose(1, 0, 2)
    direction = np.asarray(direction, dtype=float) / np.linalg.norm(direction)
    across = np.cross(direction, c - a)
    sizes = ((b - a) * across).sum(axis=1)
    kept = np.abs(sizes) > 1e-5 * stl.area_faces
    a, b, c, across, sizes = (each[kept] for each in (a, b, c, across, sizes))
    rows = across, np.cross(b - a, direction), np.cross(b - a, c - a)
    found = []
    for some in np.array_split(starts, 1 + len(starts) // 256):
        u, v, t = ((some @ row.T - (a * row).sum(axis=1)) / sizes for row in rows)
        found.append(((u >= 0) & (v >= 0) & (u + v <= 1) & (t > 0)).any(axis=1))
    return np.concatenate(found)


def at_end(stl, direction):
    heights = stl.triangles @ np.asarray(direction, dtype=float)
    return heights.min(axis=1) > heights.max() - 1e-6 * stl.scale


def out_of_reach(stl, directions, lift, faces=None):
    """The share of the `faces` that no ray leaves from so far above. The blank's need none."""
    starts = stl.triangles_center + lift * stl.face_normals
    is_hidden = np.all([hits(stl, starts, each) for each in directions], axis=0)
    is_hidden &= ~np.any([at_end(stl, each) for each in np.r_[np.eye(3), -np.eye(3)]], axis=0)
    return share_of(stl, is_hidden, faces)


def share_of(stl, chosen, faces=None):
    areas = stl.area_faces if faces is None else stl.area_faces * faces
    return areas @ chosen / areas.sum()


def sides_of_plate(stl):
    """The outline of a plane part. Its two flat faces would flatter every share."""
    return np.abs(stl.face_normals[:, 2]) < 0.5


def overhanging(stl, up, angle, faces=None):
    is_flat = stl.face_normals @ up < -np.cos(np.radians(angle))
    return share_of(stl, is_flat & ~at_end(stl, -np.asarray(up)), faces)


def starts_in_mid_air(stl, up):
    """The points above the plate that face down, and from which no way leads down along edges."""
    heights, noise = stl.vertices @ up, 1e-6 * stl.scale
    ends = np.r_[stl.edges_unique, stl.edges_unique[:, ::-1]]
    rises = heights[ends[:, 1]] - heights[ends[:, 0]]
    has_way = heights < heights.min() + noise
    has_way[ends[rises < -noise, 0]] = True
    level = ends[np.abs(rises) <= noise]
    while (has_way[level[:, 1]] & ~has_way[level[:, 0]]).any():
        has_way[level[has_way[level[:, 1]], 0]] = True
    return stl.vertices[~has_way & (stl.vertex_normals @ up < -1e-3)]


def section_areas(stl, axis, count=7):
    """At heights between the ends, from the part of the volume that lies under each."""
    heights, areas = stl.triangles @ axis, []
    for level in np.interp(
        (np.arange(count) + 0.37) / count, (0, 1), (heights.min(), heights.max())
    ):
        lines, faces = trimesh.intersections.mesh_plane(
            stl, axis, level * np.asarray(axis), return_faces=True
        )
        ways = np.cross(axis, stl.face_normals[faces])
        senses = np.sign(((lines[:, 1] - lines[:, 0]) * ways).sum(axis=1))
        areas.append(senses @ (np.cross(lines[:, 0], lines[:, 1]) @ axis) / 2)
    return np.array(areas)
