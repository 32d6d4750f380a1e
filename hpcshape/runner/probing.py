"""Tries a functional of the user's own on a made-up state, of the size that the loads give."""

from dataclasses import replace

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.errors import InputError
from hpcshape.fem.own_form import SURFACE, VOLUME, Probe
from hpcshape.geometry.patches import load_patch
from hpcshape.job.limits import Limit
from hpcshape.job.placement import region_of
from hpcshape.physics.loading import Loading
from hpcshape.physics.moduli import Moduli
from hpcshape.physics.problem import Problem
from hpcshape.uncertainty.samples import Stream

_SLENDER = 10.0
"""A part of bars moves about so much more than a block, and so do the terms that cancel in it."""
_MOST_OVER_BOUND = 3.0
"""The steps aim 1% of the scale under a bound."""
_WITHOUT_CANCELLING = 1e-6
"""An integrand of one sign over all the part keeps far from zero, so only its shares count."""
_DRAWS = 16


def probed(problem: Problem, key: str) -> dict[str, Floats]:
    """Its integrands at some points. Raises an `InputError` if it does not suit its table."""
    table, length = problem.job.functionals()[key], _length(problem)
    found = _values(problem, key, _probe(problem), length ** (problem.mesh.dimension - 1))
    if SURFACE in found and not table.has_place:
        raise InputError("integrates over part.ds; name that surface beside it, with box or tag")
    if table.has_place and SURFACE not in found:
        raise InputError(f"has no integral over part.ds, so leave out its {table.place_key}")
    return found


def default_scale(problem: Problem, key: str) -> float:
    """The integral of the integrand's size, if the domain were a solid block. It takes no solve."""
    job, mesh, table, area = problem.job, problem.mesh, problem.job.functionals()[key], 1.0
    if table.has_place:
        region = region_of("load", table, job.domain, mesh, problem.files)
        area = patch.size if (patch := load_patch(problem.base, region)) else area
    probe = _probe(problem)
    found, opposite = (
        _values(problem, key, replace(probe, displacement=sign * probe.displacement), area)
        for sign in (1, -1)
    )
    measures = {VOLUME: mesh.domain_volume, SURFACE: area}
    sizes = [measures[kind] * np.abs(each[np.isfinite(each)]) for kind, each in found.items()]
    size = sum(float(each.mean()) for each in sizes if each.size)
    if isinstance(table, Limit):
        size = min(_SLENDER * size, _MOST_OVER_BOUND * table.allowed) or table.allowed
    if SURFACE not in found and np.ptp(np.sign([found[VOLUME], opposite[VOLUME]])) == 0:
        size *= _WITHOUT_CANCELLING
    if not 1e-30 <= size <= 1e30:
        advice = "add a value of it that is small, in its own units"
        raise InputError(f"{key}.scale: cannot be estimated for this functional; {advice}")
    return float(f"{size:.1e}")


def _values(problem: Problem, key: str, probe: Probe, area: float) -> dict[str, Floats]:
    reference = str(problem.job.functionals()[key].functional)
    return probe.values(reference, problem.files.code.named(reference), area)


def _probe(problem: Problem) -> Probe:
    """A force F moves a block of the length L by about F / (E L^(d - 2))."""
    mesh, loading = problem.mesh, Loading(problem, problem.base)
    mu, lam = (float(each[0]) for each in Moduli(problem, mesh.bounds[:1]).nominal())
    loads = loading.load_sets(problem.sampler.fresh(Stream.PROPOSAL, 0, _DRAWS))
    loads = loads.reshape(-1, loads.shape[2]).T
    forces = np.abs(loading.to_nodes(1) @ loads).sum(axis=0)
    if (to_cells := loading.to_cells()) is not None:
        forces += mesh.volumes.repeat(mesh.dimension) @ np.abs(to_cells @ loads)
    size = forces.mean() / (2 * mu * _length(problem) ** (mesh.dimension - 2))
    # A power of two, so that the state does not depend on how the loads are summed.
    size = 2.0 ** np.round(np.log2(size or 1.0) + 0.01)
    return Probe(mesh.bounds, float(size), (mu, lam), problem.job.material.plane == "stress")


def _length(problem: Problem) -> float:
    return float(np.ptp(problem.mesh.bounds, axis=0).max())
