"""Solves with a symmetric positive definite matrix, for many right-hand sides."""

from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from hpcshape.arrays import Floats
from hpcshape.errors import RunError
from hpcshape.fem.libraries import PETSc
from hpcshape.job.settings import Solver

_FOR_FACTORING = {
    # Larger supernodes than CHOLMOD's own save a third of its time on these meshes.
    "mat_cholmod_nrelax": "16,32,64",
    "mat_cholmod_zrelax": "0.8,0.3,0.1",
}
_FOR_SOLVING = {"mat_cholmod_factor": "simplicial"}
"""In 2D a factor without supernodes is slower to make, and twice as fast to use."""
_CHOLESKY = "cholmod" if PETSc.Sys.hasExternalPackage("cholmod") else "mumps"
_ORDERING = 5 if PETSc.Sys.hasExternalPackage("metis") else 4
"""For MUMPS: METIS, or else PORD, which is slower. Neither differs from run to run."""
_MOST_COPIED = 20_000
"""In unknowns. Each rank factors all of so small a matrix. MUMPS would be no faster, and its last
bits depend on the order in which its messages arrive."""
_OPTIONS = {
    "mat_mumps_icntl_7": _ORDERING,
    "redundant_pc_type": "cholesky",
    "redundant_pc_factor_mat_solver_type": _CHOLESKY,
    "mat_mumps_icntl_14": 50,  # spare working space, in per cent
    # A hierarchy that outlived its matrix would make a restarted run differ from an unbroken one.
    "pc_gamg_reuse_interpolation": False,
    "pc_gamg_threshold": 0.001,
    "pc_gamg_coarse_eq_limit": 2000,
    "mg_levels_pc_type": "pbjacobi",
    "mg_levels_ksp_max_it": 1,
}
_FOR_PLANES = {
    # The estimate can miss the eigenvalue of a few cut cells, and the smoother would then amplify.
    "mg_levels_ksp_chebyshev_esteig": "0,0.1,0,1.4",
}


class LinearSolver:
    """Keeps the symbolic factorisation, and factors again only after the matrix has changed.

    With a `reference`, that matrix is factored instead, and preconditions conjugate gradients.
    `is_constant` says that a plane mesh's matrix serves many solves without changing.
    Arrays hold this rank's values, one row for each right-hand side.
    """

    def __init__(
        self,
        matrix: Any,
        comm: MPI.Comm,
        settings: Solver,
        reference: Any = None,
        is_constant: bool = False,
    ) -> None:
        self._matrix, self._comm, self._settings = matrix, comm, settings
        self._prefix, self._options = "hpcshape_", _OPTIONS | _FOR_FACTORING
        if is_constant:
            self._prefix, self._options = "hpcshape_constant_", _OPTIONS | _FOR_SOLVING
        elif matrix.getBlockSize() == 2:
            self._prefix, self._options = "hpcshape_plane_", self._options | _FOR_PLANES
        self._reference = matrix if reference is None else reference
        self._is_exact = settings.method == "direct" and reference is None
        self._is_packed = settings.method == "multigrid" and reference is None
        self._packed, self._packed_state = PETSc.Mat(), None
        self._is_copied = comm.size > 1 and matrix.getSize()[0] <= _MOST_COPIED
        self._is_constant, self._copied_state = is_constant, None
        self._copy: LinearSolver | None = None

    def solve(self, right_sides: Floats, is_rough: bool = False) -> Floats:
        if self._is_exact:
            found = (self._shared_out if self._is_copied else self._all_at_once)(right_sides)
            if not self._comm.allreduce(bool(np.isfinite(found).all()), MPI.LAND):
                raise RunError(
                    "a linear solve failed: the matrix is singular, or memory ran out; "
                    "check the supports and the material, or use a coarser mesh"
                )
            return found
        self._pack()
        return iterated(
            self._ksp, self._vectors, right_sides, self._settings.tolerance_if(is_rough)
        )

    def approximate(self, right_side: Floats) -> Floats:
        """Applies the preconditioner once."""
        if self._is_exact and self._is_copied:
            return self.solve(right_side[None])[0]
        given, found = self._vectors
        given.array[:] = right_side
        self._pack()
        self._ksp.setUp()
        self._ksp.getPC().apply(given, found)
        return found.array.copy()

    def _pack(self) -> None:
        """Multigrid multiplies by the matrix's upper half, in blocks, which is twice as fast."""
        if self._is_packed and self._packed_state != self._matrix.stateGet():
            self._matrix.setOption(PETSc.Mat.Option.SPD, True)
            self._matrix.convert("sbaij", self._packed)
            self._packed_state = self._matrix.stateGet()

    @cached_property
    def _vectors(self) -> Any:
        return self._matrix.createVecs()

    @cached_property
    def _ksp(self) -> Any:
        # Assembling clears this flag, so it is set only once the matrix has its values.
        self._reference.setOption(PETSc.Mat.Option.SPD, True)
        options = PETSc.Options(self._prefix)
        for name, value in self._options.items():
            if not options.hasName(name):
                options[name] = value
        ksp = conjugate_gradients(self._matrix.comm, self._settings)
        ksp.setOptionsPrefix(self._prefix)
        ksp.setOperators(self._packed if self._is_packed else self._matrix, self._reference)
        if self._is_exact:
            ksp.setType("preonly")
            ksp.setNormType(PETSc.KSP.NormType.NONE)
        if self._settings.method == "multigrid":
            ksp.getPC().setType("gamg")
            ksp.getPC().setUseAmat(self._is_packed)
        elif self._is_copied:
            ksp.getPC().setType("redundant")
        else:
            ksp.getPC().setType("cholesky")
            ksp.getPC().setFactorSolverType(_CHOLESKY if self._comm.size == 1 else "mumps")
        ksp.setFromOptions()
        return ksp

    def _all_at_once(self, right_sides: Floats) -> Floats:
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
        return solutions if self._ksp.getConvergedReason() >= 0 else solutions + np.nan

    def _shared_out(self, right_sides: Floats) -> Floats:
        """Each rank factors a copy of all the matrix, and solves for some of the rows alone."""
        comm, matrix = self._comm, self._matrix
        if self._copy is None or self._copied_state != matrix.stateGet():
            copy = matrix.getRedundantMatrix(comm.size, out=self._copy and self._copy._matrix)
            self._copy = self._copy or LinearSolver(
                copy, MPI.COMM_SELF, self._settings, None, self._is_constant
            )
            self._copied_state = matrix.stateGet()
        ours = np.hstack(comm.alltoall(np.array_split(right_sides, comm.size)))
        found = self._copy._all_at_once(ours) if len(ours) else ours
        return np.vstack(comm.alltoall(np.split(found, matrix.getOwnershipRanges()[1:-1], axis=1)))


def conjugate_gradients(comm: Any, settings: Solver) -> Any:
    ksp = PETSc.KSP().create(comm)
    ksp.setType("cg")
    # The energy norm weighs void and material as the compliance does.
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.setTolerances(settings.tolerance, 0.0, max_it=settings.max_iterations)
    return ksp


def iterated(ksp: Any, vectors: Any, right_sides: Floats, tolerance: float) -> Floats:
    """The solution for each row, by way of that pair of PETSc's vectors. Collective."""
    (given, found), solutions = vectors, np.zeros(right_sides.shape)
    ksp.setTolerances(tolerance)
    for right_side, solution in zip(right_sides, solutions, strict=True):
        given.array[:] = right_side
        if not given.norm():
            continue
        ksp.solve(given, found)
        if ksp.getConvergedReason() < 0:
            raise RunError(
                f"a linear solve did not converge in {ksp.getIterationNumber()} steps; raise "
                'solver.max_iterations or material.ersatz, or set solver.method = "direct"'
            )
        solution[:] = found.array_r
    return solutions
