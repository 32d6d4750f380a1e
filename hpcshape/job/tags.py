"""Finds the group of the domain's file that a tag names, in the kind that suits its use."""

import numpy as np

from hpcshape.arrays import Indices, any_in_row
from hpcshape.errors import InputError
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.node_sets import held_by, spanned
from hpcshape.geometry.patches import load_patch
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.regions import GroupRegion, Region, RoundRegion
from hpcshape.geometry.surface import components
from hpcshape.job.domain import Domain
from hpcshape.job.files import Files
from hpcshape.job.messages import did_you_mean
from hpcshape.job.mounts import bore_in
from hpcshape.job.places import Around


def tagged_region(
    use: str, tags: str | list[str], domain: Domain, mesh: Mesh, files: Files
) -> GroupRegion:
    """`use` is the name of the tags' table, such as support or solid."""
    if isinstance(tags, str):
        return _region(use, tags, domain, mesh, files)
    groups = [_region(use, tag, domain, mesh, files).simplices for tag in tags]
    if odd := [t for t, x in zip(tags, groups, strict=True) if x.shape[1] != groups[0].shape[1]]:
        raise InputError(
            f"{tags[0]!r} and {odd[0]!r} are of different kinds, such as a face and an edge; "
            "give each a table of its own"
        )
    members = np.concatenate(groups)
    return GroupRegion(members[np.sort(np.unique(np.sort(members), axis=0, return_index=True)[1])])


def regions_around(around: Around, domain: Domain, mesh: Mesh, files: Files) -> list[Region]:
    """A round one for each bore among the faces, and whole cells around the others."""
    base, found = Refined.replay(mesh), list[Region]()
    faces = tagged_region("load", around.tag, domain, mesh, files).simplices
    labels = components(np.c_[faces[:, :1].repeat(faces.shape[1]), faces.ravel()], len(mesh.points))
    for label in np.unique(labels[faces]):
        face = GroupRegion(faces[labels[faces[:, 0]] == label])
        points, patch = mesh.points[np.unique(face.simplices)], load_patch(base, face)
        bore = bore_in(face, base)
        if bore and patch and bore.is_all_of(patch):
            ends = bore.centre[None]
            if mesh.dimension == 3:
                along = (points - bore.centre) @ (axis := np.cross(*bore.across))
                ends = bore.centre + np.outer([along.min(), along.max()], axis)
                beyond = np.outer([-1, 1], axis)
                is_blind = mesh.locate(ends + beyond * mesh.spacing / 10)[2] <= mesh.tolerance
                ends += beyond * around.distance * is_blind[:, None]
            found.append(RoundRegion.on(mesh, ends.tolist(), bore.radius + around.distance))
        else:
            distances = search_tree(np.r_[points, patch.points] if patch else points).query(
                mesh.points, distance_upper_bound=around.distance
            )[0]
            is_near = distances < around.distance - mesh.tolerance
            found.append(GroupRegion(mesh.cells[any_in_row(is_near[mesh.cells])]))
    return found


def _region(use: str, tag: str, domain: Domain, mesh: Mesh, files: Files) -> GroupRegion:
    kinds, cell = _kinds_named(tag, domain, files), mesh.dimension + 1
    if use not in ("support", "load", "mass"):
        return GroupRegion(kinds[max(kinds)])
    corners = max(kinds.keys() - {cell}, default=cell)
    simplices = kinds[corners]
    if use == "support":
        return GroupRegion(held_by(mesh, simplices[:, 0]) if corners == 1 else simplices)
    if corners == cell:
        _note(files, f"{tag!r} is a group of cells, so its load acts where they meet the boundary")
    elif corners == 1 and len(parts := spanned(mesh, simplices[:, 0])) == 1:
        simplices = parts[0]
    elif corners == 1:
        place = ", ".join(f"{value:.6g}" for value in mesh.points[parts[-1][0]].mean(axis=0))
        _note(
            files,
            f"the node set {tag!r} is not one surface or line, as at [{place}], so each of its "
            "nodes takes an equal share of the load; to spread the load evenly, split the set",
        )
    return GroupRegion(simplices)


def _kinds_named(tag: str, domain: Domain, files: Files) -> dict[int, Indices]:
    """The simplices of the groups with this name, by their number of corners."""
    if not domain.mesh:
        raise InputError("a tag names a group of a mesh file, and this domain is a box; use box")
    arrays = files.groups(domain)
    names = {key: key.partition(":")[2] for key in arrays}
    keys = [key for key, name in names.items() if name == tag]
    keys = keys or [key for key, name in names.items() if name.lower() == tag.strip().lower()]
    if not keys:
        known = sorted(
            set(names.values()),
            key=lambda name: (name.isdecimal(), len(name) * name.isdecimal(), name),
        )
        listed = f"its groups are {', '.join(known[:100])}" if known else "it has none, so use box"
        raise InputError(f"{domain.mesh} has no group {tag!r}; {listed}{did_you_mean(tag, known)}")
    if len({key[0] for key in keys}) < len(keys):
        alike = " and ".join(sorted({repr(names[key]) for key in keys}))
        raise InputError(f"{domain.mesh} has the groups {alike}; spell the tag as one of them")
    return {int(key[0]): arrays[key].astype(int) for key in keys}


def _note(files: Files, text: str) -> None:
    if text not in files.notes:
        files.notes.append(text)
