"""The derivatives of a mesh's forms by the places of its points."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats
from hpcshape.fem.libraries import fd
from hpcshape.fem.statements import Hooke, Statements

Vector = Callable[[Any, Hooke], Any]


class ShapeForms:
    """Every method is collective, and gives this rank's rows.

    States hold this rank's nodes. Columns are by point of the whole mesh and component.
    """

    def __init__(self, forms: Statements) -> None:
        self._forms, self._domain, mesh = forms, forms.domain, forms.domain.fem_mesh
        self._places, self._moves = fd.SpatialCoordinate(mesh), mesh.coordinates.function_space()
        self.own_points = self._domain.nodes(1)[: self._moves.dof_dset.size]
        self._points = np.concatenate(self._domain.comm.allgather(self.own_points))
        self._state, self._test = fd.Function(forms.space), fd.TestFunction(forms.space)
        self._at_corners = fd.dx(scheme="KMV", degree=1)
        self._last: Any = None
        cells = self._domain.mesh
        self._volumes = cells.to_cells.T @ cells.volumes

    def at_points(self, vector: Vector) -> sparse.csr_array:
        """By unknown: its share in the vector's mean at each point, over the cells by volume."""
        values = vector(self._test, self._forms.law)
        weights = fd.TrialFunction(self._point_space(len(values)))
        sums = self._matrix(fd.inner(values, weights) * self._at_corners)
        return sums @ sparse.diags_array(1 / self._volumes.repeat(len(values)))

    def of_means(self, vector: Vector, state: Floats, means: Floats) -> sparse.csr_array:
        """Of those `means`, at a fixed state. Rows are by each of `own_points` and component."""
        self._state.dat.data_wo[:] = state
        found = fd.Function(self._point_space(means.shape[1]))
        found.dat.data_wo[:] = means[self.own_points]
        gaps = vector(self._state, self._forms.law) - found
        form = fd.inner(gaps, fd.TestFunction(found.function_space())) * self._at_corners
        volumes = self._volumes[self.own_points].repeat(means.shape[1])
        return sparse.diags_array(1 / volumes) @ self._by_points(form)

    def of_residual(self, state: Floats, body_force: Floats) -> sparse.csr_array:
        """Of K u - f, by unknown. `body_force` is by cell of the whole mesh and axis."""
        self._state.dat.data_wo[:], law = state, self._forms.law
        force = fd.Function(fd.VectorFunctionSpace(self._domain.fem_mesh, "DG", 0))
        force.dat.data_wo[:] = body_force[self._domain.cells]
        work = fd.inner(law.stress(self._state), law.strain(self._test))
        return self._by_points((work - fd.inner(force, self._test)) * fd.dx(degree=2))

    def of_density(self, density: Callable[[Any, Any, Hooke], Any], state: Floats) -> Floats:
        """Of the integral of q(u, u), at a fixed state. The ranks' rows add up to it."""
        self._state.dat.data_wo[:] = state
        return self.of_integrand(density(self._state, self._state, self._forms.law))

    def of_integral(self, density: Callable[[Any], Any]) -> Floats:
        """Of the integral of an expression in the position, likewise."""
        return self.of_integrand(density(self._places))

    def of_integrand(self, integrand: Any) -> Floats:
        form = integrand * fd.dx(domain=self._domain.fem_mesh)
        own = fd.assemble(fd.derivative(form, self._places, fd.TestFunction(self._moves)))
        row = np.zeros(self._domain.mesh.points.shape)
        row[self.own_points] = own.dat.data_ro
        return row.ravel()

    def _by_points(self, form: Any) -> sparse.csr_array:
        return self._matrix(fd.derivative(form, self._places, fd.TrialFunction(self._moves)))

    def _point_space(self, size: int) -> Any:
        return fd.VectorFunctionSpace(self._domain.fem_mesh, "CG", 1, dim=size)

    def _matrix(self, form: Any) -> sparse.csr_array:
        """Making room for a matrix takes as long as filling it, so the last one is used again."""
        if self._last is not None and self._last.arguments() != form.arguments():
            self._last = None
        self._last = fd.assemble(form, tensor=self._last, mat_type="aij")
        matrix = self._last.petscmat
        (starts, columns, values), width = matrix.getValuesCSR(), matrix.getSize()[1]
        size = width // len(self._points)
        places = (self._points[:, None] * size + np.arange(size)).ravel().astype(columns.dtype)
        return sparse.csr_array((values, places[columns], starts), shape=(len(starts) - 1, width))
