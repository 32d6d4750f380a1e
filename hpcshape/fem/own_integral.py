"""Assembles a functional of the user's own, and its derivatives, on any mesh.

    J(u) = sum over cells of f_c * integral over the cell of j  +  integral over the boundary of w k

Here f_c is a cell's share of material, and w is one on the functional's surface and zero off it.
"""

from typing import Any

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.fem.hooke import Hooke
from hpcshape.fem.libraries import fd
from hpcshape.fem.own_form import SURFACE, VOLUME, Statement, degree_in, integrands
from hpcshape.fem.statements import Derivative, Statements
from hpcshape.geometry.mesh import hat_gradients_of
from hpcshape.geometry.patches import Patch


class OwnIntegral:
    """Arrays hold this rank's values, as those of `Statements` do. `set` comes first."""

    def __init__(
        self, forms: Statements, reference: str, statement: Statement, patch: Patch | None
    ) -> None:
        domain = self._domain = forms.domain
        self._state = fd.Function(forms.space)
        self._mu, self._lam, self._shares, self._on_surface, self._weights = (
            fd.Function(domain.cell_space) for _ in range(5)
        )
        self._cover = fd.Function(fd.VectorFunctionSpace(domain.fem_mesh, "DG", 2))
        if patch:
            cover = _cover(patch, domain.cells, domain.discontinuous_nodes(2))
            self._cover.dat.data_wo[:] = cover.reshape(-1, cover.shape[2])
            self._on_surface.dat.data_wo[:] = cover.any(axis=(1, 2))
        law = Hooke(self._mu, self._lam, forms.law.is_plane_stress)
        # As a constant of Firedrake's, a new area does not compile the form anew.
        area = fd.Constant((patch.size if patch else 0) or 1.0)
        self._integrands = integrands(reference, statement, self._state, law, area)
        self.degrees = tuple(
            max(degree_in(each.value, variables) for each in self._integrands)
            for variables in ([self._state], [self._mu, self._lam])
        )
        """As a polynomial: in the displacement, and in the moduli."""
        self._form = self._weighted(self._shares, self._on_surface)
        self._by_weights = Derivative(
            self._weighted(self._weights * self._shares, self._weights * self._on_surface),
            self._weights,
        )
        self._by_shares = Derivative(self._weighted(self._weights, None), self._weights)
        self._by_state: dict[Any, Derivative] = {}

    def set(self, u: Floats, moduli: tuple[Floats, Floats], shares: Floats) -> None:
        self._state.dat.data_wo[:], self._shares.dat.data_wo[:] = u, shares
        self._mu.dat.data_wo[:], self._lam.dat.data_wo[:] = moduli

    def value(self) -> float:
        """This rank's part of J."""
        return float(self._by_weights().sum())

    def by_shares(self) -> Floats:
        """The derivative by each f_c, at a fixed state."""
        if not any(each.kind == VOLUME for each in self._integrands):
            return np.zeros(len(self._domain.cells))
        return self._by_shares()

    def by_state(self, space: Any) -> Floats:
        """The derivative by u, as nodal forces in this space."""
        if not self.degrees[0]:
            return np.zeros((space.dof_dset.size, space.value_size))
        if space not in self._by_state:
            change = fd.Function(space)
            form = fd.derivative(self._form, self._state, change)
            self._by_state[space] = Derivative(form, change)
        return self._by_state[space]()

    def by_points(self) -> Floats:
        """The derivative by the places of this rank's points, at a fixed state."""
        mesh = self._domain.fem_mesh
        moves = fd.TestFunction(mesh.coordinates.function_space())
        form = fd.derivative(self._form, fd.SpatialCoordinate(mesh), moves)
        return np.asarray(fd.assemble(form).dat.data_ro)

    def _weighted(self, in_cells: Any, on_surface: Any) -> Any:
        """Where there is no material the state is zero, and a root of it has no derivative."""
        mesh, forms = self._domain.fem_mesh, []
        for each in self._integrands:
            if each.kind == VOLUME:
                value = in_cells * fd.conditional(self._shares > 0, each.value, 0)
                forms.append(value * fd.dx(mesh, degree=each.quadrature))
            elif each.kind == SURFACE and on_surface is not None:
                weight = on_surface * fd.dot(self._cover, fd.FacetNormal(mesh))
                value = weight * fd.conditional(self._on_surface > 0, each.value, 0)
                forms.append(value * fd.ds(mesh, degree=each.quadrature))
        return sum(forms)


def _cover(patch: Patch, cells: Indices, nodes: Floats) -> Floats:
    """A field W with W . n = w on each facet of these cells, by cell, node and axis.

    On a facet, w is the L2 projection of the patch's indicator onto linear functions. So it is one
    on a whole facet, and integrates linear functions exactly on one that the patch's border cuts.
    W is the sum over the facets of w (x - x_f) / h_f, where x_f is the corner opposite the facet
    and h_f its height, as in the Raviart-Thomas basis. `nodes` are barycentric.
    """
    mesh, size = patch.part or patch.mesh, patch.mesh.dimension
    cover = np.zeros((*nodes.shape[:2], size))
    own = np.flatnonzero(np.isin(cells, patch.hosts))
    own, points = own[np.argsort(cells[own])], np.isin(patch.hosts, cells)
    hats, moments = patch.barycentric[points], np.zeros((len(own), size + 1, size + 1))
    places = np.searchsorted(cells[own], patch.hosts[points]), hats.argmin(axis=1)
    np.add.at(moments, places, patch.size * patch.weights[points, None] * hats)
    corners = mesh.points[mesh.cells[cells[own]]]
    slopes = np.linalg.norm(hat_gradients_of(corners), axis=2)
    areas = size * mesh.volumes[cells[own], None] * slopes
    # The inverse of the facet's mass matrix, by cell, facet and corner.
    weights = size * ((size + 1) * moments - moments.sum(axis=2, keepdims=True)) / areas[..., None]
    arms = (nodes[own] @ corners)[:, :, None] - corners[:, None]
    cover[own] = np.einsum("cna,cfa,cf,cnfx->cnx", nodes[own], weights, slopes, arms)
    return cover
