"""The points of a part's surface at which stress is limited."""

from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask, all_in_row
from hpcshape.geometry.body import Body, skin
from hpcshape.geometry.curving import inner_corners, sides_of
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.patches import Patch
from hpcshape.physics.problem import Problem
from hpcshape.physics.stress_zone import joint_zone

_ON_OUTLINE = 0.05
"""In cells."""
_JUST_OUTSIDE = 1.02
"""In lengths of the zone. A new point then stays outside as it moves onto the smooth shape."""
_SHORTEST, _BISECTIONS = 0.25, 7
"""The share of an edge under which a cut would leave poor cells; and the steps that find it."""


@dataclass(frozen=True)
class Joints:
    """Masks are by point."""

    in_joint: Mask
    """Within the joint zone, or as near to a singular corner."""
    is_limited: Mask
    """On the surface, and not in a joint."""
    corners: Floats
    """A point for each stretch of the singular corners."""

    @classmethod
    def of(cls, problem: Problem, part: Body, is_attached: Mask) -> "Joints":
        """`is_attached` are the nodes of `mesh.nodes(2)` that are held or loaded."""
        mesh, zone = part.mesh, joint_zone(problem)
        in_joint = _within(mesh.points, mesh.nodes(2)[is_attached], zone * (1 - 1e-6))
        is_singular = _singular_corners(problem, part) & ~in_joint
        reach = max(zone, problem.mesh.spacing)
        in_joint |= _within(mesh.points, mesh.points[is_singular], reach)
        is_limited = np.zeros(len(mesh.points), dtype=bool)
        is_limited[mesh.boundary_facets] = True
        corners, rest = [], mesh.points[is_singular]
        while len(rest):
            corners.append(rest[0])
            rest = rest[np.linalg.norm(rest - rest[0], axis=1) > 10 * reach]
        return cls(in_joint, is_limited & ~in_joint, np.reshape(corners, (-1, mesh.dimension)))


def zone_crossings(problem: Problem, part: Body) -> tuple[Indices, Floats]:
    """The skin's edges that lead well into the joint zone, and the share of each that is outside.

    The stress often rises steeply there, so the limit needs a point just short of the zone.
    """
    mesh, reach = part.mesh, _JUST_OUTSIDE * joint_zone(problem)
    is_attached = problem.held_on(part, 2)
    for patch in problem.patches_on(part) + problem.mass_patches_on(part):
        is_attached |= bears(patch)
    attached, edges = mesh.nodes(2)[is_attached], np.unique(np.sort(sides_of(skin(mesh))), axis=0)
    is_in = _within(mesh.points, attached, reach)[edges]
    edges = np.where(is_in[:, :1], edges[:, ::-1], edges)[is_in.sum(axis=1) == 1]
    (starts, ends), shares = mesh.points[edges.T], np.zeros((len(edges), 1))
    for halving in range(1, _BISECTIONS):
        tried = shares + 0.5**halving
        shares = np.where(
            _within(starts + tried * (ends - starts), attached, reach)[:, None], shares, tried
        )
    is_worth = shares[:, 0] >= _SHORTEST
    return edges[is_worth], shares[is_worth, 0].clip(max=1 - _SHORTEST)


def bears(patch: Patch) -> Mask:
    """The nodes of `mesh.nodes(2)` that take some of its load."""
    return np.asarray(abs(patch.spread(2)).sum(axis=1) > 1e-12 * patch.weights.max(initial=0))


def _within(points: Floats, others: Floats, distance: float) -> Mask:
    if not len(others) or not distance:
        return np.zeros(len(points), dtype=bool)
    return np.asarray(
        search_tree(others).query(points, distance_upper_bound=distance)[0] < distance
    )


def _singular_corners(problem: Problem, part: Body) -> Mask:
    """Sharp inner corners where material may be neither added nor taken away."""
    mesh, design = part.mesh, problem.mesh
    if not problem.job.solid:
        return np.zeros(len(mesh.points), dtype=bool)
    # A fine facet that leads away from a solid must not count as lying on it.
    gaps, sides = np.full(len(mesh.points), _ON_OUTLINE * design.spacing), sides_of(skin(mesh))
    np.minimum.at(gaps, sides, np.linalg.norm(np.diff(mesh.points[sides], axis=1), axis=2) / 4)

    def is_in(name: str) -> Mask:
        is_near = problem.beyond_outlines(name, mesh.points) < gaps
        return np.asarray(is_near | (part.prolongation @ problem.covered_nodes(name) > 0.999))

    return frozen_corners(mesh, part.on_domain_boundary, is_in("solid"), is_in("void"))


def frozen_corners(mesh: Mesh, on_domain: Mask, in_solid: Mask, in_void: Mask) -> Mask:
    """The inner corners against a void or the domain's boundary, at which every facet is a solid's.

    Any other face can be undercut. `on_domain` is by boundary facet, and the others by point.
    """
    facets, is_bound, may_move = skin(mesh), in_void.copy(), np.zeros_like(in_void)
    is_bound[facets[on_domain]] = True
    may_move[facets[~all_in_row(in_solid[facets])]] = True
    return inner_corners(mesh.points, facets) & is_bound & ~may_move


def loose_places(problem: Problem, part: Body, held: Mask) -> list[str]:
    """The keys of the loads and masses that do not lie wholly on the `held` cells."""
    patches = {"load": problem.patches_on(part), "mass": problem.mass_patches_on(part)}
    return [
        f"{name}.{index}"
        for name, each in patches.items()
        for index, patch in enumerate(each)
        if patch.is_empty or not held[patch.cells].all()
    ]
