"""Two ways to keep a stiffness matrix up to date with its coefficients."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.fem.libraries import PETSc, fd, get_assembler, op2, petsc_matrix


def strain_energy(u: Any, v: Any, mu: Any, lam: Any) -> Any:
    """sigma(u) : eps(v), where sigma = 2 mu eps + lambda tr(eps) I."""
    return 2 * mu * fd.inner(fd.sym(fd.grad(u)), fd.sym(fd.grad(v))) + lam * fd.div(u) * fd.div(v)


@dataclass(frozen=True)
class Springs:
    """From some of this rank's nodes to the ground."""

    nodes: Indices
    blocks: Floats
    """By node and two axes."""

    def matrix_like(self, matrix: Any) -> Any:
        (start, end), size = matrix.getOwnershipRange(), self.blocks.shape[1]
        rows = self.nodes[:, None] * size + np.arange(size)
        places = rows.repeat(size, 1).ravel(), start + np.tile(rows, size).ravel()
        own = sparse.csr_array((self.blocks.ravel(), places), (end - start, matrix.getSize()[1]))
        return petsc_matrix(own, end - start, matrix.comm, size)


class InternalForces:
    """The stiffness matrix without any supports, times a displacement. Collective."""

    def __init__(self, space: Any, factor: Any, mu: Any, lam: Any) -> None:
        self._state, self._forces = fd.Function(space), fd.Cofunction(space.dual())
        energy = factor * strain_energy(self._state, fd.TestFunction(space), mu, lam)
        self._assembler = get_assembler(energy * fd.dx)

    def __call__(self, displacement: Floats) -> Floats:
        self._state.dat.data_wo[:] = displacement
        return np.asarray(self._assembler.assemble(tensor=self._forces).dat.data_ro.copy())


def times(matrix: Any, vectors: Floats) -> Floats:
    """The matrix times each of the arrays, which hold this rank's unknowns. Collective."""
    (given, found), products = matrix.createVecs(), np.empty(vectors.shape)
    for vector, product in zip(vectors, products, strict=True):
        given.array[:] = vector.ravel()
        matrix.mult(given, found)
        product[:] = found.array_r.reshape(product.shape)
    given.destroy()
    found.destroy()
    return products


class AssembledStiffness:
    """Firedrake assembles the form into the same matrix each time.

    The matrix has a block for each pair of nodes, which is quicker to fill and a third smaller.
    `fixed` is by this rank's own nodes and axis.
    """

    def __init__(self, space: Any, factor: Any, mu: Any, lam: Any, fixed: Mask) -> None:
        energy = factor * strain_energy(fd.TrialFunction(space), fd.TestFunction(space), mu, lam)
        self._energy, self._cell_set = energy, space.mesh().cell_set
        self._assembler = get_assembler(energy * fd.dx, mat_type="baij")
        self._tensor = self._assembler.allocate()
        self.matrix = self._tensor.petscmat
        rows = self.matrix.getOwnershipRange()[0] + np.flatnonzero(fixed)
        self._supports = rows.astype(PETSc.IntType)

    def confine(self, cells: Mask) -> None:
        """From now on only these of this rank's cells are visited. The others must add nothing."""
        some = op2.Subset(self._cell_set, np.flatnonzero(cells))
        self._assembler = get_assembler(self._energy * fd.dx(subdomain_data=some), mat_type="baij")

    def update(self, springs: Springs | None = None) -> None:
        self._assembler.assemble(tensor=self._tensor)
        self.matrix.assemble()
        if springs:
            added = springs.matrix_like(self.matrix)
            self.matrix.axpy(1, added, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            added.destroy()
        self.matrix.zeroRowsColumns(self._supports)


class ScaledStiffness:
    """Firedrake assembles the cells' matrices once, and each update only scales and adds them.

    That is several times faster. It needs linear elements on one rank, and in 3D too much memory.
    """

    def __init__(self, space: Any, fixed: Mask) -> None:
        broken = fd.VectorFunctionSpace(space.mesh(), "DG", 1, variant="equispaced")
        mu, lam = fd.Constant(0), fd.Constant(0)
        form = strain_energy(fd.TrialFunction(broken), fd.TestFunction(broken), mu, lam) * fd.dx
        blocks = []
        for values in ((1, 0), (0, 1)):
            mu.assign(values[0])
            lam.assign(values[1])
            blocks.append(fd.assemble(form, mat_type="aij").petscmat.getValuesCSR()[2])

        # A broken space numbers its values cell by cell, so its matrix is the cells' in a row.
        nodes, size = np.empty_like(space.cell_node_list, dtype=np.int64), fixed.size
        nodes.flat[broken.cell_node_list.ravel()] = space.cell_node_list.ravel()
        unknowns = (nodes[..., None] * fixed.shape[1] + np.arange(fixed.shape[1])).reshape(
            len(nodes), -1
        )
        keys, places = np.unique(
            unknowns[:, :, None] * size + unknowns[:, None], return_inverse=True
        )
        rows, columns = np.divmod(keys, size)
        is_held = fixed.ravel()[rows] | fixed.ravel()[columns]
        entries = np.concatenate(blocks) * np.tile(~is_held[places.ravel()], 2)
        starts = np.arange(2 * len(nodes) + 1) * unknowns.shape[1] ** 2
        layout = np.tile(places.ravel(), 2).astype(np.int32), starts.astype(np.int32)
        self._scaling = sparse.csc_array((entries, *layout), shape=(len(keys), 2 * len(nodes)))
        self._scaling.eliminate_zeros()
        self._supports = np.flatnonzero(is_held & (rows == columns))

        self._values = np.zeros(len(keys))
        pattern = (
            each.astype(PETSc.IntType)
            for each in (np.searchsorted(rows, np.arange(size + 1)), columns)
        )
        self.matrix = PETSc.Mat().createAIJWithArrays(
            size, (*pattern, self._values), bsize=fixed.shape[1], comm=PETSc.COMM_SELF
        )

    def update(self, mu: Floats, lam: Floats) -> None:
        """`mu` and `lam` are each cell's, with the ersatz material's factor in them."""
        self._values[:] = self._scaling @ np.r_[mu, lam]
        self._values[self._supports] = 1
        self.matrix.stateIncrease()
