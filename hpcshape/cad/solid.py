"""From a part's tetrahedra to solids of exact faces and smooth patches.

Nothing is sewn or intersected: the skin's own topology says which faces share an edge.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from hpcshape.arrays import Indices
from hpcshape.cad import layout
from hpcshape.cad.brep import Exact, Face, Model, Solid, UnfitError
from hpcshape.cad.fitting import Goal, fitted
from hpcshape.cad.pinholes import handles, without_pinholes
from hpcshape.cad.recognition import Boundary, faces_of, members
from hpcshape.cad.shells import Patches, exact_faces, widest_gap
from hpcshape.cad.subdivision import SMOOTH, Net
from hpcshape.geometry.body import skin as skin_of
from hpcshape.geometry.contact import bodies_of, place_of
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.outlines import Outline
from hpcshape.geometry.surface import Surface, components, dot

_TRIES = (2.5, 40.0), (2.0, 36.0), (1.5, 30.0), (1.0, 22.0)
"""From the fewest faces to the most: the layout's size in cells, and its lean in degrees."""


def solid_models(
    part: Mesh, domain: Boundary, outlines: Sequence[Outline]
) -> Iterator[Model | UnfitError]:
    """Ever finer tries, each a model or the reason why it gave none."""
    facets, size = skin_of(part), domain.mesh.spacing
    labels, surfaces = faces_of(part.points, facets, domain, outlines)
    skin = Surface(part.points, facets, labels)
    _, firsts, counts = np.unique(skin.keys, return_index=True, return_counts=True)
    if counts.max() > 2:
        place = place_of(skin.points[skin.starts[firsts[counts.argmax()]]])
        yield UnfitError(f"the part touches itself along an edge at {place}")
        return
    whole, bodies = _unpinched(skin), bodies_of(part)[part.boundary[0]]
    skin = layout.on_faces(layout.tidied(without_pinholes(whole, size), size), surfaces)
    for cells, lean in _TRIES:
        coarse = layout.coarsened(skin, surfaces, size, cells, np.radians(lean))
        try:
            faces, points = _faces(coarse, skin, surfaces)
        except UnfitError as error:
            yield error
        else:
            solids = _solids(faces, points, coarse, whole, bodies)
            yield Model(solids, widest_gap(faces), handles(whole) - handles(skin))


def _unpinched(skin: Surface) -> Surface:
    """Where two sheets of the skin touch at a point, each gets its own."""
    own = np.arange(len(skin.starts))
    fans = components(np.c_[own, layout.following(skin.twins)], len(own))
    points = skin.points[skin.starts[np.unique(fans, return_index=True)[1]]]
    return Surface(points, fans.reshape(-1, 3), skin.labels)


def _faces(
    coarse: Surface, skin: Surface, surfaces: list[Exact | None]
) -> tuple[list[Face], Indices]:
    """All of them, and for each a point of the layout that it has."""
    is_free = np.array([each is None for each in surfaces])[coarse.labels]
    patches, points = Patches([], np.zeros(0, dtype=int), {}, {}), coarse.points.copy()
    if is_free.any():
        net = _net(coarse, layout.polygons(coarse, is_free))
        goal = Goal(skin, surfaces, _excess(skin, surfaces))
        bicubics, bezier = fitted(net.split(), net.halving() @ points, goal)
        patches, points[net.starts] = Patches.of(net, bicubics, bezier), bezier[net.starts]
    exact = list(exact_faces(coarse, surfaces, patches, points))
    faces = [face for face, _ in exact] + patches.faces
    return faces, np.array([*(point for _, point in exact), *patches.points])


def _net(coarse: Surface, rings: list[Indices]) -> Net:
    edges, owners = np.concatenate(rings), np.arange(len(rings)).repeat([len(r) for r in rings])
    beyond = np.where(layout.borders(coarse), coarse.labels[coarse.twins // 3], SMOOTH)[edges]
    return Net(coarse.starts[edges], owners, beyond, layout.junctions(coarse))


def _excess(skin: Surface, surfaces: list[Exact | None]) -> float:
    """The volume that the facets have beyond the exact faces, as their chords do in a bore."""
    total = 0.0
    for rows in members(skin.labels):
        if surface := surfaces[skin.labels[rows[0]]]:
            corners = skin.points[skin.triangles[rows]]
            middles = (corners + np.roll(corners, 1, axis=1)) / 2
            facings = dot(surface.normals(middles), skin.shapes.normals[rows, None])
            total += skin.shapes.areas[rows] @ (surface.distances(middles) * facings).mean(axis=1)
    return total


def _solids(
    faces: list[Face], points: Indices, coarse: Surface, skin: Surface, bodies: Indices
) -> list[Solid]:
    """`bodies` are by facet of the skin. A body's widest shell is its outer one."""
    shells = components(np.c_[coarse.starts, coarse.ends], len(coarse.points))
    nearest = search_tree(skin.points[skin.starts]).query(coarse.points)[1] // 3
    solids: dict[int, Solid] = {}
    spans = [np.ptp(coarse.points[rows], axis=0).sum() for rows in members(shells)]
    for shell in np.argsort(spans)[::-1]:
        body = int(np.bincount(bodies[nearest[shells == shell]]).argmax())
        own = np.flatnonzero(shells[points] == shell)
        solids.setdefault(body, []).append([faces[each] for each in own])
    return list(solids.values())
