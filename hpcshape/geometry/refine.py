"""Conforming refinement by bisection of longest edges, the same on any number of ranks."""

import zlib
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask, all_in_row, canonical
from hpcshape.geometry.halo import WHOLE, Halo, weighted_threshold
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
    """The edges that were split, by their nodes' numbers in the whole mesh."""

    @classmethod
    def replay(cls, base: Mesh, rounds: tuple[Indices, ...] = ()) -> "Refined":
        identity = sparse.eye_array(len(base.points), format="csr")
        return reduce(cls.bisected, rounds, cls(base, identity, np.arange(len(base.cells))))

    def where(self, marked: Mask) -> "Refined":
        """Bisects the marked cells, and as many others as conformity needs."""
        mesh, halo = self.mesh, self.mesh.halo
        # Rounding ranks equal edges by their numbers, whatever the unit of length.
        lengths = np.log(mesh.edge_lengths / halo.max(mesh.edge_lengths.max())).round(6)
        order = np.argsort(-lengths, kind="stable")
        longest = order[np.argsort(order)[mesh.cell_edges].min(axis=1)]
        split, found = np.zeros(len(order), dtype=bool), []
        while True:
            new = np.unique(longest[marked & ~split[longest]])
            table = np.vstack(halo.gather(np.c_[-lengths[new], mesh.numbers[mesh.edges[new]]]))
            if not len(table):
                break
            found.append(table)
            if halo is not WHOLE:
                new = mesh.edges_between(mesh.places_of(table[:, 1:].astype(int)))
            split[new[new >= 0]] = True
            marked = split[mesh.cell_edges].max(axis=1)
        if not found:
            return self
        return self.bisected(np.unique(np.vstack(found), axis=0)[:, 1:].astype(int))

    def bisected(self, everywhere: Indices) -> "Refined":
        """Each cell splits the given edges in their order, so neighbours split a face alike."""
        mesh, count = self.mesh, len(self.mesh.points)
        edges = mesh.places_of(everywhere)
        chosen = np.flatnonzero(all_in_row(edges >= 0))
        edges, size = edges[chosen], count + len(chosen)
        numbers = sparse.csr_array((np.arange(len(edges), 0, -1), edges.T), shape=(size, size))
        numbers += numbers.T
        cells, parents = mesh.cells.copy(), np.arange(len(mesh.cells))
        pending = parents if len(edges) else parents[:0]
        while pending.size:
            ends = cells[pending][:, mesh.edge_corners]
            urgency = numbers[ends[..., 0].ravel(), ends[..., 1].ravel()].reshape(ends.shape[:2])
            pending, urgency = pending[urgency.any(axis=1)], urgency[urgency.any(axis=1)]
            first, second = mesh.edge_corners[urgency.argmax(axis=1)].T
            halves, new = cells[pending], np.arange(len(pending))
            halves[new, first] = cells[pending, second] = size - urgency.max(axis=1)
            parents = np.r_[parents, parents[pending]]
            pending, cells = np.r_[pending, len(cells) + new], np.r_[cells, halves]
        points = np.r_[mesh.points, mesh.points[edges].mean(axis=1)]
        fine = Mesh(
            points, cells, mesh.halo.bisected(len(everywhere), chosen, edges[:, 0], parents)
        )
        stamp = zlib.crc32(np.ascontiguousarray(everywhere, dtype="<i8").data, mesh.stamp)
        unknowns = mesh.unknowns + mesh.dimension * len(everywhere)
        vars(fine).update(bounds=mesh.bounds, unknowns=unknowns, stamp=stamp)
        middles = (self.prolongation[edges[:, 0]] + self.prolongation[edges[:, 1]]) / 2
        prolongation = canonical(sparse.vstack([self.prolongation, middles]))
        return Refined(fine, prolongation, self.ancestors[parents], (*self.rounds, everywhere))

    def quartered(self, marked: Mask, min_size: float) -> "Refined":
        """Bisects the marked cells until they have half their size, or `min_size`."""
        refined = Refined.replay(self.mesh)
        for _ in range(self.mesh.dimension):
            large = refined.mesh.diameters > np.maximum(
                0.51 * self.mesh.diameters[refined.ancestors], min_size * (1 + 1e-6)
            )
            refined = refined.where(marked[refined.ancestors] & large)
        return reduce(Refined.bisected, refined.rounds, self)


def mark_bulk(indicators: Floats, share: float, halo: Halo = WHOLE) -> Mask:
    """Doerfler's marking: the fewest cells that hold the share of the indicators' sum."""
    own = indicators[halo.own_cells]
    least = -weighted_threshold(halo, -own, own, share * float(halo.sum(own.sum())))
    # Mirror images differ only by rounding, which depends on the ranks. Both are marked.
    return indicators > least * (1 - 1e-6)
