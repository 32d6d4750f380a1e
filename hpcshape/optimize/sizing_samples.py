"""The sample that sizes each limit: the one whose value is the limit's quantile."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.functionals.base import Functional
from hpcshape.job.manufacture import OFFSET
from hpcshape.optimize.findings import Verification
from hpcshape.optimize.load_figures import load_figures
from hpcshape.part.model import PartModel, SolvedPart
from hpcshape.physics.stress import at_points, corner_strains, deviator_map
from hpcshape.sampling.terms import LIMITS, terms_of

_ROUNDING = 1e-8


@dataclass(frozen=True)
class _WorstCase:
    """Of one sample, for one limit. The fields are by point."""

    case: int
    place: list[float] | None
    displacement: Floats
    stress: Floats


def with_sizing_samples(model: PartModel, found: Verification, tried: Floats) -> Verification:
    """Solves those samples again, for their places and fields. Collective.

    `tried` are the draws of the trial, which is over.
    """
    assert found.trial
    problem, team = model.problem, model.team
    rows = zip(found.trial.outputs[1:], problem.job.limit, found.limits, strict=True)
    chosen = [_first_at(values, limit.mirrored(told["value"])) for values, limit, told in rows]
    draws = tried[chosen]
    functionals = [term.functional for term in terms_of(problem)[LIMITS]]
    limits: list[dict[str, Any]] = list(found.limits)
    worst: dict[int, _WorstCase] = {}
    for sample in dict.fromkeys(chosen):
        sized = [index for index, each in enumerate(chosen) if each == sample]
        samples = model.whole_samples(draws[sized[:1]])
        # A lone sample goes to the leading group, which has the root.
        for solved in model.solve(samples):
            worst |= {
                index: _worst_case(solved, functionals[index], problem.job.limit[index].case)
                for index in sized
            }
        worst = team.on_root(worst.copy)
        loads = load_figures(problem, model.part.mesh, samples)
        for index in sized:
            sizing = {
                "sample": sample,
                "case": problem.job.cases()[worst[index].case],
                "stiffness": float(samples.scales[0]) if samples.has_one_matrix else None,
                "loads": loads,
            }
            if offset := problem.inputs.get(OFFSET):
                at = np.array([worst[index].place or problem.mesh.bounds.mean(axis=0)])
                sizing["offset"] = float(offset.at(at)(draws[[index]])[0, 0])
            if (zone := found.part.in_joint) is not None and zone.any():
                sizing["peak_stress_near_loads"] = float(worst[index].stress[zone].max())
            limits[index] = limits[index] | {"at": worst[index].place, "sizing": sizing}
    part = replace(
        found.part,
        sizing_draws=draws,
        sizing_displacement=np.array([worst[index].displacement for index in sorted(worst)]),
        sizing_stress=np.array([worst[index].stress for index in sorted(worst)]),
    )
    return replace(found, part=part, limits=limits)


def _first_at(values: Floats, wanted: float) -> int:
    """Among equals, such as mirrored loads, rounding and so the ranks must not decide."""
    return int(np.argmax(np.abs(values - wanted) <= _ROUNDING * abs(wanted)))


def _worst_case(solved: SolvedPart, functional: Functional, only: str | None) -> _WorstCase:
    """`solved` is one sample. The limit may apply to `only` one case. Collective in the group."""
    batch, mesh = solved.batch, solved.model.part.mesh
    by_case, scale = batch.coefficients[0], batch.scales[0]
    # Each case poses as a sample of its own, so that any functional tells them apart.
    apart = replace(
        batch,
        indices=np.arange(len(by_case)),
        coefficients=by_case[:, None],
        scales=np.full(len(by_case), scale),
    )
    values, nodes = functional.of_part(replace(solved, batch=apart))
    case = (
        _first_at(values, values.max())
        if only is None
        else functional.problem.job.cases().index(only)
    )
    displacement = np.tensordot(by_case[case], solved.displacements, 1) / np.sqrt(scale)
    load_set = by_case[case] @ batch.load_sets / np.sqrt(scale)
    return _WorstCase(
        case,
        mesh.nodes(2)[nodes[case]].tolist() if nodes[case] >= 0 else None,
        solved.model.moved(displacement[None], load_set[None])[0, : len(mesh.points)],
        scale * _stress_at_points(solved, displacement),
    )


def _stress_at_points(solved: SolvedPart, displacement: Floats) -> Floats:
    """Von Mises, of the stress averaged over each point's cells. Their moduli may differ."""
    model, mesh = solved.model, solved.model.part.mesh
    is_plane_stress = model.problem.job.material.plane == "stress"
    matrices = deviator_map(mesh.dimension, *solved.moduli, is_plane_stress)
    matrices = matrices.reshape(*matrices.shape[:2], -1).swapaxes(1, 2)
    strains = corner_strains(mesh, displacement).reshape(*mesh.cells.shape, -1)
    deviators = at_points(mesh, (strains * model.held[:, None, None] @ matrices).__getitem__)
    return np.asarray(np.linalg.norm(deviators, axis=-1))
