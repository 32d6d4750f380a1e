"""The largest eigenvalue of A x = mu B x, where A is symmetric and B is positive definite too.

The method is Davidson's, restarted as LOBPCG is: the best vectors of a B-orthonormal basis give the
residuals r = A x - mu B x, and T r joins the basis, where T approximates the inverse of B. With an
exact T that is the block Lanczos method. A may be indefinite, and nothing is factored.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hpcshape.arrays import Floats
from hpcshape.errors import print_warning
from hpcshape.parallel.team import add_up

_TOLERANCE = 1e-3
"""Of the residual, over mu. The error of mu is about its square, unless others lie as close."""
_CLEARLY_BELOW = 0.02
"""The residual, over the distance up to the floor, at which the search below it ends."""
_LEAST_STEPS, _MOST_STEPS = 10, 300
_BASIS, _KEPT = 20, 6


@dataclass(frozen=True)
class Pencil:
    """A, B and T. Each maps an array by vector and unknown of this rank to another such."""

    a: Callable[[Floats], Floats]
    b: Callable[[Floats], Floats]
    precondition: Callable[[Floats], Floats]
    comm: MPI.Comm


def largest_eigenvalue(pencil: Pencil, start: Floats, floor: float) -> float | None:
    """None if it is not above `floor`, which is positive. Collective.

    `start` holds a few random residuals, by vector and unknown; as many vectors are improved in
    each step. The result approaches the eigenvalue from below.
    """
    basis, width = _Basis(pencil, start.shape[1]), len(start)
    directions, previous, best = pencil.precondition(start), np.zeros((0, 0)), 0.0
    for step in range(1, _MOST_STEPS + 1):
        if not sum(basis.add(each) for each in directions):
            break
        values, weights = basis.ritz_pairs()
        best, residuals = float(values[0]), basis.residuals(values[:width], weights[:width])
        directions = pencil.precondition(residuals)
        error = np.sqrt(abs(add_up(pencil.comm, residuals[:1] @ directions[0])[0]))
        enough = max(_TOLERANCE * max(best, floor), _CLEARLY_BELOW * (floor - best))
        # Most vectors hardly feel A, so a random one has a small residual too.
        if step >= _LEAST_STEPS and error <= enough:
            break
        if basis.size + width > _BASIS:
            earlier = np.pad(previous, ((0, 0), (0, basis.size - previous.shape[1])))
            weights = weights @ basis.shrink_to(np.r_[weights[:_KEPT], earlier]).T
        previous = weights[:width]
    else:
        if pencil.comm.rank == 0:
            print_warning(
                f"the buckling analysis did not converge in {_MOST_STEPS} steps, so the part may "
                'buckle sooner than is reported; set solver.method = "direct"'
            )
    return best if best > floor else None


class _Basis:
    """Rows V with V B V' = I. It keeps V B and V A V' with them."""

    def __init__(self, pencil: Pencil, unknowns: int) -> None:
        self._pencil, self.size = pencil, 0
        self._rows, self._images = np.zeros((2, _BASIS, unknowns))
        self._projected = np.zeros((_BASIS, _BASIS))

    def add(self, vector: Floats) -> bool:
        """False if the basis spans the vector already."""
        pencil, size, removed = self._pencil, self.size, 0.0
        # The second pass removes the rounding errors of the first.
        for _ in range(2):
            overlaps = add_up(pencil.comm, self._images[:size] @ vector)
            vector, removed = vector - overlaps @ self._rows[:size], removed + overlaps @ overlaps
        image = pencil.b(vector[None])
        square = add_up(pencil.comm, image @ vector)[0]
        if square <= 1e-16 * removed:
            return False
        self._rows[size], self._images[size] = vector / square**0.5, image[0] / square**0.5
        column = self._rows[: size + 1] @ pencil.a(self._rows[size : size + 1])[0]
        self._projected[size, : size + 1] = add_up(pencil.comm, column)
        self._projected[:size, size] = self._projected[size, :size]
        self.size += 1
        return True

    def ritz_pairs(self) -> tuple[Floats, Floats]:
        """The eigenvalues in the span from the largest down, and their weights by pair and row."""
        values, columns = np.linalg.eigh(self._projected[: self.size, : self.size])
        return values[::-1], np.ascontiguousarray(columns.T[::-1])

    def residuals(self, values: Floats, weights: Floats) -> Floats:
        vectors, images = weights @ self._rows[: self.size], weights @ self._images[: self.size]
        return self._pencil.a(vectors) - values[:, None] * images

    def shrink_to(self, weights: Floats) -> Floats:
        """Keeps the span of these combinations. Gives the new rows' weights of the old ones."""
        new, old, change = len(weights), self.size, np.linalg.qr(weights.T)[0].T
        for rows in (self._rows, self._images):
            rows[:new] = change @ rows[:old]
        self._projected[:new, :new] = change @ self._projected[:old, :old] @ change.T
        self.size = new
        return np.asarray(change)
