"""Follows straight rays through the cells of a mesh until they leave the material."""

from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry.mesh import Mesh

_MOST_CELLS = 10_000
_PARALLEL = 1e-9
"""A ray that nears a facet this slowly, against the other facets, runs along it."""


@dataclass(frozen=True)
class Exits:
    """Where each ray leaves. One that stays inside for its whole reach has an infinite length."""

    lengths: Floats
    cells: Indices
    barycentric: Floats
    walls: Indices
    """The corner opposite the mesh's boundary facet that the ray met, or else -1."""


def trace(
    mesh: Mesh, level_set: Floats, cells: Indices, starts: Floats, directions: Floats, reach: Floats
) -> Exits:
    """Rays start at barycentric `starts` in `cells`, along unit `directions`.

    Within a cell the barycentric coordinates and the level set are linear in the distance. So a ray
    goes on to the facet whose coordinate first falls to zero, unless the level set rises to zero.
    """
    count = len(cells)
    exits = Exits(np.full(count, np.inf), cells.copy(), starts.copy(), np.full(count, -1))
    origins = np.einsum("ra,rax->rx", starts, mesh.points[mesh.cells[cells]])
    rays, travelled = np.arange(count), np.zeros(count)
    for _ in range(_MOST_CELLS):
        if not rays.size:
            break
        gradients, along = mesh.hat_gradients[cells], directions[rays]
        offsets = origins[rays] - mesh.centroids[cells] + travelled[:, None] * along
        hats = 1 / (mesh.dimension + 1) + np.einsum("rax,rx->ra", gradients, offsets)
        rates = np.einsum("rax,rx->ra", gradients, along)
        nears = rates < -_PARALLEL * np.abs(rates).sum(axis=1, keepdims=True)
        to_facets = np.divide(-hats, rates, out=np.full_like(hats, np.inf), where=nears)
        facets = to_facets.argmin(axis=1)
        steps = to_facets[np.arange(len(rays)), facets].clip(min=0)

        values = level_set[mesh.cells[cells]]
        depth, slope = -np.einsum("ra,ra->r", values, hats), np.einsum("ra,ra->r", values, rates)
        surfaces = (slope > 0) & (depth <= slope * steps)
        steps[surfaces] = (depth[surfaces] / slope[surfaces]).clip(min=0)
        travelled, beyond = travelled + steps, mesh.neighbours[cells, facets]

        within = travelled <= reach[rays]
        leaves = within & (surfaces | (beyond < 0))
        done = rays[leaves]
        exits.lengths[done], exits.cells[done] = travelled[leaves], cells[leaves]
        exits.barycentric[done] = hats[leaves] + steps[leaves, None] * rates[leaves]
        exits.walls[done] = np.where(surfaces, -1, facets)[leaves]
        goes_on = within & ~leaves
        rays, cells, travelled = rays[goes_on], beyond[goes_on], travelled[goes_on]
    return exits
