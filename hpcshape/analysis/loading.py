"""The forces of each sample, as coefficients of a fixed set of unit forces."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.special import ndtr

from hpcshape.analysis.problem import Problem
from hpcshape.arrays import Floats
from hpcshape.geometry.patches import Patch
from hpcshape.geometry.refine import Refined
from hpcshape.job.load_table import rows_of
from hpcshape.job.loads import Force, Load
from hpcshape.uncertainty.quantities import Values


@dataclass(frozen=True)
class _Source:
    """A load or a body force."""

    coefficients: Values
    units: sparse.csr_array
    """From its coefficients to the components of its force at each of its points."""
    case: int


class Loading:
    """A load set is one row of all the sources' coefficients. The forces are linear in it."""

    def __init__(self, problem: Problem, refined: Refined) -> None:
        forces = problem.job.forces()
        self._mesh, self._patches = refined.mesh, problem.patches_on(refined)
        self.cases = list(dict.fromkeys(force.case for force in forces.values()))
        self._sources = []
        for index, (key, force) in enumerate(forces.items()):
            patch = self._patches[index] if isinstance(force, Load) else None
            parts = _describe(
                problem, key, force, patch, patch.points if patch else self._mesh.centroids
            )
            self._sources.append(_Source(*parts, self.cases.index(force.case)))
        self.widths = [source.units.shape[1] for source in self._sources]

    def load_sets(self, draws: Floats) -> Floats:
        """The coefficients by sample and case."""
        sets = np.zeros((len(draws), len(self.cases), sum(self.widths)))
        for source, end, width in zip(
            self._sources, np.cumsum(self.widths), self.widths, strict=True
        ):
            sets[:, source.case, end - width : end] = source.coefficients(draws)
        return sets

    def resultants(self, draws: Floats) -> list[Floats]:
        """Each load's total force, by sample and axis."""
        axes = sparse.eye_array(self._mesh.dimension)
        return [
            source.coefficients(draws) @ (sparse.kron(patch.weights[None], axes) @ source.units).T
            for patch, source in zip(self._patches, self._sources, strict=False)
        ]

    def to_nodes(self, degree: int) -> sparse.csr_array:
        """The matrix from a load set to its loads' nodal forces, node by node."""
        axes = sparse.eye_array(self._mesh.dimension)
        loads = zip(self._patches, self._sources, strict=False)
        blocks = [sparse.kron(patch.spread(degree), axes) @ source.units for patch, source in loads]
        rest = sparse.csr_array((self._mesh.nodes(degree).size, sum(self.widths[len(blocks) :])))
        return sparse.hstack([*blocks, rest], format="csr")

    def to_cells(self) -> sparse.csr_array | None:
        """The matrix from a load set to its body force in each cell, if the job has any."""
        loads = len(self._patches)
        blocks = [source.units for source in self._sources[loads:]]
        rest = sparse.csr_array((self._mesh.centroids.size, sum(self.widths[:loads])))
        return sparse.hstack([rest, *blocks], format="csr") if blocks else None


def _describe(
    problem: Problem, key: str, force: Force, patch: Patch | None, points: Floats
) -> tuple[Values, sparse.csr_array]:
    count, dimension = points.shape
    # A force that is the same at all its points needs the coefficients of only one.
    sites = sparse.eye_array(count) if force.varies_in_space else np.ones((count, 1))
    if patch and isinstance(force, Load) and force.pressure is not None:
        pushes = sparse.diags_array(-patch.area_normals.ravel())
        units = pushes @ sparse.kron(sites, sparse.coo_array(np.ones((dimension, 1))))
        return problem.inputs[f"{key}.pressure"].at(points), sparse.csr_array(units)
    units = sparse.csr_array(sparse.kron(sites, sparse.eye_array(dimension)))
    if isinstance(force, Load) and force.table:
        rows, weights = rows_of(force, dimension, problem.files)
        pick, ends = problem.inputs[f"table.{force.table}"].at(points), np.cumsum(weights)
        return lambda draws: rows[
            np.searchsorted(ends[:-1], ndtr(pick(draws)[:, 0]), "right")
        ], units
    size, direction = (
        problem.inputs[f"{key}.force"].at(points),
        _direction(problem, key, force, points),
    )
    return lambda draws: (size(draws)[..., None] * direction(draws)).reshape(len(draws), -1), units


def _direction(problem: Problem, key: str, force: Force, points: Floats) -> Values:
    """Unit vectors by sample, site and axis."""
    if force.direction is None:
        angle = problem.inputs[f"{key}.angle"].at(points)
        return lambda draws: np.cos(np.radians(angle(draws)[..., None] - [0, 90]))
    mean = np.array(force.direction) / np.linalg.norm(force.direction)
    across = null_space(mean[None]).T
    angles = [problem.inputs[f"{key}.tilt.{axis}"].at(points) for axis in range(len(across))]

    def tilted(draws: Floats) -> Floats:
        tilt = np.radians(np.hstack([angle(draws) for angle in angles])) @ across
        size = np.linalg.norm(tilt, axis=1, keepdims=True)
        return (np.cos(size) * mean + np.sinc(size / np.pi) * tilt)[:, None]

    return tilted
