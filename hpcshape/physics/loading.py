"""The forces of each sample, as coefficients of a fixed set of unit forces."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from hpcshape.arrays import Floats, Mask
from hpcshape.geometry.bore import Bore
from hpcshape.geometry.coupling import Coupling
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.patches import Patch
from hpcshape.geometry.refine import Refined
from hpcshape.job.load_table import rows_of
from hpcshape.job.loads import Directed
from hpcshape.physics.bearing import Bearing
from hpcshape.physics.fittings import locked_on, spring_shares
from hpcshape.physics.problem import Problem
from hpcshape.uncertainty.quantities import Values

_Inputs = Callable[[str, Floats], Values]
"""The values of the input with a key, at some points."""


@dataclass(frozen=True)
class _Source:
    """A load's force, pressure or moment, a body force, or a motion. Its values share one unit."""

    values: Values
    """As the job states them."""
    units: sparse.csr_array
    """From its coefficients to the components of its force at each of its points."""
    coefficients: Callable[[Floats], Floats] = np.asarray
    """From its values. They differ only where the forces are not linear in the values."""
    mean: Floats | None = None
    """Of its values, as one row, where that is known without sampling."""
    key: str = ""
    case: str | None = None
    """None for all."""
    patch: Patch | None = None
    """Where its points lie, unless they are the cells."""
    is_imposed: bool = False
    """Whether it is no force, but the motion of a support or the material's thermal strain."""


class Loading:
    """A load set is one row of all the sources' coefficients. The forces are linear in it.

    A field of force is its truncated series, unless it `is_whole`.
    """

    def __init__(self, problem: Problem, refined: Refined, is_whole: bool = False) -> None:
        def at(key: str, points: Floats) -> Values:
            return problem.inputs[key].at(points, is_whole)

        job, self._problem, self._refined = problem.job, problem, refined
        self._mesh, self.patches = refined.mesh, problem.patches_on(refined)
        self.cases, masses = job.cases(), problem.mass_patches_on(refined)
        self._sources = [
            replace(source, key=f"load.{index}", case=load.case, patch=patch)
            for index, (load, patch) in enumerate(zip(job.load, self.patches, strict=False))
            for source in _load_sources(problem, at, index, patch)
        ]
        for index, force in enumerate(job.body_force):
            key, points = f"body_force.{index}", self._mesh.centroids
            vectors, units = _vectors(at, key, force, points), _even_units(force, points)
            self._sources.append(_Source(vectors, units, key=key, case=force.case))
        for index in range(len(job.acceleration)):
            self._sources += _inertial_sources(problem, at, index, self._mesh, masses)
        self._sources += _imposed_sources(problem, at)
        self.widths = [source.units.shape[1] for source in self._sources]
        self.is_imposed = np.repeat([each.is_imposed for each in self._sources], self.widths)
        """By coefficient, whether it is a motion. Its forces then grow with the stiffness."""
        has_field = any(each.varies_in_space for each in job.body_force)
        self.is_local = has_field and bool(problem.part_of)
        """Whether some coefficients are for this rank's cells alone."""

    def columns_of(self, prefix: str) -> Mask:
        """The coefficients of the job's table with this key, or of all tables with this name."""
        is_it = [f"{each.key}.".startswith(f"{prefix}.") for each in self._sources]
        return np.repeat(is_it, self.widths)

    @property
    def load_widths(self) -> list[int]:
        """How many coefficients each load has in all. The others come after them."""
        return [int(self.columns_of(f"load.{i}").sum()) for i in range(len(self.patches))]

    def load_sets(self, draws: Floats) -> Floats:
        """The coefficients by sample and case."""
        return self._sets_of([source.values(draws) for source in self._sources])

    def relative_values(self, draws: Floats) -> Floats:
        """By sample and case, the values as the job states them, each over its source's largest."""
        blocks = []
        for source in self._sources:
            values, acts = source.values(draws), [source.case in (None, x) for x in self.cases]
            blocks.append(values[:, None] / (np.abs(values).max() or 1) * np.array(acts)[:, None])
        return np.concatenate(blocks, axis=2)

    def load_sets_of_mean(self, draws: Floats) -> Floats:
        """By case, for the mean of the samples' values. A pin then presses on one half only."""
        means = [
            _mean(source.values(draws)) if source.mean is None else source.mean
            for source in self._sources
        ]
        return self._sets_of(means)[0]

    def to_nodes(self, degree: int) -> sparse.csr_array:
        """The matrix from a load set to its nodal forces, for a unit of a plate's thickness."""
        axes, thickness = sparse.eye_array(self._mesh.dimension), self._problem.job.thickness
        blocks = [
            each.patch and sparse.kron(each.patch.spread(degree), axes) @ each.units / thickness
            for each in self._sources
        ]
        return self._joined(blocks, self._mesh.nodes(degree).size)

    def to_cells(self) -> sparse.csr_array | None:
        """The matrix from a load set to its body force in each cell, if the job has any."""
        if not self._problem.job.has_body_forces:
            return None
        blocks = [None if each.patch or each.is_imposed else each.units for each in self._sources]
        return self._joined(blocks, self._mesh.centroids.size)

    def to_motion(self, degree: int) -> sparse.csr_array:
        """The matrix from a load set to the elastic displacement that its supports prescribe.

        A state is the displacement less the free `expansion`, so that heat is such a motion too.
        A pin grows with the part, and only its centre stays.
        """
        problem, points = self._problem, self._mesh.nodes(degree)
        supports = [
            (mount, np.flatnonzero(spring_shares(problem, self._refined, degree, index)))
            if mount.kind == "spring"
            else (mount, nodes)
            for index, (mount, nodes) in enumerate(problem.supports_on(self._refined, degree))
        ]
        locked, blocks = locked_on(problem, self._refined, degree), list[sparse.sparray | None]()
        for source in self._sources:
            name, _, index = source.key.partition(".")
            motion = np.zeros((*points.shape, source.units.shape[1] * source.is_imposed))
            if name == "support":
                mount, nodes = supports[int(index)]
                motion[nodes[:, None], mount.held_axes, mount.held_axes] = 1
                if mount.kind == "spring":
                    motion[locked] = 0  # Its rim may reach a node of another support.
            for mount, nodes in supports if name == "temperature" else ():
                places = mount.centre if mount.kind == "tie" else points[nodes]
                motion[nodes, :, 0] = self._origin - places
            blocks.append(_as_units(motion) if source.is_imposed else None)
        return self._joined(blocks, points.size)

    def thermal_strains(self, load_sets: Floats) -> Floats:
        return load_sets[:, self.columns_of("temperature")].sum(axis=1)

    def expansion(self, load_sets: Floats, points: Floats) -> Floats | float:
        """What the displacement has beyond the state, by load set, point and axis."""
        if not self._problem.job.temperature:
            return 0.0
        return np.multiply.outer(self.thermal_strains(load_sets), points - self._origin)

    @property
    def _origin(self) -> Floats:
        return self._problem.mounts[0].centre

    def _joined(self, blocks: Sequence[sparse.sparray | None], rows: int) -> sparse.csr_array:
        pairs = zip(blocks, self.widths, strict=True)
        filled = [sparse.csr_array((rows, width)) if x is None else x for x, width in pairs]
        return sparse.hstack(filled, format="csr")

    def _sets_of(self, values: list[Floats]) -> Floats:
        sets = np.zeros((len(values[0]), len(self.cases), sum(self.widths)))
        for source, each, end, width in zip(
            self._sources, values, np.cumsum(self.widths), self.widths, strict=True
        ):
            cases = np.array([source.case in (None, name) for name in self.cases])
            sets[:, cases, end - width : end] = source.coefficients(each)[:, None]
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
        pushes = sparse.diags_array(-patch.area_normals.ravel() * problem.job.thickness)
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


def _inertial_sources(
    problem: Problem, at: _Inputs, index: int, mesh: Mesh, masses: list[Patch]
) -> list[_Source]:
    """An acceleration's body force, and its force through the centre of each mass."""
    job, key, point = problem.job, f"acceleration.{index}", mesh.bounds[:1]
    acceleration = job.acceleration[index]
    vectors = _vectors(at, key, acceleration, point)
    assert job.units
    weight = job.units.weight

    def forces(amount: str) -> Values:
        values = at(amount, point)
        return lambda draws: weight * values(draws) * vectors(draws)

    sources = [_Source(forces("material.density"), _even_units(acceleration, mesh.centroids))]
    for number, (mass, patch) in enumerate(zip(job.mass, masses, strict=False)):
        coupling = Coupling(patch)
        units = _as_units(coupling.of_forces(np.array(mass.at or coupling.centroid)))
        sources.append(_Source(forces(f"mass.{number}.mass"), units, patch=patch))
    return [replace(each, key=key, case=acceleration.case) for each in sources]


def _imposed_sources(problem: Problem, at: _Inputs) -> list[_Source]:
    job, point, sources = problem.job, problem.mesh.bounds[:1], []

    def joined(keys: list[str], join: Callable[[list[Floats]], Floats]) -> Values:
        values = [at(key, point) for key in keys]
        return lambda draws: join([each(draws) for each in values])

    for index, support in enumerate(job.support):
        if support.displacement:
            keys = [f"support.{index}.displacement.{axis}" for axis in range(point.size)]
            source = _Source(joined(keys, np.hstack), sparse.csr_array((0, point.size)))
            sources.append(replace(source, key=f"support.{index}", case=support.case))
    for index, temperature in enumerate(job.temperature):
        strains = joined(
            [f"temperature.{index}.change", "material.expansion"], lambda both: both[0] * both[1]
        )
        source = _Source(strains, sparse.csr_array((0, 1)))
        sources.append(replace(source, key=f"temperature.{index}", case=temperature.case))
    return [replace(each, is_imposed=True) for each in sources]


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


def _sites(force: Directed, points: Floats) -> Floats | sparse.dia_array:
    """A force that is the same at all its points needs the coefficients of only one."""
    return sparse.eye_array(len(points)) if force.varies_in_space else np.ones((len(points), 1))


def _even_units(force: Directed, points: Floats) -> sparse.csr_array:
    return sparse.csr_array(sparse.kron(_sites(force, points), sparse.eye_array(points.shape[1])))


def _vectors(at: _Inputs, key: str, force: Directed, points: Floats) -> Values:
    """The force's components at each site, by sample."""
    size = at(f"{key}.{next(iter(force.sizes))}", points)
    direction = _direction(at, key, force, points)
    return lambda draws: (size(draws)[..., None] * direction(draws)).reshape(len(draws), -1)


def _direction(at: _Inputs, key: str, force: Directed, points: Floats) -> Values:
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
