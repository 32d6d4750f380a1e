"""Conjugate gradients for quadratic elements, with linear elements as the coarse level.

Algebraic multigrid is slow on a quadratic matrix A, and its factor is large. So one cycle smooths
the residual r, corrects by P (P'AP)^-1 P' r, and smooths again. P takes values at the vertices to
values at all nodes. The smoother is a Chebyshev polynomial in D^-1 A, where D holds the diagonal
block of each node.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from hpcshape.arrays import Floats, Mask
from hpcshape.fem.aggregation import Nodes
from hpcshape.fem.domain import Domain
from hpcshape.fem.libraries import PETSc, fd
from hpcshape.fem.linear import conjugate_gradients, iterated
from hpcshape.fem.stiffness import AssembledStiffness, Springs
from hpcshape.fem.system import System
from hpcshape.job.settings import Solver

_PREFIX = "hpcshape_two_level_"
_OPTIONS = {
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 2,
    "mg_levels_pc_type": "pbjacobi",
    "mg_levels_esteig_ksp_type": "cg",
}


@dataclass(frozen=True)
class CoarseSpace:
    prolongation: Any
    """P, as a PETSc matrix. Its rows and columns for fixed values are zero."""
    stiffness: AssembledStiffness
    nodes: Nodes
    """This rank's vertices."""


def coarse_space(domain: Domain, fixed: Mask, mu: Any, lam: Any) -> CoarseSpace:
    """`fixed` is by node of `mesh.nodes(2)` and axis. Collective."""
    mesh, axes, count = domain.mesh, domain.mesh.dimension, len(domain.mesh.points)
    linear = fd.VectorFunctionSpace(domain.fem_mesh, "CG", 1)
    own, held = domain.nodes(1)[: linear.dof_dset.size], fixed[:count].copy()
    # With both ends of a fixed midpoint held, P'AP is the linear elements' own matrix.
    np.logical_or.at(held, mesh.edges, fixed[count:, None])
    stiffness = AssembledStiffness(linear, 1, mu, lam, held[own])
    nodes = Nodes.of(mesh.points[own] - mesh.bounds.mean(axis=0), mesh.true_sizes[own], ~held[own])
    return CoarseSpace(domain.prolongation(axes, held), stiffness, nodes)


class TwoLevelSolver:
    """Serves the matrix as it is now. Arrays hold this rank's values, a row for each load."""

    def __init__(
        self,
        matrix: Any,
        space: CoarseSpace,
        comm: MPI.Comm,
        settings: Solver,
        springs: Springs | None = None,
    ) -> None:
        options = PETSc.Options(_PREFIX)
        for name, value in _OPTIONS.items():
            if not options.hasName(name):
                options[name] = value
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._vectors, self._tolerance = matrix.createVecs(), settings.tolerance
        self._ksp = ksp = conjugate_gradients(matrix.comm, settings)
        ksp.setOptionsPrefix(_PREFIX)
        # Products with the upper half, in blocks, are twice as fast.
        ksp.setOperators(matrix.convert("sbaij", PETSc.Mat()), matrix)
        cycle = ksp.getPC()
        cycle.setType("mg")
        cycle.setUseAmat(True)
        cycle.setMGLevels(2)
        cycle.setMGInterpolation(1, space.prolongation)
        ksp.setFromOptions()
        space.stiffness.update()
        coarse = space.stiffness.matrix
        if springs:
            added = springs.matrix_like(matrix).ptap(space.prolongation)
            coarse.axpy(1, added, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        lowest = cycle.getMGCoarseSolve()
        lowest.setOperators(coarse)
        lowest.getPC().setType("python")
        lowest.getPC().setPythonContext(_CoarseSolve(coarse, space, comm))

    def solve(self, right_sides: Floats) -> Floats:
        return iterated(self._ksp, self._vectors, right_sides, self._tolerance)

    def approximate(self, right_side: Floats) -> Floats:
        """Applies the cycle once."""
        given, found = self._vectors
        given.array[:] = right_side
        self._ksp.setUp()
        self._ksp.getPC().apply(given, found)
        return found.array.copy()


class _CoarseSolve:
    """A factorisation, or where that is too large one cycle of algebraic multigrid."""

    def __init__(self, matrix: Any, space: CoarseSpace, comm: MPI.Comm) -> None:
        settings = Solver().chosen_for(matrix.getSize()[0], matrix.getBlockSize())
        everything = np.ones(len(space.nodes.points), dtype=bool)
        self._system = System(matrix, everything, space.nodes, comm, settings)

    def apply(self, _: Any, given: Any, found: Any) -> None:
        found.array_w[:] = self._system.approximate(given.array_r)
