"""The least thickness t, as one constraint w >= t for each facet of the interface.

A facet with centre a and normal m looks for the point b of the part's surface that is nearest to a
probe below a. If the normal n there points the other way, the two bound a wall. Its thickness is
the diameter of the ball that touches both,

    w = 2 (a - b) . (m - n) / |m - n|^2.

At a corner the normals are not opposite, so corners may be sharp.

The constraints are many and local, so they stay out of the null-space step's dense system. As in a
two-metric projection method (Bertsekas, 1982), `tangent` takes from a derivative the part that
would thin a wall at its limit, and `raised` puts the moved shape back onto the limit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask, Operator, all_in_row, any_in_row, unit
from hpcshape.design.footing import footing_slack
from hpcshape.design.frozen import at_floor, within_bounds
from hpcshape.geometry.halo import Overlap
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.nearest import search_tree
from hpcshape.physics.problem import Problem, once_per_problem

_PROBES = 0.75, 0.4
"""In thicknesses. The first finds the far face of any wall under 1.5 t, the second a neck's."""
_OPPOSITE = (0.2, 0.55), (0.85, 0.3)
"""By w / t, the cosine from which two faces are opposite. The second takes in the notches of a Y,
which have 0.5. The first is for the domain's boundary, along which a wedge would grow for ever."""
_ACTIVE = 0.02, 0.15
"""In cells. Between these slacks a constraint fades out of the active set, so as not to chatter."""
TRUST = 0.25
"""In cells, how far the linearised constraints may move a face."""
_RESOLVED = 1.5
"""In cells, the thickness down to which the walls still protect a member."""
_SOFTNESS = 0.4
"""In cells. A facet with this much less room counts e times as much at its nodes."""
_DEEPEST = 1.55
"""In cells, the diagonal of a grid's brick. A longer edge is a flaw of the mesh."""
_SKEW = 1e-4
"""In cells. It moves each probe off the planes of symmetry, where rounding would pick a facet."""


@dataclass(frozen=True)
class Walls:
    """The constraints of one shape. Arrays are by its cut cells."""

    problem: Problem
    shape: Shape
    slack: Floats
    """w - t, or infinite where a facet is not part of a wall."""
    partners: Indices
    """The opposite facet, or the facet itself if the opposite face cannot move.

    They count the cut cells, then `outer` facets of the domain, and then those of the `overlap`.
    """
    outer: int
    overlap: Overlap
    growth: float = TRUST
    """In cells, the most that `raised` adds to a face."""

    @classmethod
    def of(cls, problem: Problem, shape: Shape, growth: float = TRUST) -> "Walls":
        mesh, facets, corners = shape.mesh, shape.facets, shape.mesh.cells[shape.cut_cells]
        own = partners = np.arange(len(corners))
        slack = footing_slack(problem, shape)
        outer = _free_boundary(problem) & any_in_row(shape.level_set[mesh.boundary_facets] < 0)
        points = np.r_[facets.centres, mesh.points[mesh.boundary_facets[outer]].mean(axis=1)]
        normals = unit(np.r_[_smooth_normals(shape), mesh.boundary_normals[outer]])
        # Neither a face on a frozen void can give way, nor the domain's boundary.
        is_fixed = np.r_[any_in_row(at_floor(problem, shape.level_set)[corners]), outer[outer]]
        is_cut, least = np.arange(len(points)) < len(own), problem.min_thickness
        if mesh.dimension == 3:  # In a plane, a pierced wall is a broken load path.
            least = np.maximum(least, _depths(shape, normals[own]))
        required = (facets.weights * least[corners]).sum(axis=1)
        starts = facets.centres + _SKEW * mesh.spacing * np.pi ** -np.arange(mesh.dimension)
        # The facet itself is as near to its probe as that is deep.
        reach = 2 * _PROBES[0] * required.max(initial=0) + mesh.spacing
        is_own = mesh.is_own_cell[np.r_[shape.cut_cells, mesh.boundary[0][outer]]]
        overlap = mesh.halo.nearby(points, is_own, reach)
        points, normals, is_fixed, is_cut = (
            np.r_[each, overlap.fetch(each)] for each in (points, normals, is_fixed, is_cut)
        )
        tree, cosines = search_tree(points), _opposite_cosines(problem)
        for depth in _PROBES:
            far = tree.query(starts - depth * required[:, None] * normals[own])[1]
            middle = (normals[own] - normals[far]) / 2
            square = np.einsum("fx,fx->f", middle, middle).clip(min=1e-12)
            width = np.einsum("fx,fx->f", facets.centres - points[far], middle) / square
            share = np.where(is_cut[far], 1, width / required)
            is_wall = 2 * square - 1 > np.interp(share, _OPPOSITE[0], cosines)
            is_tighter = is_wall & (width > 0) & ~is_fixed[own] & (width - required < slack)
            slack = np.where(is_tighter, width - required, slack)
            partners = np.where(is_tighter, np.where(is_fixed[far], own, far), partners)
        return cls(problem, shape, slack, partners, int(outer.sum()), overlap, growth)

    @property
    def missing_volume(self) -> float:
        """The share of the domain that restoring the walls would add."""
        mesh, missing = self.shape.mesh, self.shape.facets.areas * -self._room.clip(max=0)
        return float(mesh.halo.sum(missing @ self._is_own)) / mesh.domain_volume

    def activity(self, gradient: Floats) -> Floats:
        """By facet, from 0 to 1: whether descent along `gradient` presses on a wall's limit."""
        is_pressed = self._across(gradient / self._node_areas) < 0
        return np.interp(self.slack / self._sizes, _ACTIVE, (1, 0)) * is_pressed

    def tangent(self, activity: Floats) -> Operator:
        """The projection of a derivative, by band node and band node.

        An active constraint pushes on both its faces with the same force. On a curved member that
        leaves the volume's pull to make it shorter.
        """
        # Over the nodes' areas a derivative is a pressure. A wall takes the mean of its faces'.
        weights, per_area = (
            sparse.diags_array(each) for each in (self._areas * activity, 1 / self._node_areas)
        )

        def reaction(columns: Floats) -> Floats:
            return self._onto_band(weights @ self._across(columns))

        return Operator(
            lambda columns: columns - reaction(per_area @ columns),
            lambda columns: columns - per_area @ reaction(columns),
        )

    def linearised(self) -> tuple[sparse.csr_array, Floats]:
        """Rows A and room r, in cells: a change d on the band keeps the walls if A d <= r.

        It needs the whole mesh.
        """
        scale = sparse.diags_array(1 / self._sizes / self.shape.facets.steepness.clip(min=0.5))
        room = np.where(self._room < TRUST * self._sizes, self._room / self._sizes, np.inf)
        return sparse.csr_array(
            scale @ (self._at_facets + self._at_facets[self.partners]) / 2
        ), room

    def at_limit(self, activity: Floats) -> Floats:
        """The activity by node. It reaches over a joint of members at their limit."""
        mesh = self.shape.mesh
        nodal = mesh.mean_around(self._spread(activity, np.ones(len(activity)), 2, 0.0))
        for _ in range(ceil(self.problem.thickness_in_cells)):
            nodal = mesh.largest_around(nodal)
        return nodal

    def raised(self, cells: float) -> Floats:
        """The level set with its surface moved inwards by so many cells, as far as the walls allow.

        Walls that are too thin grow. It goes beyond the trusted move only if the volume cannot pay
        for them. Then the thickness gives way first, since an even offset would eat the joints.
        """
        sizes, trusted = self.shape.mesh.sizes, min(cells, TRUST)
        waived = min(cells - trusted, max(self.problem.thickness_in_cells - _RESOLVED, 0) / 2)
        walls = replace(self, slack=self.slack + 2 * waived * self._sizes) if waived else self
        change = np.minimum(trusted * sizes, walls._nodal_room) + (cells - trusted - waived) * sizes
        return within_bounds(self.problem, self.shape.level_set + change)

    @cached_property
    def _sizes(self) -> Floats:
        return self.shape.mesh.sizes[self.shape.mesh.cells[self.shape.cut_cells]].mean(axis=1)

    @cached_property
    def _areas(self) -> Floats:
        """The volume that each facet loses as the level set rises by one."""
        return self.shape.facets.areas / self.shape.facets.steepness

    @cached_property
    def _at_facets(self) -> sparse.csr_array:
        """From the band's values to those at each facet's centre."""
        corners, weights = self.shape.band_corners, self.shape.facets.weights
        rows = weights.flatten(), corners.flatten(), np.arange(len(corners) + 1) * corners.shape[1]
        return sparse.csr_array(rows, (len(corners), len(self.shape.band)))

    @cached_property
    def _is_own(self) -> Mask:
        return self.shape.mesh.is_own_cell[self.shape.cut_cells]

    @cached_property
    def _node_areas(self) -> Floats:
        return self.shape.assembled(self._at_facets.T @ (self._areas * self._is_own)).clip(
            min=1e-300
        )

    def _across(self, columns: Floats) -> Floats:
        """From the band's values to their mean on each wall's two faces."""
        ours = self._at_facets @ columns
        padded = np.r_[ours, np.zeros((self.outer, *ours.shape[1:]))]
        return (ours + np.r_[padded, self.overlap.fetch(padded)][self.partners]) / 2

    def _onto_band(self, columns: Floats) -> Floats:
        """The transpose of `_across`."""
        count, held = len(self.slack), len(self.slack) + self.outer
        entries = self._is_own / 2, self.partners, np.arange(count + 1)
        theirs = sparse.csc_array(entries, (held + self.overlap.size, count)) @ columns
        theirs = self.overlap.add_back(theirs[held:], theirs[:held])[:count]
        return self.shape.assembled(self._at_facets.T @ (theirs + (columns.T * self._is_own).T / 2))

    @cached_property
    def _room(self) -> Floats:
        """How far each facet may move inwards."""
        faces = np.where(self.partners == np.arange(len(self.partners)), 1, 2)
        return (self.slack / faces).clip(-TRUST * self._sizes, TRUST * self._sizes)

    @cached_property
    def _nodal_room(self) -> Floats:
        """How far the level set may rise: a soft minimum, since a hard one would leave knobs."""
        sizes, steepness = self.shape.mesh.sizes, self.shape.facets.steepness
        room = self._room * np.where(self._room < 0, steepness.clip(max=1), 1)
        weights = np.exp(-self._room / (_SOFTNESS * self._sizes))
        # The two layers around move alike, so that the level set keeps its slope.
        return self._spread(room, weights, 2, TRUST * sizes).clip(min=-self.growth * sizes)

    def _spread(
        self, values: Floats, weights: Floats, layers: int, beyond: Floats | float
    ) -> Floats:
        """At each node, a weighted mean over the nearest facets within so many cells."""
        mesh, weights = self.shape.mesh, weights * self.shape.facets.areas
        table = _at_nodes(self.shape, np.c_[weights * values, weights])
        for _ in range(layers):
            table = np.where(table[:, 1:] > 0, table, mesh.adjacency @ table / mesh.spacing)
            table = mesh.halo.refresh(table)
        nodal = np.divide(
            table[:, 0], table[:, 1], out=beyond + np.zeros(len(table)), where=table[:, 1] > 0
        )
        return np.asarray(self.problem.symmetriser @ nodal)


def has_shells(problem: Problem) -> bool:
    """An extrusion's members end only on the domain's faces, as a plane part's do."""
    return problem.mesh.dimension == 3 and not problem.job.manufacture.extrude


def _opposite_cosines(problem: Problem) -> tuple[float, float]:
    """The edge of a shell is a wedge unless the mesh can round it, so only parallel faces count."""
    strict, lenient = _OPPOSITE[1]
    share = problem.thickness_resolution if has_shells(problem) else 1.0
    return strict, strict + share * (lenient - strict)


def _depths(shape: Shape, normals: Floats) -> Floats:
    """How deep each node's cut cells are along the normal. An edge can pierce a thinner wall."""
    mesh, corners = shape.mesh, shape.mesh.cells[shape.cut_cells]
    depths = np.zeros(len(mesh.points))
    heights = np.einsum("fax,fx->fa", mesh.points[corners], normals)
    np.maximum.at(depths, corners, np.ptp(heights, axis=1, keepdims=True))
    return np.minimum(mesh.halo.refresh(depths), _DEEPEST * mesh.sizes)


def _smooth_normals(shape: Shape) -> Floats:
    """Summed over the facets around each corner in the void. One inside may lie on both faces."""
    facets, corners = shape.facets, shape.mesh.cells[shape.cut_cells]
    nodal = _at_nodes(shape, facets.areas[:, None] * facets.normals)
    return np.einsum("fa,fax->fx", shape.level_set[corners] >= 0, nodal[corners])


def _at_nodes(shape: Shape, table: Floats) -> Floats:
    """At each node, the sum of the rows of its cut cells."""
    return shape.mesh.halo.refresh(shape.mesh.to_cells[shape.cut_cells].T @ table)


@once_per_problem
def _free_boundary(problem: Problem) -> Mask:
    """Of the domain's boundary facets. Beyond a clamped one the material goes on."""
    is_clamped = all_in_row(problem.fixed_on(problem.base))
    return ~all_in_row(is_clamped[problem.mesh.boundary_facets])
