"""Checks where a job's supports, loads and frozen regions lie on its mesh."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats, Mask
from hpcshape.errors import InputError
from hpcshape.geometry.contact import place_of
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.patches import Patch, load_patch
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.regions import (
    BoxRegion,
    GroupRegion,
    Region,
    RoundRegion,
    covering_nodes,
    is_point,
    nodes_in,
)
from hpcshape.geometry.restraints import Restraints
from hpcshape.job.domain import Domain
from hpcshape.job.files import Files
from hpcshape.job.free_motion import free_motion
from hpcshape.job.messages import Mistake
from hpcshape.job.mounts import mount_of
from hpcshape.job.places import Place, Solid
from hpcshape.job.supports import Support
from hpcshape.job.tags import regions_around, tagged_region
from hpcshape.job.thickness import thickness_mistakes


@dataclass(frozen=True)
class Layout:
    """As much of a job as is valid, by dotted key. A support that is not is None."""

    places: dict[str, Place]
    supports: dict[str, Support | None]
    pressures: set[str]
    volume: float | None
    min_thickness: float | None
    rigid: frozenset[str] = frozenset()
    """The masses that stiffen their surface."""


def region_of(key: str, place: Place, domain: Domain, mesh: Mesh, files: Files) -> Region:
    """Groups of different dimension may share a tag. The key says which kind is wanted."""
    if place.box:
        return BoxRegion.between(place.box)
    if place.cylinder:
        return RoundRegion.on(mesh, place.cylinder.ends, place.cylinder.radius)
    if ball := place.circle or place.sphere:
        return RoundRegion.on(mesh, [ball.center], ball.radius)
    return tagged_region(key.partition(".")[0], place.tag or "", domain, mesh, files)


def regions_of(key: str, place: Place, domain: Domain, mesh: Mesh, files: Files) -> list[Region]:
    """Material around several faces is several regions. Any other place is one."""
    if isinstance(place, Solid) and place.around:
        return regions_around(place.around, domain, mesh, files)
    return [region_of(key, place, domain, mesh, files)]


def placement_mistakes(
    layout: Layout, domain: Domain, mesh: Mesh, files: Files
) -> Iterator[Mistake]:
    base, regions = Refined.replay(mesh), dict[str, Region]()
    fixed, held = np.zeros(mesh.points.shape, dtype=bool), dict[str, tuple[Mask, bool]]()
    restraints = Restraints.of(mesh.points[:0], fixed[:0])
    for key, place in layout.places.items():
        try:
            _check_box(place, mesh)
            _check_round(place, mesh.dimension)
            region, *others = regions_of(key, place, domain, mesh, files)
            regions |= {f"{key}.around.{i}": each for i, each in enumerate(others, 1)}
            if key.startswith(("load", "mass")):
                _check_load(region, base, fixed, key in layout.pressures)
                if key in layout.rigid:
                    _check_apart(key, nodes_in(region, base), True, held, mesh)
            elif key.startswith("support"):
                nodes = _support_nodes(region, base)
                if support := layout.supports[key]:
                    mount = mount_of(support, region, base)
                    fixed[:, mount.axes] |= nodes[:, None] & (mount.kind == "fixed")
                    restraints += mount.restraints(np.flatnonzero(nodes), mesh.points[nodes])
                    is_sole = mount.kind == "tie" or bool(support.displacement)
                    _check_apart(key, nodes, is_sole, held, mesh, mount.axes)
            elif not covering_nodes([region], mesh).any():
                raise InputError("touches nothing: it lies outside the domain; move it inside")
            regions[key] = region
        except InputError as error:
            yield Mistake(f"{key}.{place.place_key}", str(error))
    are_usable = [support and key in regions for key, support in layout.supports.items()]
    if (
        are_usable
        and all(are_usable)
        and (motion := free_motion(mesh, restraints, bool(domain.size)))
    ):
        yield Mistake("support", f"the supports leave a rigid motion free: {motion}")
    yield from _frozen_mistakes(regions, base, layout.volume)
    if layout.min_thickness:
        yield from thickness_mistakes(layout.min_thickness, layout.volume, base, regions)


def _check_apart(
    key: str,
    nodes: Mask,
    is_sole: bool,
    earlier: dict[str, tuple[Mask, bool]],
    mesh: Mesh,
    axes: Sequence[int] = (),
) -> None:
    """A pin, a rigid mass and a moved support need their values for themselves."""
    values = np.outer(nodes, np.isin(np.arange(mesh.dimension), axes) | (not axes))
    for other, (theirs, is_other_sole) in earlier.items():
        if (is_sole or is_other_sole) and (shared := (values & theirs).any(axis=1)).any():
            place = place_of(mesh.points[shared.argmax()])
            raise InputError(f"shares the node at {place} with {other}; move them apart")
    earlier[key] = values, is_sole


def _check_box(place: Place, mesh: Mesh) -> None:
    if not place.box:
        return
    if any(len(corner) != mesh.dimension for corner in place.box):
        raise InputError(f"each of the two corners needs {mesh.dimension} numbers")
    box, (start, end) = BoxRegion.between(place.box), mesh.bounds
    if (box.low > end + mesh.tolerance).any() or (box.high < start - mesh.tolerance).any():
        raise InputError(
            f"touches nothing: the domain reaches from {start.tolist()} to {end.tolist()}; "
            "move the box onto it"
        )


def _check_round(place: Place, dimension: int) -> None:
    if dimension == 2 and (place.cylinder or place.sphere):
        raise InputError("the domain is plane; use circle = { center = [x, y], radius = r }")
    if dimension == 3 and place.circle:
        raise InputError("the domain is not plane; use a cylinder or a sphere")
    if place.cylinder and any(len(end) != 3 for end in place.cylinder.ends):
        raise InputError("each of the two ends needs 3 numbers")
    if (ball := place.circle or place.sphere) and len(ball.center) != dimension:
        raise InputError(f"center needs {dimension} numbers")


def _nearest_node(region: RoundRegion, points: Floats) -> str:
    gaps = region.beyond(points)
    place = ", ".join(f"{value:.6g}" for value in points[gaps.argmin()])
    return f"the nearest is at [{place}], {gaps.min():.3g} outside it, so move it or enlarge it"


def _support_nodes(region: Region, base: Refined) -> Mask:
    nodes, points = nodes_in(region, base), base.mesh.points
    if isinstance(region, BoxRegion) and not nodes.any():
        nearest = points[np.linalg.norm(points - (region.low + region.high) / 2, axis=1).argmin()]
        place = ", ".join(f"{value:.8g}" for value in nearest)
        raise InputError(
            f"touches no node of the mesh; the nearest is at [{place}], so widen the box"
        )
    if isinstance(region, RoundRegion) and not nodes.any():
        raise InputError(f"touches no node of the mesh; {_nearest_node(region, points)}")
    return nodes


def _check_load(region: Region, base: Refined, fixed: Mask, is_pressure: bool) -> None:
    patch = load_patch(base, region)
    if isinstance(region, GroupRegion):
        _check_loaded_group(region, patch, base.mesh, is_pressure)
    if is_point(region) and is_pressure:
        raise InputError("a pressure needs an area, and this is a point; widen it, or give a force")
    if patch is None and is_point(region):
        raise InputError("touches nothing: the point lies outside the domain; move it inside")
    if patch is None and isinstance(region, RoundRegion):
        points = base.mesh.points[np.unique(base.mesh.boundary_facets)]
        if region.beyond(points).min() > 0:
            raise InputError(f"touches no node of the boundary; {_nearest_node(region, points)}")
    if patch is None:
        raise InputError(
            "touches no part of the boundary; move it onto the boundary, or make it a point"
        )
    if fixed[patch.nodes].all():
        raise InputError("lies wholly on a support, so it loads nothing; move it off the support")


def _check_loaded_group(
    group: GroupRegion, patch: Patch | None, mesh: Mesh, is_pressure: bool
) -> None:
    count, corners = group.simplices.shape
    if is_pressure and corners < mesh.dimension and count * corners > 1:
        raise InputError(
            "a pressure needs an area, and not all of this group lies in facets of the boundary; "
            "name a face, or give a force"
        )
    if not 1 < corners <= mesh.dimension:
        return
    # The rule has as many points in a simplex as that has corners.
    missing = len(np.unique(np.sort(group.simplices), axis=0))
    missing -= len(patch.cells) // corners if patch else 0
    if missing or not patch:
        raise InputError(
            f"{missing} of the group's {count} members are no sides of the mesh's cells, so they "
            "cannot take a load; mesh the group together with the body"
        )
    if is_pressure and not (has_outside := patch.area_normals.any(axis=1)).all():
        place = ", ".join(f"{value:.6g}" for value in patch.points[has_outside.argmin()])
        raise InputError(
            f"the group lies inside the body at [{place}], where a pressure has no side to push "
            "from; give a force, or name only the boundary"
        )


def _frozen_mistakes(
    regions: dict[str, Region], base: Refined, volume: float | None
) -> Iterator[Mistake]:
    mesh = base.mesh
    solids, voids = (
        {k: r for k, r in regions.items() if k.startswith(n)} for n in ("solid", "void")
    )
    for void_key, void in voids.items():
        nodes = covering_nodes([void], mesh)
        for key, other in regions.items():
            if (
                key in solids
                and (void.holds(base, mesh.cells) & other.holds(base, mesh.cells)).any()
            ):
                yield Mistake(void_key, f"overlaps {key}; a place cannot be both, so move one")
            patch = load_patch(base, other) if key.startswith(("load", "mass")) else None
            if patch and nodes[mesh.cells[patch.cells]].all(axis=1).any():
                yield Mistake(void_key, f"covers {key}, which needs material under it; move one")
    supported = [
        nodes_in(region, base) for key, region in regions.items() if key.startswith("supp")
    ]
    if (
        voids
        and supported
        and covering_nodes(voids.values(), mesh)[np.any(supported, axis=0)].all()
    ):
        yield Mistake("void", "covers all the supports, so nothing can hold the material; move it")
    least, empty = (
        mesh.shares @ covering_nodes(each.values(), mesh)[mesh.cells].all(axis=1)
        for each in (solids, voids)
    )
    if volume and not least + 1e-9 < volume < 1 - empty - 1e-9:
        yield Mistake(
            "design.volume",
            f"the frozen regions leave room for a volume between {least:.4g} and {1 - empty:.4g} "
            "only; change the volume or the regions",
        )
