import numpy as np
import pytest
from problems import example, leg, model_of, optimised, two_holes

from hpcshape.job.settings import Objective
from hpcshape.optimize.analysis import Analysis
from hpcshape.optimize.descent import find_descent, sample_tests
from hpcshape.optimize.program import Program
from hpcshape.sampling.terms import terms_of
from hpcshape.uncertainty.risk import SoftTail, influence, risk
from hpcshape.uncertainty.samples import Sampler


def test_the_measures_of_known_values():
    values = np.array([4.0, 1.0, 3.0, 2.0])
    assert risk(Objective(risk="mean+std", weight=2), values) == pytest.approx(2.5 + np.sqrt(5))
    assert risk(Objective(risk="cvar", level=0.5), values) == pytest.approx(3.5)
    assert risk(Objective(risk="cvar", level=0.625), values) == pytest.approx((4 + 3 / 2) / 1.5)
    assert risk(Objective(risk="cvar", level=0.99), values) == pytest.approx(4)


@pytest.mark.parametrize("name", ["mean", "mean+std", "cvar"])
def test_the_sample_tests_do_not_understate_a_gradients_variance(team, name):
    problem = leg(f"objective.risk={name}", "load.0.force.std=2", cells=(6, 12))
    program = Program(problem.job)
    model, fields, predicted = model_of(problem, team), [], []
    for seed in range(60):
        draws = Sampler(seed, 2).overlapping(0, 200)
        analysis = Analysis.of(model, terms_of(problem), two_holes(problem.mesh), draws, False)
        functions = program.linearised(analysis.risks, analysis.gradients, np.zeros(0))
        descent = find_descent(model, analysis, functions, None)
        weights = np.r_[1, descent.multipliers]
        fields.append(weights @ descent.gram @ weights * analysis.risks[0] ** 2)
        predicted.append(sample_tests(program, analysis, descent)[0] * 0.6**2)
    # The rate of descent is the gradient's square, whose relative variance is four times its own.
    observed = np.var(fields, ddof=1) / np.mean(fields) ** 2 / 4
    assert 0.7 < np.mean(predicted) / observed < 10


def test_each_design_is_the_better_one_by_its_own_measure(team):
    problems = [
        example("mast_cvar", "domain.cells=[40,20]", f"objective.risk={r}")
        for r in ("cvar", "mean")
    ]
    careful, average = (optimised(problem, team)[0].scores for problem in problems)
    cvar = problems[0].job.objective
    assert risk(cvar, careful) < 0.95 * risk(cvar, average)
    assert average.mean() < 0.95 * careful.mean()


def test_the_soft_tail_lies_between_the_mean_and_cvar_and_has_its_gradient():
    values, measure = np.random.default_rng(0).lognormal(0, 0.1, 40), SoftTail(0.89, 16)
    assert values.mean() < risk(measure, values) < risk(Objective(risk="cvar", level=0.89), values)
    assert risk(measure, np.full(7, 3.0)) == pytest.approx(3)
    changes = [risk(measure, values + 1e-7 * unit) - risk(measure, values) for unit in np.eye(40)]
    np.testing.assert_allclose(changes, 1e-7 * influence(measure, values) / 40, atol=1e-13)
