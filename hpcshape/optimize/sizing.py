"""Sizes a design by solves of its real part, until the limits just hold.

It moves the whole surface in or out, which leads from the design to the solid domain. So a run for
the least volume always ends with a part that passes, unless the solid domain fails.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.design.frozen import most_material, within_bounds
from hpcshape.design.makeable import made
from hpcshape.design.thickness import TRUST, Walls
from hpcshape.design.topology import keeps_load_paths, without_idle_pieces, without_pinholes
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.volume import with_volume
from hpcshape.optimize.part_check import check_part
from hpcshape.optimize.state import Checked, FinishState, LimitState
from hpcshape.parallel.team import Team
from hpcshape.physics.problem import Problem


@dataclass(frozen=True)
class _Search:
    target: float
    enough: float
    """The utilisation that it aims at, and the least that it is content with."""
    exponent: float
    """The first guess at the per cents of volume that one per cent of slack is worth."""
    most_tries: int
    """Once a design has passed."""


_PLAIN, _SHAPED = _Search(0.997, 0.994, 0.7, 6), _Search(0.994, 0.987, 0.3, 3)
"""A shaped part's checks are dearer, and its peak lies in whichever thin member bends most."""
_BINDING = 0.9
"""A search that leaves more slack than this has met the thickness or the frozen regions."""
_MOST_THINNING, _LEAST_DEPTH = 0.2, 0.03
"""In cells: how far a face of a member at the mesh's least thickness may move in, and how deep each
of its nodes then stays. Beyond that an oblique member is a string of beads."""
_STRIDES = 1.005, 1.3
"""The violation that a stride reckons with. A larger one is a notch, which soon fills."""


def sized(
    problem: Problem, team: Team, limits: LimitState, own: FinishState, was_cut_short: bool = False
) -> tuple[LimitState, FinishState]:
    """One check of the part. Collective. A search that `was_cut_short` may have any slack."""
    may_spend_slack = own.shaping or (_may_thin(problem) and not was_cut_short)
    is_left = own.tried[0, 1] <= _BINDING and not may_spend_slack
    if is_left or (trial := team.on_root(partial(_next_trial, problem, limits, own))) is None:
        # The best design may have slack that is beyond this base's reach.
        assert limits.best and own.base is not None
        is_other = limits.best.excess == 1 and not own.is_last
        if is_other and not np.array_equal(limits.best.level_set, own.base):
            return limits, sizing_of(problem, limits.best, is_last=True)
        return limits, replace(own, is_done=True)
    thinness = 0.0 if own.shaping or _may_thin(problem) else None
    known = own.shaping.detail if own.shaping else None
    limits, found = check_part(problem, team, limits, trial, True, thinness, known)
    row = Shape(problem.mesh, trial).volume, found.utilisations.max()
    return limits.with_candidate(found), replace(own, tried=np.r_[own.tried, [row]])


def sizing_of(problem: Problem, base: Checked, is_last: bool = False) -> FinishState:
    tried = np.array([[Shape(problem.mesh, base.level_set).volume, base.utilisations.max()]])
    return FinishState(base.level_set, tried, is_last, is_done=bool(problem.job.fixed_volume))


def _next_trial(problem: Problem, limits: LimitState, own: FinishState) -> Floats | None:
    """None if there is nothing more to gain."""
    assert own.base is not None and limits.best
    volume = _next_volume(own.tried, _SHAPED if own.shaping else _PLAIN)
    if volume is None or (limits.best.excess == 1 and volume >= limits.best.objective):
        return None
    mesh, base = problem.mesh, Shape(problem.mesh, own.base)
    walls, ceiling = Walls.of(problem, base), own.shaping.ceiling if own.shaping else np.inf

    def raised(cells: float) -> Floats:
        level_set = walls.raised(min(cells, TRUST))
        if _may_thin(problem):
            level_set = np.maximum(level_set, _thinned(problem, base.level_set, cells))
        return made(problem, np.minimum(level_set, ceiling))

    trial = Shape(mesh, with_volume(mesh, raised, volume))
    is_short = trial.volume < volume * (1 - 1e-6)
    # Growth raises islands wherever the level set came near to zero.
    trial = Shape(mesh, without_idle_pieces(problem, without_pinholes(problem, trial.level_set)))
    if (is_short or not keeps_load_paths(problem, base, trial)) and (own.tried[:, 1] > 1).all():
        trial = Shape(mesh, made(problem, most_material(problem).level_set))
    is_new = not np.isclose(trial.volume, own.tried[:, 0], rtol=2e-4, atol=0).any()
    return trial.level_set if is_new and keeps_load_paths(problem, base, trial) else None


def _may_thin(problem: Problem) -> bool:
    """Unless the job states it, a plate's least thickness only guards the search's load paths."""
    return problem.mesh.dimension == 2 and not problem.job.design.min_thickness


def _thinned(problem: Problem, level_set: Floats, cells: float) -> Floats:
    """Every node in the material stays there, so no member can break."""
    sizes = problem.mesh.sizes
    highest = np.where(level_set < 0, np.maximum(level_set, -_LEAST_DEPTH * sizes), np.inf)
    return within_bounds(
        problem, np.minimum(level_set + min(cells, _MOST_THINNING) * sizes, highest)
    )


def _next_volume(tried: Floats, search: _Search) -> float | None:
    """By the secant method in logarithms. Without a bracket, each stride is twice the last."""
    passed = tried[tried[:, 1] <= 1]
    if not len(passed):
        volume, utilisation = tried[tried[:, 0].argmax()]
        stride = np.clip(utilisation / search.target, *_STRIDES)
        return float(volume * stride ** (0.7 * 2 ** (len(tried) - 1)))
    volume, utilisation = passed[passed[:, 0].argmin()]
    failed = tried[tried[:, 0] < volume]
    if utilisation >= search.enough or len(tried) - np.argmax(tried[:, 1] <= 1) > search.most_tries:
        return None
    if not len(failed):
        return float(volume * (utilisation / search.target) ** search.exponent)
    lighter, higher = failed[failed[:, 0].argmax()]
    share = np.log(higher / search.target) / np.log(higher / max(utilisation, 1e-9))
    return float(lighter * (volume / lighter) ** np.clip(share, 0.2, 0.8))
