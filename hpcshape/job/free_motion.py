"""Finds a motion that the supports leave free, and says how to stop it."""

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.geometry.contact import Seam, bodies_of, gap_around, nodes_of, place_of, seams_of
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.rigid import rigid_motions
from hpcshape.geometry.surface import components

_SUPPORT_IT = "add a support, widen one, or fix more directions"
_LINKS_AT_ONCE = 60
"""A mechanism of more bodies than this is not looked for."""


def free_motion(mesh: Mesh, fixed: Mask, is_one_body: bool = False) -> str | None:
    """In words, a motion that some of the mesh can make although `fixed` is held, and the fix."""
    if is_one_body:
        motion = _motion_of(mesh.points, fixed)
        return motion and f"the structure can {motion}; {_SUPPORT_IT}"
    bodies = bodies_of(mesh)
    seams = seams_of(mesh, bodies)
    parts = _joined(bodies, seams)
    for part, nodes in enumerate(_node_lists(mesh, parts)):
        if motion := _motion_of(mesh.points[nodes], fixed[nodes]):
            if not parts.any():
                return free_motion(mesh, fixed, is_one_body=True)
            return _of_separate_part(mesh, parts == part, motion)
    links = _joined(bodies, [seam for seam in seams if not seam.is_hinge])
    if links.max() > parts.max() and (hinge := _free_hinge(mesh, links, fixed)):
        return (
            f"two bodies touch only {hinge.place}, and can turn about it as a hinge; "
            "make them overlap or share a face, or support each of them"
        )
    return None


def _joined(bodies: Indices, seams: list[Seam]) -> Indices:
    pairs = np.array([seam.bodies for seam in seams], dtype=int).reshape(-1, 2)
    return components(pairs, bodies.max() + 1)[bodies]


def _node_lists(mesh: Mesh, labels: Indices) -> list[Indices]:
    nodes = nodes_of(mesh, labels)
    return np.split(nodes.indices, nodes.indptr[1:-1])


def _motion_of(points: Floats, held: Mask) -> str | None:
    if loose := ["xyz"[axis] for axis in np.flatnonzero(~held.any(axis=0))]:
        return f"slide along {' and '.join(loose)}"
    nodes = held.any(axis=1)
    # The first two points keep the lengths those of the body.
    motions = rigid_motions(np.r_[[points.min(axis=0), points.max(axis=0)], points[nodes]])[:, 2:][
        :, held[nodes]
    ]
    return "rotate" if np.linalg.matrix_rank(motions, tol=1e-7) < len(motions) else None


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


def _free_hinge(mesh: Mesh, links: Indices, fixed: Mask) -> Seam | None:
    """`links` are the rigid sets of cells, by cell."""
    nodes, hinges = _node_lists(mesh, links), seams_of(mesh, links)
    if len(nodes) > _LINKS_AT_ONCE:
        # One that turns even while all its neighbours stand still.
        is_held = fixed | (nodes_of(mesh, links).sum(axis=0) > 1)[:, None]
        free = {i for i, own in enumerate(nodes) if _motion_of(mesh.points[own], is_held[own])}
        return next((hinge for hinge in hinges if free.intersection(hinge.bodies)), None)
    # The unknowns are each link's rigid motion. Supports stop them, and hinges tie two together.
    pins = [hinge.ends if hinge.is_hinge else hinge.points for hinge in hinges]
    motions = rigid_motions(np.concatenate([mesh.points, *pins]))
    ends = len(mesh.points) + np.cumsum([0, *map(len, pins)])
    picks = np.eye(len(nodes))
    rows = [
        np.kron(pick, np.linalg.qr(motions[:, own][:, fixed[own]].T, mode="r"))
        for pick, own in zip(picks, nodes, strict=True)
        if fixed[own].any()
    ]
    for hinge, first, last in zip(hinges, ends, ends[1:], strict=False):
        one, other = picks[list(hinge.bodies)]
        rows.append(np.kron(one - other, motions[:, first:last].reshape(len(motions), -1).T))
    _, strengths, modes = np.linalg.svd(np.concatenate(rows))
    if len(strengths) == len(modes) and strengths[-1] > 1e-7:
        return None
    mode = modes[-1].reshape(len(nodes), -1)
    return max(hinges, key=lambda hinge: np.ptp(mode[list(hinge.bodies)], axis=0).max())
