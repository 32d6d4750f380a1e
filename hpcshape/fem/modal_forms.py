"""The left side of an eigenproblem A x = mu K x: a mass, or the softening by a stress."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.fem.hooke import Hooke
from hpcshape.fem.libraries import fd, get_assembler
from hpcshape.fem.statements import Derivative, Statements
from hpcshape.fem.stiffness import times

Statement = Callable[[Any, Any, Any, Hooke], Any]
"""a(v, w; u), for one component v and w of two modes. It is linear in the state u, or lacks it."""


def mass(v: Any, w: Any, state: Any, law: Hooke) -> Any:
    """For a density of one."""
    return v * w


def softening(v: Any, w: Any, state: Any, law: Hooke) -> Any:
    """Minus the geometric stiffness, sigma(u)_jk d_j v d_k w."""
    stress, axes = law.stress(state), range(len(state))
    return -sum(stress[j, k] * v.dx(j) * w.dx(k) for j in axes for k in axes)


class ModalForms:
    """A is the matrix of the integral of s a(v_i, w_i; u), summed over the components i.

    s is each cell's weight. A couples no two components, so one scalar matrix serves them all.
    Arrays hold this rank's values, and every method is collective.
    """

    def __init__(self, forms: Statements, statement: Statement) -> None:
        self._statement, self._law, self._space = statement, forms.law, forms.space
        self._weights = fd.Function(forms.domain.cell_space)
        self._state, self._mode = fd.Function(forms.space), fd.Function(forms.space)
        self._form = self._weights * self.density(self._mode, self._state) * fd.dx
        self._by_weights, self._by_state = (
            Derivative(self._form, each) for each in (self._weights, self._state)
        )

    @classmethod
    def of(cls, forms: Statements, statement: Statement) -> "ModalForms":
        found: ModalForms = forms.once((cls, statement), lambda: cls(forms, statement))
        return found

    def density(self, mode: Any, state: Any) -> Any:
        return sum(self._statement(each, each, state, self._law) for each in mode)

    def assemble(self, weights: Floats, state: Floats | float = 0.0) -> None:
        self._weights.dat.data_wo[:], self._state.dat.data_wo[:] = weights, state
        assembler, tensor = self._assembly
        assembler.assemble(tensor=tensor)
        tensor.petscmat.assemble()

    def times(self, vectors: Floats) -> Floats:
        """By the matrix that was last assembled. Arrays are by vector, node and axis."""
        count, nodes, axes = vectors.shape
        found = times(
            self._assembly[1].petscmat, vectors.swapaxes(1, 2).reshape(count * axes, nodes)
        )
        return np.ascontiguousarray(found.reshape(count, axes, nodes).swapaxes(1, 2))

    def by_weights(self, mode: Floats, state: Floats | float = 0.0) -> Floats:
        """The derivative of x'Ax by each cell's weight."""
        self._mode.dat.data_wo[:], self._state.dat.data_wo[:] = mode, state
        return self._by_weights()

    def by_state(self, weights: Floats, mode: Floats) -> Floats:
        """And by the state, as nodal forces."""
        self._weights.dat.data_wo[:], self._mode.dat.data_wo[:] = weights, mode
        return self._by_state()

    def integrand(self, weights: Floats, mode: Floats, state: Floats | float = 0.0) -> Any:
        """Of x'Ax, for its shape derivative. It holds until the next call of any method."""
        self._weights.dat.data_wo[:], self._mode.dat.data_wo[:] = weights, mode
        self._state.dat.data_wo[:] = state
        return self._weights * self.density(self._mode, self._state)

    @cached_property
    def _assembly(self) -> tuple[Any, Any]:
        scalars = fd.FunctionSpace(self._space.mesh(), "CG", self._space.ufl_element().degree())
        v, w = fd.TrialFunction(scalars), fd.TestFunction(scalars)
        form = self._weights * self._statement(v, w, self._state, self._law) * fd.dx
        assembler = get_assembler(form, mat_type="aij")
        return assembler, assembler.allocate()
