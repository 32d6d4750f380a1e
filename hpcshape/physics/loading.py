"""The forces of each sample, as coefficients of a fixed set of unit forces."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from hpcshape.arrays import Floats
from hpcshape.geometry.bore import Bore
from hpcshape.geometry.coupling import Coupling
from hpcshape.geometry.patches import Patch
from hpcshape.geometry.refine import Refined
from hpcshape.job.load_table import rows_of
from hpcshape.job.loads import Force
from hpcshape.physics.bearing import Bearing
from hpcshape.physics.problem import Problem
from hpcshape.uncertainty.quantities import Values

_Inputs = Callable[[str, Floats], Values]
"""The values of the input with a key, at some points."""


@dataclass(frozen=True)
class _Source:
    """A load's force, pressure or moment, or a body force. Its values share one unit."""

    values: Values
    """As the job states them."""
    units: sparse.csr_array
    """From its coefficients to the components of its force at each of its points."""
    coefficients: Callable[[Floats], Floats] = np.asarray
    """From its values. They differ only where the forces are not linear in the values."""
    mean: Floats | None = None
    """Of its values, as one row, where that is known without sampling."""


class Loading:
    """A load set is one row of all the sources' coefficients. The forces are linear in it.

    A field of force is its truncated series, unless it `is_whole`.
    """

    def __init__(self, problem: Problem, refined: Refined, is_whole: bool = False) -> None:
        def at(key: str, points: Floats) -> Values:
            return problem.inputs[key].at(points, is_whole)

        forces = problem.job.forces()
        self._mesh, self.patches = refined.mesh, problem.patches_on(refined)
        self.cases = problem.job.cases()
        self._loads = [_load_sources(problem, at, *each) for each in enumerate(self.patches)]
        self._bodies = []
        for key, force in list(forces.items())[len(self.patches) :]:
            points = self._mesh.centroids
            self._bodies.append(
                _Source(_vectors(at, key, force, points), _even_units(force, points))
            )
        by_force = [*self._loads, *([body] for body in self._bodies)]
        self._sources = [
            (source, self.cases.index(force.case))
            for force, sources in zip(forces.values(), by_force, strict=True)
            for source in sources
        ]
        self.widths = [source.units.shape[1] for source, _ in self._sources]
        has_field = any(each.varies_in_space for each in problem.job.body_force)
        self.is_local = has_field and bool(problem.part_of)
        """Whether some coefficients are for this rank's cells alone."""

    @property
    def load_widths(self) -> list[int]:
        """How many coefficients each load has in all. The body forces' come after them."""
        return [sum(source.units.shape[1] for source in sources) for sources in self._loads]

    def load_sets(self, draws: Floats) -> Floats:
        """The coefficients by sample and case."""
        return self._sets_of([source.values(draws) for source, _ in self._sources])

    def load_sets_of_mean(self, draws: Floats) -> Floats:
        """By case, for the mean of the samples' values. A pin then presses on one half only."""
        means = [
            _mean(source.values(draws)) if source.mean is None else source.mean
            for source, _ in self._sources
        ]
        return self._sets_of(means)[0]

    def to_nodes(self, degree: int) -> sparse.csr_array:
        """The matrix from a load set to its loads' nodal forces, node by node."""
        axes = sparse.eye_array(self._mesh.dimension)
        blocks = [
            sparse.kron(patch.spread(degree), axes) @ source.units
            for patch, sources in zip(self.patches, self._loads, strict=True)
            for source in sources
        ]
        rest = sparse.csr_array((self._mesh.nodes(degree).size, sum(self.widths[len(blocks) :])))
        return sparse.hstack([*blocks, rest], format="csr")

    def to_cells(self) -> sparse.csr_array | None:
        """The matrix from a load set to its body force in each cell, if the job has any."""
        if not (blocks := [source.units for source in self._bodies]):
            return None
        rest = sparse.csr_array((self._mesh.centroids.size, sum(self.widths[: -len(blocks)])))
        return sparse.hstack([rest, *blocks], format="csr")

    def _sets_of(self, values: list[Floats]) -> Floats:
        sets = np.zeros((len(values[0]), len(self.cases), sum(self.widths)))
        for (source, case), each, end, width in zip(
            self._sources, values, np.cumsum(self.widths), self.widths, strict=True
        ):
            sets[:, case, end - width : end] = source.coefficients(each)
        return sets


def _mean(values: Floats, weights: Floats | None = None) -> Floats:
    """Summed row by row, so that the rounding does not depend on the array's layout.

    What rounding leaves of values that cancel is no load, or it would get a buckling factor.
    """
    terms = values if weights is None else values * (weights * len(weights))[:, None]
    total = np.cumsum(terms, axis=0)[-1:]
    return np.where(np.abs(total) > 1e-12 * np.abs(terms).sum(axis=0), total, 0.0) / len(terms)


def _load_sources(problem: Problem, at: _Inputs, index: int, patch: Patch) -> list[_Source]:
    """The load's force or pressure, and its moments."""
    key, load, dimension = f"load.{index}", problem.job.load[index], patch.mesh.dimension
    coupling, sources = Coupling(patch), []
    if load.pressure is not None:
        pushes = sparse.diags_array(-patch.area_normals.ravel())
        units = pushes @ sparse.kron(
            _sites(load, patch.points), sparse.coo_array(np.ones((dimension, 1)))
        )
        pressure = at(f"{key}.pressure", patch.points)
        sources.append(_Source(pressure, sparse.csr_array(units)))
    elif load.table:
        rows, weights = rows_of(load, dimension, problem.files)
        table = problem.tables[load.table]

        def drawn(columns: Floats) -> Values:
            return lambda draws: columns[table.picked(draws)]

        forces, moments = rows[:, :dimension], rows[:, dimension:]
        source = _applied(problem, index, coupling, drawn(forces), weights @ forces)
        sources.append(replace(source, mean=_mean(forces, weights)))
        if moments.size:
            units = _as_units(coupling.of_moments())
            sources.append(_Source(drawn(moments), units, mean=_mean(moments, weights)))
    elif load.force is not None:
        vectors = _vectors(at, key, load, patch.points)
        sources.append(_applied(problem, index, coupling, vectors, load.central_direction))
    if load.moments:
        sizes = [at(f"{key}.{name}", patch.points) for name in load.moments]
        units = _as_units(coupling.of_moments() @ load.moment_axes.T)
        sources.append(_Source(lambda draws: np.hstack([size(draws) for size in sizes]), units))
    return sources


def _applied(
    problem: Problem, index: int, coupling: Coupling, forces: Values, central: Floats
) -> _Source:
    """A load's force: through a pin, from a remote point, or spread evenly."""
    load = problem.job.load[index]
    at = None if load.at is None else np.array(load.at)
    if load.bearing:
        # The design's own mesh gives the bore, so that all meshes share one axis.
        bearing = Bearing(Bore.fitted_to(problem.undivided.patches[index]), central)
        return _Source(forces, _as_units(bearing.tractions(coupling, at)), bearing.coefficients)
    if at is not None:
        return _Source(forces, _as_units(coupling.of_forces(at)))
    return _Source(forces, _even_units(load, coupling.patch.points))


def _as_units(tractions: Floats) -> sparse.csr_array:
    """From an array by point, axis and coefficient."""
    return sparse.csr_array(tractions.reshape(-1, tractions.shape[2]))


def _sites(force: Force, points: Floats) -> Floats | sparse.dia_array:
    """A force that is the same at all its points needs the coefficients of only one."""
    return sparse.eye_array(len(points)) if force.varies_in_space else np.ones((len(points), 1))


def _even_units(force: Force, points: Floats) -> sparse.csr_array:
    return sparse.csr_array(sparse.kron(_sites(force, points), sparse.eye_array(points.shape[1])))


def _vectors(at: _Inputs, key: str, force: Force, points: Floats) -> Values:
    """The force's components at each site, by sample."""
    size = at(f"{key}.force", points)
    direction = _direction(at, key, force, points)
    return lambda draws: (size(draws)[..., None] * direction(draws)).reshape(len(draws), -1)


def _direction(at: _Inputs, key: str, force: Force, points: Floats) -> Values:
    """Unit vectors by sample, site and axis."""
    if force.direction is None:
        angle = at(f"{key}.angle", points)
        return lambda draws: np.cos(np.radians(angle(draws)[..., None] - [0, 90]))
    mean = force.central_direction
    across = null_space(mean[None]).T
    angles = [at(f"{key}.tilt.{axis}", points) for axis in range(len(across))]

    def tilted(draws: Floats) -> Floats:
        tilt = np.radians(np.hstack([angle(draws) for angle in angles])) @ across
        size = np.linalg.norm(tilt, axis=1, keepdims=True)
        return (np.cos(size) * mean + np.sinc(size / np.pi) * tilt)[:, None]

    return tilted
