"""The largest eigenvalues of A x = mu B x, where A is symmetric and B is positive definite too.

The method is Davidson's, restarted as LOBPCG is: the best vectors of a B-orthonormal basis give the
residuals r = A x - mu B x, and T r joins the basis, where T approximates the inverse of B. With an
exact T that is the block Lanczos method. A may be indefinite, and nothing is factored.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from math import prod

import numpy as np
from mpi4py import MPI

from hpcshape.arrays import Floats
from hpcshape.errors import print_warning
from hpcshape.parallel.team import add_up

_CLEARLY_BELOW = 0.02
"""The residual, over the distance up to the floor, at which the search below it ends."""
_ROUGHEST = 0.05
"""Of any residual, over the largest mu. With more, a mode could lie far higher than it seems."""
_LEAST_STEPS, _MOST_STEPS = 10, 300
_BASIS, _KEPT = 20, 6

_warn_once = cache(print_warning)


@dataclass(frozen=True)
class Pencil:
    """A, B and T. Each maps an array by vector, of this rank's unknowns, to another such."""

    a: Callable[[Floats], Floats]
    b: Callable[[Floats], Floats]
    precondition: Callable[[Floats], Floats]
    comm: MPI.Comm
    admit: Callable[[Floats], Floats] = np.asarray
    """Projects onto the vectors on which B is definite. Rounding would lead out of them."""


@dataclass(frozen=True)
class Search:
    name: str
    """Of the analysis, for a warning."""
    count: int = 1
    floor: float = 0.0
    """Eigenvalues under this are of no interest."""
    tolerance: float = 1e-3
    """Of the residual, over mu. The error of mu is about its square, unless others lie as close."""
    fading: int = 0
    """The tolerance of each grows with this power of the largest mu over its own."""


def largest_eigenpairs(pencil: Pencil, start: Floats, search: Search) -> tuple[Floats, Floats]:
    """Those above the floor, from the largest down, with x'Bx = 1. Collective.

    `start` holds a few random residuals, at least as many as are wanted. The values approach the
    eigenvalues from below.
    """
    width, count = len(start), search.count
    basis = _Basis(pencil, start.shape[1:], max(_BASIS, 6 * width))
    directions, previous = pencil.precondition(start), np.zeros((0, 0))
    values, weights = np.zeros(0), np.zeros((0, 0))
    for step in range(1, _MOST_STEPS + 1):
        if not sum(basis.add(each.ravel()) for each in directions):
            break
        values, weights = basis.ritz_pairs()
        residuals = basis.residuals(values[:width], weights[:width])
        directions = pencil.precondition(residuals)
        squares = (residuals * directions).reshape(len(residuals), -1 if residuals.size else 0)
        errors = np.sqrt(np.abs(add_up(pencil.comm, squares.sum(axis=1))))
        is_open = errors > _enough(values[:width], search)
        # Most vectors hardly feel A, so a random one has a small residual too.
        if step >= _LEAST_STEPS / count**0.5 and not is_open[:count].any():
            break
        if step >= _LEAST_STEPS / count**0.5:
            directions = directions[is_open | (np.arange(len(is_open)) >= count)]
        if basis.size + width > basis.capacity:
            earlier = np.pad(previous, ((0, 0), (0, basis.size - previous.shape[1])))
            weights = weights @ basis.shrink_to(np.r_[weights[: max(_KEPT, 2 * width)], earlier]).T
        previous = weights[:width]
    else:
        if pencil.comm.rank == 0:
            _warn_once(
                f"the {search.name} analysis did not converge in {_MOST_STEPS} steps, so its "
                'lowest mode may lie lower than is reported; set solver.method = "direct"'
            )
    count = int((values[:count] > search.floor).sum())
    return values[:count], basis.vectors(weights[:count])


def _enough(values: Floats, search: Search) -> Floats:
    """The residual with which each is true enough."""
    top = max(float(values[0]), search.floor, 1e-300)
    shares = (values / top).clip(min=1e-3)
    wanted = np.minimum(search.tolerance * shares ** (1 - search.fading), _ROUGHEST) * top
    wanted[0] = max(search.tolerance * top, _CLEARLY_BELOW * (search.floor - values[0]))
    return np.where((values < search.floor) & (np.arange(len(values)) > 0), np.inf, wanted)


class _Basis:
    """Rows V with V B V' = I. It keeps V B and V A V' with them."""

    def __init__(self, pencil: Pencil, shape: tuple[int, ...], capacity: int) -> None:
        self._pencil, self._shape, self.size, self.capacity = pencil, shape, 0, capacity
        self._rows, self._images = np.zeros((2, capacity, prod(shape)))
        self._projected = np.zeros((capacity, capacity))

    def vectors(self, weights: Floats) -> Floats:
        return np.reshape(weights @ self._rows[: self.size], (len(weights), *self._shape))

    def add(self, vector: Floats) -> bool:
        """False if the basis spans the vector already."""
        pencil, size, removed = self._pencil, self.size, 0.0
        # The second pass removes the rounding errors of the first.
        for _ in range(2):
            overlaps = add_up(pencil.comm, self._images[:size] @ vector)
            vector, removed = vector - overlaps @ self._rows[:size], removed + overlaps @ overlaps
        admitted = pencil.admit(vector.reshape(1, *self._shape))
        vector, image = admitted.ravel(), pencil.b(admitted).reshape(1, vector.size)
        square = add_up(pencil.comm, image @ vector)[0]
        if square <= 1e-16 * removed:
            return False
        self._rows[size], self._images[size] = vector / square**0.5, image[0] / square**0.5
        column = (
            self._rows[: size + 1] @ pencil.a(self._rows[size].reshape(1, *self._shape)).ravel()
        )
        self._projected[size, : size + 1] = add_up(pencil.comm, column)
        self._projected[:size, size] = self._projected[size, :size]
        self.size += 1
        return True

    def ritz_pairs(self) -> tuple[Floats, Floats]:
        """The eigenvalues in the span from the largest down, and their weights by pair and row."""
        values, columns = np.linalg.eigh(self._projected[: self.size, : self.size])
        return values[::-1], np.ascontiguousarray(columns.T[::-1])

    def residuals(self, values: Floats, weights: Floats) -> Floats:
        images = values[:, None] * weights @ self._images[: self.size]
        return self._pencil.a(self.vectors(weights)) - images.reshape(len(images), *self._shape)

    def shrink_to(self, weights: Floats) -> Floats:
        """Keeps the span of these combinations. Gives the new rows' weights of the old ones."""
        new, old, change = len(weights), self.size, np.linalg.qr(weights.T)[0].T
        for rows in (self._rows, self._images):
            rows[:new] = change @ rows[:old]
        self._projected[:new, :new] = change @ self._projected[:old, :old] @ change.T
        self.size = new
        return np.asarray(change)
