import numpy as np
import pytest
from commands import JOBS, SMALL, assert_same_run, run, settings
from problems import YOUNG_FIELD, leg, model_of, optimised, two_holes

import hpcshape
from hpcshape.geometry.level_set import Shape
from hpcshape.sampling.control_variate import ControlVariate
from hpcshape.sampling.response import respond_to_shape
from hpcshape.sampling.terms import terms_of
from hpcshape.uncertainty.samples import Sampler


def test_it_keeps_the_mean_of_the_gradient_and_takes_most_of_its_variance(team):
    found = []
    for setting in ("sampling.control_variate=true", "sampling.control_variate=false"):
        problem = leg(YOUNG_FIELD, setting, cells=(5, 10))
        model, shape = model_of(problem, team), Shape(problem.mesh, two_holes(problem.mesh))
        draws = Sampler(0, problem.sampler.width).overlapping(0, 600)
        gradient = respond_to_shape(model, terms_of(problem), shape, draws)[0].gradient
        np.testing.assert_allclose(gradient.rows.mean(axis=0), gradient.mean, rtol=1e-9)
        found.append(gradient.rows)
    steadied, plain = found
    changes = steadied - plain
    assert (np.abs(changes.mean(axis=0)) < 4 * changes.std(axis=0) / np.sqrt(600)).all()
    assert steadied.var(axis=0).sum() < 0.4 * plain.var(axis=0).sum()


def test_a_design_that_differs_from_the_mean_materials_is_still_found(team):
    """The best section of a tie goes as the root of the mean of 1 / E, which varies along it."""
    field = {"mean": 1.0, "std": 1.5, "correlation_length": [1.0, 1e6], "max_terms": 1}
    problem = hpcshape.build_job(
        {
            "domain": {"size": [6.0, 1.0], "cells": [36, 10]},
            "material": {"young": field, "poisson": 0.0, "plane": "stress"},
            "design": {"volume": 0.5, "symmetry": "y"},
            "support": [{"box": [[0, 0], [0, 1]]}],
            "load": [{"box": [[6, 0.3], [6, 0.7]], "force": 1.0, "angle": 0.0}],
            "sampling": {"size": 16, "max_size": 16, "final_size": 16},
            "optimizer": {"relaxed_iterations": 20, "max_iterations": 40},
        }
    )._problem
    mesh = problem.mesh
    young = problem.inputs["material.young"].at(mesh.centroids)(problem.sampler.for_score(4096))
    best, x = np.sqrt((1 / young).mean(axis=0)), mesh.centroids[:, 0]
    middle, end = np.abs(x - 3) < 0.5, np.abs(x - 0.8) < 0.3
    expected, fractions = (
        best[middle].mean() / best[end].mean(),
        optimised(problem, team)[1].fractions,
    )
    assert expected > 1.08
    assert abs(fractions[middle].mean() / fractions[end].mean() - expected) < 0.4 * (expected - 1)


def respond(problem, team, level_set, count):
    shape, draws = Shape(problem.mesh, level_set), problem.sampler.overlapping(0, count)
    return respond_to_shape(model_of(problem, team), terms_of(problem), shape, draws)[0]


def test_the_guess_is_right_for_a_tie_whose_modulus_varies_along_it(team):
    problem = leg(
        "material={young={mean=2,std=1.5,correlation_length=[1e6,1],max_terms=4},poisson=0}",
        "support=[{box=[[0,2],[1,2]]}]",
        "load=[{box=[[0,0],[0.5,0]],force={mean=5,std=2},angle=-90}]",
        cells=(4, 40),
    )
    found = respond(problem, team, problem.mesh.points[:, 0] - 0.5001, 16)
    np.testing.assert_allclose(found.control.values, found.values, rtol=0.01)
    assert found.values.std() > 0.5 * found.values.mean()


@pytest.mark.parametrize("is_misled", [False, True])
def test_cvar_is_the_same_without_the_samples_far_from_its_tail(team, monkeypatch, is_misled):
    problem = leg(YOUNG_FIELD, "objective.risk=cvar", cells=(5, 10))
    level_set, worth_solving = two_holes(problem.mesh), ControlVariate.worth_solving

    def backwards(*arguments):
        chosen, measure = worth_solving(*arguments)
        return chosen[::-1], measure

    if is_misled:
        monkeypatch.setattr(ControlVariate, "worth_solving", backwards)
    few = respond(problem, team, level_set, 100)
    monkeypatch.setattr(
        ControlVariate, "worth_solving", lambda _, job, __: (np.arange(100), job.objective)
    )
    every = respond(problem, team, level_set, 100)
    assert few.gradient.count == (100 if is_misled else 24)
    np.testing.assert_allclose(np.sort(few.values)[-10:], np.sort(every.values)[-10:])
    size = np.abs(every.gradient.mean).max()
    np.testing.assert_allclose(few.gradient.mean, every.gradient.mean, atol=1e-9 * size)


def test_cvar_with_the_guess_agrees_across_ranks(tmp_path):
    more = YOUNG_FIELD, "objective.risk=cvar", "sampling={size=40,max_size=40,final_size=4}"
    job = JOBS / "leg.toml", *SMALL, *settings(*more, "optimizer.max_iterations=3")
    run(tmp_path / "one", *job)
    run(tmp_path / "two", *job, ranks=2)
    assert_same_run(tmp_path / "one", tmp_path / "two", 1e-6)
