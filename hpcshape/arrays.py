"""Names for the array types, and one form for sparse matrices."""

from typing import Any

from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[Any]
Indices = NDArray[Any]
Mask = NDArray[Any]


def canonical(matrix: Any) -> sparse.csr_array:
    """SciPy sorts a matrix in place when it sees fit, which would change later sums' last bits."""
    matrix = sparse.csr_array(matrix)
    matrix.sum_duplicates()
    if max(matrix.nnz, *matrix.shape) < 2**31:
        # Narrow indices save memory, and time in each product.
        matrix.indices, matrix.indptr = (a.astype("int32") for a in (matrix.indices, matrix.indptr))
    return matrix
