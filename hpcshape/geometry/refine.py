"""Conforming refinement by bisection of longest edges, the same on every rank."""

import zlib
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask, canonical
from hpcshape.geometry.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Refined:
    """A mesh that is nested in a base mesh, and the bisections that made it."""

    mesh: Mesh
    prolongation: sparse.csr_array
    """From nodal values on the base mesh to nodal values here."""
    ancestors: Indices
    """The base cell that each cell lies in."""
    rounds: tuple[Indices, ...] = ()

    @classmethod
    def replay(cls, base: Mesh, rounds: tuple[Indices, ...] = ()) -> "Refined":
        identity = sparse.eye_array(len(base.points), format="csr")
        return reduce(cls.bisected, rounds, cls(base, identity, np.arange(len(base.cells))))

    @cached_property
    def stamp(self) -> int:
        """A checksum that tells this mesh from another."""
        return zlib.crc32(np.ascontiguousarray(self.mesh.cells, dtype="<i8").data)

    def where(self, marked: Mask) -> "Refined":
        """Bisects the marked cells, and as many others as conformity needs."""
        mesh = self.mesh
        # Rounding ranks equal edges by their numbers, whatever the unit of length.
        lengths = np.log(mesh.edge_lengths / mesh.edge_lengths.max()).round(6)
        order = np.argsort(-lengths, kind="stable")
        ranks = np.argsort(order)[mesh.cell_edges]
        longest, split = ranks.min(axis=1), np.zeros(len(order), dtype=bool)
        while not split[longest[marked]].all():
            split[longest[marked]] = True
            marked = split[ranks].max(axis=1)
        return self.bisected(mesh.edges[order[split]]) if split.any() else self

    def bisected(self, edges: Indices) -> "Refined":
        """Each cell splits the given edges in their order, so neighbours split a face alike."""
        mesh, count = self.mesh, len(self.mesh.points)
        size = count + len(edges)
        numbers = sparse.csr_array((np.arange(len(edges), 0, -1), edges.T), shape=(size, size))
        numbers += numbers.T
        cells, ancestors = mesh.cells.copy(), self.ancestors
        pending = np.arange(len(cells))
        while pending.size:
            ends = cells[pending][:, mesh.edge_corners]
            urgency = numbers[ends[..., 0].ravel(), ends[..., 1].ravel()].reshape(ends.shape[:2])
            pending, urgency = pending[urgency.any(axis=1)], urgency[urgency.any(axis=1)]
            first, second = mesh.edge_corners[urgency.argmax(axis=1)].T
            halves, new = cells[pending], np.arange(len(pending))
            halves[new, first] = cells[pending, second] = size - urgency.max(axis=1)
            ancestors = np.r_[ancestors, ancestors[pending]]
            pending, cells = np.r_[pending, len(cells) + new], np.r_[cells, halves]
        points = np.r_[mesh.points, mesh.points[edges].mean(axis=1)]
        middles = (self.prolongation[edges[:, 0]] + self.prolongation[edges[:, 1]]) / 2
        prolongation = canonical(sparse.vstack([self.prolongation, middles]))
        return Refined(Mesh(points, cells), prolongation, ancestors, (*self.rounds, edges))

    def quartered(self, marked: Mask, min_size: float) -> "Refined":
        """Bisects the marked cells until they have half their size, or `min_size`."""
        refined = Refined.replay(self.mesh)
        for _ in range(self.mesh.dimension):
            large = refined.mesh.diameters > np.maximum(
                0.51 * self.mesh.diameters[refined.ancestors], min_size * (1 + 1e-6)
            )
            refined = refined.where(marked[refined.ancestors] & large)
        return reduce(Refined.bisected, refined.rounds, self)


def mark_bulk(indicators: Floats, share: float) -> Mask:
    """Doerfler's marking: the fewest cells that hold the share of the indicators' sum."""
    ordered = np.sort(indicators)[::-1]
    last = min(np.searchsorted(np.cumsum(ordered), share * ordered.sum()), len(ordered) - 1)
    # Mirror images differ only by rounding, which depends on the ranks. Both are marked.
    return indicators > ordered[last] * (1 - 1e-6)
