"""Solves with one symmetric positive definite matrix, for many right-hand sides at once."""

from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from hpcshape.arrays import Floats
from hpcshape.errors import RunError
from hpcshape.fem.libraries import PETSc


class Cholesky:
    """Keeps the symbolic factorisation, and factors again only after the matrix has changed."""

    def __init__(self, matrix: Any, comm: MPI.Comm) -> None:
        self._matrix, self._comm = matrix, comm

    @cached_property
    def _ksp(self) -> Any:
        # Assembling clears this flag, so it is set only once the matrix has its values.
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        ksp = PETSc.KSP().create(self._matrix.comm)
        ksp.setType("preonly")
        ksp.setOperators(self._matrix)
        factor = ksp.getPC()
        factor.setType("cholesky")
        if self._comm.size == 1 and PETSc.Sys.hasExternalPackage("suitesparse"):
            factor.setFactorSolverType("cholmod")
            # Larger supernodes than CHOLMOD's own save a third of its time on these meshes.
            ksp.setOptionsPrefix("hpcshape_")
            options = PETSc.Options("hpcshape_mat_cholmod_")
            options["nrelax"], options["zrelax"] = "16,32,64", "0.8,0.3,0.1"
        else:
            factor.setFactorSolverType("mumps")
            factor.setFactorSetUpSolverType()
            factor.getFactorMatrix().setMumpsIcntl(7, 4)  # PORD, an ordering without randomness
            factor.getFactorMatrix().setMumpsIcntl(14, 100)  # spare working space, in per cent
        return ksp

    def solve(self, right_sides: Floats) -> Floats:
        """Takes and returns this rank's values, one row for each right-hand side."""
        rows = np.ascontiguousarray(right_sides, dtype=float)
        solutions = np.zeros_like(rows)
        size = (self._matrix.getSizes()[0], (PETSc.DECIDE, len(rows)))
        given, found = (
            PETSc.Mat().createDense(size, array=block.ravel(), comm=self._matrix.comm)
            for block in (rows, solutions)
        )
        self._ksp.matSolve(given, found)
        given.destroy()
        found.destroy()
        if self._ksp.getConvergedReason() < 0 or not np.isfinite(solutions).all():
            raise RunError(
                "a linear solve failed: the matrix is singular, or memory ran out; "
                "check the supports and the material, or use a coarser mesh"
            )
        return solutions
