"""The estimates against the errors that much finer meshes show."""

import numpy as np
import pytest
from problems import WEIGHT, YOUNG_FIELD, leg, model_of, optimised, two_holes

from hpcshape.fem import enrichment
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.refine import Refined
from hpcshape.physics.model import Model
from hpcshape.sampling.estimates import estimate_errors
from hpcshape.sampling.response import compliances, respond_to_shape
from hpcshape.sampling.shape_derivatives import ShapeDerivatives
from hpcshape.sampling.terms import terms_of
from hpcshape.uncertainty.statistics import mean_interval


def uniformly_finer(problem, team, times):
    refined = Refined.replay(problem.mesh)
    for _ in range(times):
        refined = refined.quartered(np.ones(len(refined.mesh.cells), dtype=bool), 0)
    return Model(problem, team, refined)


def shape_named(name, problem, team):
    x, y = problem.mesh.points.T
    if name == "optimised":
        return optimised(problem, team)[1]
    return Shape(
        problem.mesh,
        two_holes(problem.mesh) if name == "holes" else abs(1.7 * x + y - 1.75) / 2 - 0.17,
    )


@pytest.mark.parametrize(
    ("name", "settings"),
    [("holes", []), ("bar", []), ("optimised", []), ("holes", [YOUNG_FIELD, WEIGHT])],
)
def test_both_estimates_are_within_a_factor_of_two(team, name, settings):
    problem = leg("load.0.box=[[0.85,0],[1,0]]", *settings, cells=(16, 32))
    shape, draws = shape_named(name, problem, team), problem.sampler.overlapping(0, 2)
    coarse, fine = model_of(problem, team), uniformly_finer(problem, team, 3)
    estimate = estimate_errors(coarse, shape, draws, with_deformation=True)

    response, _ = respond_to_shape(coarse, terms_of(problem), shape, draws)
    reference = compliances(fine, fine.on_mesh(shape).fractions, draws)
    error = reference.sum() / response.values.sum() - 1
    assert 0.5 < estimate.compliance.sum() / error < 2

    gradient = response.gradient
    rows = gradient.rows if gradient.weights is None else gradient.weights @ gradient.rows
    derivatives = ShapeDerivatives(coarse, shape, 6.0).of_rows(rows)
    goals = [np.vdot(derivatives, model.smooth(derivatives, 6.0)) for model in (coarse, fine)]
    assert 0.5 < estimate.deformation.sum() / (goals[1] / goals[0] - 1) < 2


def test_the_load_basis_gives_the_estimates_of_solving_each_sample(team, monkeypatch):
    monkeypatch.setattr("hpcshape.fem.enrichment._TOLERANCE", 1e-14)
    problem = leg(WEIGHT, "mesh.samples=5")
    shape, draws = Shape(problem.mesh, two_holes(problem.mesh)), problem.sampler.overlapping(0, 5)
    model = model_of(problem, team)
    short = estimate_errors(model, shape, draws, with_deformation=True)
    monkeypatch.setattr("hpcshape.physics.batches.MAX_BASIS_INPUTS", 0)
    long = estimate_errors(model, shape, draws, with_deformation=True)
    for found, expected in (
        (short.compliance, long.compliance),
        (short.deformation, long.deformation),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-5 * expected.max())


def test_the_ersatz_share_is_the_compliances_sensitivity_to_it(team):
    draws, found = np.array([[0.4]]), []
    for ersatz in (0.01, 0.0101):
        problem = leg(f"material.ersatz={ersatz}", cells=(40, 80))
        shape, model = shape_named("bar", problem, team), model_of(problem, team)
        found.append(compliances(model, shape.fractions, draws)[0])
    share = estimate_errors(model, shape, draws, with_deformation=False).ersatz_share
    assert share == pytest.approx(np.log(found[0] / found[1]) / np.log(1.01), rel=0.1)


@pytest.mark.parametrize(
    ("method", "count"), [("monte_carlo", 512), ("sobol", 512), ("sobol", 4096)]
)
def test_the_interval_covers_the_closed_form_mean_for_95_in_100_seeds(team, method, count):
    from hpcshape.uncertainty.samples import Sampler

    problem = leg(cells=(4, 8))
    model, solid = model_of(problem, team), np.ones(len(problem.mesh.cells))
    # The compliance is a + b cos(2 t) + c sin(2 t), where t is the angle less its mean.
    along, across = compliances(model, solid, np.array([[0.0], [3.0]]))
    exact = (along + across) / 2 + (along - across) / 2 * np.exp(-2 * np.radians(30) ** 2)
    covered = 0
    for seed in range(200):
        sampler = Sampler(seed, 1, method)
        scores = compliances(model, solid, sampler.for_score(count))
        low, high = mean_interval(scores, sampler.replicates(count))
        covered += low <= exact <= high
    assert 182 <= covered <= 197


def test_an_estimate_whose_solve_does_not_converge_says_so(team, monkeypatch, capsys):
    problem = leg(cells=(4, 8))
    shape, draws = shape_named("holes", problem, team), problem.sampler.overlapping(0, 2)
    estimate_errors(model_of(problem, team), shape, draws, with_deformation=False)
    assert not capsys.readouterr().err
    monkeypatch.setattr(enrichment, "_MAX_STEPS", 2)
    estimate_errors(model_of(problem, team), shape, draws, with_deformation=False)
    assert "did not converge in 2 steps" in capsys.readouterr().err
