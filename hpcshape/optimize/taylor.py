"""The Taylor test of the shape derivatives that the level-set stage follows.

For a change h d of the level set, R(h) - R(0) - h R'(0) d falls as h^2 if the derivative of the
risk R is right, and only as h if it is wrong (Farrell, Ham, Funke and Rognes, 2013).
"""

from dataclasses import replace

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.level_set import Shape
from hpcshape.optimize.starts import first_state
from hpcshape.parallel.team import Team
from hpcshape.physics.model import Model
from hpcshape.physics.problem import Problem
from hpcshape.sampling.response import respond_to_shape
from hpcshape.sampling.terms import VOLUME, terms_of
from hpcshape.uncertainty.risk import risk

_SAMPLES = 16
_STEPS = 1e-3 / 2 ** np.arange(3)
"""In cells."""
_CLEARANCE = 0.05
"""In cells. The cut cells have a kink wherever the interface passes a node."""


def taylor_orders(problem: Problem, team: Team) -> dict[str, float]:
    """By the key of the objective and of each limit, the lower of two halvings' orders."""
    problem = _for_the_test(problem)
    mesh, count = problem.mesh, 1 if problem.is_certain else _SAMPLES
    level_set = first_state(problem).design
    level_set = np.copysign(np.maximum(np.abs(level_set), _CLEARANCE * mesh.sizes), level_set)
    unit = (mesh.points - mesh.bounds[0]) / np.ptp(mesh.bounds, axis=0)
    change = mesh.sizes * (0.5 + np.sin(unit @ [7.0, 5.0, 3.0][: mesh.dimension]))
    model, draws = Model(problem, team), problem.sampler.overlapping(0, count)
    terms, band = terms_of(problem, count)[:VOLUME], Shape(mesh, level_set).band

    def at(step: float) -> tuple[Floats, Floats]:
        found = respond_to_shape(model, terms, Shape(mesh, level_set + step * change), draws)
        risks = [risk(t.measure, each.values) for t, each in zip(terms, found, strict=True)]
        return np.array(risks), np.array([each.gradient.mean @ change[band] for each in found])

    start, slopes = at(0.0)
    remainders = np.abs([at(step)[0] - start - step * slopes for step in _STEPS])
    with np.errstate(divide="ignore", invalid="ignore"):
        orders = -np.diff(np.log2(remainders), axis=0).max(axis=0)
    keys = ["objective", *(f"limit.{index}" for index in range(len(problem.job.limit)))]
    return dict(zip(keys, orders.tolist(), strict=True))


def _for_the_test(problem: Problem) -> Problem:
    """A design with holes, exact solves, and no control variate, which estimates R and R' apart."""
    changes = {
        "design": {"initial": "holes"},
        "solver": {"tolerance": 1e-13},
        "sampling": {"control_variate": False},
    }
    tables = {key: getattr(problem.job, key).model_copy(update=x) for key, x in changes.items()}
    return replace(problem, job=problem.job.model_copy(update=tables))
