"""The bodies of a mesh, and where they meet: at shared nodes, face to face, or across a gap."""

from dataclasses import dataclass
from itertools import chain, combinations

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.geometry.mesh import Mesh, hat_gradients_of
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.surface import components, dot, lengths_of

_STRAIGHT = 0.05
"""A seam that is this much narrower than long is a line."""
_FLUSH, _CURVED = 1e-3, 0.15
"""In facet sizes, the distance between two meshes of one plane, and of one curved face."""
_FACETS_AT_ONCE = 2**13


def bodies_of(mesh: Mesh) -> Indices:
    """The number of each cell's body. Cells that share a facet are of one body."""
    cells, corners = np.nonzero(mesh.neighbours > np.arange(len(mesh.cells))[:, None])
    return components(np.c_[cells, mesh.neighbours[cells, corners]], len(mesh.cells))


def nodes_of(mesh: Mesh, bodies: Indices) -> sparse.csr_array:
    """By body and node, whether the body has it."""
    entries = np.repeat(bodies, mesh.dimension + 1), mesh.cells.ravel()
    shape = bodies.max() + 1, len(mesh.points)
    return sparse.csr_array((np.ones(mesh.cells.size, dtype=bool), entries), shape)


@dataclass(frozen=True)
class Seam:
    """The nodes that two bodies share."""

    bodies: tuple[int, int]
    points: Floats

    @property
    def ends(self) -> Floats:
        """Of the line that fits the nodes best."""
        middle = self.points.mean(axis=0)
        along = np.linalg.svd(self.points - middle, full_matrices=False)[2][0]
        reach = (self.points - middle) @ along
        return middle + np.outer([reach.min(), reach.max()], along)

    @property
    def is_hinge(self) -> bool:
        """Whether the bodies can turn about it: it is one node, or in 3D a line."""
        if len(self.points) < self.points.shape[1]:
            return True
        spreads = np.linalg.svd(self.points - self.points.mean(axis=0), compute_uv=False)
        return bool(spreads[self.points.shape[1] - 2] <= _STRAIGHT * spreads[0])

    @property
    def place(self) -> str:
        """In words."""
        if len(self.points) == 1:
            return f"at the point {place_of(self.points[0])}"
        if self.is_hinge:
            nearest = [lengths_of(self.points - end).argmin() for end in self.ends]
            first, last = sorted(self.points[nearest].round(9).tolist())
            return f"along the line from {place_of(first)} to {place_of(last)}"
        low, high = place_of(self.points.min(axis=0)), place_of(self.points.max(axis=0))
        return f"at {len(self.points):,} nodes from {low} to {high}"


def seams_of(mesh: Mesh, bodies: Indices) -> list[Seam]:
    owners, shared = nodes_of(mesh, bodies).T.tocsr(), dict[tuple[int, int], list[int]]()
    for node in np.flatnonzero(np.diff(owners.indptr) > 1):
        own = owners.indices[owners.indptr[node] : owners.indptr[node + 1]]
        for pair in combinations(sorted(own.tolist()), 2):
            shared.setdefault(pair, []).append(int(node))
    return [Seam(pair, mesh.points[shared[pair]]) for pair in sorted(shared)]


@dataclass(frozen=True)
class Contact:
    """Where boundary facets of two bodies, or of one, lie on each other."""

    tied: float
    """The area over which both sides have the same nodes, though not the same facets."""
    loose: float
    place: Floats
    """The middle of a loose facet, if there is one."""


def contacts_of(
    mesh: Mesh, bodies: Indices, curved: list[tuple[int, int]]
) -> dict[tuple[int, int], Contact]:
    """By pair of bodies. Those listed as `curved` may meet in a curved face."""
    (cells, corners), facets = mesh.boundary, mesh.boundary_facets
    owners, count, rows = bodies[cells], bodies.max() + 1, np.arange(len(cells))
    hats = hat_gradients_of(mesh.points[mesh.cells[cells]])
    inward = hats[rows, sum(range(mesh.dimension + 1)) - corners.sum(axis=1)]
    depths, middles = 1 / lengths_of(inward), mesh.points[facets].mean(axis=1)
    normals, areas = -inward * depths[:, None], mesh.dimension * mesh.volumes[cells] / depths
    radii = lengths_of(mesh.points[facets] - middles[:, None]).max(axis=1)
    tree, found, curved_keys = search_tree(middles), [], [a * count + b for a, b in curved]
    for block in np.array_split(rows, 1 + len(rows) // _FACETS_AT_ONCE):
        near = tree.query_ball_point(middles[block], radii[block])
        under = np.repeat(block, list(map(len, near)))
        upon = np.fromiter(chain.from_iterable(near), int)
        is_facing = dot(normals[under], normals[upon]) < -0.9
        under, upon = under[is_facing], upon[is_facing]
        keys = np.sort(np.c_[owners[under], owners[upon]]) @ [count, 1]
        offsets = middles[upon] - middles[under]
        gaps = dot(offsets, normals[under])
        offsets -= gaps[:, None] * normals[under]
        shares = dot(hats[under[:, None], corners[under]], offsets[:, None]) + 1 / mesh.dimension
        # The two sides of a thin wall face away from each other too.
        flush = np.minimum(_FLUSH * radii[under], depths[under] / 4)
        flush[dot(normals[under], normals[upon]) > -0.999] = -1
        reach = np.where(np.isin(keys, curved_keys), _CURVED * radii[under], flush)
        found.append(np.c_[upon, keys][(np.abs(gaps) <= reach) & (shares.min(axis=1) > -1e-6)])
    upon, keys = np.unique(np.concatenate(found), axis=0).T
    contacts = {}
    for key in np.unique(keys):
        own = upon[keys == key]
        is_loose = ~_have_two_sides(facets[own], normals[own]).all(axis=1)
        tied, loose = (areas[own] @ each / 2 for each in (~is_loose, is_loose))
        place = middles[own[(areas[own] * is_loose).argmax()]]
        contacts[divmod(int(key), int(count))] = Contact(tied, loose, place)
    return contacts


def _have_two_sides(facets: Indices, normals: Floats) -> Mask:
    """By facet and corner, whether a facet that faces the other way has that node too."""
    _, firsts, nodes = np.unique(facets.ravel(), return_index=True, return_inverse=True)
    normals = np.repeat(normals, facets.shape[1], axis=0)
    is_opposed = dot(normals, normals[firsts][nodes]) < -0.5
    return (np.bincount(nodes, is_opposed) > 0)[nodes].reshape(facets.shape)


def gap_around(mesh: Mesh, is_inside: Mask) -> tuple[float, Floats]:
    """The least distance from these cells to the others, and its place. An overlap gives 0."""
    is_own, found = is_inside[mesh.boundary[0]], []
    for near, cells in ((is_own, ~is_inside), (~is_own, is_inside)):
        points = mesh.points[np.unique(mesh.boundary_facets[near])]
        corners = mesh.points[mesh.boundary_facets[~near]]
        gaps = nearest_simplices(points, corners)[0]
        closest = np.argsort(gaps, kind="stable")[:200]
        outside = Mesh(mesh.points, mesh.cells[cells]).locate(points[closest])[2]
        gaps[closest[outside <= mesh.tolerance]] = 0
        found.append((float(gaps.min()), points[gaps.argmin()]))
    return min(found, key=lambda each: each[0])


def nearest_simplices(points: Floats, corners: Floats) -> tuple[Floats, Indices]:
    """Each point's distance from the simplices, and the nearest. They must be of like size."""
    count = list(range(1, min(16, len(corners)) + 1))
    nearest = search_tree(corners.mean(axis=1)).query(points, k=count)[1]
    gaps = np.array([_distances(points, corners[column]) for column in nearest.T])
    return gaps.min(axis=0), nearest[np.arange(len(points)), gaps.argmin(axis=0)]


def _distances(points: Floats, corners: Floats) -> Floats:
    """From each point to its simplex."""
    offsets, spans = points - corners[:, 0], corners[:, 1:] - corners[:, :1]
    if not spans.shape[1]:
        return lengths_of(offsets)
    products = spans @ spans.transpose(0, 2, 1)
    # The shift lets a simplex without an area be solved for too.
    products += 1e-14 * products.max(initial=1e-300) * np.eye(spans.shape[1])
    shares = np.linalg.solve(products, spans @ offsets[..., None])
    is_above = (shares.min(axis=(1, 2)) >= 0) & (shares.sum(axis=(1, 2)) <= 1)
    sides = [_distances(points, np.delete(corners, each, 1)) for each in range(corners.shape[1])]
    heights = lengths_of(offsets - (shares * spans).sum(axis=1))
    return np.where(is_above, heights, np.min(sides, axis=0))


def place_of(point: Floats | list[float]) -> str:
    least = max(1e-9 * np.abs(point).max(), 1e-12)
    return f"[{', '.join(f'{value if abs(value) > least else 0:.6g}' for value in point)}]"
