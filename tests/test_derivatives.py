from dataclasses import replace

import numpy as np
import pytest
from problems import (
    LAME_FIELDS,
    SECOND_CASE,
    WEIGHT,
    WEIGHT_3D,
    WEIGHT_FIELD,
    YOUNG_FIELD,
    analysed,
    leg,
    leg_3d,
    model_of,
    two_holes,
)
from rings import ring, ring_hole

from hpcshape.functionals.base import Setting
from hpcshape.functionals.compliance import Compliance
from hpcshape.functionals.quadratic import Quadratic
from hpcshape.functionals.stress import Stress
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.regions import BoxRegion
from hpcshape.geometry.transport import transport
from hpcshape.optimize.analysis import Analysis
from hpcshape.optimize.descent import find_descent, sample_tests
from hpcshape.optimize.program import Program
from hpcshape.part.meshing import part_mesh
from hpcshape.part.model import part_model
from hpcshape.physics.model import Model
from hpcshape.sampling.response import respond_to_fractions, respond_to_shape
from hpcshape.sampling.shape_derivatives import ShapeDerivatives
from hpcshape.sampling.terms import Term, terms_of
from hpcshape.uncertainty.risk import risk
from hpcshape.uncertainty.statistics import variance_ratios


def program_of(problem):
    return Program(problem.job, 5e4 * (problem.job.design.volume_control == "penalty"))


def descent_of(model, analysis):
    program = program_of(model.problem)
    functions = program.linearised(analysis.risks, analysis.gradients, np.zeros(0))
    return find_descent(model, analysis, functions, None)


@pytest.mark.parametrize(
    "settings",
    [
        [],
        [YOUNG_FIELD],
        [LAME_FIELDS, "material.plane=stress", WEIGHT_FIELD],
        [WEIGHT, SECOND_CASE],
        ["design.volume_control=penalty"],
        [YOUNG_FIELD, "objective={risk='mean+std',weight=1.5}"],
        [YOUNG_FIELD, "objective={risk='cvar',level=0.6}"],
        ["objective={risk='cvar',level=0.6}", "load.1={box=[[0,2],[1,2]],pressure={mean=9,std=3}}"],
    ],
)
def test_the_taylor_remainder_is_of_second_order(team, settings):
    assert_second_order(leg(*settings), team)


def test_the_taylor_remainder_is_of_second_order_in_3d(team):
    assert_second_order(leg_3d(YOUNG_FIELD, WEIGHT_3D, "solver.tolerance=1e-12"), team)


@pytest.mark.parametrize(
    "load",
    [
        "moment={mean=3,std=1}",
        "force={mean=5,std=1},angle={mean=70,std=20},at=[1.5,-0.5],moment={mean=1,std=2}",
    ],
)
def test_the_taylor_remainder_with_moments(team, load):
    assert_second_order(leg(f"load=[{{box=[[0.7,0],[1,0]],{load}}}]"), team)


def test_the_taylor_remainder_with_moments_in_3d(team):
    load = "load.0.box=[[0.5,0,0],[1,1,0]]", "load.0.at=[1,0.2,-0.5]"
    moment = "load.0.moment=[1,{mean=2,std=1},{mean=0,std=3}]"
    assert_second_order(leg_3d(*load, moment, "solver.tolerance=1e-12"), team)


@pytest.mark.parametrize("direction", [[1, 2], [1, 2, 1]], ids=["2D", "3D"])
def test_the_taylor_remainder_with_a_pin(team, direction):
    pin = {"force": {"mean": 5, "std": 1}, "direction": direction, "spread": 50, "bearing": True}
    problem = ring(len(direction), pin, around=20, solver={"tolerance": 1e-12})
    assert_second_order(problem, team, ring_hole(problem.mesh))


@pytest.mark.parametrize(
    "settings",
    [
        ["limit=[{stress=300}]"],
        ["limit=[{stress=300}]", "material={young={mean=2,std=0.5},plane='stress'}", WEIGHT],
        ["limit=[{stress=300,probability=0.8}]", LAME_FIELDS, "material.plane=stress", SECOND_CASE],
        ["limit=[{displacement=500}]", "material.young={mean=2,std=0.5}", SECOND_CASE],
        ["limit=[{displacement=500,box=[[0,0.3],[0.5,0.7]]}]", YOUNG_FIELD, WEIGHT_FIELD],
        ["limit=[{compliance=900},{stress=300},{displacement=500}]", "objective.minimize=volume"],
    ],
)
def test_the_taylor_remainder_of_limits(team, settings):
    problem = leg(*settings)
    assert_second_order(problem, team, count=12)


def test_the_taylor_remainder_of_limits_in_3d(team):
    limits = "limit=[{stress=300},{displacement=500}]"
    problem = leg_3d(limits, YOUNG_FIELD, WEIGHT_3D, "solver.tolerance=1e-12", cells=(5, 5, 10))
    assert_second_order(problem, team, count=2)


@pytest.mark.parametrize("quantity", ["stress", "displacement"])
def test_the_taylor_remainder_of_a_relaxed_design(team, quantity):
    problem = leg(f"limit=[{{{quantity}=300}}]", WEIGHT)
    model, draws = model_of(problem, team), problem.sampler.overlapping(0, 12)
    terms, (x, y) = terms_of(problem, 12, is_grey=True), problem.mesh.centroids.T
    fractions, direction = 0.4 + 0.39 * np.sin(5 * x + 3 * y), np.cos(4 * x - 7 * y)

    def limit_at(step):
        response = respond_to_fractions(model, terms, fractions + step * direction, draws)[1]
        return risk(terms[1].measure, response.values), response.gradient.mean @ direction

    (start, slope), steps = limit_at(0), 1e-4 / 2 ** np.arange(3)
    remainders = [abs(limit_at(step)[0] - start - step * slope) for step in steps]
    assert -np.diff(np.log2(remainders)) == pytest.approx(2, abs=0.1)


def assert_second_order(problem, team, level_set=None, count=4):
    """Of the Lagrangian with every constraint in it, under a deformation with an offset."""
    # A control variate changes the value by a ratio and the gradient by a difference.
    sampling = problem.job.sampling.model_copy(update={"control_variate": False})
    problem = replace(problem, job=problem.job.model_copy(update={"sampling": sampling}))
    mesh, program = problem.mesh, program_of(problem)
    model, draws, start = analysed(problem, team, level_set, count)
    multipliers = np.where(program.is_equality, 0.3, 50.0)
    gradient = start.samples_of(program.weights(start.risks, multipliers)).mean
    theta = np.sin(3 * mesh.points + np.roll(mesh.points, 1, axis=1)).T
    offset = 0.3 * np.cos(2 * mesh.points.sum(axis=1))
    forms = ShapeDerivatives(model, start.shape, 6.0)
    slope = np.vdot(forms.of_rows(gradient[None])[0], np.vstack([theta, offset]))
    remainders = []
    for step in 4e-5 / 2 ** np.arange(3):
        moved = transport(mesh, start.shape.level_set, step * theta, viscosity=0) - step * offset
        end = Analysis.of(model, start.terms, moved, draws, False)
        remainders.append(abs(program.change(start.risks, end.risks, multipliers) - step * slope))
    rates = -np.diff(np.log2(remainders))
    assert ((rates > 1.9) & (rates < 2.1)).all(), rates


class StatedCompliance(Quadratic):
    """The compliance by its statement alone, with no use of its being self-adjoint."""

    modulus_power, density = 1, staticmethod(Compliance.density)


@pytest.mark.parametrize("material", ["material.young={mean=2,std=0.5}", YOUNG_FIELD])
def test_the_tuned_compliance_is_the_one_that_is_stated(team, material):
    more = "material.ersatz=1e-9", "sampling.control_variate=false", "material.plane=stress"
    problem = leg(material, WEIGHT, SECOND_CASE, *more)
    shape, draws = Shape(problem.mesh, two_holes(problem.mesh)), problem.sampler.overlapping(0, 5)
    kinds = Compliance(Setting(problem)), StatedCompliance(Setting(problem))
    terms = [Term(each, problem.job.objective) for each in kinds]
    tuned, stated = respond_to_shape(model_of(problem, team), terms, shape, draws)
    np.testing.assert_allclose(stated.values, tuned.values, rtol=1e-6)
    size = np.abs(tuned.gradient.mean).max()
    np.testing.assert_allclose(stated.gradient.mean, tuned.gradient.mean, atol=1e-6 * size)
    part = part_model(problem, team, shape.level_set)
    np.testing.assert_allclose(
        *part.values([k.of_part for k in kinds], part.samples(draws))[0], 1e-6
    )


@pytest.mark.parametrize("settings", [["material.plane=stress"], ["material.plane=strain"], None])
def test_the_parts_stress_is_the_one_that_is_stated(team, settings):
    """In the middle of a pulled bar the stress is even, so a ball's mean changes nothing."""
    if settings is None:
        ends = "support=[{box=[[0,0,2],[1,1,2]]}]", "load=[{box=[[0,0,0],[1,1,0]],pressure=-5}]"
        problem = leg_3d(*ends, cells=(5, 5, 10))
    else:
        ends = "support=[{box=[[0,2],[1,2]]}]", "load=[{box=[[0,0],[1,0]],pressure=-5}]"
        problem = leg(*ends, *settings)
    across = problem.mesh.dimension - 1
    middle = [[0] * across + [0.6], [1] * across + [0.8]]
    stress = Stress(Setting(problem, BoxRegion.between(middle)))
    part = part_model(problem, team, -np.ones(len(problem.mesh.points)))
    figures = [stress.in_search, stress.of_part]
    (tuned,), (stated,) = part.values(figures, part.samples(np.zeros((1, 0))))[0]
    in_plane_strain = settings == ["material.plane=strain"]
    assert stated == pytest.approx(5 * np.sqrt(1 - 0.21 * in_plane_strain), rel=0.02)
    assert tuned == pytest.approx(stated, rel=0.01)


def test_every_statement_gives_its_derivative_on_a_body_fitted_mesh(team):
    problem = leg("limit=[{stress=300},{displacement=500}]", WEIGHT)
    model = Model(problem, team, part_mesh(problem, two_holes(problem.mesh)), degree=2)
    terms, draws = terms_of(problem, 6), problem.sampler.overlapping(0, 6)
    direction = np.cos(model.mesh.centroids @ [4, -7])

    def at(step):
        responses = respond_to_fractions(model, terms, 0.9 + step * direction, draws)
        risks = [
            risk(term.measure, each.values) for term, each in zip(terms, responses, strict=True)
        ]
        return np.array(risks), np.array([each.gradient.mean @ direction for each in responses])

    np.testing.assert_allclose((at(1e-5)[0] - at(-1e-5)[0]) / 2e-5, at(0)[1], rtol=1e-5)
    assert at(0)[0][-1] == pytest.approx(0.9 * model.mesh.domain_volume / 2)


def test_the_descent_keeps_the_volume_and_lowers_the_objective(team):
    model, _, analysis = analysed(leg(), team)
    descent = descent_of(model, analysis)
    compliance, volume = (
        descent.forms.projected(analysis.gradients) @ descent.speed[analysis.shape.band]
    )
    assert compliance < 0
    assert abs(volume) < 1e-6 * abs(compliance) / analysis.risks[0]


@pytest.mark.parametrize("control", ["exact", "penalty"])
def test_the_sample_tests_see_the_gradients_that_are_followed(team, control):
    problem = leg(YOUNG_FIELD, f"design.volume_control={control}")
    (model, _, analysis), program = analysed(problem, team, count=6), program_of(problem)
    descent = descent_of(model, analysis)
    rows = analysis.samples_of(program.weights(analysis.risks, descent.multipliers)).rows
    rows = np.vstack([rows, analysis.gradients[-1]])
    gram = np.einsum("ixn,jxn->ij", descent.forms.of_rows(rows), descent.forms.gradients(rows))
    if control == "exact":
        gram = gram - np.outer(gram[-1], gram[-1]) / gram[-1, -1]
    expected = variance_ratios(gram.diagonal()[:-1], gram[:-1, :-1].mean(1), 0.6, 5.8)
    assert sample_tests(program, analysis, descent) == pytest.approx(expected, rel=1e-5)


def test_the_deformation_problem_damps_a_wave_as_its_symbol_says(team):
    problem = leg(cells=(40, 80))
    wave = np.cos(2 * np.pi * problem.mesh.points[:, 0])
    found = model_of(problem, team).smooth((2 * problem.mesh.node_shares * wave)[None], 6.0)[0]
    np.testing.assert_allclose(found, wave / (1 + (2 * np.pi * 6 / 40) ** 2), atol=5e-3)
