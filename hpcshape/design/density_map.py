"""From nodal design variables to each cell's density: a chain of links, and then a projection.

    x -> symmetry -> filter -> processes -> mean over each cell -> projection -> frozen regions

The least thickness t sets the filter's length. Projecting at a high threshold gives an *eroded*
design, in which a member under t has vanished, and at a low one a *dilated* design. With stiffness
from the first and volume from the second, the optimiser sees t from its first step (Wang, Lazarov
and Sigmund, 2011).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import Protocol

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Operator
from hpcshape.design.frozen import bounds, least_material, within_bounds
from hpcshape.design.manufacture.rules import processes
from hpcshape.geometry.filter import Filter
from hpcshape.geometry.level_set import Shape
from hpcshape.physics.problem import Problem, once_per_problem

_FILTER_LENGTHS = 0.45, 0.7
"""In least thicknesses, where the mesh does not resolve one and where it does. The level set can
thin a member but not merge two, so the second errs towards too few."""
_EROSION = 0.1
"""With that filter it takes about a sixth of the least thickness off each face."""
_AMPLE = 0.9
"""The filtered domain peaks above this wherever it leaves a member room to be eroded."""


class Link(Protocol):
    """A map of nodal values. Each process of `design/manufacture` is one."""

    def __call__(self, values: Floats) -> Floats: ...

    def pull_back(self, values: Floats, derivative: Floats) -> Floats:
        """From a derivative by its result to one by the `values` that it was given."""
        ...


@dataclass(frozen=True)
class Linear:
    matrix: sparse.sparray | Operator

    def __call__(self, values: Floats) -> Floats:
        return np.asarray(self.matrix @ values)

    def pull_back(self, values: Floats, derivative: Floats) -> Floats:
        return np.asarray(self.matrix.T @ derivative)


class Frozen:
    """Puts the frozen regions in before the processes, which must reach or hold those too."""

    def __init__(self, problem: Problem) -> None:
        sizes = problem.mesh.sizes
        self._least, most = ((0.5 - each / sizes).clip(0, 1) for each in bounds(problem)[::-1])
        self._room = most - self._least

    def __call__(self, values: Floats) -> Floats:
        return np.asarray(self._least + self._room * values)

    def pull_back(self, values: Floats, derivative: Floats) -> Floats:
        return np.asarray(self._room * derivative)


class LengthScale:
    """Helmholtz's filter. `erosion` is how far the thresholds lie from one half."""

    def __init__(self, problem: Problem) -> None:
        mesh, resolution = problem.mesh, problem.thickness_resolution
        self.erosion = _EROSION * resolution
        lengths = float(np.interp(resolution, (0, 1), _FILTER_LENGTHS)) * problem.min_thickness
        self._filter = Filter(mesh, lengths, resolution * _exposure(problem))
        # A wall of the domain that is thinner than t would be eroded whatever the design.
        peaks = self._filter(1.0 * ~problem.void_nodes)
        for _ in range(ceil(2 * problem.thickness_in_cells)):
            peaks = mesh.largest_around(peaks)
        self._gain = 1 / (peaks / _AMPLE).clip(0.1, 1)

    def __call__(self, values: Floats) -> Floats:
        return self._gain * self._filter(values)

    def pull_back(self, values: Floats, derivative: Floats) -> Floats:
        return self._filter.transposed(self._gain * derivative)


@dataclass(frozen=True)
class Densities:
    """By cell, with their derivatives by the filtered value there."""

    values: Floats
    slopes: Floats


@dataclass(frozen=True)
class Filtered:
    """Design variables on their way through the chain: `stages` are all the values in turn."""

    problem: Problem
    stages: Sequence[Floats]

    @classmethod
    def of(cls, problem: Problem, variables: Floats) -> "Filtered":
        stages = [variables]
        for link in _links(problem):
            stages.append(link(stages[-1]))
        return cls(problem, stages)

    @property
    def at_nodes(self) -> Floats:
        return self.stages[-1]

    def projected(self, sharpness: float, side: int = 0) -> Densities:
        """The design itself, or with a `side` of -1 the eroded and of 1 the dilated one.

        rho = (tanh(b e) + tanh(b (x - e))) / (tanh(b e) + tanh(b (1 - e))), for the sharpness b and
        the threshold e.
        """
        threshold = 0.5 - side * length_scale(self.problem).erosion
        tilt = np.tanh(sharpness * (self.problem.mesh.to_cells @ self.at_nodes - threshold))
        start = np.tanh(sharpness * threshold)
        span = start + np.tanh(sharpness * (1 - threshold))
        least, room = _frozen_densities(self.problem)
        values, slopes = ((start + tilt) / span).clip(0, 1), sharpness * (1 - tilt**2) / span
        return Densities(least + room * values, room * slopes)

    def pull_back(self, by_cell: Floats) -> Floats:
        """From a derivative by the cells' filtered values to one by the design variables."""
        mesh = self.problem.mesh
        derivative = mesh.halo.refresh(mesh.to_cells.T @ by_cell)
        for link, values in zip(_links(self.problem)[::-1], self.stages[-2::-1], strict=True):
            derivative = link.pull_back(values, derivative)
        return np.asarray(derivative)


length_scale = once_per_problem(LengthScale)


def _links(problem: Problem) -> list[Link]:
    links: list[Link] = [Linear(problem.symmetriser), length_scale(problem)]
    rules = processes(problem)[::-1]
    return [*links, Frozen(problem), *rules] if rules else links


def with_shadows(problem: Problem, variables: Floats) -> Floats:
    """The variables, or the material that a process leaves where they ask for none."""
    if not processes(problem):
        return variables
    _, _, wanted, *_, made = Filtered.of(problem, variables).stages
    return np.where(made > 2 * wanted, np.maximum(made, variables), variables)


def _exposure(problem: Problem) -> Floats:
    """See `Filter`. Material goes on beyond a support or a load, and elsewhere there is void."""
    mesh, is_joint = problem.mesh, np.zeros(len(problem.mesh.points), dtype=bool)
    is_joint[problem.supported_nodes] = is_joint[problem.loaded_nodes] = True
    areas = np.linalg.norm(mesh.boundary_normals, axis=1) / mesh.dimension / mesh.domain_volume
    nodal = np.bincount(mesh.boundary_facets.ravel(), areas.repeat(mesh.dimension), len(is_joint))
    return mesh.halo.refresh(nodal) * ~problem.with_images(is_joint)


@once_per_problem
def _frozen_densities(problem: Problem) -> tuple[Floats, Floats]:
    """Each cell's least density, and how much more it may have."""
    least = least_material(problem).fractions
    most = Shape(problem.mesh, within_bounds(problem, -problem.mesh.sizes)).fractions
    return least, (most - least).clip(min=0)
