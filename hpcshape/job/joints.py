"""Says how the bodies of a domain are joined, and refuses meshes that only seem to be."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hpcshape.errors import Caution, InputError
from hpcshape.geometry.contact import Contact, Seam, bodies_of, contacts_of, place_of, seams_of
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.surface import components

_FEW_NODES = 8
"""With fewer, two bodies count as separate pieces of the finished part."""
_MOST_NOTES = 8


def joint_notes(mesh: Mesh, path: Path, should_match: bool) -> list[str]:
    """`should_match` says that bodies which share a node are meant to be joined all over."""
    bodies = bodies_of(mesh)
    seams, count = seams_of(mesh, bodies), bodies.max() + 1
    curved = [seam.bodies for seam in seams if should_match and not seam.is_hinge]
    contacts = contacts_of(mesh, bodies, curved)
    measure = "an area" if mesh.dimension == 3 else "a length"
    for seam in seams if should_match else ():
        contact = contacts.get(seam.bodies)
        if contact and contact.loose and len(seam.points) < _FEW_NODES:
            raise InputError(
                f"{path} has two bodies whose meshes do not match: they touch over {measure} of "
                f"about {contact.loose + contact.tied:.3g}, as at {place_of(contact.place)}, but "
                f"are joined only {seam.place}. Merge the bodies, and mesh them as one; or if they "
                "are meant to be apart, set domain.merge_nodes = false"
            )
    notes = list(_findings(path.name, seams, contacts, measure))
    if more := len(notes[_MOST_NOTES:]):
        notes[_MOST_NOTES:] = [f"{path.name} has {more:,} more such joints."]
    pairs = np.array([seam.bodies for seam in seams], dtype=int).reshape(-1, 2)
    if (parts := components(pairs, count).max() + 1) > 1:
        notes.insert(
            0, f"{path.name} has {parts:,} separate parts, so each needs its own supports."
        )
    return notes


def _findings(
    name: str, seams: list[Seam], contacts: dict[tuple[int, int], Contact], measure: str
) -> Iterator[str]:
    """The worst come first."""
    places = {seam.bodies: seam.place for seam in seams}
    for pair, contact in contacts.items():
        if contact.loose:
            joined = (
                f"joined only {places[pair]}, and act" if pair in places else "not joined, but act"
            )
            yield Caution(
                f"{name} has faces that touch over {measure} of about {contact.loose:.3g}, as at "
                f"{place_of(contact.place)}, but whose nodes do not match or are kept apart. They "
                f"are {joined} as a crack; for a whole joint, mesh them as one."
            )
    for seam in seams:
        if seam.is_hinge:
            yield Caution(f"{name} has two bodies that are joined only {seam.place}: a hinge.")
        elif seam.bodies not in contacts:
            yield Caution(
                f"{name} has two bodies that are joined over no face, but only {seam.place}. "
                "Such a joint is too soft, and its stresses mean nothing."
            )
    for seam in seams:
        if (whole := contacts.get(seam.bodies)) and not whole.loose:
            yield f"{name} has two bodies joined {seam.place}, over {measure} of {whole.tied:.3g}."
