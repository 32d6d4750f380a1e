"""A stiffness matrix, solved only on the nodes that carry load."""

from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from hpcshape.arrays import Floats, Mask
from hpcshape.fem.aggregation import Nodes
from hpcshape.fem.libraries import PETSc
from hpcshape.fem.linear import LinearSolver
from hpcshape.fem.multigrid import Multigrid
from hpcshape.job.settings import Solver


class System:
    """The rows and columns of `matrix` at the `kept` ones of this rank's nodes, which are `nodes`.

    It follows the matrix as that is assembled anew. Arrays hold all of this rank's unknowns, and
    those that are left out come back as zero.
    """

    def __init__(
        self, matrix: Any, kept: Mask, nodes: Nodes, comm: MPI.Comm, settings: Solver
    ) -> None:
        self._matrix, self._is_direct = matrix, settings.method == "direct"
        dimension = nodes.points.shape[1]
        self._unknowns = np.flatnonzero(np.repeat(kept, dimension))
        kind = _Submatrix if self._is_direct or dimension == 2 else Multigrid
        self._solver = kind(matrix, kept, nodes, comm, settings)
        self._state, self._has_reference = None, False

    def solve(self, right_sides: Floats, is_rough: bool = False) -> Floats:
        """One right-hand side in each row."""
        self._follow()
        solutions = np.zeros_like(right_sides)
        solutions[:, self._unknowns] = self._solver.solve(right_sides[:, self._unknowns], is_rough)
        return solutions

    @property
    def is_exact(self) -> bool:
        return self._is_direct and not self._has_reference

    def approximate(self, right_side: Floats) -> Floats:
        """Applies the preconditioner once."""
        self._follow()
        solution = np.zeros_like(right_side)
        solution[self._unknowns] = self._solver.approximate(right_side[self._unknowns])
        return solution

    def keep_as_reference(self) -> None:
        """The present matrix preconditions all later ones, which are then not factored."""
        self._solver.follow(as_reference=True)
        self._state, self._has_reference = self._matrix.stateGet(), True

    def _follow(self) -> None:
        if self._state != self._matrix.stateGet():
            self._solver.follow()
            self._state = self._matrix.stateGet()


class _Submatrix:
    """Gives PETSc's own solvers the kept part of the matrix. It is used as `Multigrid` is."""

    def __init__(
        self, matrix: Any, kept: Mask, nodes: Nodes, comm: MPI.Comm, settings: Solver
    ) -> None:
        self._whole, self._points, self._comm, self._settings = matrix, nodes.points, comm, settings
        self._part, self._reference, self._rows = matrix, None, None
        if not comm.allreduce(bool(kept.all()), MPI.LAND):
            dimension = nodes.points.shape[1]
            blocks = matrix.getOwnershipRange()[0] // dimension + np.flatnonzero(kept)
            rows = PETSc.IS().createBlock(dimension, blocks.astype(PETSc.IntType), matrix.comm)
            self._rows, self._part = rows, PETSc.Mat()
        # Neither the factorisations nor multigrid take a matrix of blocks.
        self._matrix = PETSc.Mat() if matrix.getType().endswith("baij") else self._part

    def follow(self, as_reference: bool = False) -> None:
        if self._rows is not None:
            self._whole.createSubMatrix(self._rows, self._rows, self._part)
        if self._matrix is not self._part:
            self._part.convert("aij", self._matrix)
        if as_reference and self._reference is None:
            self._reference = self._matrix.duplicate(copy=True)
            vars(self).pop("_solver", None)
        elif as_reference:
            self._matrix.copy(self._reference, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)

    def solve(self, right_sides: Floats, is_rough: bool = False) -> Floats:
        return self._solver.solve(right_sides, is_rough)

    def approximate(self, right_side: Floats) -> Floats:
        return self._solver.approximate(right_side)

    @cached_property
    def _solver(self) -> LinearSolver:
        if self._settings.method == "multigrid":
            places = self._matrix.createVecRight()
            places.array[:] = self._points.ravel()
            factored = self._matrix if self._reference is None else self._reference
            factored.setNearNullSpace(PETSc.NullSpace().createRigidBody(places))
        return LinearSolver(self._matrix, self._comm, self._settings, self._reference)
