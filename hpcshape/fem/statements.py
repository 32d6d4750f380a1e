"""Turns a functional's statement in UFL into cell values and adjoint loads, on any mesh."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.fem.domain import Domain
from hpcshape.fem.hooke import Hooke
from hpcshape.fem.libraries import fd, get_assembler, op2


class Statements:
    """The forms of one space of displacements. Each statement is compiled when it is first used.

    Arrays hold this rank's values: cells in the order of `domain.cells`, nodes in the space's.
    """

    def __init__(self, domain: Domain, space: Any, law: Hooke) -> None:
        self.domain, self.space, self.law = domain, space, law
        self._known: dict[Any, Any] = {}

    def field(self, statement: Callable[[Any, Hooke], Any]) -> "LinearField":
        return self.once(statement, lambda: LinearField(self, statement))

    def density(self, statement: Callable[[Any, Any, Hooke], Any]) -> "BilinearDensity":
        return self.once(statement, lambda: BilinearDensity(self, statement))

    def integrals(self, statement: Callable[[Any], Any]) -> Floats:
        """Over each cell, of an expression in the position."""
        mesh, test = self.domain.fem_mesh, fd.TestFunction(self.domain.cell_space)
        form = statement(fd.SpatialCoordinate(mesh)) * test * fd.dx
        return self.once(statement, lambda: fd.assemble(form).dat.data_ro.copy())

    def once(self, key: Any, build: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = build()
        return self._known[key]


class LinearField:
    """A vector x(u) that is linear in the displacement."""

    def __init__(self, forms: Statements, statement: Callable[[Any, Hooke], Any]) -> None:
        domain = self._domain = forms.domain
        self._state = fd.Function(forms.space)
        self._vector = statement(self._state, forms.law)
        cells = fd.VectorFunctionSpace(domain.fem_mesh, "DG", 0, dim=len(self._vector))
        self._weights = fd.Function(cells)
        weighted = fd.inner(self._vector, self._weights) * fd.dx
        self._by_weights, self._by_state = (
            Derivative(weighted, each) for each in (self._weights, self._state)
        )
        self._volumes = domain.mesh.volumes[domain.cells, None]

    def means(self, displacement: Floats) -> Floats:
        """Its mean over each cell, by cell and component."""
        self._state.dat.data_wo[:] = displacement
        return self._by_weights().reshape(len(self._volumes), len(self._vector)) / self._volumes

    def loads(self, weights: Floats) -> Floats:
        """The derivative of the sum of `weights * means(u)` by u, by node and axis."""
        values = self._weights.dat.data_wo
        values[:] = (weights / self._volumes).reshape(values.shape)
        return self._by_state()

    def at_nodes(self, displacement: Floats) -> Floats:
        """By node and component, the mean by volume of what the node's cells give it."""
        self._state.dat.data_wo[:] = displacement
        sums = fd.assemble(self._summed).dat.data_ro
        return np.asarray(sums[:, :-1] / sums[:, -1:])

    @cached_property
    def _summed(self) -> Any:
        counted, degree = fd.as_vector([*self._vector, 1]), self._state.ufl_element().degree()
        space = fd.VectorFunctionSpace(self._domain.fem_mesh, "CG", degree, dim=len(counted))
        volume = abs(fd.JacobianDeterminant(self._domain.fem_mesh))
        return fd.interpolate(volume * counted, space, access=op2.INC)


class BilinearDensity:
    """A scalar q(u, v) that is linear in each of two displacements, and symmetric."""

    def __init__(self, forms: Statements, statement: Callable[[Any, Any, Hooke], Any]) -> None:
        self._statement, self._law = statement, forms.law
        self._states = fd.Function(forms.space), fd.Function(forms.space)
        self._weights = fd.Function(forms.domain.cell_space)
        self._by_weights = Derivative(self._weighted(self._states[1]), self._weights)
        self._by_state: dict[Any, Derivative] = {}

    def integrals(self, u: Floats, v: Floats) -> Floats:
        """Over each cell."""
        self._states[0].dat.data_wo[:], self._states[1].dat.data_wo[:] = u, v
        return self._by_weights()

    def loads(self, weights: Floats, u: Floats, space: Any) -> Floats:
        """The derivative of `weights @ integrals(u, v)` by v, which lies in `space`."""
        if space not in self._by_state:
            v = fd.Function(space)
            self._by_state[space] = Derivative(self._weighted(v), v)
        self._weights.dat.data_wo[:], self._states[0].dat.data_wo[:] = weights, u
        return self._by_state[space]()

    def _weighted(self, v: Any) -> Any:
        return self._weights * self._statement(self._states[0], v, self._law) * fd.dx


class Derivative:
    """Assembles a form's derivative by one of its functions, always into the same vector."""

    def __init__(self, form: Any, function: Any) -> None:
        self._form, self._function = form, function

    @cached_property
    def _assembly(self) -> tuple[Any, Any]:
        assembler = get_assembler(fd.derivative(self._form, self._function))
        return assembler, fd.Cofunction(self._function.function_space().dual())

    def __call__(self) -> Floats:
        assembler, vector = self._assembly
        return np.asarray(assembler.assemble(tensor=vector).dat.data_ro.copy())
