"""One rank's rows of a symmetric matrix that has a block for each pair of nodes."""

import ctypes
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask, canonical
from hpcshape.fem.libraries import PETSC_INTEGER, PETSc, call_petsc
from hpcshape.fem.star_forest import Forest
from hpcshape.geometry.halo import Overlap


@dataclass(frozen=True)
class BlockRows:
    """The columns of `inner` are this rank's own nodes, and those of `outer` are the `ghosts`."""

    comm: MPI.Comm
    inner: sparse.bsr_array
    outer: sparse.bsr_array
    ghosts: Indices
    """By their numbers among all the ranks' nodes."""

    @classmethod
    def of(cls, matrix: Any, kept: Mask, comm: MPI.Comm) -> "BlockRows":
        """The rows and columns of a BAIJ matrix at the `kept` ones of its nodes. Collective."""
        size, ghosts = matrix.getBlockSize(), np.zeros(0, dtype=int)
        inner = _copied(matrix.getDiagonalBlock(), size, kept, kept)
        if comm.size == 1:
            return cls(
                comm, inner, sparse.bsr_array((inner.shape[0], 0), blocksize=(size, size)), ghosts
            )
        handle, numbers, width = ctypes.c_void_p(), ctypes.POINTER(PETSC_INTEGER)(), PETSC_INTEGER()
        call_petsc("MatMPIBAIJGetSeqBAIJ", matrix, None, *map(ctypes.byref, (handle, numbers)))
        call_petsc("MatGetSize", handle, None, ctypes.byref(width))
        new = np.where(kept, _starts(comm, kept.sum())[comm.rank] + np.cumsum(kept) - 1, -1)
        ghosts = _overlap(comm, len(kept), _array(numbers, width.value // size)).fetch(new)
        return cls(comm, inner, _copied(handle, size, kept, ghosts >= 0), ghosts[ghosts >= 0])

    @property
    def size(self) -> int:
        """Of a block."""
        return int(self.inner.blocksize[0])

    @cached_property
    def starts(self) -> Indices:
        """The number of each rank's first node, and then the count of all. Collective."""
        return _starts(self.comm, len(self.inner.indptr) - 1)

    @cached_property
    def overlap(self) -> Overlap:
        """Collective."""
        return _overlap(self.comm, len(self.inner.indptr) - 1, self.ghosts)

    @cached_property
    def row_of_blocks(self) -> Indices:
        """For each block of `inner`."""
        return np.arange(len(self.inner.indptr) - 1).repeat(np.diff(self.inner.indptr))

    @cached_property
    def diagonal(self) -> Floats:
        """By node and two axes."""
        return np.asarray(self.inner.data[self.inner.indices == self.row_of_blocks])

    def with_diagonal(self, added: Floats) -> "BlockRows":
        inner = self.inner.copy()
        inner.data[inner.indices == self.row_of_blocks] += added
        return replace(self, inner=inner)

    def projected(self, own: sparse.bsr_array) -> "BlockRows":
        """P'AP, from this rank's `own` part of P, which has one block in each row. Collective."""
        first = _starts(self.comm, own.shape[1] // own.blocksize[1])[self.comm.rank]
        ghosts, columns = np.unique(self.overlap.fetch(first + own.indices), return_inverse=True)
        theirs = one_in_each_row(self.overlap.fetch(own.data), columns, len(ghosts))
        sums = own.T
        inner, outer = sums @ (self.inner @ own), sums @ (self.outer @ theirs)
        inner.sort_indices()
        return BlockRows(self.comm, inner, outer, ghosts)

    def everywhere(self) -> sparse.csr_array:
        """The whole matrix, on every rank. Collective."""
        first = self.starts[self.comm.rank]
        shape = self.inner.shape[0], self.starts[-1] * self.size
        inner, outer = (
            sparse.bsr_array((each.data, columns, each.indptr), shape).tocsr()
            for each, columns in (
                (self.inner, first + self.inner.indices),
                (self.outer, self.ghosts[self.outer.indices]),
            )
        )
        return canonical(sparse.vstack(self.comm.allgather(inner + outer), format="csr"))


class Product:
    """Multiplies by those rows. With blocks of one, the values may have columns. Collective."""

    def __init__(self, rows: BlockRows) -> None:
        self._size, self._overlap, outer = rows.size, rows.overlap, rows.outer.tocsr()
        self._inner = rows.inner.tocsr().dot if rows.size == 1 else _UpperHalf(rows)
        self._border = np.flatnonzero(np.diff(outer.indptr))
        self._outer = outer[self._border]

    def __call__(self, values: Floats) -> Floats:
        columns = values.shape[1:]
        ghosts = self._overlap.fetch(values.reshape(-1, self._size, *columns))
        product = np.asarray(self._inner(values))
        product[self._border] += self._outer @ ghosts.reshape(-1, *columns)
        return product


class _UpperHalf:
    """Multiplies by `inner` from its upper half, which is twice as fast."""

    def __init__(self, rows: BlockRows) -> None:
        inner = rows.inner
        is_upper = inner.indices >= rows.row_of_blocks
        starts = np.r_[0, np.cumsum(is_upper)][inner.indptr].astype(PETSc.IntType)
        layout = starts, inner.indices[is_upper].astype(PETSc.IntType), inner.data[is_upper]
        self._matrix = PETSc.Mat().createSBAIJ(
            inner.shape, rows.size, csr=layout, comm=PETSc.COMM_SELF
        )
        self._vectors = self._matrix.createVecs()

    def __call__(self, values: Floats) -> Floats:
        (given, found), product = self._vectors, np.empty(len(values))
        given.placeArray(values)
        found.placeArray(product)
        self._matrix.mult(given, found)
        given.resetArray()
        found.resetArray()
        return product


def one_in_each_row(blocks: Floats, columns: Indices, width: int) -> sparse.bsr_array:
    shape = len(blocks) * blocks.shape[1], width * blocks.shape[2]
    return sparse.bsr_array((blocks, columns, np.arange(len(blocks) + 1)), shape)


def _starts(comm: MPI.Comm, count: int) -> Indices:
    return np.cumsum([0, *comm.allgather(int(count))])


def _overlap(comm: MPI.Comm, count: int, ghosts: Indices) -> Overlap:
    if comm.size == 1:
        return Overlap()
    starts = _starts(comm, count)
    owners = np.searchsorted(starts, ghosts, side="right") - 1
    return Forest(comm, count, np.c_[owners, ghosts - starts[owners]])


def _array(pointer: Any, length: int) -> Any:
    return np.ctypeslib.as_array(pointer, (length,)) if length else np.zeros(0, pointer._type_)


def _copied(handle: Any, size: int, rows: Mask, columns: Mask) -> sparse.bsr_array:
    """Of a sequential BAIJ matrix. petsc4py would give its values only one by one."""
    starts, indices = ctypes.POINTER(PETSC_INTEGER)(), ctypes.POINTER(PETSC_INTEGER)()
    values, count, is_done = ctypes.POINTER(ctypes.c_double)(), PETSC_INTEGER(), ctypes.c_int()
    pattern = PETSC_INTEGER(0), 0, 1, *map(ctypes.byref, (count, starts, indices, is_done))
    call_petsc("MatGetRowIJ", handle, *pattern)
    call_petsc("MatSeqBAIJGetArray", handle, ctypes.byref(values))
    ends = _array(starts, len(rows) + 1)
    places = _array(indices, ends[-1])
    is_kept = rows.repeat(np.diff(ends)) & columns[places]
    # PETSc keeps each block by columns.
    blocks = _array(values, ends[-1] * size**2).reshape(-1, size, size).swapaxes(1, 2)
    layout = (
        np.ascontiguousarray(blocks[is_kept]),
        (np.cumsum(columns) - 1)[places[is_kept]],
        np.r_[0, np.cumsum(is_kept)][ends[np.r_[True, rows]]],
    )
    call_petsc("MatSeqBAIJRestoreArray", handle, ctypes.byref(values))
    call_petsc("MatRestoreRowIJ", handle, *pattern)
    return sparse.bsr_array(layout, (size * rows.sum(), size * columns.sum()))
