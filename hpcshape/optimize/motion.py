"""Moves the interface along the descent direction."""

from dataclasses import dataclass, replace

import numpy as np

from hpcshape.analysis.problem import Problem
from hpcshape.arrays import Floats
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.transport import transport
from hpcshape.optimize.admissible import (
    constrain,
    reinitialised,
    welded,
    with_volume,
    without_idle_pieces,
)
from hpcshape.optimize.appraisal import Appraisal
from hpcshape.optimize.comparison import Trial
from hpcshape.optimize.descent import Descent
from hpcshape.optimize.nucleation import stub_nodes, with_new_holes
from hpcshape.optimize.state import State, Step, Visit
from hpcshape.optimize.step_length import first_step, next_step

_VISCOSITY = 0.8
_DRIFT_LIMIT = 1.5
"""Reinitialising disturbs the interface, so it waits until that has travelled this many cells."""
_VOLUME_RATE = 0.015
"""The share of its material that a start of the wrong volume sheds or gains in one iteration."""
_THICKENING_TRAVEL = 0.15
"""In cells. While the limit rises the merit does too, and says nothing about the step."""
_SHEDDING_TRAVEL = 0.3
"""The least while the volume changes, or that change would wear members away unopposed."""


@dataclass(frozen=True)
class Move:
    visit: Visit
    level_set: Floats
    drift: float


def move(problem: Problem, state: State, trial: Trial, descent: Descent) -> Move:
    appraisal, design = trial.appraisal, problem.job.design
    shape = appraisal.shape
    slope = shape.mesh.nodal_gradient(shape.level_set)
    speed = (descent.field * slope).sum(axis=0)
    step, velocity = _step_and_velocity(problem, state, trial, descent, speed)

    # Scaling by the largest speed would let one hot spot hold back the whole interface.
    unit = velocity / (3 * _on_interface(shape, (velocity * slope).sum(axis=0)) or 1.0)
    unit /= np.maximum(np.linalg.norm(unit, axis=0) * shape.mesh.spacing / shape.mesh.sizes / 2, 1)
    displacement = step.travel * shape.mesh.spacing * unit
    level_set = transport(shape.mesh, shape.level_set, displacement, _VISCOSITY * step.travel)
    level_set = shape.level_set + problem.symmetriser @ (level_set - shape.level_set)
    drift = state.drift + step.travel
    if trial.improved and np.isclose(shape.volume, design.volume, rtol=_VOLUME_RATE):
        stubs = stub_nodes(problem, appraisal, descent.multiplier)
        if stubs.any():
            level_set, drift = np.where(stubs, shape.mesh.sizes, level_set), _DRIFT_LIMIT
    level_set, drift = _settle(problem, appraisal, descent, level_set, drift)

    visit = Visit(
        shape.level_set, appraisal.merits, appraisal.mesh_stamp, shape.volume, speed, velocity, step
    )
    return Move(visit, level_set, drift)


def _step_and_velocity(
    problem: Problem, state: State, trial: Trial, descent: Descent, speed: Floats
) -> tuple[Step, Floats]:
    job, shape, last = problem.job, trial.appraisal.shape, state.visit
    step, velocity = first_step(job), descent.field
    if last and state.is_thickening and not trial.is_given_up:
        step = replace(step, travel=_THICKENING_TRAVEL)
        velocity = velocity + job.optimizer.momentum * last.velocity
    elif last:
        size = _on_interface(shape, speed)
        change = _on_interface(shape, speed - last.descent) / size if size else 0.0
        step = next_step(job, last.step, change, trial.improved)
        if trial.improved:
            velocity = velocity + job.optimizer.momentum * last.velocity
    if job.design.volume_control == "exact":
        if not np.isclose(shape.volume, job.design.volume, rtol=_VOLUME_RATE):
            step = replace(step, travel=max(step.travel, _SHEDDING_TRAVEL))
        velocity = descent.at_constant_volume(velocity)
    return step, velocity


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
        level_set = reinitialised(problem, level_set if is_far else welded(problem, level_set))
        drift = 0.0
    return with_volume(problem, without_idle_pieces(problem, level_set), volume), drift


def _on_interface(shape: Shape, values: Floats) -> float:
    """The root mean square over the interface."""
    weights = -(shape.pullback @ shape.mesh.shares)
    return (
        float(np.sqrt(weights @ values[shape.band] ** 2 / weights.sum())) if weights.any() else 0.0
    )
