"""What a user should know before trusting a run's figures."""

from collections.abc import Iterator

import numpy as np

from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.pieces import pieces_of
from hpcshape.geometry.regions import covering_nodes, is_point
from hpcshape.job.distributions import Tabulated
from hpcshape.job.limits import utilisation
from hpcshape.job.quantiles import SAMPLER_DRAWS, is_sampled
from hpcshape.optimize.findings import Part, Verification
from hpcshape.optimize.limit_samples import ENOUGH_WEIGHTED, exact_count, trial_size
from hpcshape.optimize.state import State
from hpcshape.physics.problem import Problem
from hpcshape.report.probability_words import row_words, settling_words
from hpcshape.report.rule_words import rule_warnings
from hpcshape.report.stress_words import joint_peaks
from hpcshape.store.summary import side
from hpcshape.uncertainty.verdict import least_to_show

_VOLUME_MISS = 0.002
_LARGE_SHARE = 0.1
_LARGE_GAP = 0.05
_CLEARLY_THINNER = 0.7
_LEAST_IN_TAIL = 100
_AFFORDABLE = 100_000
"""In solves of the part."""

_LOOSE = {
    "load": "{} does not reach a support through material, or its piece is free to move, so the "
    "part has no compliance; raise design.volume or use a finer mesh",
    "body_force": "{} acts on a loose piece, so the part has no compliance",
    "acceleration": "{} acts on a loose piece, so the part has no compliance",
    "mass": "{} does not reach a support through material, so the part cannot be solved; raise "
    "design.volume or use a finer mesh",
    "solid": "{} hangs loose: no material holds it to the supports; give it a small load, or "
    "join it to the rest with another [[solid]]",
}


def job_warnings(problem: Problem) -> list[str]:
    return _point_warnings(problem) + _sample_warnings(problem) + _sampler_warnings(problem)


def _sampler_warnings(problem: Problem) -> list[str]:
    """A sampler's table comes from its draws, and so knows nothing of a rarer tail."""
    asked = max((limit.probability for limit in problem.job.limit), default=0)
    return [
        f"{key} is known from {SAMPLER_DRAWS:,} draws of its sampler, which are too few for a "
        f"probability of {asked:g}; give it as a SciPy distribution"
        for key, each in problem.inputs.items()
        if isinstance(each.law, Tabulated) and is_sampled(each.law.table)
        if (1 - asked) * SAMPLER_DRAWS < _LEAST_IN_TAIL
    ]


def _sample_warnings(problem: Problem) -> list[str]:
    job, count, warnings = problem.job, trial_size(problem), []
    fields = [key for key, each in problem.inputs.items() if each.expansion]
    for index, limit in enumerate(job.limit if not exact_count(problem) else ()):
        least, asked = least_to_show(limit.probability), f"{limit.probability:g}"
        if count >= least or (count >= ENOUGH_WEIGHTED and not fields):
            continue
        if not fields:
            warnings.append(
                f"sampling.final_size = {count} is too few to show that limit.{index} holds with "
                f"a probability of {asked}; use {min(least, ENOUGH_WEIGHTED)} or more"
            )
            continue
        way = (
            f"set it to {least}" if least <= _AFFORDABLE else "no run can pay for that, so ask less"
        )
        warnings.append(
            f"sampling.final_size = {count} may be too few to show that limit.{index} holds with a "
            f"probability of {asked}. Where the field {fields[0]} drives it, that takes {least:,} "
            f"solves of the part; {way}"
        )
    return warnings


def _point_warnings(problem: Problem) -> list[str]:
    return [
        f"{name}.{index} acts at a point, where the compliance grows without limit as the mesh is "
        "refined; spread it over a patch"
        for name in ("load", "support")
        for index, region in enumerate(problem.regions(name))
        if problem.job.mesh.adapt and is_point(region)
    ]


def mesh_warnings(state: State) -> list[str]:
    if not state.adaptation or not state.adaptation.limit:
        return []
    return [f"refinement ended at mesh.{state.adaptation.limit}, before it met mesh.tolerance"]


def part_warnings(problem: Problem, state: State) -> list[str]:
    found, model = state.verification, state.accuracy
    if not found or not model:
        return []
    warnings = _verdict_warnings(problem, found)
    if found.compliance is not None:
        gap = found.compliance / model.mean - 1
        # The model has owned up to its mesh error, which has a warning of its own.
        if not -_LARGE_GAP <= gap <= _LARGE_GAP + max(model.mesh_error, 0):
            warnings.append(
                f"the part and the model disagree: the part's compliance is {abs(gap):.0%} "
                f"{'higher' if gap > 0 else 'lower'}. Trust the part's figure; for a better "
                "design, lower material.ersatz, raise design.min_thickness or use a finer mesh"
            )
    if least := problem.job.design.min_thickness:
        return warnings + _thickness_warnings(found, least)
    if found.thinnest < _CLEARLY_THINNER * problem.min_thickness.min():
        warnings.append(
            f"the part is only {found.thinnest:.3g} thick at its thinnest, which is under a cell; "
            "use a finer mesh, or state design.min_thickness"
        )
    return warnings


def given_part_warnings(problem: Problem, found: Verification, least: float | None) -> list[str]:
    """For a part that no run made. It has no model to doubt, and no advice on the job helps it."""
    warnings = _verdict_warnings(problem, found) + _thickness_warnings(found, least or 0.0)
    return [each if " is unproven" in each else each.partition("; ")[0] for each in warnings]


def _verdict_warnings(problem: Problem, found: Verification) -> list[str]:
    warnings = [_LOOSE[key.partition(".")[0]].format(key) for key in found.loose]
    warnings += [*_limit_warnings(problem, found), *rule_warnings(found.figures())]
    if found.pieces > 1:
        apart = ", ".join(_solids_apart(problem, found.part))
        advice = (
            f"; not joined to the largest: {apart}. Join them with a [[solid]]" if apart else ""
        )
        warnings.append(f"the part is in {found.pieces} separate pieces{advice}")
    return warnings


def _thickness_warnings(found: Verification, least: float) -> list[str]:
    return [
        f"the part is only {found.thinnest:.3g} thick at its thinnest, and "
        f"design.min_thickness is {least:.3g}; raise design.volume or use a finer mesh"
    ] * bool(found.thinnest < _CLEARLY_THINNER * least)


def _limit_warnings(problem: Problem, found: Verification) -> Iterator[str]:
    for index, each in enumerate(found.limits):
        name, value, allowed = each["quantity"], each["value"], each["allowed"]
        if each.get("verdict") == "unproven":
            yield f"limit.{index} is unproven: {settling_words(each)}"
        if (worst := each.get("worst")) and utilisation(each, worst["value"]) > 1 >= utilisation(
            each
        ):
            every = "; probability = 1 asks for every row" * bool(exact_count(problem))
            yield (
                f"limit.{index} is exceeded in {row_words(worst)}, where the {name} is "
                f"{worst['value']:.4g} of {allowed:g}{every}"
            )
        if value and utilisation(each) > 1:
            place = f" at [{', '.join(f'{x:.4g}' for x in each['at'])}]" if each["at"] else ""
            room = "raise design.volume" if problem.job.fixed_volume else "widen the domain there"
            yield (
                f"limit.{index} is not met: the {name} is {value:.4g}{place}, which is "
                f"{abs(value / allowed - 1):.1%} {side(each)} {allowed:g}; "
                f"{room}, spread the load, or {'ask less' if value < allowed else 'allow more'}"
            )
        if value == 0:
            yield (
                f"limit.{index} says nothing, since its place has no material that it applies to; "
                "keep the place with a [[solid]], away from loads and supports"
            )
    limits = [each.stress for each in problem.job.limit if each.stress and not each.has_place]
    if limits and (near := max(joint_peaks(found.figures()).values(), default=0)) > min(limits):
        yield (
            f"the stress is {near:.4g} next to a load or support, where the limit does not apply; "
            "check that joint with a model of its own"
        )
    if limits and (found.stress_error or 0) > _LARGE_GAP:
        yield (
            f"the stress still changes by {found.stress_error:.0%} as the part's mesh is refined; "
            "round any sharp inner corner at its peak, or use finer cells"
        )
    if found.buckling_factor is not None and found.buckling_factor < 1:
        yield (
            f"the part buckles at {found.buckling_factor:.3g} times its mean load; "
            "add a [[limit]] such as buckling = 2.0"
        )


def _solids_apart(problem: Problem, part: Part) -> list[str]:
    mesh = Mesh(part.points, part.cells)
    pieces, keys = pieces_of(mesh), []
    is_apart = pieces != np.bincount(pieces, mesh.volumes).argmax()
    nearest = search_tree(mesh.centroids)
    for key, regions in problem.frozen("solid").items():
        nodes = covering_nodes(regions, problem.mesh)
        if is_apart[nearest.query(problem.mesh.points[nodes])[1]].any():
            keys.append(key)
    return keys


def final_warnings(problem: Problem, state: State, shape: Shape) -> list[str]:
    warnings = part_warnings(problem, state)
    target = problem.job.fixed_volume
    if target and abs(shape.volume - target) > _VOLUME_MISS:
        warnings.append(f"the volume is {shape.volume:.4f}, and design.volume asks for {target:g}")
    if state.accuracy and state.accuracy.mesh_error > _LARGE_SHARE:
        warnings.append("the mesh is too coarse for this design; refine it, or set mesh.adapt")
    if state.accuracy and state.accuracy.ersatz_share > _LARGE_SHARE:
        warnings.append("the design leans on the ersatz material; lower material.ersatz")
    return warnings + job_warnings(problem) + mesh_warnings(state)
