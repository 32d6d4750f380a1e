"""Names for the array types, one form for sparse matrices, and quick ways with short rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[Any]
Indices = NDArray[Any]
Mask = NDArray[Any]


@dataclass(frozen=True)
class Operator:
    """A matrix that is known by its products, which may reach other ranks."""

    times: Callable[[Floats], Floats]
    transposed: Callable[[Floats], Floats]

    def __matmul__(self, columns: Floats) -> Floats:
        return self.times(columns)

    @property
    def T(self) -> "Operator":  # noqa: N802 - as in NumPy
        return Operator(self.transposed, self.times)


def canonical(matrix: Any) -> sparse.csr_array:
    """SciPy sorts a matrix in place when it sees fit, which would change later sums' last bits."""
    matrix = sparse.csr_array(matrix)
    matrix.sum_duplicates()
    if max(matrix.nnz, *matrix.shape) < 2**31:
        # Narrow indices save memory, and time in each product.
        matrix.indices, matrix.indptr = (a.astype("int32") for a in (matrix.indices, matrix.indptr))
    return matrix


def by_row(array: Floats, rows: Indices) -> Floats:
    """Those rows, transposed. NumPy sums several times faster over a short first axis."""
    return np.ascontiguousarray(array.take(rows, axis=0).T)


def without_rounding(values: Floats) -> Floats:
    """To seven digits, for ranking. Values that differ only by rounding then tie on any ranks."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(mantissas.round(7), exponents)


def all_in_row(mask: Mask) -> Mask:
    """`mask.all(axis=1)`, several times faster for a few columns."""
    return reduce(np.logical_and, mask.T)


def any_in_row(mask: Mask) -> Mask:
    return reduce(np.logical_or, mask.T)


def unit(vectors: Floats) -> Floats:
    """Along the last axis. A zero vector stays."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(min=1e-300)
