"""A Firedrake mesh on one group of ranks, tied to the numbering of the mesh's plain arrays."""

import ctypes
import gc
import sys
from contextlib import suppress
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask, canonical
from hpcshape.fem.libraries import PETSC_INTEGER, PETSc, call_petsc, fd, op2, petsc_matrix
from hpcshape.geometry.halo import WHOLE
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.partition import owners_of

_AS_IT_LIES = {"partition": False, "overlap_type": (fd.DistributedMeshOverlapType.NONE, 0)}


class Domain:
    """Each rank builds it from its own cells of a part, or else from its share of a whole mesh.

    It has only the cells that are `kept`, if those are given. Firedrake chooses its own owner for
    each node, so the values of `nodes` go back to a part by way of `Halo.assembled`.
    """

    def __init__(self, mesh: Mesh, comm: MPI.Comm, kept: Mask | None = None) -> None:
        self.mesh, self.comm = mesh, comm
        own = np.flatnonzero(mesh.is_own_cell if kept is None else mesh.is_own_cell & kept)
        if mesh.halo is WHOLE and comm.size > 1:
            own = own[owners_of(mesh.points[mesh.cells[own, 0]], comm.size) == comm.rank]
        vertices = np.flatnonzero(np.bincount(mesh.cells[own].ravel()))
        plex = _plex(comm, mesh.numbers[mesh.cells[own]], mesh.points[vertices])
        self.fem_mesh = fd.Mesh(plex, comm=comm, distribution_parameters=_AS_IT_LIES)
        self.cell_space = fd.FunctionSpace(self.fem_mesh, "DG", 0)
        # PETSc numbers the cells first and then the vertices, each in the order that it was given.
        closure = self.fem_mesh.cell_closure
        self.cells: Indices = own[closure[:, -1]]
        """This rank's, in Firedrake's order."""
        self._corners = vertices.astype(np.int32)[closure[:, : mesh.dimension + 1] - len(own)]

    def nodes(self, degree: int) -> Indices:
        """This rank's among `mesh.nodes(degree)`, in Firedrake's order: ghosts come last."""
        space = fd.FunctionSpace(self.fem_mesh, "CG", degree)
        element, theirs = space.finat_element, space.cell_node_map().values_with_halo
        places, numbers = element.entity_dofs(), np.zeros(space.node_count, dtype=int)
        for corner, (column,) in places[0].items():
            numbers[theirs[:, column]] = self._corners[:, corner]
        if degree == 2:
            ends = element.cell.get_topology()[1]
            edges = self.mesh.edges_between(self._corners[:, list(ends.values())].astype(int))
            columns = [places[1][edge][0] for edge in ends]
            numbers[theirs[:, columns]] = len(self.mesh.points) + edges
        return numbers

    def nodes_of(self, space: Any, cells: Mask) -> Mask:
        """Which of this rank's own nodes in the space lie in those cells of any rank."""
        marks = op2.Dat(space.node_set, dtype=float)
        marks.data_with_halos[space.cell_node_map().values_with_halo[cells[self.cells]]] = 1
        marks.local_to_global_begin(op2.INC)
        marks.local_to_global_end(op2.INC)
        return np.asarray(marks.data_ro > 0)

    def discontinuous_nodes(self, degree: int) -> Floats:
        """The barycentric coordinates of the nodes in each of `cells`, in Firedrake's order."""
        space = fd.FunctionSpace(self.fem_mesh, "DG", degree)
        duals = space.finat_element.fiat_equivalent.dual_basis()
        places = np.array([next(iter(each.get_point_dict())) for each in duals])
        hats = np.c_[1 - places.sum(axis=1), places]
        # Firedrake has its own order of each cell's corners.
        order = (self.mesh.cells[self.cells, :, None] == self._corners[:, None]).argmax(axis=2)
        nodes = np.empty((space.node_count, hats.shape[1]))
        nodes[space.cell_node_map().values] = hats.T[order].swapaxes(1, 2)
        return nodes.reshape(len(self.cells), *hats.shape)

    def prolongation(self, size: int, held: Mask | None = None) -> Any:
        """The matrix from linear to quadratic elements, for `size` values at each node.

        A midpoint takes the mean of its edge's ends. `held` columns, by point, are zero.
        """
        mesh, linear = self.mesh, fd.FunctionSpace(self.fem_mesh, "CG", 1)
        nodes = self.nodes(2)[: fd.FunctionSpace(self.fem_mesh, "CG", 2).dof_dset.size]
        is_edge, ends = nodes >= len(mesh.points), np.c_[nodes, nodes]
        ends[is_edge] = mesh.edges[nodes[is_edge] - len(mesh.points)]
        numbers = np.zeros(len(mesh.points), dtype=PETSc.IntType)
        numbers[self.nodes(1)] = linear.dof_dset.lgmap.indices
        columns = (numbers[ends][:, None] * size + np.arange(size)[:, None]).astype(PETSc.IntType)
        weights = np.full(columns.shape, 0.5) if held is None else 0.5 * ~held[ends].swapaxes(1, 2)
        width = size * linear.dof_dset.size
        entries = weights.ravel(), columns.ravel(), np.arange(0, columns.size + 1, 2)
        rows = canonical(sparse.csr_array(entries, (len(nodes) * size, self.comm.allreduce(width))))
        return petsc_matrix(rows, width, self.comm, size)


def _plex(comm: MPI.Comm, cells: Indices, points: Floats) -> Any:
    """From each rank's cells by the whole mesh's numbers, and the points that they use, in order.

    petsc4py would take only the first rank's cells, so PETSc's own functions are called.
    """
    cells, points = np.ascontiguousarray(cells, PETSc.IntType), np.ascontiguousarray(points)
    count, dimension = comm.allreduce(int(cells.max(initial=0)), MPI.MAX) + 1, points.shape[1]
    plex = PETSc.DMPlex().create(comm)
    plex.setDimension(dimension)
    sizes = map(PETSC_INTEGER, (len(cells), PETSc.DECIDE, count, dimension + 1))
    call_petsc("DMPlexBuildFromCellListParallel", plex, *sizes, cells.ctypes, None, None)
    plex.interpolate()
    call_petsc("DMPlexBuildCoordinatesFromCellList", plex, PETSC_INTEGER(dimension), points.ctypes)
    return plex


def release_memory(comm: MPI.Comm) -> None:
    """Frees the solvers that have been dropped. In parallel PETSc does that only on request."""
    # Firedrake would keep a few kilobytes for each form on each mesh that there ever was.
    with suppress(AttributeError):
        sys.modules["firedrake.assemble"]._make_global_kernel.cache_clear()
    gc.collect()
    PETSc.garbage_cleanup(comm)
    # The GNU C library keeps freed pages for itself, and large arrays then come on top of those.
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
