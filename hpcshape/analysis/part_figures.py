"""The stresses that are reported of a part, from its displacements under the mean loads."""

from collections.abc import Iterator

import numpy as np

from hpcshape.analysis.moduli import Moduli
from hpcshape.analysis.problem import Problem
from hpcshape.analysis.stress import (
    at_points,
    at_quadrature,
    corner_strains,
    largest_average,
    von_mises,
)
from hpcshape.arrays import Floats, Mask
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.refine import Refined

_CLEARANCE = 3
"""Stress is singular where a support or a load ends, so this many cells there are left out."""


def stress_at_points(problem: Problem, mesh: Mesh, held: Mask, displacements: Floats) -> Floats:
    """Von Mises by case and point, of the strain that is averaged over the point's cells.

    `displacements` is by case, node of `mesh.nodes(2)` and axis. `held` cells were solved.
    """
    strains = _strains(mesh, held, displacements)
    return np.array([_von_mises(problem, at_points(mesh, strain)) for strain in strains])


def peak_stress(problem: Problem, part: Refined, held: Mask, displacements: Floats) -> float | None:
    """The largest von Mises stress of any case, averaged over a ball of one cell's radius.

    None if all of the part is near a support or a load.
    """
    mesh = part.mesh
    radii = np.repeat(_cell_sizes(problem)[part.ancestors], mesh.dimension + 1)
    singular = [mesh.nodes(2)[problem.fixed_on(part, 2).any(axis=1)]]
    singular += [patch.points for patch in problem.patches_on(part)]
    # Firedrake's kernels turn off subnormal numbers, and without them SciPy never ends a balanced
    # tree whose median is exactly 0.
    gaps = search_tree(np.concatenate(singular)).query(
        at_quadrature(mesh.points[mesh.cells]),
        p=np.inf,
        distance_upper_bound=_CLEARANCE * radii.max(),
    )[0]
    counts = gaps >= _CLEARANCE * radii
    if not counts.any():
        return None
    return max(
        largest_average(mesh, _von_mises(problem, at_quadrature(strain)), radii, counts)
        for strain in _strains(mesh, held, displacements)
    )


def _strains(mesh: Mesh, held: Mask, displacements: Floats) -> Iterator[Floats]:
    for displacement in displacements:
        yield corner_strains(mesh, displacement) * held[:, None, None, None]


def _von_mises(problem: Problem, strain: Floats) -> Floats:
    mu, lam = Moduli(problem, problem.mesh.points[:1]).nominal()
    return von_mises(strain, mu, lam, problem.job.material.plane == "stress")


def _cell_sizes(problem: Problem) -> Floats:
    """For each cell of the design's mesh. In a box it is the shortest side of the grid's cells."""
    domain, mesh = problem.job.domain, problem.mesh
    if domain.size and domain.cells:
        return np.full(len(mesh.cells), np.divide(domain.size, domain.cells).min())
    return mesh.to_cells @ (mesh.to_nodes @ mesh.cell_sizes)
