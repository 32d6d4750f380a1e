"""Finds a motion that the supports leave free, and says how to stop it."""

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.geometry.contact import Seam, bodies_of, gap_around, nodes_of, place_of, seams_of
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.restraints import Restraints
from hpcshape.geometry.rigid import rigid_motions, twists
from hpcshape.geometry.surface import components

_SUPPORT_IT = "add a support, widen one, or fix more directions"
_LINKS_AT_ONCE = 60
"""A mechanism of more bodies than this is not looked for."""


def free_motion(mesh: Mesh, held: Restraints, is_one_body: bool = False) -> str | None:
    """In words, a motion that some of the mesh can make although it is `held`, and the fix."""
    if is_one_body:
        motion = _motion_of(mesh.points, held)
        return motion and f"the structure can {motion}; {_SUPPORT_IT}"
    bodies = bodies_of(mesh)
    seams = seams_of(mesh, bodies)
    parts = _joined(bodies, seams)
    for part, nodes in enumerate(_node_lists(mesh, parts)):
        if motion := _motion_of(mesh.points[nodes], _of(held, nodes)):
            if not parts.any():
                return free_motion(mesh, held, is_one_body=True)
            return _of_separate_part(mesh, parts == part, motion)
    links = _joined(bodies, [seam for seam in seams if not seam.is_hinge])
    if links.max() > parts.max() and (hinge := _free_hinge(mesh, links, held)):
        return (
            f"two bodies touch only {hinge.place}, and can turn about it as a hinge; "
            "make them overlap or share a face, or support each of them"
        )
    return None


def _joined(bodies: Indices, seams: list[Seam]) -> Indices:
    pairs = np.array([seam.bodies for seam in seams], dtype=int).reshape(-1, 2)
    return components(pairs, bodies.max() + 1)[bodies]


def _of(held: Restraints, nodes: Indices) -> Restraints:
    return held[np.isin(held.nodes, nodes)]


def _node_lists(mesh: Mesh, labels: Indices) -> list[Indices]:
    nodes = nodes_of(mesh, labels)
    return np.split(nodes.indices, nodes.indptr[1:-1])


def _motion_of(points: Floats, held: Restraints) -> str | None:
    """`points` are those of the body."""
    dimension, bounds = points.shape[1], np.array([points.min(axis=0), points.max(axis=0)])
    if loose := ["xyz"[axis] for axis in np.flatnonzero(~(np.abs(held.directions) > 1e-7).any(0))]:
        return f"slide along {' and '.join(loose)}"
    if (slides := _free(held.directions)).size:
        return f"slide along {_direction(slides[0])}"
    centre, size = bounds.mean(axis=0), np.ptp(bounds, axis=0).max()
    motions = (twists(held.points / size, centre / size) * held.directions).sum(axis=2)
    if not (turns := _free(motions.T)).size:
        return None
    shift, turn = turns[0, :dimension] * size, turns[0, dimension:]
    # The axis is where the motion has no part across it.
    point = centre + twists(shift[None], 0 * shift)[dimension:, 0].T @ turn / (turn @ turn)
    point = place_of(np.where(np.abs(point) > 1e-6 * size, point, 0))
    if dimension == 2:
        return f"rotate about {point}"
    return f"rotate about the axis along {_direction(turn)} through {point}"


def _free(rows: Floats) -> Floats:
    """The unit vectors that no row has a part of."""
    _, strengths, vectors = np.linalg.svd(np.linalg.qr(rows, mode="r"))
    return np.asarray(vectors[(strengths > 1e-7).sum() :])


def _direction(vector: Floats) -> str:
    vector = vector / np.linalg.norm(vector) * np.sign(vector[np.abs(vector).argmax()])
    return place_of(vector.round(3) + 0.0)


def _of_separate_part(mesh: Mesh, is_inside: Mask, motion: str) -> str:
    middle = np.average(mesh.centroids[is_inside], axis=0, weights=mesh.volumes[is_inside])
    finding = f"the separate part around {place_of(middle)} can {motion}"
    gap, place = gap_around(mesh, is_inside)
    if gap <= mesh.tolerance:
        return (
            f"{finding}. It touches or overlaps the rest at {place_of(place)}, but they share no "
            "node; mesh them as one body, with domain.merge_nodes = true, or support each"
        )
    advice = (
        "close the gap, or support each" if gap < mesh.spacing else f"join them, or {_SUPPORT_IT}"
    )
    return f"{finding}. A gap of {gap:.3g} at {place_of(place)} parts it from the rest; {advice}"


def _free_hinge(mesh: Mesh, links: Indices, held: Restraints) -> Seam | None:
    """`links` are the rigid sets of cells, by cell."""
    nodes, hinges = _node_lists(mesh, links), seams_of(mesh, links)
    if len(nodes) > _LINKS_AT_ONCE:
        # One that turns even while all its neighbours stand still.
        is_shared = nodes_of(mesh, links).sum(axis=0) > 1
        held += Restraints.of(mesh.points, is_shared[:, None].repeat(mesh.dimension, 1))
        free = {i for i, own in enumerate(nodes) if _motion_of(mesh.points[own], _of(held, own))}
        return next((hinge for hinge in hinges if free.intersection(hinge.bodies)), None)
    # The unknowns are each link's rigid motion. Supports stop them, and hinges tie two together.
    pins = [hinge.ends if hinge.is_hinge else hinge.points for hinge in hinges]
    motions = rigid_motions(np.concatenate([held.points, *pins, mesh.bounds]))
    stops = (motions[:, : len(held.nodes)] * held.directions).sum(axis=2).T
    ends = len(held.nodes) + np.cumsum([0, *map(len, pins)])
    picks = np.eye(len(nodes))
    rows = [
        np.kron(pick, np.linalg.qr(stops[is_own], mode="r"))
        for pick, own in zip(picks, nodes, strict=True)
        if (is_own := np.isin(held.nodes, own)).any()
    ]
    for hinge, first, last in zip(hinges, ends, ends[1:], strict=False):
        one, other = picks[list(hinge.bodies)]
        rows.append(np.kron(one - other, motions[:, first:last].reshape(len(motions), -1).T))
    _, strengths, modes = np.linalg.svd(np.concatenate(rows))
    if len(strengths) == len(modes) and strengths[-1] > 1e-7:
        return None
    mode = modes[-1].reshape(len(nodes), -1)
    return max(hinges, key=lambda hinge: np.ptp(mode[list(hinge.bodies)], axis=0).max())
