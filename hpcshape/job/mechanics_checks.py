"""Checks that a valid job has all that its masses, heat, supports and modes need."""

from collections.abc import Iterator

import numpy as np

from hpcshape.errors import InputError
from hpcshape.geometry.coupling import Coupling
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.patches import load_patch
from hpcshape.geometry.refine import Refined
from hpcshape.job.document import Document
from hpcshape.job.domain import Domain
from hpcshape.job.domain_file import length_unit
from hpcshape.job.files import Files
from hpcshape.job.messages import Mistake
from hpcshape.job.physics import is_loaded
from hpcshape.job.placement import region_of
from hpcshape.job.schema import Job
from hpcshape.job.units import EXAMPLE, millimetres_of
from hpcshape.job.values import is_random, mean_of

_OWN_WEIGHT = "own weight"


def with_own_weight(document: Document, files: Files) -> Document:
    """A job about frequencies needs no load. Its static figures are then for its weight."""
    limits, objective = document.get("limit"), document.get("objective")
    is_modal = isinstance(limits, list) and any(
        isinstance(each, dict) and "frequency" in each for each in limits
    )
    if isinstance(objective, dict):
        is_modal |= str(objective.get("maximize")).strip().lower() == "frequency"
    if not is_modal or is_loaded(document) or not document.get("support"):
        return document
    try:
        dimension = files.mesh(Domain.model_validate(document.get("domain"))).dimension
    except (ValueError, InputError):
        dimension = 3  # The other checks name that mistake.
    files.notes.append(
        "The job has no load, so its stress, displacement and compliance are for its own weight, "
        f"along -{'xyz'[dimension - 1]}."
    )
    down = [0] * (dimension - 1) + [-1]
    return document | {"acceleration": [{"g": 1.0, "direction": down, "case": _OWN_WEIGHT}]}


def mechanics_mistakes(job: Job, files: Files) -> list[Mistake]:
    mesh = files.mesh(job.domain)
    return [
        *_inertia_mistakes(job),
        *_heat_mistakes(job, mesh),
        *_relief_mistakes(job),
        *_support_mistakes(job, mesh),
        *_mass_mistakes(job, mesh, files),
    ]


def _inertia_mistakes(job: Job) -> Iterator[Mistake]:
    ringing = [f"limit.{index}" for index, each in enumerate(job.limit) if each.frequency]
    ringing += ["the objective"] * (job.objective.maximize == "frequency")
    users = ringing + [f"acceleration.{index}" for index in range(len(job.acceleration))]
    if users and not job.units:
        advice = (
            f"{users[0]} turns mass into force, which needs the job's units; add, with your own"
        )
        yield Mistake("units", f"{advice}:\n      {EXAMPLE}")
    users += ["analysis.inertia_relief"] * job.analysis.inertia_relief
    if users and not job.material.density:
        yield Mistake("material.density", f"is missing, and {users[0]} needs it; add it")
    if job.mass and not users:
        advice = (
            "add an [[acceleration]], such as g = 1 for its weight, or a limit on the frequency"
        )
        yield Mistake("mass", f"a mass alone loads nothing; {advice}")
    if job.units and not job.domain.scale and length_unit(job.domain) not in ("", job.units.length):
        scale = f"domain.scale = {1 / millimetres_of(job.units):.9g}"
        advice = f'set {scale} to have it in {job.units.length}, or set length = "mm"'
        yield Mistake("units.length", f"the domain's file is read in mm; {advice}")


def _heat_mistakes(job: Job, mesh: Mesh) -> Iterator[Mistake]:
    if not job.temperature:
        return
    if job.material.expansion is None:
        advice = "add it, as in expansion = 1.2e-5 for steel and degrees Celsius"
        yield Mistake("material.expansion", f"is missing, and a temperature needs it; {advice}")
    if mesh.dimension == 2 and job.material.plane == "strain":
        advice = 'set plane = "stress" for a plate, or model a long body in 3D'
        yield Mistake("material.plane", f"a temperature is not solved in plane strain; {advice}")
    for key in job.functionals():
        yield Mistake(key, "a functional of your own cannot go with a temperature; leave one out")


def _relief_mistakes(job: Job) -> Iterator[Mistake]:
    if not job.analysis.inertia_relief:
        return
    if job.support:
        yield Mistake("analysis.inertia_relief", "is for a part with no supports; leave one out")
    if not job.load:
        yield Mistake("load", "a free part needs a force to push it; add a [[load]]")
    for name in ("acceleration", "temperature"):
        if getattr(job, name):
            yield Mistake(name, "strains no part that is free to follow it; leave it out")
    for index, limit in enumerate(job.limit):
        if limit.buckling:
            yield Mistake(f"limit.{index}.buckling", "needs supports, and a free part has none")


def _support_mistakes(job: Job, mesh: Mesh) -> Iterator[Mistake]:
    for index, support in enumerate(job.support):
        lists = {"stiffness": support.stiffness, "displacement": support.displacement}
        for name, values in lists.items():
            if values is not None and len(values) != mesh.dimension:
                advice = f"needs {mesh.dimension} entries, one for each axis"
                yield Mistake(f"support.{index}.{name}", advice)
        for axis, value in enumerate((support.displacement or [])[: mesh.dimension]):
            if (mean_of(value) or is_random(value)) and axis not in support.axes(mesh.dimension):
                advice = f"moves along {'xyz'[axis]}, which fix leaves free; fix it, or give 0"
                yield Mistake(f"support.{index}.displacement", advice)


def _mass_mistakes(job: Job, mesh: Mesh, files: Files) -> Iterator[Mistake]:
    turns = 2 * mesh.dimension - 3
    for index, mass in enumerate(job.mass):
        key = f"mass.{index}"
        if mass.at is not None and len(mass.at) != mesh.dimension:
            yield Mistake(f"{key}.at", f"needs {mesh.dimension} entries, one for each axis")
            continue
        if mass.inertia is not None and len(mass.inertia) != turns:
            advice = "one number, since the domain is plane" if turns == 1 else "[Ixx, Iyy, Izz]"
            yield Mistake(f"{key}.inertia", f"give {advice}")
            continue
        patch = load_patch(Refined.replay(mesh), region_of(key, mass, job.domain, mesh, files))
        assert patch
        coupling = Coupling(patch)
        is_off = np.abs(np.subtract(mass.at or coupling.centroid, coupling.centroid)).max()
        if coupling.free_axes.size and (is_off > 2 * mesh.tolerance or any(mass.inertia or ())):
            advice = "widen it to a surface, or leave out at and inertia"
            yield Mistake(f"{key}.{mass.place_key}", f"is too narrow to take a moment; {advice}")
