"""Conjugate gradients for a solid, with a W-cycle of plain aggregation multigrid.

The aggregates are rigid bodies (Bulgakov and Kuhn, 1995), each within one rank. So a rank builds
its rows of the prolongation P and of the coarse matrix P'AP alone. PETSc's own aggregation takes as
many steps, but its set-up costs three times as much, and a second rank does not shorten it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from hpcshape.arrays import Floats, Mask
from hpcshape.fem.aggregation import MOTIONS, Aggregation, Nodes
from hpcshape.fem.block_rows import BlockRows, Product, one_in_each_row
from hpcshape.fem.libraries import PETSc, petsc_matrix
from hpcshape.fem.linear import LinearSolver, conjugate_gradients, iterated
from hpcshape.job.settings import Solver

_MOST_FACTORED = 8000
"""In unknowns. Such a factor costs less than the steps that one more level would add."""
_LEAST_SHRINKING = 0.7
"""A level with more than this share of the last one's nodes has about one for each rank."""
_DAMPING = 0.49
"""Of block Jacobi. A cell has four nodes, so no eigenvalue of D^-1 A is over 4, on any level."""
_L1_DAMPING = 1.6
"""For a scalar, D is the rows' absolute sums, and none is over 1 (Baker and others, 2011)."""


class Multigrid:
    """For the `kept` nodes of a BAIJ matrix. Arrays hold their values, a row for each load."""

    def __init__(
        self, matrix: Any, kept: Mask, nodes: Nodes, comm: MPI.Comm, settings: Solver
    ) -> None:
        self._matrix, self._kept, self._nodes, self._comm = matrix, kept, nodes, comm
        self._settings, self._level, self._has_reference = settings, _Level(), False
        self._ksp, self._vectors = self._level.solver(nodes.points.size, comm, settings)

    def follow(self, as_reference: bool = False) -> None:
        """Takes the matrix's present values. A reference's coarse levels stay until the next."""
        rows = BlockRows.of(self._matrix, self._kept, self._comm)
        if as_reference or not self._has_reference:
            self._level.coarsen(rows, self._nodes)
        self._level.take(rows)
        self._has_reference |= as_reference

    def solve(self, right_sides: Floats, is_rough: bool = False) -> Floats:
        return iterated(
            self._ksp, self._vectors, right_sides, self._settings.tolerance_if(is_rough)
        )

    def approximate(self, right_side: Floats) -> Floats:
        """Applies the cycle once."""
        return self._level.cycle(right_side)


class ScalarMultigrid:
    """Solves for all the right-hand sides as one system, so that they share each message."""

    def __init__(self, matrix: Any, nodes: Nodes, comm: MPI.Comm, settings: Solver) -> None:
        self._comm, self._settings, self._level = comm, settings, _Level()
        everywhere = np.ones(len(nodes.points), dtype=bool)
        rows = BlockRows.of(matrix.convert("baij", PETSc.Mat()), everywhere, comm)
        self._level.coarsen(rows, nodes)
        self._level.take(rows)

    def solve(self, right_sides: Floats, is_rough: bool = False) -> Floats:
        """Each row is scaled, so that the tolerance holds for all alike."""
        squares = self._comm.allreduce((right_sides**2).sum(axis=1))
        scales, self._level.columns = np.sqrt(squares) + (squares == 0), (len(right_sides),)
        ksp, vectors = self._level.solver(right_sides.size, self._comm, self._settings)
        joined = (right_sides.T / scales).reshape(1, -1)
        found = iterated(ksp, vectors, joined, self._settings.tolerance_if(is_rough))
        ksp.destroy()
        return np.asarray(found.reshape(right_sides.T.shape) * scales).T

    def approximate(self, right_side: Floats) -> Floats:
        """Applies the cycle once."""
        return self._level.cycle(right_side[:, None]).ravel()


class _Level:
    """Its methods are collective. PETSc takes the finest as both matrix and preconditioner."""

    _below: Callable[[Floats], Floats]
    _times: Callable[[Floats], Floats]
    columns: tuple[int, ...] = ()
    """The shape of each unknown's values in PETSc's vectors."""

    def solver(self, size: int, comm: MPI.Comm, settings: Solver) -> tuple[Any, Any]:
        """Conjugate gradients for so many values on this rank, and a pair of vectors."""
        shell = PETSc.Mat().createPython(((size, None),) * 2, self, comm=comm)
        ksp = conjugate_gradients(comm, settings)
        ksp.setOperators(shell)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self)
        return ksp, shell.createVecs()

    def take(self, rows: BlockRows) -> None:
        if rows.size == 1:
            sums = abs(rows.inner.tocsr()).sum(axis=1) + abs(rows.outer.tocsr()).sum(axis=1)
            inverses = _L1_DAMPING / sums[:, None, None]
        else:
            inverses = _DAMPING * np.linalg.inv(rows.diagonal)
        self._smoother = one_in_each_row(inverses, np.arange(len(inverses)), len(inverses)).tocsr()
        self._times = Product(rows)

    def coarsen(self, rows: BlockRows, nodes: Nodes) -> None:
        vars(self).clear()  # The new levels take their place in memory.
        found = Aggregation.of(rows, nodes)
        prolongation = one_in_each_row(found.blocks, found.aggregates, len(found.coarse.points))
        below = rows.projected(prolongation)
        self._prolongation = prolongation.tocsr()
        self._prolongation.eliminate_zeros()
        self._restriction = self._prolongation.T
        # A motion that moves nothing gets a stiffness of its own, or the matrix would be singular.
        scales = np.trace(below.diagonal, axis1=1, axis2=2)[:, None, None]
        idle = np.eye(below.size) - found.coarse.freedom
        below = below.with_diagonal(np.where(scales > 0, scales, 1) * idle)
        count = below.starts[-1]
        if MOTIONS * count <= _MOST_FACTORED or count > _LEAST_SHRINKING * rows.starts[-1]:
            self._below = _Coarsest(below)
        else:
            level = _Level()
            level.coarsen(below, found.coarse)
            level.take(below)
            self._below = level.two_cycles

    def cycle(self, residual: Floats) -> Floats:
        found = self._smoother @ residual
        left = residual - self._times(found)
        found += self._prolongation @ self._below(self._restriction @ left)
        return np.asarray(found + self._smoother @ (residual - self._times(found)))

    def two_cycles(self, residual: Floats) -> Floats:
        found = self.cycle(residual)
        return found + self.cycle(residual - self._times(found))

    def mult(self, _: Any, given: Any, found: Any) -> None:
        found.array_w[:] = self._times(given.array_r.reshape(-1, *self.columns).copy()).ravel()

    def apply(self, _: Any, given: Any, found: Any) -> None:
        found.array_w[:] = self.cycle(given.array_r.reshape(-1, *self.columns)).ravel()


class _Coarsest:
    """Each rank factors all of that level's matrix. Collective."""

    def __init__(self, rows: BlockRows) -> None:
        whole, self._comm, self._starts = rows.everywhere(), rows.comm, rows.size * rows.starts
        matrix = petsc_matrix(whole, whole.shape[1], PETSc.COMM_SELF)
        self._solver = LinearSolver(matrix, MPI.COMM_SELF, Solver(method="direct"))

    def __call__(self, own: Floats) -> Floats:
        gathered, rank = np.empty((self._starts[-1], *own.shape[1:])), self._comm.rank
        self._comm.Allgatherv(own, [gathered, np.diff(self._starts) * gathered[0].size])
        found = self._solver.solve(np.atleast_2d(gathered.T)).T.reshape(gathered.shape)
        return found[self._starts[rank] : self._starts[rank + 1]]
