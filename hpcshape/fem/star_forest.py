"""One rank's part of a mesh, with its halo on PETSc's star forest."""

from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from hpcshape.arrays import Floats, Indices, Mask, any_in_row
from hpcshape.fem.libraries import PETSc
from hpcshape.geometry.halo import Halo, Overlap
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.partition import owners_of

T = TypeVar("T")


class Forest(Overlap):
    """Each copy's source is a rank, and one of the `rows` rows there."""

    def __init__(self, comm: MPI.Comm, rows: int, sources: Indices) -> None:
        self.size, self._forest = len(sources), PETSc.SF().create(comm)
        self._forest.setGraph(rows, None, sources.astype(PETSc.IntType).ravel())

    @classmethod
    def between(cls, comm: MPI.Comm, numbers: Indices, is_own: Mask, wanted: Indices) -> "Forest":
        """For the `wanted` numbers. Their owners leave word in a directory that all ranks share."""
        slab = comm.allreduce(int(numbers.max(initial=0)), MPI.MAX) // comm.size + 1
        given, asked = (
            cls(comm, slab, np.column_stack(np.divmod(each, slab)))
            for each in (numbers[is_own], wanted)
        )
        rows = np.flatnonzero(is_own)
        directory = given.add_back(np.c_[0 * rows + comm.rank, rows], np.zeros((slab, 2)))
        return cls(comm, len(numbers), asked.fetch(directory))

    def fetch(self, values: Floats) -> Floats:
        table, copies = _as_floats(values), np.empty((self.size, *values.shape[1:]))
        if row := _row_type(values.shape[1:]):
            self._forest.bcastBegin(row, table, copies, MPI.REPLACE)
            self._forest.bcastEnd(row, table, copies, MPI.REPLACE)
        return copies.astype(values.dtype, copy=False)

    def add_back(self, copies: Floats, values: Floats) -> Floats:
        table, copies = np.array(values, dtype=float, order="C"), _as_floats(copies)
        if row := _row_type(values.shape[1:]):
            self._forest.reduceBegin(row, copies, table, MPI.SUM)
            self._forest.reduceEnd(row, copies, table, MPI.SUM)
        return table


def _as_floats(values: Floats) -> Floats:
    return np.ascontiguousarray(values, dtype=float)


@cache
def _row_type(shape: tuple[int, ...]) -> MPI.Datatype | None:
    width = int(np.prod(shape))
    if width > 1:
        return MPI.DOUBLE.Create_contiguous(width).Commit()
    return MPI.DOUBLE if width else None


class _Ghosts:
    """The nodes or the cells that a rank holds but does not own."""

    def __init__(self, comm: MPI.Comm, numbers: Indices, is_own: Mask) -> None:
        self._places = np.flatnonzero(~is_own)
        self._forest = Forest.between(comm, numbers, is_own, numbers[self._places])

    def refresh(self, values: Floats) -> Floats:
        values = np.array(values, order="C")
        values[self._places] = self._forest.fetch(values)
        return values

    def assembled(self, values: Floats) -> Floats:
        return self.refresh(self._forest.add_back(values[self._places], values))


class StarForestHalo(Halo):
    """`size` is the whole mesh's number of nodes.

    A refined mesh's cells are numbered when that is first needed, from their `ancestors` in `base`.
    """

    own_nodes: Mask
    own_cells: Mask
    node_numbers: Indices

    def __init__(
        self,
        comm: MPI.Comm,
        size: int,
        nodes: tuple[Indices, Mask],
        cells: tuple[Indices, Mask],
        base: "StarForestHalo | None" = None,
    ) -> None:
        self._comm, self._size, self._base, self.rank = comm, size, base, comm.rank
        (self.node_numbers, self.own_nodes), (self._ancestors, self.own_cells) = nodes, cells

    @cached_property
    def _nodes(self) -> _Ghosts:
        return _Ghosts(self._comm, self.node_numbers, self.own_nodes)

    @cached_property
    def _cells(self) -> _Ghosts:
        if not (base := self._base):
            return _Ghosts(self._comm, self._ancestors, self.own_cells)
        # Every rank that holds a cell splits it alike, and keeps its pieces in the same order.
        counts = np.bincount(self._ancestors, minlength=len(base.own_cells))
        own = counts * base.own_cells
        starts = base.refresh_cells(np.cumsum(own) - own + sum(self.gather(own.sum())[: self.rank]))
        places = np.argsort(np.argsort(self._ancestors, kind="stable"))
        numbers = places + (starts - np.cumsum(counts) + counts)[self._ancestors]
        return _Ghosts(self._comm, numbers, self.own_cells)

    def refresh(self, values: Floats) -> Floats:
        return self._nodes.refresh(values)

    def refresh_cells(self, values: Floats) -> Floats:
        return self._cells.refresh(values)

    def assembled(self, values: Floats) -> Floats:
        return self._nodes.assembled(values)

    def sum(self, part: Floats | float) -> Floats:
        return self._reduced(part, MPI.SUM)

    def max(self, part: Floats | float) -> Any:
        return self._reduced(part, MPI.MAX)

    def _reduced(self, part: Floats | float, operation: MPI.Op) -> Floats:
        total = np.array(part, dtype=float, order="C")
        self._comm.Allreduce(MPI.IN_PLACE, total.reshape(-1), operation)
        return total[()]

    def gather(self, item: T) -> list[T]:
        return self._comm.allgather(item)

    def whole(self, values: Floats) -> Floats:
        return self._joined(self._comm.allgather(self._own_part(values)))

    def on_first(self, values: Floats) -> Floats | None:
        parts = self._comm.gather(self._own_part(values))
        return self._joined(parts) if parts else None

    def _own_part(self, values: Floats) -> tuple[Indices, Floats]:
        return self.node_numbers[self.own_nodes].astype(np.int32), values[..., self.own_nodes]

    def _joined(self, parts: list[tuple[Indices, Floats]]) -> Floats:
        whole = np.empty((*parts[0][1].shape[:-1], self._size), dtype=parts[0][1].dtype)
        for numbers, values in parts:
            whole[..., numbers] = values
        return whole

    def nearby(self, points: Floats, is_own: Mask, reach: float) -> Overlap:
        comm, rows = self._comm, np.flatnonzero(is_own)
        low, high = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
        own, offers = points[rows], []
        for rank, (start, end) in enumerate(comm.allgather((low - reach, high + reach))):
            meets = rank != comm.rank and (start <= high).all() and (end >= low).all()
            offers.append(rows[((own >= start) & (own <= end)).all(axis=1)] if meets else None)
        offered = enumerate(comm.alltoall(offers))
        sources = [np.c_[0 * each + rank, each] for rank, each in offered if each is not None]
        return Forest(comm, len(points), np.vstack([np.zeros((0, 2)), *sources]))

    def of_nodes(self, numbers: Indices) -> Overlap:
        return Forest.between(self._comm, self.node_numbers, self.own_nodes, numbers)

    def bisected(self, count: int, chosen: Indices, ends: Indices, parents: Indices) -> Halo:
        numbers = np.r_[self.node_numbers, self._size + chosen]
        nodes = numbers, np.r_[self.own_nodes, self.own_nodes[ends]]
        cells = self._ancestors[parents] if self._base else parents, self.own_cells[parents]
        return StarForestHalo(self._comm, self._size + count, nodes, cells, self._base or self)


def local_part(mesh: Mesh, comm: MPI.Comm, material: Mask) -> Mesh:
    """This rank's part. `material` is by node."""
    is_own = owners_of(mesh.points, comm.size, material) == comm.rank
    cells = np.flatnonzero(any_in_row(is_own[mesh.cells]))
    is_held = is_own.copy()
    is_held[mesh.cells[cells]] = True
    nodes = np.flatnonzero(is_held)
    # A cell belongs to the owner of its first corner.
    own_cells = cells, is_own[mesh.cells[cells, 0]]
    halo = StarForestHalo(comm, len(is_own), (nodes, is_own[nodes]), own_cells)
    part = mesh.restricted(nodes, cells, halo)
    vars(part).update(unknowns=mesh.unknowns, stamp=mesh.stamp)
    return part
