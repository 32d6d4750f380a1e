"""From a part's tetrahedra to solids of exact faces and smooth patches.

Nothing is sewn or intersected: the skin's own topology says which faces share an edge.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.cad import layout
from hpcshape.cad.brep import Exact, Face, FoldError, Model, Solid, UnfitError
from hpcshape.cad.closed_skin import closed_skin
from hpcshape.cad.fitting import Goal, fitted
from hpcshape.cad.healing import finer_at, merged_at, released, rounded_at
from hpcshape.cad.pinholes import handles, without_pinholes
from hpcshape.cad.recognition import Boundary, faces_of, members, one_label_a_plane
from hpcshape.cad.shells import Patches, exact_faces, widest_gap
from hpcshape.cad.subdivision import SMOOTH, Net
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.outlines import Outline
from hpcshape.geometry.surface import Surface, components, dot

_TRIES = (2.5, 40.0, 0.6), (2.0, 36.0, 0.6), (2.0, 36.0, 1.0), (1.5, 30.0, 1.0), (1.0, 22.0, 1.0)
"""The layout's size in cells, its lean in degrees, and the reach of `without_pinholes`. The first
has the fewest faces, and changes the part least."""
_HEALINGS, _MOST_MERGERS, _MOST_RELEASES = 3, 5, 10

Outcome = Model | UnfitError


def solid_models(
    part: Mesh, domain: Boundary, outlines: Sequence[Outline], volume: float
) -> Iterator[Outcome]:
    """Tries, each a model of that volume or the reason why it gave none.

    They grow finer, and within each the folds are healed while they grow no more. The finer ones
    are repeated without the slivers of faces beside their folds. Then the first is repeated, with
    one exact face less beside each fold: where the free surface runs out of a face at a tangent,
    no patch has room between the two.
    """
    whole, size = closed_skin(part), domain.mesh.spacing
    labels, surfaces = faces_of(whole.points, whole.triangles, domain, outlines)
    labels = one_label_a_plane(surfaces, size)[labels]

    def tidy_skin(reach: float) -> Surface:
        skin = without_pinholes(replace(whole, labels=labels), domain.mesh, reach)
        return layout.on_faces(layout.tidied(skin, size), surfaces)

    def goal_of(skin: Surface) -> Goal:
        return Goal(skin, surfaces, volume - _volume(skin) + _excess(skin, surfaces), size)

    def model_of(coarse: Surface, goal: Goal) -> Outcome:
        try:
            faces, points, deviation = _faces(coarse, goal)
        except UnfitError as error:
            return error
        solids = _solids(faces, points, coarse, whole)
        return Model(solids, widest_gap(faces), deviation, handles(whole) - handles(goal.skin))

    def healed(skin: Surface, cells: float, lean: float, rounds: int) -> Outcome:
        goal, folded = goal_of(skin), np.inf
        coarse = layout.coarsened(skin, surfaces, size, cells, np.radians(lean))
        outcomes = [model_of(coarse, goal)]
        while isinstance(last := outcomes[-1], FoldError):
            if len(outcomes) > rounds or len(last.places) > folded:
                return outcomes[0]
            goal, folded = goal_of(rounded_at(goal, last.places, size)), len(last.places)
            coarse = finer_at(coarse, goal, last.places, size)
            outcomes.append(model_of(coarse, goal))
        return last

    def with_fewer_borders(skin: Surface, cells: float, lean: float) -> Iterator[Outcome]:
        yield (last := healed(skin, cells, lean, 1))
        for _ in range(_MOST_MERGERS):
            if not isinstance(last, FoldError):
                return
            if (merged := merged_at(skin, surfaces, last.places, size)) is skin:
                return
            skin = rounded_at(goal_of(merged), last.places, size)
            yield (last := healed(skin, cells, lean, 0))

    cells, lean, reach = _TRIES[0]
    skin = tidy_skin(reach)
    yield (outcome := healed(skin, cells, lean, _HEALINGS))
    for finer, steeper, reach in _TRIES[1:]:
        yield from with_fewer_borders(tidy_skin(reach), finer, steeper)
    places: list[Floats] = []
    while isinstance(outcome, FoldError) and len(places) < _MOST_RELEASES:
        if (freer := released(skin, surfaces, outcome.places[0], size)) is None:
            return
        places.append(outcome.places[0])
        outcome = healed(skin := freer, cells, lean, 1)
        yield replace(outcome, released=tuple(places)) if isinstance(outcome, Model) else outcome


def _volume(skin: Surface) -> float:
    corners = skin.points[skin.triangles] - skin.points.mean(axis=0)
    return float(np.linalg.det(corners).sum() / 6)


def _faces(coarse: Surface, goal: Goal) -> tuple[list[Face], Indices, float]:
    """All of them; for each a point of the layout that it has; and the patches' deviation."""
    is_free = layout.are_free(coarse, goal.surfaces)
    patches, points = Patches([], np.zeros(0, dtype=int), {}, {}), coarse.points.copy()
    deviation = 0.0
    if is_free.any():
        net = _net(coarse, layout.polygons(coarse, is_free))
        bicubics, bezier = fitted(net.split(), net.halving() @ points, goal)
        deviation = goal.farthest(bezier[bicubics.grids])
        patches, points[net.starts] = Patches.of(net, bicubics, bezier), bezier[net.starts]
    exact = list(exact_faces(coarse, goal.surfaces, patches, points))
    faces = [face for face, _ in exact] + patches.faces
    return faces, np.array([*(point for _, point in exact), *patches.points]), deviation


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


def _solids(faces: list[Face], points: Indices, coarse: Surface, skin: Surface) -> list[Solid]:
    """The skin is labelled by body. A body's widest shell is its outer one."""
    shells = components(np.c_[coarse.starts, coarse.ends], len(coarse.points))
    nearest = search_tree(skin.points[skin.starts]).query(coarse.points)[1] // 3
    solids: dict[int, Solid] = {}
    spans = [np.ptp(coarse.points[rows], axis=0).sum() for rows in members(shells)]
    for shell in np.argsort(spans)[::-1]:
        body = int(np.bincount(skin.labels[nearest[shells == shell]]).argmax())
        own = np.flatnonzero(shells[points] == shell)
        solids.setdefault(body, []).append([faces[each] for each in own])
    return list(solids.values())
