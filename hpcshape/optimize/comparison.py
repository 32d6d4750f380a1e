"""Judges a new shape against the last one, on the same samples and the same mesh."""

from dataclasses import dataclass

import numpy as np

from hpcshape.analysis.model import Model
from hpcshape.arrays import Floats
from hpcshape.optimize.appraisal import Appraisal, appraise
from hpcshape.optimize.state import State, Visit
from hpcshape.uncertainty.risk import risk
from hpcshape.uncertainty.samples import shared_with_previous

_SETBACK, _SETBACK_WHILE_THICKENING = 0.005, 0.2
"""A shape whose merit is worse than the last one's by this share is given up."""


@dataclass(frozen=True)
class Trial:
    appraisal: Appraisal
    """Of the new shape, or of the last one if the new one was given up."""
    change: float
    """The relative change in merit since the last iteration."""
    improved: bool
    is_given_up: bool = False


def try_design(model: Model, state: State, draws: Floats) -> Trial:
    appraisal = appraise(model, state.design, draws, state.penalty, state.is_penalised)
    if not (last := state.visit):
        return Trial(appraisal, 0.0, True)
    now, before = _paired_merits(model, state, last, appraisal, draws)
    objective = model.problem.job.objective
    change, volume = risk(objective, now) / risk(objective, before) - 1, appraisal.shape.volume
    if model.problem.job.design.volume_control == "exact" and not np.isclose(volume, last.volume):
        # On the way to its volume a shape must get softer, roughly as 1 / volume.
        change = (1 + change) * volume / last.volume - 1
    elif change > (_SETBACK_WHILE_THICKENING if state.is_thickening else _SETBACK):
        appraisal = appraise(model, last.level_set, draws, state.penalty, state.is_penalised)
        return Trial(appraisal, 0.0, improved=False, is_given_up=True)
    return Trial(appraisal, float(change), bool(change <= 0))


def _paired_merits(
    model: Model, state: State, last: Visit, appraisal: Appraisal, draws: Floats
) -> tuple[Floats, Floats]:
    shared = shared_with_previous(state.iteration, len(last.merits))
    if model.problem.is_certain:
        shared = np.arange(len(draws))
    if shared.size and last.merits[shared].any() and last.mesh_stamp == model.refined.stamp:
        return appraisal.merits[shared], last.merits[shared]
    return appraisal.merits, appraise(
        model, last.level_set, draws, state.penalty, state.is_penalised
    ).merits
