"""What was understood of a job, in words: its file's groups, and its places with their loads."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import factorial

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.regions import GroupRegion, covering_nodes, is_point, nodes_in
from hpcshape.job.values import mean_of
from hpcshape.physics.loading import Loading
from hpcshape.physics.mean_load import mean_load_sets
from hpcshape.physics.problem import Problem
from hpcshape.physics.resultants import resultants
from hpcshape.report.figures import percent

_MAX_LISTED = 1000
_MEASURES = {2: "length", 3: "area", 4: "volume"}
"""By a simplex's number of corners."""


@dataclass(frozen=True)
class Group:
    names: list[str]
    """Any of them serves as its tag."""
    simplices: Indices


def distinct_groups(arrays: Mapping[str, Floats]) -> list[Group]:
    """From `Files.groups`. A group that has a name and a number comes once. Cells come first."""
    groups: dict[tuple[int, bytes], Group] = {}
    for key in sorted(arrays, key=_order):
        simplices = arrays[key].astype(int)
        same = simplices.shape[1], simplices.tobytes()
        groups.setdefault(same, Group([], simplices)).names.append(key.partition(":")[2])
    return list(groups.values())


def _order(key: str) -> tuple[int, bool, int, str]:
    corners, _, name = key.partition(":")
    return -int(corners), not name.isdecimal(), len(name) * name.isdecimal(), name


def printable(text: str) -> str:
    """A file's names may hold characters that would steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def group_lines(mesh: Mesh, groups: list[Group]) -> list[str]:
    lines = [f"The domain has {_members(mesh, mesh.cells)}, {_reach(mesh, mesh.points)}."]
    if not groups:
        return lines
    rows = [
        (
            " or ".join(
                name if name.isdecimal() else f'"{printable(name)}"' for name in each.names
            ),
            _members(mesh, each.simplices),
            _reach(mesh, mesh.points[np.unique(each.simplices)]),
        )
        for each in groups[:_MAX_LISTED]
    ]
    tags, sizes = (min(max(len(row[column]) for row in rows), 36) for column in (0, 1))
    lines.append("Its groups, by tag:")
    lines += [f"  {tag:{tags}}  {size:{sizes}}  {reach}" for tag, size, reach in rows]
    return lines + [f"  and {len(groups) - _MAX_LISTED:,} more"] * (len(groups) > _MAX_LISTED)


def place_lines(problem: Problem) -> list[str]:
    return [
        *_support_lines(problem),
        *_load_lines(problem),
        *inertia_lines(problem),
        *_frozen_lines(problem),
        *_limit_lines(problem),
    ]


def _support_lines(problem: Problem) -> Iterator[str]:
    mesh = problem.mesh
    for index, region in enumerate(problem.regions("support")):
        held = nodes_in(region, problem.base)
        size = _count(held.sum(), "node")
        facets = mesh.boundary_facets[held[mesh.boundary_facets].all(axis=1)]
        if facets.size and (facets := facets[region.holds(problem.base, facets)]).size:
            size += f" on {_members(mesh, facets)}"
        reach = _reach(mesh, mesh.points[held])
        yield f"support.{index} {support_words(problem, index)} at {size}, {reach}."
        if moves := (support := problem.job.support[index]).displacement:
            case = "every case" if support.case is None else f'the case "{printable(support.case)}"'
            yield f"  It moves by {_vector(np.array([*map(mean_of, moves)]))} in {case}."


def support_words(problem: Problem, index: int) -> str:
    """What it does."""
    support, mount = problem.job.support[index], problem.mounts[index]
    centre = _place(problem.mesh, mount.centre)
    if support.stiffness:
        return f"is a spring of stiffness {_vector(np.array([*map(mean_of, support.stiffness)]))}"
    if support.along:
        return f"is a link that holds {centre} along {_vector(mount.directions[0])}"
    if support.kind == "pin":
        axis = mount.free[0, 3:].round(6) + 0.0 if len(mount.free) == 1 else np.zeros(0)
        return f"is a pin that turns about {f'{_vector(axis)} through ' * bool(axis.size)}{centre}"
    if mount.kind == "roller":
        return "is a roller that holds the normal"
    return f"fixes {''.join('xyz'[axis] for axis in mount.axes)}"


def inertia_lines(problem: Problem) -> Iterator[str]:
    job, mesh = problem.job, problem.mesh
    for index, (mass, patch) in enumerate(
        zip(job.mass, problem.mass_patches_on(problem.base), strict=True)
    ):
        centre = _place(mesh, np.array(mass.at or patch.weights @ patch.points))
        reach = _reach(mesh, patch.points if patch.bounds is None else patch.bounds)
        how = "makes rigid" if mass.rigid else "hangs on"
        yield f"mass.{index} of {mean_of(mass.mass):g} at {centre} {how} the place {reach}."
    for index, each in enumerate(job.acceleration):
        assert job.units
        g, direction = mean_of(each.g), each.central_direction.round(9) + 0.0
        line = f"acceleration.{index}{_in_case(each.case)} is {g:g} g along {_vector(direction)}"
        force = g * job.units.weight * sum(mean_of(mass.mass) for mass in job.mass)
        yield line + f", which puts {force:.5g} {job.units.force} on the masses" * bool(force) + "."
    for index, heat in enumerate(job.temperature):
        change = mean_of(heat.change)
        yield (
            f"temperature.{index}{_in_case(heat.case)} changes by {change:g}, a free strain of "
            f"{change * mean_of(job.material.expansion or 0.0):.4g}."
        )
    if job.analysis.inertia_relief:
        yield "The part is free, and its inertia balances the loads."


def _in_case(case: str) -> str:
    return f' in the case "{printable(case)}"' if case else ""


def _load_lines(problem: Problem) -> Iterator[str]:
    mesh, loading = problem.mesh, Loading(problem, problem.base)
    totals = resultants(problem, loading, mean_load_sets(problem, loading)[None])
    for index, (region, total) in enumerate(zip(problem.regions("load"), totals, strict=True)):
        patch, case = problem.patches[index], problem.job.load[index].case
        corners = mesh.dimension
        if isinstance(region, GroupRegion):
            corners = min(corners, region.simplices.shape[1])
        if is_point(region):
            size = f"at {_count(len(patch.weights), 'point')}"
        else:
            size = f"on {'an' if corners == 3 else 'a'} {_MEASURES[corners]} of {patch.size:.5g}"
        reach = _reach(mesh, patch.points if patch.bounds is None else patch.bounds)
        yield f"load.{index}{_in_case(case)} acts {size}, {reach}."
        yield (
            f"  Mean force {_vector(total.forces[0])}; "
            f"moment {_vector(total.moments[0])} about its centre {_place(mesh, total.centre)}, "
            f"and {_vector(total.moments_about_origin[0])} about the origin."
        )


def _frozen_lines(problem: Problem) -> Iterator[str]:
    mesh = problem.mesh
    for name in ("solid", "void"):
        for key, regions in problem.frozen(name).items():
            nodes = covering_nodes(regions, mesh)
            is_frozen = nodes[mesh.cells].all(axis=1)
            size = f"{_count(nodes.sum(), 'node')} and no whole cell"
            if is_frozen.any():
                share = mesh.shares @ is_frozen
                size = f"{_members(mesh, mesh.cells[is_frozen])} ({share:.1%} of the domain)"
            yield f"{key} freezes {size}, {_reach(mesh, mesh.points[nodes])}."


def _limit_lines(problem: Problem) -> Iterator[str]:
    mesh = problem.mesh
    for index, (limit, region) in enumerate(
        zip(problem.job.limit, problem.limit_regions, strict=True)
    ):
        place = f" {_reach(mesh, mesh.points[covering_nodes([region], mesh)])}" if region else ""
        odds = "" if problem.is_certain else f", in {percent(limit.probability)} of the samples"
        along = f" along {_vector(np.array(limit.direction))}" if limit.direction else ""
        name = {"buckling": "buckling factor"}.get(limit.quantity, limit.quantity)
        bound = f"{'over' if limit.is_least else 'under'} {limit.allowed:g}"
        bound += " Hz" * bool(limit.frequency)
        yield f"limit.{index} keeps the {name}{along}{place} {bound}{odds}."


def _members(mesh: Mesh, simplices: Indices) -> str:
    corners = simplices.shape[1]
    if corners == 1:
        return _count(len(simplices), "node")
    spans = mesh.points[simplices[:, 1:]] - mesh.points[simplices[:, :1]]
    sizes = np.sqrt(np.abs(np.linalg.det(spans @ spans.transpose(0, 2, 1)))) / factorial(
        corners - 1
    )
    kind = "cell" if corners > mesh.dimension else "edge" if corners == 2 else "facet"
    return f"{_count(len(simplices), kind)} of {_MEASURES[corners]} {sizes.sum():.5g}"


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * int(count != 1)}"


def _reach(mesh: Mesh, points: Floats) -> str:
    low, high = _place(mesh, points.min(axis=0)), _place(mesh, points.max(axis=0))
    return f"at {low}" if low == high else f"from {low} to {high}"


def _place(mesh: Mesh, point: Floats) -> str:
    return _vector(np.where(np.abs(point) > mesh.tolerance, point, 0.0))


def _vector(values: Floats) -> str:
    listed = ", ".join(f"{value:.6g}" for value in values)
    return listed if len(values) == 1 else f"[{listed}]"
