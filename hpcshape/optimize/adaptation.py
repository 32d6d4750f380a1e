"""Keeps the mesh of the solves as fine as the shape needs, and no finer.

The level set stays on the job's own mesh. The solves use one that is nested in it.
"""

from dataclasses import replace

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.refine import Refined, mark_bulk
from hpcshape.optimize.state import Adaptation
from hpcshape.physics.model import Models
from hpcshape.sampling.estimates import Goal, estimate_errors

_CHECK_AFTER = 0.3
"""The error is estimated again once the interface has moved this many cells, on average."""
_REFINE_WITHIN, _REBUILD_AFTER = 1.0, 4.0
"""A mesh that fails is refined further if it is this young, and one this old is rebuilt anyway."""
_HEADROOM = 0.85
"""A new mesh aims below the tolerance, so that it serves for a while."""


def adapt(
    models: Models, last: Adaptation | None, level_set: Floats, draws: Floats, goal: Goal = ()
) -> tuple[Adaptation | None, list[int]]:
    """The mesh for this shape, and the unknowns of each mesh whose error had to be estimated."""
    problem = models.problem
    control, shape = problem.job.mesh, Shape(problem.mesh, level_set)
    if not control.adapt:
        return None, []
    moved = _distance(Shape(problem.mesh, last.level_set), shape) if last else np.inf
    if last and not control.reset and moved < _CHECK_AFTER:
        return last, []
    age = last.age + moved if last and not control.reset else np.inf
    tried: list[int] = []

    def assess(refined: Refined, age: float) -> tuple[Adaptation, Floats]:
        with_deformation = control.deformation_weight > 0
        estimate = estimate_errors(models.on(refined), shape, draws, with_deformation, goal)
        tried.append(refined.mesh.unknowns)
        indicators = estimate.compliance + control.deformation_weight * estimate.deformation
        return Adaptation.of(refined.rounds, level_set, age, estimate.totals), indicators

    refined = None
    if last and age < _REBUILD_AFTER:
        kept = models.replay(last.rounds)
        found, indicators = assess(kept, age)
        if _total(models, indicators) <= control.tolerance:
            return found, tried
        if last.limit == "max_unknowns" or not _can_gain(models, kept, indicators, 1.0):
            return replace(found, limit=last.limit or "min_size"), tried
        refined = kept if age < _REFINE_WITHIN else None
    if refined is None:
        refined = models.replay(())
        found, indicators = assess(refined, 0.0)
    target = control.tolerance
    while _total(models, indicators) > target:
        target = _HEADROOM * control.tolerance
        finer, limit = _refine(models, refined, indicators)
        if finer is refined:
            is_short = _total(models, indicators) > control.tolerance
            return replace(found, limit=limit if is_short else ""), tried
        refined = finer
        found, indicators = assess(refined, found.age)
    return found, tried


def _refine(models: Models, refined: Refined, indicators: Floats) -> tuple[Refined, str]:
    """A finer mesh, or the same one and the key that stands in the way."""
    control = models.problem.job.mesh
    if not _can_gain(models, refined, indicators, _HEADROOM):
        return refined, "min_size"
    refinable = indicators * _is_large(models, refined)
    # Halving a cell removes about half of its error.
    excess = _total(models, indicators) - _HEADROOM * control.tolerance
    share = float(np.clip(2.2 * excess / _total(models, refinable), 0.3, 0.7))
    for smaller in (share, share / 2):
        finer = refined.quartered(
            mark_bulk(refinable, smaller, refined.mesh.halo), _min_size(models)
        )
        if finer.mesh.unknowns <= control.max_unknowns:
            return finer, ""
    return refined, "max_unknowns"


def _can_gain(models: Models, refined: Refined, indicators: Floats, headroom: float) -> bool:
    """Whether enough of the error lies in cells that may still be split."""
    refinable = _total(models, indicators * _is_large(models, refined))
    least = max(headroom * models.problem.job.mesh.tolerance, _total(models, indicators)) / 2
    return bool(refinable > least)


def _total(models: Models, indicators: Floats) -> float:
    return float(models.problem.mesh.halo.sum(indicators.sum()))


def _is_large(models: Models, refined: Refined) -> Floats:
    return refined.mesh.diameters > _min_size(models) * (1 + 1e-6)


def _min_size(models: Models) -> float:
    return models.problem.job.mesh.min_size or models.problem.mesh.spacing / 16


def _distance(before: Shape, now: Shape) -> float:
    """How many cells the interface has moved, on average."""
    mesh = now.mesh
    per_cell = mesh.spacing * now.total(now.areas)
    changed = mesh.share_of(np.abs(now.fractions - before.fractions))
    return float(changed / per_cell) if per_cell > 0 else float(changed > 0) * _REBUILD_AFTER
