"""The part as an input deck for CalculiX and Abaqus: mesh, material, supports and load cases."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats, Mask
from hpcshape.geometry.body import Body
from hpcshape.geometry.pieces import cell_spread, quadratic_cells
from hpcshape.geometry.rigid import twists
from hpcshape.job.schema import Job
from hpcshape.job.values import mean_of
from hpcshape.physics.inertia import PointMasses, Relief
from hpcshape.physics.loading import Loading
from hpcshape.physics.mean_load import mean_load_sets
from hpcshape.physics.moduli import Moduli
from hpcshape.physics.problem import Problem
from hpcshape.store.deck_fittings import Fittings
from hpcshape.store.deck_lines import comment, row

_NODE_ORDER = {2: [0, 1, 2, 3, 5, 4], 3: [0, 1, 2, 3, 4, 7, 5, 6, 8, 9]}
"""From the order of `quadratic_cells` to the deck's."""
_MODES = 6


@dataclass(frozen=True)
class SampleStep:
    """One load case of one sample."""

    remark: str
    """In ASCII, with a user's words escaped."""
    draw: Floats
    case: int


def input_deck(
    problem: Problem, part: Body, held: Mask, thickness: float, samples: Sequence[SampleStep] = ()
) -> bytes:
    """The `held` cells, with a step for each case's mean load and then for each of the `samples`.

    Steps for buckling and for frequencies follow, if the job has those. `thickness` is a plate's.
    """
    mesh, job = part.mesh, problem.job
    elements = quadratic_cells(mesh)[held][:, _NODE_ORDER[mesh.dimension]]
    used, elements = np.unique(elements, return_inverse=True)
    elements = elements.reshape(held.sum(), -1)
    kind = "C3D10" if mesh.dimension == 3 else "CPS6" if job.material.plane == "stress" else "CPE6"
    depth = thickness if mesh.dimension == 2 else 1
    fittings = Fittings(problem, part, used, len(elements), depth)
    lines = [
        *comment(f"The part of the job {json.dumps(job.name)}, in the job's units."),
        "*HEADING",
        "hpcshape part",
        "*NODE, NSET=NALL",
        *(row(node, *place) for node, place in enumerate(mesh.nodes(2)[used].tolist(), 1)),
        f"*ELEMENT, TYPE={kind}, ELSET=EALL",
        *(row(number, *nodes) for number, nodes in enumerate((elements + 1).tolist(), 1)),
        *_section(problem, kind, thickness),
        *fittings.lines,
    ]
    loading = Loading(problem, part)
    load_sets = [*mean_load_sets(problem, loading)]
    whole = Loading(problem, part, is_whole=True) if samples else loading
    load_sets += [whole.load_sets(each.draw[None])[0, each.case] for each in samples]
    remarks = [
        f"The mean load of the case {json.dumps(case)}." if case else "Mean load."
        for case in loading.cases
    ]
    remarks += [each.remark for each in samples]
    forces = _nodal_forces(problem, part, held, loading, np.array(load_sets))[:, used] * depth
    loads = [
        list(_loads(problem, fittings, loading, *x)) for x in zip(load_sets, forces, strict=True)
    ]
    if job.temperature:
        lines += ["*INITIAL CONDITIONS, TYPE=TEMPERATURE", "NALL, 0."]
    for remark, each in zip(remarks, loads, strict=True):
        lines += _static_step(remark, each, [] if problem.is_plain else fittings.sets)
    lines += _modal_steps(job, loads)
    return "".join(f"{line}\n" for line in lines).encode("ascii")


def _section(problem: Problem, kind: str, thickness: float) -> Iterator[str]:
    mu, lam = (float(each[0]) for each in Moduli(problem, problem.mesh.points[:1]).nominal())
    # In plane stress lambda is that of the plane law, 2 mu nu / (1 - nu).
    poisson = lam / (lam + 2 * mu) if kind == "CPS6" else lam / (2 * (lam + mu))
    young = 2 * mu * (1 + poisson)
    yield "*MATERIAL, NAME=MEAN"
    job, density = problem.job, mean_of(problem.job.material.density or 0.0)
    if density and job.units:
        yield from comment(f"Masses are in {job.units.force} s^2/{job.units.length}.")
    if density:
        yield from ("*DENSITY", row(density * job.units.inertia if job.units else density))
    if job.temperature:
        yield from ("*EXPANSION, ZERO=0.", row(_expansion(job)))
    if kind == "CPS6":
        yield from comment(
            "Isotropic in the plane, with no Poisson effect across it. CalculiX makes wedges of "
            "plane elements, and this keeps them in plane stress however thick they are."
        )
        yield "*ELASTIC, TYPE=ENGINEERING CONSTANTS"
        # Eight numbers must fit in one line.
        yield ", ".join(f"{value:.10g}" for value in (young, young, young, poisson, 0, 0, mu, mu))
        yield f"{mu:.10g}"
        yield from ("*ORIENTATION, NAME=PLANE", "1., 0., 0., 0., 1., 0.")
        yield "*SOLID SECTION, ELSET=EALL, MATERIAL=MEAN, ORIENTATION=PLANE"
    else:
        yield from ("*ELASTIC", row(young, poisson), "*SOLID SECTION, ELSET=EALL, MATERIAL=MEAN")
    if kind != "C3D10":
        yield row(thickness)


def _static_step(remark: str, loads: list[str], printed: list[str]) -> Iterator[str]:
    yield from (*comment(remark), "*STEP", "*STATIC", *loads)
    for name in printed:
        yield from (f"*NODE PRINT, NSET={name}, TOTALS=ONLY", "RF")
    yield from ("*NODE PRINT, NSET=NALL", "U", "*NODE FILE", "U", "*EL FILE", "S", "*END STEP")


def _modal_steps(job: Job, by_case: list[list[str]]) -> Iterator[str]:
    ending = "*NODE FILE", "U", "*END STEP"
    for case, loads in zip(job.cases(), by_case, strict=False):
        if any(limit.buckling for limit in job.limit):
            yield from comment(f"Buckling under the mean load of the case {json.dumps(case)}.")
            yield from ("*STEP", "*BUCKLE", f"{_MODES}, 1e-6", *loads, *ending)
    rings = job.mass or job.objective.maximize == "frequency" or any(x.frequency for x in job.limit)
    if rings and job.units and not job.analysis.inertia_relief:
        yield from ("*STEP", "*FREQUENCY", str(_MODES), *ending)


def _loads(
    problem: Problem, fittings: Fittings, loading: Loading, load_set: Floats, forces: Floats
) -> Iterator[str]:
    prescribed, pulls = fittings.in_step(loading, load_set)
    forces = forces + pulls
    nodes, axes = np.nonzero(np.abs(forces) > 1e-14 * np.abs(forces).max())
    yield from (*prescribed, "*CLOAD, OP=NEW")
    yield from map(row, (nodes + 1).tolist(), (axes + 1).tolist(), forces[nodes, axes].tolist())
    if problem.job.temperature:
        # A sample's own expansion counts as a change of temperature.
        strain = float(loading.thermal_strains(load_set[None])[0])
        yield from ("*TEMPERATURE", f"NALL, {row(strain / _expansion(problem.job))}")


def _expansion(job: Job) -> float:
    return mean_of(job.material.expansion or 0.0) or 1.0


def _nodal_forces(
    problem: Problem, part: Body, held: Mask, loading: Loading, load_sets: Floats
) -> Floats:
    """The consistent forces by load set, node of `mesh.nodes(2)` and axis."""
    mesh, layout = part.mesh, (len(load_sets), -1, part.mesh.dimension)
    forces = (loading.to_nodes(2) @ load_sets.T).T.reshape(layout)
    if (to_cells := loading.to_cells()) is None:
        return forces
    spread = cell_spread(mesh) * held
    forces += [spread @ each for each in (to_cells @ load_sets.T).T.reshape(layout)]
    if not problem.job.analysis.inertia_relief:
        return forces
    centre, points = mesh.bounds.mean(axis=0), mesh.nodes(2)
    motions, masses = twists(points, centre), PointMasses(problem, part, 2, np.arange(len(points)))
    density = mean_of(problem.job.material.density or 0.0)
    momenta = np.array([density * spread @ each for each in twists(mesh.centroids, centre)])
    momenta += masses.times(motions, masses.inertias(None), np.asarray)
    return Relief(motions, momenta, np.asarray).balanced(forces)
