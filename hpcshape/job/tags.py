"""Finds the group of the domain's file that a tag names, in the kind that suits its use."""

from hpcshape.arrays import Indices
from hpcshape.errors import InputError
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.node_sets import held_by, spanned
from hpcshape.geometry.regions import GroupRegion
from hpcshape.job.domain import Domain
from hpcshape.job.files import Files
from hpcshape.job.messages import did_you_mean


def tagged_region(use: str, tag: str, domain: Domain, mesh: Mesh, files: Files) -> GroupRegion:
    """`use` is the name of the tag's table, such as support or solid."""
    kinds, cell = _kinds_named(tag, domain, files), mesh.dimension + 1
    if use not in ("support", "load"):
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
