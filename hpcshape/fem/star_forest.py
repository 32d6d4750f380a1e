"""One rank's part of a mesh, with its halo on PETSc's star forest."""

import numpy as np
from mpi4py import MPI

from hpcshape.arrays import Floats, Indices, any_in_row
from hpcshape.fem.libraries import PETSc
from hpcshape.geometry.halo import Halo
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.partition import bisect_recursively


class StarForestHalo(Halo):
    """Own nodes and cells come first. `sources` has each ghost's owner and its number there."""

    def __init__(self, comm: MPI.Comm, nodes: int, cells: int, sources: Indices) -> None:
        self.own_nodes, self.own_cells, self._comm = slice(nodes), slice(cells), comm
        self._forest = PETSc.SF().create(comm)
        self._forest.setGraph(nodes, None, sources.astype(PETSc.IntType).ravel())

    def refresh(self, values: Floats) -> Floats:
        table = np.array(values, dtype=float, order="C")
        row = MPI.DOUBLE.Create_contiguous(int(np.prod(table.shape[1:]))).Commit()
        own, ghosts = np.split(table, [self.own_nodes.stop])
        self._forest.bcastBegin(row, own, ghosts, MPI.REPLACE)
        self._forest.bcastEnd(row, own, ghosts, MPI.REPLACE)
        row.Free()
        return table.astype(values.dtype)

    def sum(self, part: Floats | float) -> Floats:
        return np.asarray(self._comm.allreduce(part))

    def max(self, part: float) -> float:
        return float(self._comm.allreduce(part, MPI.MAX))


def local_part(mesh: Mesh, comm: MPI.Comm) -> tuple[Mesh, Indices, Indices]:
    """This rank's part, and the whole mesh's numbers of its nodes and cells. Collective."""
    sources = np.zeros((len(mesh.points), 2), dtype=int)
    for rank, share in enumerate(bisect_recursively(mesh.points, comm.size)):
        sources[share, 0], sources[share, 1] = rank, np.arange(len(share))
    is_own = sources[:, 0] == comm.rank
    # A cell belongs to the owner of its first corner.
    is_own_cell, is_held = is_own[mesh.cells[:, 0]], any_in_row(is_own[mesh.cells])
    cells = np.r_[np.flatnonzero(is_own_cell), np.flatnonzero(is_held & ~is_own_cell)]
    ghosts = np.setdiff1d(mesh.cells[cells], np.flatnonzero(is_own))
    nodes, numbers = np.r_[np.flatnonzero(is_own), ghosts], np.zeros(len(is_own), dtype=int)
    numbers[nodes] = np.arange(len(nodes))
    halo = StarForestHalo(comm, int(is_own.sum()), int(is_own_cell.sum()), sources[ghosts])
    part = Mesh(mesh.points[nodes], numbers[mesh.cells[cells]], halo)
    vars(part).update(spacing=mesh.spacing, bounds=mesh.bounds)
    return part, nodes, cells
