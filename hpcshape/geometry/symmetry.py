"""Mirror symmetry about the middle planes of the domain, and cyclic symmetry about an axis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from hpcshape.arrays import Floats, Operator, canonical
from hpcshape.geometry.mesh import Mesh


@dataclass(frozen=True)
class Image:
    """The rigid map x -> matrix x + shift."""

    matrix: Floats
    shift: Floats

    def __call__(self, points: Floats) -> Floats:
        return np.asarray(points @ self.matrix.T + self.shift)


def mirror_image(bounds: Floats, axis: int) -> Image:
    is_across = np.arange(bounds.shape[1]) == axis
    return Image(np.diag(1.0 - 2 * is_across), bounds.sum(axis=0) * is_across)


def rotations(count: int, centre: Floats, axis: Floats) -> list[Image]:
    """By k / count of a full turn about the unit axis, for k from 1 to count - 1."""
    turns = Rotation.from_rotvec(np.outer(2 * np.pi * np.arange(1, count) / count, axis))
    matrices = turns.as_matrix().round(15)[:, : len(centre), : len(centre)]
    return [Image(each, centre - each @ centre) for each in matrices]


def interpolation(mesh: Mesh, image: Image) -> tuple[sparse.csr_array, float]:
    """The matrix from nodal values to those at the nodes' images, and how far one lies outside."""
    images = image(mesh.points)
    cells, hats, outside = mesh.locate(images)
    hats = hats.round(9)
    rows = np.repeat(np.arange(len(images)), hats.shape[1])
    entries = (hats / hats.sum(axis=1, keepdims=True)).ravel(), (rows, mesh.cells[cells].ravel())
    matrix = sparse.csr_array(entries, shape=(len(images),) * 2)
    matrix.eliminate_zeros()
    return matrix, float(outside.max())


def mirror(mesh: Mesh, axis: int) -> tuple[sparse.csr_array, float]:
    return interpolation(mesh, mirror_image(mesh.bounds, axis))


def symmetriser(mesh: Mesh, axes: list[int], turns: Sequence[Image] = ()) -> sparse.csr_array:
    """The matrix that averages nodal values with their images. The mesh need not be symmetric."""
    mean = sparse.eye_array(len(mesh.points))
    if turns:
        mean = sum((interpolation(mesh, each)[0] for each in turns), mean) / (1 + len(turns))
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
