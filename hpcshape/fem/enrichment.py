"""The quadratic solution of a problem whose linear solution is known."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.errors import print_warning
from hpcshape.fem.domain import Domain

_MAX_STEPS = 300
_WINDOW, _TOLERANCE = 4, 0.01
"""The solve ends when the last few steps have added this share to the error that it has found."""


class Enrichment:
    """Conjugate gradients, preconditioned by the linear solver and the quadratic diagonal.

    Each step raises the estimate towards its limit, and none factors the quadratic matrix.
    """

    def __init__(self, domain: Domain, size: int) -> None:
        """`size` is the number of values at each node."""
        self._comm, self._has_warned = domain.comm, False
        self._prolongation = domain.prolongation(size)
        self._coarse, self._fine = self._prolongation.createVecs()
        self._product = self._fine.duplicate()

    def prolong(self, values: Floats) -> Floats:
        return _apply(self._prolongation.mult, self._coarse, self._fine, values)

    def correction(
        self,
        matrix: Any,
        right_side: Floats,
        linear_solution: Floats,
        solve_linear: Callable[[Floats], Floats],
        free: Floats | float = 1.0,
    ) -> Floats:
        """The quadratic solution less the linear one. All arrays are flat, and this rank's own."""
        restrict = self._prolongation.multTranspose
        diagonal = matrix.getDiagonal().array
        inverse_diagonal = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)

        def precondition(residual: Floats) -> Floats:
            coarse = solve_linear(_apply(restrict, self._fine, self._coarse, residual))
            return free * (self.prolong(coarse) + inverse_diagonal * residual)

        start = self.prolong(linear_solution)
        solution = free * start
        residual = free * (right_side - _apply(matrix.mult, self._fine, self._product, solution))
        direction, last_size, gains = np.zeros_like(solution), 1.0, []
        for _ in range(_MAX_STEPS):
            smoothed = precondition(residual)
            size = self._comm.allreduce(residual @ smoothed)
            if size <= 0:
                break
            direction, last_size = smoothed + size / last_size * direction, size
            image = _apply(matrix.mult, self._fine, self._product, direction)
            length = size / self._comm.allreduce(direction @ image)
            solution += length * direction
            residual -= length * image
            gains.append(length * size)
            if sum(gains[-_WINDOW:]) < _TOLERANCE * sum(gains):
                break
        else:
            self._warn()
        return solution - start

    def _warn(self) -> None:
        if self._comm.rank == 0 and not self._has_warned:
            print_warning(
                f"the solve for the mesh's error did not converge in {_MAX_STEPS} steps, so that "
                "error is larger than is reported; use cells of a more even shape, or raise "
                "material.ersatz"
            )
        self._has_warned = True


def _apply(operator: Any, source: Any, target: Any, values: Floats) -> Floats:
    source.array[:] = values
    operator(source, target)
    return target.array.copy()
