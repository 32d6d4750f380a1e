"""Mirror symmetry about the middle planes of the domain."""

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Operator, canonical
from hpcshape.geometry.mesh import Mesh


def mirror(mesh: Mesh, axis: int) -> tuple[sparse.csr_array, float]:
    """The matrix from nodal values to their mirror image, and how far that leaves the domain."""
    images = mesh.points.copy()
    images[:, axis] = mesh.bounds[:, axis].sum() - images[:, axis]
    cells, hats, outside = mesh.locate(images)
    hats = hats.round(9)
    rows = np.repeat(np.arange(len(images)), hats.shape[1])
    entries = (hats / hats.sum(axis=1, keepdims=True)).ravel(), (rows, mesh.cells[cells].ravel())
    matrix = sparse.csr_array(entries, shape=(len(images),) * 2)
    matrix.eliminate_zeros()
    return matrix, float(outside.max())


def symmetriser(mesh: Mesh, axes: list[int]) -> sparse.csr_array:
    """The matrix that averages nodal values with their mirror images. The mesh need not mirror."""
    mean = sparse.eye_array(len(mesh.points))
    for axis in axes:
        mean = (mean + mirror(mesh, axis)[0] @ mean) / 2
    return canonical(mean)


def on_part(matrix: sparse.csr_array, part: Mesh) -> Operator:
    """A matrix by the whole mesh's nodes, for values on one rank's part. Collective."""
    rows = matrix[part.numbers]
    wanted, columns = np.unique(rows.indices, return_inverse=True)
    rows = sparse.csr_array((rows.data, columns, rows.indptr), (len(part.points), len(wanted)))
    images, own_rows = part.halo.of_nodes(wanted), sparse.diags_array(1.0 * part.is_own) @ rows

    def times(values: Floats) -> Floats:
        return np.asarray(rows @ images.fetch(values))

    def transposed(values: Floats) -> Floats:
        return part.halo.refresh(images.add_back(own_rows.T @ values, np.zeros(values.shape)))

    return Operator(times, transposed)
