"""Lays a part's skin out in a few hundred quadrilaterals, one for each patch."""

from collections import deque
from dataclasses import replace

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask, unit
from hpcshape.cad.brep import Exact, onto_all
from hpcshape.cad.recognition import members
from hpcshape.geometry.curving import CREASE
from hpcshape.geometry.remeshing import remeshed
from hpcshape.geometry.surface import Surface, components, dot, lengths_of

_SPECK, _STRIP = 0.5, 0.15
"""In cells, the area and the width under which a contact with a face is not worth an edge."""
_WIDEST, _MOST_BENT = np.radians(155), np.cos(np.radians(60))
"""Of a quadrilateral's angles, and of the bend between its two halves."""
_AT_JUNCTION, _MOST_HALVINGS = np.radians(100), 3
"""The widest angle of a patch where borders meet, and the rounds that may go into narrowing."""
_TAUBIN, _SMOOTHINGS = (0.5, -0.53), 3
_SHARP, _BLUNT, _BLUNTINGS = np.radians(45), 0.2, 8
"""The bend of a spike; in cells, how far its points may move; and in how many steps."""


def tidied(skin: Surface, cell_size: float) -> Surface:
    """Without the specks and teeth that arise where the free surface, label 0, grazes a face."""
    for _ in range(3):
        skin = _without_specks(_without_teeth(skin), cell_size)
    while (is_pinched := _pinched(skin)).any():
        skin = replace(skin, labels=np.where(is_pinched, 0, skin.labels))
    return skin


def coarsened(
    skin: Surface, surfaces: list[Exact | None], cell_size: float, cells: float, lean: float
) -> Surface:
    """Triangles of about so many cells, with the same borders. `remeshed` says what `lean` is."""
    coarse = remeshed(_smoothed(skin, cell_size), cells * cell_size, np.pi, lean)
    return on_faces(without_ears(coarse), surfaces)


def on_faces(skin: Surface, surfaces: list[Exact | None]) -> Surface:
    """With each point on the exact surfaces of its triangles."""
    touched: dict[int, list[int]] = {}
    for point, label in np.unique(np.c_[skin.starts, skin.labels.repeat(3)], axis=0).tolist():
        if surfaces[label]:
            touched.setdefault(point, []).append(label)
    alike: dict[tuple[int, ...], list[int]] = {}
    for point, labels in touched.items():
        alike.setdefault(tuple(labels), []).append(point)
    points = skin.points.copy()
    for own, rows in alike.items():
        points[rows] = onto_all([each for k in own if (each := surfaces[k])], points[rows])
    return replace(skin, points=points)


def are_free(skin: Surface, surfaces: list[Exact | None]) -> Mask:
    """By triangle, whether it lies on none of the exact surfaces."""
    return np.asarray(np.array([each is None for each in surfaces])[skin.labels])


def borders(skin: Surface) -> Mask:
    """By half-edge, whether another face lies beyond."""
    return np.asarray(skin.labels.repeat(3) != skin.labels[skin.twins // 3])


def junctions(skin: Surface) -> Mask:
    """The points at which three borders or more meet."""
    return np.bincount(skin.starts, borders(skin), len(skin.points)) > 2


def regions(skin: Surface) -> Indices:
    """By triangle, the connected piece of its face."""
    return components(_sides(skin)[~borders(skin)], len(skin.triangles))


def following(half_edges: Indices) -> Indices:
    return np.asarray(half_edges - half_edges % 3 + (half_edges + 1) % 3)


def polygons(skin: Surface, is_free: Mask) -> list[Indices]:
    """The triangles that are free, in pairs as far as that goes. Each is a ring of half-edges."""
    own = np.arange(len(skin.starts))
    angles = _angles(skin)
    merged = angles + angles[following(skin.twins)]
    widest = np.maximum(merged, merged[skin.twins])
    # Two patches must meet at each point of a smooth border, or one would have a flat corner.
    is_border = borders(skin)
    is_ear = is_border[following(following(own))] & is_border[following(skin.twins)]
    is_flat = np.where(junctions(skin)[skin.starts], merged > _AT_JUNCTION, is_ear)
    may_pair = is_free.repeat(3) & ~is_border & ~is_flat & ~is_flat[skin.twins]
    may_pair &= (widest < _WIDEST) & (skin.bends > _MOST_BENT)
    order = np.argsort(widest, kind="stable")
    diagonals = _matching(skin, order[may_pair[order]])
    rings = []
    for triangle in np.flatnonzero(is_free):
        if (one := diagonals[triangle]) < 0:
            rings.append(3 * triangle + np.arange(3))
        elif one < skin.twins[one]:
            firsts = following(np.array([one, skin.twins[one]]))
            rings.append(np.c_[firsts, following(firsts)].ravel())
    return rings


def _matching(skin: Surface, candidates: Indices) -> Indices:
    """By triangle, the half-edge to its partner, or -1. The best `candidates` come first.

    A greedy choice leaves a tenth alone. Alternating paths between those join most of them.
    """
    diagonals, twins = np.full(len(skin.triangles), -1), skin.twins
    choices: dict[int, list[int]] = {}
    for edge in candidates.tolist():
        choices.setdefault(edge // 3, []).append(edge)
        if diagonals[edge // 3] < 0 and diagonals[twins[edge] // 3] < 0:
            diagonals[[edge // 3, twins[edge] // 3]] = edge, twins[edge]
    for start in choices:
        seen, paths = {start}, deque([(start, list[int]())])
        while paths and diagonals[start] < 0:
            triangle, path = paths.popleft()
            for edge in choices[triangle]:
                if (other := twins[edge] // 3) in seen:
                    continue
                if diagonals[other] < 0:
                    edges = np.r_[path, edge, twins[[*path, edge]]].astype(int)
                    diagonals[edges // 3] = edges
                    break
                seen |= {other, partner := twins[diagonals[other]] // 3}
                if len(path) < 8:
                    paths.append((partner, [*path, edge]))
    return diagonals


def _sides(skin: Surface) -> Indices:
    """By half-edge, its triangle and the one beyond."""
    return np.c_[np.arange(len(skin.starts)), skin.twins] // 3


def _angles(skin: Surface) -> Floats:
    """At the start of each half-edge."""
    back = skin.points[skin.apexes] - skin.points[skin.starts]
    return np.asarray(np.arccos(dot(unit(skin.steps), unit(back)).clip(-1, 1)))


def without_ears(skin: Surface) -> Surface:
    """Halves each triangle whose patch would have a flat corner: one with two sides in one border,
    or with a wide angle at a junction."""
    for _ in range(_MOST_HALVINGS):
        own, is_border = np.arange(len(skin.starts)), borders(skin)
        at_apex = following(following(own))
        is_ear = is_border[following(own)] & is_border[at_apex]
        is_flat = np.where(
            junctions(skin)[skin.apexes], _angles(skin)[at_apex] > _AT_JUNCTION, is_ear
        )
        if not (bases := np.flatnonzero(is_flat & ~is_border)).size:
            break
        # Each triangle can be halved only once in a round.
        pairs = _sides(skin)[bases]
        firsts = np.full(len(skin.triangles), len(own))
        np.minimum.at(firsts, pairs, bases[:, None])
        bases = bases[(firsts[pairs] == bases[:, None]).all(axis=1)]
        edges, new = np.r_[bases, skin.twins[bases]], len(skin.points) + np.arange(len(bases))
        # The cut halves the angle at the apex.
        before, after = skin.lengths[at_apex[bases]], skin.lengths[following(bases)]
        shares = (before / (before + after)).clip(0.15, 0.85)
        middles, triangles = np.tile(new, 2), skin.triangles.copy()
        triangles[edges // 3] = np.c_[skin.starts[edges], middles, skin.apexes[edges]]
        skin = Surface(
            np.r_[
                skin.points, skin.points[skin.starts[bases]] + shares[:, None] * skin.steps[bases]
            ],
            np.r_[triangles, np.c_[middles, skin.ends[edges], skin.apexes[edges]]],
            np.r_[skin.labels, skin.labels[edges // 3]],
        )
    return skin


def _without_teeth(skin: Surface) -> Surface:
    is_gentle = borders(skin) & (skin.labels[skin.twins // 3] == 0) & (skin.bends > CREASE)
    is_tooth = is_gentle.reshape(-1, 3).sum(axis=1) > 1
    is_tooth &= np.bincount(np.arange(len(is_gentle)) // 3, _is_sharp_tip(skin, is_gentle)) > 0
    return replace(skin, labels=np.where(is_tooth, 0, skin.labels))


def _is_sharp_tip(skin: Surface, is_side: Mask) -> Mask:
    before = following(following(np.arange(len(is_side))))
    return np.asarray(is_side & is_side[before] & (_angles(skin) < np.pi / 2))


def _without_specks(skin: Surface, cell_size: float) -> Surface:
    pieces, edges = regions(skin), np.flatnonzero(borders(skin))
    owners, beyond = pieces[edges // 3], skin.labels[skin.twins[edges] // 3]
    areas = np.bincount(pieces, skin.shapes.areas) / cell_size**2
    lengths = np.bincount(owners, skin.lengths[edges], len(areas)) / cell_size
    is_speck = (areas < _SPECK) | (2 * areas < _STRIP * lengths)
    labels = skin.labels.copy()
    for rows in members(owners):
        piece, others = owners[rows[0]], beyond[rows]
        if (
            is_speck[piece]
            and skin.lengths[edges[rows]] @ (others == 0) > lengths[piece] * cell_size / 3
        ):
            labels[pieces == piece] = 0
        elif areas[piece] < _SPECK and not skin.labels[edges[rows[0]] // 3] and not np.ptp(others):
            is_level = skin.bends[edges[rows]].min() > CREASE
            labels[pieces == piece] = others[0] * is_level
    return replace(skin, labels=labels)


def _pinched(skin: Surface) -> Mask:
    """Where a face touches itself at a point, the triangles of all but its largest fan there."""
    own, is_border = np.arange(len(skin.starts)), borders(skin)
    fans = components(np.c_[own, following(skin.twins)][~is_border], len(own))
    sizes = np.bincount(fans, skin.shapes.areas.repeat(3))[fans]
    keys = np.c_[skin.starts, regions(skin).repeat(3)]
    places = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    kept, order = np.zeros(places.max() + 1, dtype=int), np.argsort(sizes, kind="stable")
    kept[places[order]] = fans[order]
    return np.asarray((fans != kept[places]).reshape(-1, 3).any(axis=1) & (skin.labels > 0))


def umbrella_of(skin: Surface) -> sparse.csr_array:
    """Each point's step to the mean of its neighbours. Only the free surface and its borders have
    one, and a border only by its own points."""
    is_link, count = _links(skin), len(skin.points)
    totals = np.bincount(skin.starts, is_link, count)
    shares = is_link / totals[skin.starts].clip(min=1)
    means = sparse.csr_array((shares, (skin.starts, skin.ends)), shape=(count, count))
    return sparse.csr_array(means - sparse.diags_array(1.0 * (totals > 0)))


def beside_free(skin: Surface) -> Mask:
    return np.asarray((skin.labels.repeat(3) == 0) | (skin.labels[skin.twins // 3] == 0))


def _links(skin: Surface) -> Mask:
    is_border = borders(skin)
    on_border = np.bincount(skin.starts, is_border, len(skin.points)) > 0
    is_along = is_border | ~on_border[skin.starts]
    return np.asarray(beside_free(skin) & is_along & ~junctions(skin)[skin.starts])


def tethered(skin: Surface, points: Floats, cell_size: float) -> Floats:
    """The new places of its points, as far as smoothing may take them."""
    moves = points - skin.points
    return np.asarray(
        skin.points + moves / (lengths_of(moves) / (_BLUNT * cell_size)).clip(min=1)[:, None]
    )


def _smoothed(skin: Surface, cell_size: float) -> Surface:
    """So that no bump claims patches of its own. Spikes are blunted, and then comes Taubin's
    (1995) filter."""
    is_border, is_free, is_link = borders(skin), beside_free(skin), _links(skin)
    umbrella = umbrella_of(skin)
    points = skin.points
    for _ in range(_BLUNTINGS):
        now, turns = replace(skin, points=points), np.zeros_like(points)
        np.add.at(turns, skin.starts, unit(now.steps) * (is_link & is_border)[:, None])
        is_sharp = lengths_of(turns) > 2 * np.sin(_SHARP / 2)
        is_bent = is_free & ~is_border & (now.bends < np.cos(_SHARP))
        is_sharp[np.r_[skin.starts[is_bent], skin.apexes[is_bent]]] = True
        points = tethered(skin, points + is_sharp[:, None] * (umbrella @ points) / 2, cell_size)
    for factor in _TAUBIN * _SMOOTHINGS:
        points = points + factor * (umbrella @ points)
    return replace(skin, points=points)
