"""A Firedrake mesh on one group of ranks, tied to the numbering that all groups share."""

import ctypes
import gc
import sys
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from hpcshape.arrays import Floats, Indices
from hpcshape.fem.libraries import PETSc, fd, plex_from_cell_list
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.partition import bisect_recursively
from hpcshape.geometry.pieces import quadratic_cells


class Domain:
    def __init__(self, mesh: Mesh, comm: MPI.Comm) -> None:
        self.mesh, self.comm = mesh, comm
        plex = plex_from_cell_list(mesh.dimension, mesh.cells, mesh.points, comm)
        self.fem_mesh = fd.Mesh(plex, comm=comm, distribution_parameters=self._distribution())
        self.cell_space = fd.FunctionSpace(self.fem_mesh, "DG", 0)

    @cached_property
    def cells(self) -> Indices:
        """The shared numbers of the cells that this rank owns, in Firedrake's order."""
        owned = self.cell_space.dof_dset.size
        return self._all_cells[:owned]

    @cached_property
    def _all_cells(self) -> Indices:
        """With the ghosts."""
        places = self._places("DG", 0).dat.data_ro_with_halos
        return search_tree(self.mesh.centroids).query(places)[1]

    def nodes(self, degree: int) -> Indices:
        """The shared numbers of this rank's nodes, in Firedrake's order: ghosts come last."""
        function, points = self._places("CG", degree), self.mesh.nodes(degree)
        places = function.dat.data_ro_with_halos
        gaps, nearest = search_tree(points).query(places, k=2)
        numbers, has_twin = nearest[:, 0].copy(), gaps[:, 1] <= self.mesh.tolerance
        # The two faces of a slit have their nodes at the same places, so the cells must tell.
        theirs = function.function_space().cell_node_map().values_with_halo
        cells = self.cell_space.cell_node_map().values_with_halo[:, 0]
        if (rows := np.flatnonzero(has_twin[theirs].any(axis=1))).size:
            ours = self.mesh.cells if degree == 1 else quadratic_cells(self.mesh)
            theirs, ours = theirs[rows], ours[self._all_cells[cells[rows]]]
            distances = np.linalg.norm(places[theirs][:, :, None] - points[ours][:, None], axis=3)
            numbers[theirs] = np.take_along_axis(ours, distances.argmin(axis=2), axis=1)
        return numbers

    def discontinuous_nodes(self, degree: int) -> Floats:
        """The barycentric coordinates of the nodes in each of `cells`, in Firedrake's order."""
        places = self._places("DG", degree).dat.data_ro
        blocks = places.reshape(len(self.cells), -1, self.mesh.dimension)
        return self.mesh.barycentric(self.cells[:, None], blocks)

    def _places(self, family: str, degree: int) -> Any:
        """The coordinates of an element's nodes, as a Firedrake function."""
        space = fd.VectorFunctionSpace(self.fem_mesh, family, degree)
        return fd.Function(space).interpolate(fd.SpatialCoordinate(self.fem_mesh))

    def _distribution(self) -> dict[str, Any]:
        if self.comm.size == 1:
            return {}
        sizes, cells = np.zeros(self.comm.size), np.zeros(0)
        if self.comm.rank == 0:
            parts = bisect_recursively(self.mesh.centroids, self.comm.size)
            sizes, cells = np.array([len(part) for part in parts]), np.concatenate(parts)
        return {"partition": (sizes.astype(PETSc.IntType), cells.astype(PETSc.IntType))}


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
