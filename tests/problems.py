"""Small problems for tests that stay in one process."""

import numpy as np
from commands import JOBS

import hpcshape as api
from hpcshape.optimize.shapes import best_shape, initial_state
from hpcshape.physics.loading import Loading
from hpcshape.physics.problem import Problem
from hpcshape.physics.resultants import resultants

YOUNG_FIELD = "material.young={mean=2,std=0.5,correlation_length=0.5}"
LAME_FIELDS = (
    "material={lame_mu={mean=1,std=0.3,correlation_length=1},"
    "lame_lambda={mean=2,std=0.5,correlation_length=[0.4,2]}}"
)
WEIGHT = "body_force.0={force=30,angle={mean=-90,std=20}}"
WEIGHT_3D = "body_force.0={force=30,direction=[0,0,-1],spread=20}"
WEIGHT_FIELD = "body_force.0={force={mean=30,std=10,correlation_length=0.5},angle=-60}"
SECOND_CASE = 'load.1={box=[[1,1],[1,1.3]],force={mean=5,std=2},angle=180,case="side"}'
BAR = {
    "domain": {"size": [4.0, 1.0], "cells": [40, 10]},
    "material": {"young": 1000.0, "poisson": 0.0, "plane": "stress"},
    "support": [{"box": [[0, 0], [0, 1]]}],
    "load": [{"box": [[4, 0.3], [4, 0.7]], "force": 10.0, "angle": 0.0}],
    "design": {"symmetry": "y"},
    "objective": {"minimize": "volume"},
    "optimizer": {"relaxed_iterations": 30},
    "sampling": {"size": 256, "max_size": 256, "final_size": 4096},
}


def bar(*limits, **changes):
    return api.build_job(BAR | {"limit": list(limits)} | changes)._problem


def pulled_by(force, box=None):
    return [{"box": box or [[4, 0.3], [4, 0.7]], "force": force, "angle": 0.0}]


def example(name, *settings):
    return Problem.load(JOBS / f"{name}.toml", ["mesh.adapt=false", *settings])


def leg(*settings, cells=(10, 20)):
    return example("leg", f"domain.cells={list(cells)}", *settings)


def leg_3d(*settings, cells=(4, 4, 8)):
    return example(
        "leg_3d", f"domain.cells={list(cells)}", "design={volume=0.3}", "solver={}", *settings
    )


def model_of(problem, team):
    from hpcshape.physics.model import Model

    return Model(problem, team)


def compliances(part, draws):
    """Of a `PartModel`, by sample."""
    from hpcshape.sampling.terms import terms_of

    return part.values([terms_of(part.problem)[0].functional.of_part], part.samples(draws))[0][0]


def analysed(problem, team, level_set=None, count=4, has_walls=False):
    """The model, the draws, and the terms on them."""
    from hpcshape.optimize.analysis import Analysis
    from hpcshape.sampling.terms import terms_of

    level_set = two_holes(problem.mesh) if level_set is None else level_set
    model, draws = model_of(problem, team), problem.sampler.overlapping(0, count)
    return model, draws, Analysis.of(model, terms_of(problem, count), level_set, draws, has_walls)


def optimised(problem, team):
    from hpcshape.optimize.loop import optimise

    *_, state = optimise(problem, team, initial_state(problem))
    return state, best_shape(problem, state)


def two_holes(mesh):
    """A signed distance whose interface passes through no node of the leg's meshes."""
    first = 0.27 - np.linalg.norm(mesh.points[:, [0, -1]] - [0.47, 0.61], axis=1)
    second = 0.22 - np.linalg.norm(mesh.points[:, [0, -1]] - [0.58, 1.43], axis=1)
    return np.maximum(first, second)


def total_forces(problem, count):
    """By load, sample and axis."""
    loading = Loading(problem, problem.base)
    load_sets = loading.load_sets(problem.sampler.for_score(count))
    return [each.forces for each in resultants(problem, loading, load_sets)]
