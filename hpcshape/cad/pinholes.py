"""Closes the tunnels, far finer than a cell, that a level set leaves here and there in a skin."""

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.surface import Surface, components

_RADII = 0.3, 0.45, 0.6, 0.8, 1.0
"""In cells, of the balls in which a tunnel is sought, with all the material around it."""
_FREE = 0.8
_ROUGH = np.cos(np.radians(60))
"""So small a tunnel has a bend like this."""


def without_pinholes(skin: Surface, domain: Mesh, reach: float) -> Surface:
    """A small piece of the skin that has one rim and a handle becomes a fan over that rim.

    It lies within `reach` cells of its middle, and is mostly free surface, label 0, so that no hole
    of the domain's is closed.
    """
    nodes = search_tree(domain.points)
    for radius in (each for each in _RADII if each <= reach):
        is_rough = (skin.bends < _ROUGH) & (skin.labels.repeat(3) == 0)
        is_rough &= (skin.labels[skin.twins // 3] == 0) & (skin.starts < skin.ends)
        tree = search_tree(skin.points[skin.triangles].mean(axis=1))
        is_gone, is_used = np.zeros(len(skin.triangles), bool), np.zeros(len(skin.points), bool)
        centres, fans = list[Floats](), list[Indices]()
        for edge in np.flatnonzero(is_rough):
            middle = skin.points[skin.starts[edge]] + skin.steps[edge] / 2
            near = np.union1d(
                tree.query_ball_point(middle, radius * domain.true_sizes[nodes.query(middle)[1]]),
                edge // 3,
            )
            piece, rim = _piece(skin, near.astype(int), int(edge) // 3)
            is_free = np.average(skin.labels[piece] == 0, weights=skin.shapes.areas[piece]) > _FREE
            if (
                is_free
                and not is_used[skin.triangles[piece]].any()
                and _has_handle(skin, piece, rim)
            ):
                is_gone[piece] = is_used[skin.triangles[piece]] = True
                apex = np.full(len(rim), len(skin.points) + len(centres))
                fans.append(np.c_[skin.starts[rim], skin.ends[rim], apex])
                centres.append(skin.points[skin.starts[rim]].mean(axis=0))
        if fans:
            triangles = np.concatenate([skin.triangles[~is_gone], *fans])
            labels = np.pad(skin.labels[~is_gone], (0, sum(map(len, fans))))
            skin = Surface(np.r_[skin.points, centres], triangles, labels)
    return skin


def handles(skin: Surface) -> int:
    """The genus, summed over the shells: V - E + F = 2 (shells - handles)."""
    used = np.unique(skin.starts)
    shells = np.unique(components(np.c_[skin.starts, skin.ends], len(skin.points))[used])
    return len(shells) - (len(used) - len(skin.triangles) // 2) // 2


def _piece(skin: Surface, near: Indices, seed: int) -> tuple[Indices, Indices]:
    """The sorted triangles that are joined to the seed, and the half-edges of their rim."""
    edges = 3 * near[:, None] + np.arange(3)
    beyond = np.searchsorted(near, skin.twins[edges] // 3).clip(max=len(near) - 1)
    is_inner = near[beyond] == skin.twins[edges] // 3
    pieces = components(np.c_[np.nonzero(is_inner)[0], beyond[is_inner]], len(near))
    is_own = pieces == pieces[np.searchsorted(near, seed)]
    return near[is_own], edges[is_own][~is_inner[is_own]]


def _has_handle(skin: Surface, piece: Indices, rim: Indices) -> bool:
    """And a rim that is one simple ring. Without a handle, V - E + F would be 1."""
    points, sides = len(np.unique(skin.triangles[piece])), (3 * len(piece) + len(rim)) // 2
    if points - sides + len(piece) >= 0:
        return False
    ring, links = np.unique(np.c_[skin.starts[rim], skin.ends[rim]], return_inverse=True)
    return 0 < len(ring) == len(rim) and not components(links.reshape(-1, 2), len(ring)).any()
