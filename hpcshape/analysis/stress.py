"""Stresses of a quadratic displacement: at the points of its mesh, and averaged over balls."""

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Mask
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree

_CANDIDATES, _CANDIDATE_SHARE = 2000, 0.05
"""Balls are centred on this many of the most stressed places, or on this share if that is more."""


def corner_strains(mesh: Mesh, displacement: Floats) -> Floats:
    """The strain by cell, corner and two axes. It is linear in each cell.

    `displacement` is by node of `mesh.nodes(2)` and axis. With l the barycentric coordinates,
    grad u = sum over corners a of (4 l_a - 1) u_a grad l_a
           + sum over edges ab of 4 u_ab (l_a grad l_b + l_b grad l_a).
    """
    slopes, at_corners = mesh.hat_gradients, displacement[mesh.cells]
    own = at_corners[..., :, None] * slopes[..., None, :]
    gradients = 4 * own - own.sum(axis=1, keepdims=True)
    for edge, (a, b) in enumerate(mesh.edge_corners):
        middle = 4 * displacement[len(mesh.points) + mesh.cell_edges[:, edge], :, None]
        gradients[:, a] += middle * slopes[:, b, None]
        gradients[:, b] += middle * slopes[:, a, None]
    return (gradients + gradients.swapaxes(-1, -2)) / 2


def von_mises(strain: Floats, mu: Floats, lam: Floats, is_plane_stress: bool) -> Floats:
    """mu sqrt(6 e:e - 2 tr(e)^2), for strains e in the last two axes.

    In plane stress `lam` is the plane law's, and the strain across is -lam tr(e) / (2 mu).
    """
    trace, squares = np.einsum("...ii", strain), np.einsum("...ij,...ij", strain, strain)
    if is_plane_stress:
        across = -lam * trace / (2 * mu)
        trace, squares = trace + across, squares + across**2
    return mu * np.sqrt((6 * squares - 2 * trace**2).clip(min=0))


def at_points(mesh: Mesh, values: Floats) -> Floats:
    """Values by cell and corner, averaged by volume over the cells around each point."""
    weights = np.repeat(mesh.volumes, mesh.dimension + 1)
    around = sparse.csr_array((weights, (mesh.cells.ravel(), np.arange(weights.size))))
    means = around @ values.reshape(weights.size, -1) / around.sum(axis=1)[:, None]
    return means.reshape(-1, *values.shape[2:])


def at_quadrature(values: Floats) -> Floats:
    """From values by cell and corner to those at a rule's points, all cells' in one row.

    The rule has a point near each corner, equal weights, and is exact for quadratics.
    """
    shrink = 1 / np.sqrt(values.shape[1] + 1)
    inside = shrink * values + (1 - shrink) * values.mean(axis=1, keepdims=True)
    return inside.reshape(-1, *values.shape[2:])


def largest_average(mesh: Mesh, stress: Floats, radii: Floats, counts: Mask) -> float:
    """The largest mean of the stress over the material in a ball.

    All three arrays are by point of `at_quadrature`. Balls are centred on the points that count.
    """
    places = at_quadrature(mesh.points[mesh.cells])
    weights, centres = np.repeat(mesh.volumes, mesh.dimension + 1), np.flatnonzero(counts)
    wanted = max(_CANDIDATES, int(_CANDIDATE_SHARE * len(places)))
    centres = centres[np.argsort(-stress[centres], kind="stable")[:wanted]]
    tree, largest = search_tree(places), 0.0
    for some in np.array_split(centres, len(centres) // _CANDIDATES + 1):
        for members in tree.query_ball_point(places[some], radii[some]):
            ball = np.array(members)
            largest = max(largest, stress[ball] @ weights[ball] / weights[ball].sum())
    return float(largest)
