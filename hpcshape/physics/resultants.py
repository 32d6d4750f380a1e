"""The total force and moment of each load, from the nodal forces that a solve would get."""

from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.coupling import moment_matrices
from hpcshape.physics.loading import Loading
from hpcshape.physics.problem import Problem

_ROUNDOFF = 1e-9


@dataclass(frozen=True)
class Resultant:
    """Forces and moments are by sample and axis. In 2D a moment has one entry, anticlockwise."""

    centre: Floats
    forces: Floats
    moments: Floats
    """About the centre of the loaded place."""
    moments_about_origin: Floats

    def moments_about(self, point: Floats) -> Floats:
        return self.moments + self.forces @ _turns((self.centre - point)[None])


def resultants(problem: Problem, loading: Loading, load_sets: Floats) -> list[Resultant]:
    """F = sum f_i and M = sum (x_i - c) x f_i over the nodes, for each load.

    `loading` is on the problem's own mesh. `load_sets` is by sample, case and coefficient.
    """
    mesh, to_nodes, found = problem.mesh, loading.to_nodes(1).tocsc(), []
    to_nodes = to_nodes * problem.job.thickness
    ends = np.cumsum(loading.load_widths, dtype=int)
    for patch, end, width in zip(problem.patches, ends, loading.load_widths, strict=True):
        nodes = np.unique(mesh.cells[patch.cells])
        rows = (nodes[:, None] * mesh.dimension + np.arange(mesh.dimension)).ravel()
        units = to_nodes[:, end - width : end][rows]
        coefficients = load_sets[:, :, end - width : end].sum(axis=1)
        centre, points = patch.weights @ patch.points, mesh.points[nodes]
        shifts = np.tile(np.eye(mesh.dimension), (len(nodes), 1))
        totals = []
        for motions in (shifts, _turns(points - centre), _turns(points)):
            total = coefficients @ (units.T @ motions)
            gross = np.abs(coefficients) @ abs(units).sum(axis=0) * np.abs(motions).max()
            totals.append(np.where(np.abs(total) > _ROUNDOFF * gross[:, None], total, 0.0))
        found.append(Resultant(centre, *totals))
    return found


def _turns(arms: Floats) -> Floats:
    """The displacements of unit rotations, by value and axis. A force's work on one is a moment."""
    return np.concatenate(moment_matrices(arms).transpose(0, 2, 1))
