"""The shortest way along a mesh's edges."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from hpcshape.arrays import Floats, Mask
from hpcshape.geometry.mesh import Mesh


def shortest_path(mesh: Mesh, starts: Mask, ends: Mask, is_open: Mask) -> Mask:
    """Its nodes, or none if there is no way. Of equal ways the one of the lowest numbers counts."""
    through = sparse.diags_array(1.0 * is_open)
    graph = sparse.csr_array(through @ mesh.adjacency @ through)
    graph.eliminate_zeros()
    distances, halo, path = _distances(mesh, graph, starts), mesh.halo, np.zeros_like(starts)
    least = halo.min(distances[ends].min(initial=np.inf))
    choices = np.flatnonzero(ends & (distances <= least + mesh.tolerance) & np.isfinite(least))
    while np.isfinite(number := halo.min(mesh.numbers[choices].astype(float).min(initial=np.inf))):
        (node,), choices = mesh.places_of(np.array([int(number)])), choices[:0]
        path[node] |= node >= 0
        if node >= 0 and mesh.is_own[node] and not starts[node]:
            edges = graph[[node]]
            ways = distances[edges.indices] + edges.data
            choices = edges.indices[ways <= ways.min() + mesh.tolerance]
    return path


def _distances(mesh: Mesh, graph: sparse.csr_array, starts: Mask) -> Floats:
    """Each rank applies Dijkstra's method, from what its ghosts have learnt, until none gains."""
    distances, count = np.where(starts, 0.0, np.inf), len(starts)
    while True:
        # One more node leads to all that have been reached. An edge must have some length.
        lead = np.where(np.isfinite(distances), distances + mesh.spacing, 0)[None]
        whole = sparse.block_array([[graph, None], [sparse.csr_array(lead), sparse.eye_array(1)]])
        found = mesh.halo.refresh(dijkstra(whole.tocsr(), indices=count)[:count] - mesh.spacing)
        if not mesh.any_node(found < distances - mesh.tolerance):
            return distances
        distances = np.minimum(distances, found)
