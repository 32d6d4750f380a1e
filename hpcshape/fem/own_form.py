"""Calls a functional of the user's own, and takes its form apart. It needs UFL, but no MPI."""

import warnings
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
import ufl
from finat.ufl import FiniteElement, VectorElement
from ufl import classes
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.corealg.traversal import traverse_unique_terminals, unique_post_traversal

from hpcshape.arrays import Floats
from hpcshape.errors import InputError
from hpcshape.fem.hooke import Hooke
from hpcshape.job.own_code import users_errors

Statement = Callable[[Any, "Part"], Any]
VOLUME, SURFACE = "cell", "exterior_facet"

_MOST_QUADRATURE = 8
"""UFL's estimate of the degree soon runs away for an integrand that is no polynomial."""
_PROBES = 24
_PLAIN = classes.ConstantValue, classes.MultiIndex, classes.Label
_LINEAR = (
    *(classes.Sum, classes.Indexed, classes.IndexSum, classes.ComponentTensor),
    *(classes.ListTensor, classes.Grad, classes.Variable, classes.Conj, classes.Real),
)


@dataclass(frozen=True)
class Part:
    """The second argument of a user's functional. docs/own.md promises these names."""

    dx: Any
    ds: Any
    x: Any
    n: Any
    area: Any
    strain: Callable[[Any], Any]
    stress: Callable[[Any], Any]


@dataclass(frozen=True)
class Integrand:
    kind: str
    """`VOLUME` or `SURFACE`."""
    value: Any
    quadrature: int
    """Its derivatives take the same rule, or they would be those of another sum."""


def integrands(
    reference: str, statement: Statement, u: Any, law: Hooke, area: Any
) -> list[Integrand]:
    """Those of the form that the statement returns."""
    mesh = u.ufl_function_space().ufl_domain()
    places = ufl.dx(domain=mesh), ufl.ds(domain=mesh), ufl.SpatialCoordinate(mesh)
    part = Part(*places, ufl.FacetNormal(mesh), area, law.strain, law.stress)
    with users_errors(reference):
        form = statement(u, part)
        if not isinstance(form, ufl.Form) or form.arguments() or form.empty():
            raise InputError(
                "must return an integral, as in u[1] * part.ds or ufl.dot(u, u) * part.dx, "
                "that is not zero and has no test function"
            )
        found = [_integrand(each) for each in form.integrals()]
        # Nothing else means the same on every mesh, and UFL never ends evaluating it at a point.
        known = {u, law.mu, law.lam, part.x, part.n}
        for each in (x for one in found for x in traverse_unique_terminals(one.value)):
            if not isinstance(each, _PLAIN) and each not in known:
                kind = type(each).__name__
                raise InputError(f"has a {kind}; build it from u, `part` and plain numbers alone")
        return found


def _integrand(integral: Any) -> Integrand:
    kind, value = integral.integral_type(), expand_derivatives(integral.integrand())
    if kind not in (VOLUME, SURFACE) or integral.subdomain_id() != "everywhere":
        raise InputError("can integrate over part.dx and part.ds alone; the job names the surface")
    if kind == VOLUME and _has(value, classes.FacetNormal):
        raise InputError("has part.n in an integral over part.dx; only a surface has a normal")
    estimate = min(estimate_total_polynomial_degree(value) + (kind == SURFACE), _MOST_QUADRATURE)
    return Integrand(kind, value, integral.metadata().get("quadrature_degree", max(estimate, 2)))


def _has(expression: Any, kind: type) -> bool:
    return any(isinstance(each, kind) for each in unique_post_traversal(expression))


def degree_in(expression: Any, variables: Collection[Any]) -> float:
    """At most that of the expression as a polynomial in them. Infinite if it may be none."""
    found: dict[Any, float] = {}
    for node in unique_post_traversal(expression):
        parts = [found[each] for each in node.ufl_operands]
        if not any(parts):
            found[node] = float(isinstance(node, ufl.Coefficient) and node in variables)
        elif isinstance(node, classes.Product):
            found[node] = sum(parts)
        elif isinstance(node, classes.Power) and _is_natural(node.ufl_operands[1]):
            found[node] = parts[0] * float(node.ufl_operands[1])
        else:
            is_linear = isinstance(node, _LINEAR)
            is_linear |= isinstance(node, classes.Division) and not parts[1]
            is_linear |= isinstance(node, classes.Conditional) and not parts[0]
            found[node] = max(parts) if is_linear else inf
    return found[expression]


def _is_natural(exponent: Any) -> bool:
    is_number = isinstance(exponent, classes.RealValue)
    return is_number and float(exponent).is_integer() and float(exponent) > 0


@dataclass(frozen=True)
class Probe:
    """A made-up smooth state in a box, at which a statement is evaluated without a mesh.

    A stored run keeps those values to tell whether its code has changed, so the state must stay.
    """

    bounds: Floats
    displacement: float
    moduli: tuple[float, float]
    is_plane_stress: bool

    def values(self, reference: str, statement: Statement, area: float) -> dict[str, Floats]:
        """By kind of integral, its integrand at some points. That is NaN where it has no value."""
        size = self.bounds.shape[1]
        cell = ufl.triangle if size == 2 else ufl.tetrahedron
        vectors, numbers = VectorElement("P", cell, 1), FiniteElement("DP", cell, 0)
        mesh = ufl.Mesh(vectors)
        u, mu, lam = (
            ufl.Coefficient(ufl.FunctionSpace(mesh, each)) for each in (vectors, numbers, numbers)
        )
        law = Hooke(mu, lam, self.is_plane_stress)
        # Weyl's sequence, which no change in a library's generator can alter.
        noise = np.outer(np.arange(1, _PROBES + 1), np.sqrt([2, 3, 5])[:size]) % 1
        low, extent = self.bounds[0], np.ptp(self.bounds, axis=0)
        waves = np.cos(np.arange(1, size**2 + 1) ** 2).reshape(size, size) * 3 / extent.max()
        phases = ufl.as_matrix(waves.tolist()) * (ufl.SpatialCoordinate(mesh) - _vector(low))
        state = {
            u: self.displacement * ufl.as_vector([ufl.sin(1 + i + phases[i]) for i in range(size)]),
            mu: ufl.as_ufl(self.moduli[0]),
            lam: ufl.as_ufl(self.moduli[1]),
            ufl.FacetNormal(mesh): _vector(np.sqrt(np.arange(1, size + 1) * 2 / size / (size + 1))),
        }
        found: dict[str, Floats] = {}
        for each in integrands(reference, statement, u, law, area):
            value = expand_derivatives(ufl.replace(each.value, state))
            values = np.array([_at(value, point) for point in low + noise * extent])
            found[each.kind] = found.get(each.kind, 0) + values
        return found


def _vector(values: Floats) -> Any:
    return ufl.as_vector(values.tolist())


def _at(value: Any, point: Floats) -> float:
    """The made-up state may lie outside a function's domain, which is no fault of the user's."""
    with suppress(ArithmeticError, TypeError, ValueError), warnings.catch_warnings(action="ignore"):
        return float(value.evaluate(tuple(point.tolist()), {}, (), ufl.utils.stacks.StackDict()))
    return float("nan")
