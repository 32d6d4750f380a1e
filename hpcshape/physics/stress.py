"""Von Mises' stress, and the strains of a quadratic displacement."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats
from hpcshape.geometry.mesh import Mesh, hat_gradients_of


def corner_strains(mesh: Mesh, displacement: Floats, cells: slice = slice(None)) -> Floats:
    """The strain by cell, corner and two axes. It is linear in each cell.

    `displacement` is by node of `mesh.nodes(2)` and axis. With l the barycentric coordinates,
    grad u = sum over corners a of (4 l_a - 1) u_a grad l_a
           + sum over edges ab of 4 u_ab (l_a grad l_b + l_b grad l_a).
    """
    corners = mesh.cells[cells]
    is_whole = len(corners) == len(mesh.cells)
    slopes = mesh.hat_gradients if is_whole else hat_gradients_of(mesh.points[corners])
    at_corners = displacement[corners]
    own = at_corners[..., :, None] * slopes[..., None, :]
    gradients = 4 * own - own.sum(axis=1, keepdims=True)
    for edge, (a, b) in enumerate(mesh.edge_corners):
        middle = 4 * displacement[len(mesh.points) + mesh.cell_edges[cells, edge], :, None]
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


def deviator_map(dimension: int, mu: Floats, lam: Floats, is_plane_stress: bool) -> Floats:
    """From grad u to a vector whose length is `von_mises`: by modulus, component and two axes.

    The components are sqrt(6) mu times those of the strain's deviator, in three dimensions.
    """
    identity, (mu, lam) = np.eye(dimension), np.broadcast_arrays(mu, lam)
    across = -lam / (2 * mu) if is_plane_stress else np.zeros_like(mu)
    third = (1 + across)[:, None, None] / 3 * identity
    parts = [np.diag(unit) - third for unit in identity]
    if dimension == 2:
        parts.append(across[:, None, None] * identity - third)
    for first, second in combinations(identity, 2):
        shear = (np.outer(first, second) + np.outer(second, first)) / np.sqrt(2)
        parts.append(np.broadcast_to(shear, third.shape))
    return np.sqrt(6) * mu[:, None, None, None] * np.stack(parts, axis=1)


def at_points(mesh: Mesh, values: Callable[[slice], Floats]) -> Floats:
    """Averages by volume over the cells around each point. `values` are by cell and corner."""
    sums, volumes = 0.0, np.zeros(len(mesh.points))
    for cells in mesh.blocks():
        weights, some = np.repeat(mesh.volumes[cells], mesh.dimension + 1), values(cells)
        entries = weights, mesh.cells[cells].ravel(), np.arange(weights.size + 1)
        around = sparse.csc_array(entries, shape=(len(volumes), weights.size))
        sums += around @ some.reshape(weights.size, -1)
        volumes += around.sum(axis=1)
    return np.reshape(sums / volumes[:, None], (-1, *some.shape[2:]))


def at_quadrature(values: Floats) -> Floats:
    """From values by cell and corner to those at a rule's points, all cells' in one row.

    The rule has a point near each corner, equal weights, and is exact for quadratics.
    """
    shrink = 1 / np.sqrt(values.shape[1] + 1)
    inside = shrink * values + (1 - shrink) * values.mean(axis=1, keepdims=True)
    return inside.reshape(-1, *values.shape[2:])
