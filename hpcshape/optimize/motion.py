"""Moves the interface along the descent direction."""

from dataclasses import dataclass

import numpy as np

from hpcshape.analysis.problem import Problem
from hpcshape.arrays import Floats
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.transport import transport
from hpcshape.optimize.admissible import constrain, reinitialised, welded, with_volume
from hpcshape.optimize.appraisal import Appraisal
from hpcshape.optimize.descent import Descent
from hpcshape.optimize.nucleation import with_new_holes
from hpcshape.optimize.state import State, Visit
from hpcshape.optimize.step_length import first_step, next_step

_VISCOSITY = 0.8
_DRIFT_LIMIT = 1.5
"""Reinitialising disturbs the interface, so it waits until that has travelled this many cells."""
_VOLUME_RATE = 0.015
"""The share of its material that a start of the wrong volume sheds or gains in one iteration."""


@dataclass(frozen=True)
class Move:
    visit: Visit
    level_set: Floats
    drift: float


def move(
    problem: Problem, state: State, appraisal: Appraisal, descent: Descent, improved: bool
) -> Move:
    job, shape, last = problem.job, appraisal.shape, state.visit
    slope = shape.mesh.nodal_gradient(shape.level_set)
    speed = (descent.field * slope).sum(axis=0)
    step, velocity = first_step(job), descent.field
    if last:
        size = _on_interface(shape, speed)
        change = _on_interface(shape, speed - last.descent) / size if size else 0.0
        step = next_step(job, last.step, change, improved)
        if improved:
            velocity = velocity + job.optimizer.momentum * last.velocity
    if job.design.volume_control == "exact":
        velocity = descent.at_constant_volume(velocity)

    # Scaling by the largest speed would let one hot spot hold back the whole interface.
    unit = velocity / (3 * _on_interface(shape, (velocity * slope).sum(axis=0)) or 1.0)
    unit /= np.maximum(np.linalg.norm(unit, axis=0) / 2, 1)
    displacement = step.travel * shape.mesh.spacing * unit
    level_set = transport(shape.mesh, shape.level_set, displacement, _VISCOSITY * step.travel)
    level_set = shape.level_set + problem.symmetriser @ (level_set - shape.level_set)
    level_set, drift = _settle(problem, appraisal, descent, level_set, state.drift + step.travel)
    visit = Visit(
        shape.level_set, appraisal.merits, appraisal.mesh_stamp, shape.volume, speed, velocity, step
    )
    return Move(visit, level_set, drift)


def _settle(
    problem: Problem, appraisal: Appraisal, descent: Descent, level_set: Floats, drift: float
) -> tuple[Floats, float]:
    """Gives the transported level set its volume, and reinitialises it when that is due."""
    design, before = problem.job.design, appraisal.shape.volume
    level_set = constrain(problem, level_set)
    rate = _VOLUME_RATE * max(before, design.volume)
    volume = float(np.clip(design.volume, before - rate, before + rate))
    is_far = volume != design.volume
    if is_far and before > design.volume and design.initial != "holes":
        level_set = with_new_holes(problem, appraisal, descent.multiplier, level_set, rate)
        drift = _DRIFT_LIMIT
    elif design.volume_control == "penalty":
        volume = Shape(problem.mesh, level_set).volume
    elif is_far:
        drift += _DRIFT_LIMIT / 4
    if drift >= _DRIFT_LIMIT:
        # While the volume falls, members must be free to break.
        level_set, drift = (
            reinitialised(problem, level_set if is_far else welded(problem, level_set)),
            0.0,
        )
    return with_volume(problem, level_set, volume), drift


def _on_interface(shape: Shape, values: Floats) -> float:
    """The root mean square over the interface."""
    weights = -(shape.pullback @ shape.mesh.shares)
    return (
        float(np.sqrt(weights @ values[shape.band] ** 2 / weights.sum())) if weights.any() else 0.0
    )
