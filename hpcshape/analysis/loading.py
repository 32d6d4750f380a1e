"""The forces of each sample, as coefficients of a fixed set of unit forces."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcshape.analysis.problem import Problem
from hpcshape.arrays import Floats
from hpcshape.geometry.mesh import Mesh
from hpcshape.uncertainty.quantities import Values


@dataclass(frozen=True)
class _Source:
    """A load or body force. It has one site if it is uniform, or one at each of its points."""

    case: int
    sites: slice
    force: Values
    angle: Values


class Loading:
    """A load set is an array of one force vector for each site; the loads are linear in it."""

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        forces = problem.job.forces()
        self._mesh = mesh
        self._patches = problem.patches_on(mesh)
        self._cases = list(dict.fromkeys(force.case for force in forces.values()))
        places = [patch.points for patch in self._patches]
        places += [mesh.centroids] * len(problem.job.body_force)
        self._sources: list[_Source] = []
        self._points_of_sites = []
        self.sites = 0
        for (key, force), points in zip(forces.items(), places, strict=True):
            count = len(points) if force.varies_in_space else 1
            self._sources.append(
                _Source(
                    self._cases.index(force.case),
                    slice(self.sites, self.sites + count),
                    problem.inputs[f"{key}.force"].at(points),
                    problem.inputs[f"{key}.angle"].at(points),
                )
            )
            self._points_of_sites.append(self.sites + np.arange(len(points)) % count)
            self.sites += count

    def load_sets(self, draws: Floats) -> Floats:
        """The forces by sample, case, site and axis."""
        sets = np.zeros((len(draws), len(self._cases), self.sites, self._mesh.dimension))
        for source in self._sources:
            force, angle = source.force(draws), np.radians(source.angle(draws))
            sets[:, source.case, source.sites, 0] = force * np.cos(angle)
            sets[:, source.case, source.sites, 1] = force * np.sin(angle)
        return sets

    def to_nodes(self, degree: int) -> sparse.csr_array:
        """The matrix from a load set to the nodal forces of its loads."""
        total = sparse.csr_array((len(self._mesh.nodes(degree)), self.sites))
        for patch, sites in zip(self._patches, self._points_of_sites, strict=False):
            total += patch.spread(degree) @ self._selection(sites)
        return total

    def to_cells(self) -> sparse.csr_array | None:
        """The matrix from a load set to its body force in each cell, if the job has any."""
        parts = [self._selection(sites) for sites in self._points_of_sites[len(self._patches) :]]
        return sum(parts[1:], parts[0]) if parts else None

    def _selection(self, sites: Floats) -> sparse.csr_array:
        rows = np.arange(len(sites))
        return sparse.csr_array(
            (np.ones(len(sites)), (rows, sites)), shape=(len(sites), self.sites)
        )
