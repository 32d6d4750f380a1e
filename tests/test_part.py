"""The part alone, against closed forms and published stresses."""

from dataclasses import replace

import numpy as np
import pytest
from problems import (
    LAME_FIELDS,
    SECOND_CASE,
    WEIGHT_FIELD,
    YOUNG_FIELD,
    compliances,
    example,
    leg,
    leg_3d,
    two_holes,
)

from hpcshape.design.frozen import most_material
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh, box_mesh
from hpcshape.geometry.pieces import held_cells, pieces_of
from hpcshape.geometry.restraints import Restraints
from hpcshape.job.files import Files
from hpcshape.job.reading import build_job
from hpcshape.job.settings import Solver
from hpcshape.optimize.scoring import score, scoring_model
from hpcshape.optimize.state import Stage, State
from hpcshape.optimize.verification import verify
from hpcshape.part.meshing import part_mesh
from hpcshape.part.model import PartModel, mean_load_fields
from hpcshape.physics.problem import Problem
from hpcshape.runner.warnings import part_warnings
from hpcshape.uncertainty.samples import Stream
from hpcshape.uncertainty.statistics import ratio_estimate

ROLLERS = 'support=[{box=[[0,0],[1,0]],fix="y"},{box=[[0,0],[0,0]],fix="x"}]'
CERTAIN = np.zeros((1, 0))


def verified(problem, team, level_set):
    shape = Shape(problem.mesh, level_set)
    model, state = scoring_model(problem, team, State(Stage.SCORING, level_set, 1), shape)
    while not state.accuracy:
        state = score(model, state, shape, Stream.SCORE)
    *_, state = verify(problem, team, state, level_set, Stream.SCORE)
    return state


def part_model(problem, team, level_set):
    return PartModel(problem, part_mesh(problem, level_set), team)


def solid(problem):
    return -np.ones(len(problem.mesh.points))


def strip(problem, width=0.43):
    return problem.mesh.points[:, 0] - width


def ring_problem(inner, outer, cells, material, pressure):
    """A quarter of the ring between two ellipses, with smaller cells towards the inner one."""
    unit = box_mesh([1, 1], cells)
    across, turn = unit.points[:, :1], np.pi / 2 * unit.points[:, 1:]
    axes = np.array(inner) * (np.array(outer) / np.array(inner)) ** across**1.5
    points = axes * np.c_[np.cos(turn), np.sin(turn)]
    facets = unit.boundary_facets
    arrays = {"points": points, "cells": unit.cells}
    arrays["2:rim"] = facets[(unit.points[facets, 0] == 1).all(axis=1)]
    files, far = (
        Files.stored_with({"domain.mesh": "/ring.msh"}, {"domain.mesh": arrays}),
        2 * max(outer),
    )
    job = {
        "domain": {"mesh": "/ring.msh"},
        "material": material | {"plane": "stress"},
        "design": {"volume": 0.5},
        "support": [
            {"box": [[0, 0], [far, 0]], "fix": "y"},
            {"box": [[0, 0], [0, far]], "fix": "x"},
        ],
        "load": [{"tag": "rim", "pressure": pressure}],
        "verification": {"joint_zone": 0},
    }
    return Problem.of(build_job(job, "ring", files=files), files)


def test_a_strip_that_cuts_through_the_cells_has_its_closed_forms(team):
    problem = leg(
        "material={young={mean=6,std=1.5},plane='stress',density=5,ersatz=0.1}",
        ROLLERS,
        "load=[{box=[[0,2],[0.43,2]],force={mean=3,std=1},angle=90}]",
    )
    state = verified(problem, team, strip(problem))
    found, part = state.verification, state.verification.part
    # E[F^2] L E[1 / young] / A, where the reciprocal of a lognormal is lognormal.
    exact = 10 * 2 * (1 + 0.25**2) / 6 / 0.43
    assert found.compliance == pytest.approx(exact, rel=1e-3)
    assert found.interval[0] < exact < found.interval[1]
    assert (found.volume, found.mass, found.pieces) == pytest.approx((0.43, 5 * 0.86, 1))
    assert found.thinnest == pytest.approx(0.43)
    assert found.peak_stress == pytest.approx(3 / 0.43)
    np.testing.assert_allclose(part.stress, 3 / 0.43)
    stretched = part.points * [-0.3, 1] * 3 / 0.43 / 6
    np.testing.assert_allclose(part.displacement[0], stretched, atol=1e-9)
    assert found.peak_displacement == pytest.approx(np.linalg.norm(stretched, axis=1).max())


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_hanging_bar_is_solved_exactly(team, dimension):
    """Its displacement is quadratic, and its compliance is w^2 A L^3 / 3 E."""
    if dimension == 2:
        problem = leg(
            "material.poisson=0",
            "support=[{box=[[0,2],[1,2]]}]",
            "load=[]",
            "body_force=[{force=3,angle=-90}]",
        )
    else:
        problem = leg_3d(
            "material.poisson=0",
            "support=[{box=[[0,0,2],[1,1,2]]}]",
            "load=[]",
            "body_force=[{force=3,direction=[0,0,-1]}]",
        )
    model = part_model(problem, team, strip(problem))
    assert compliances(model, CERTAIN) == pytest.approx(9 * 0.43 * 8 / 3)
    displacement, stress = mean_load_fields(problem, model.part, team)
    height = model.part.mesh.points[:, -1]
    np.testing.assert_allclose(displacement[0, :, -1], 1.5 * (height**2 - 4), atol=1e-7)
    np.testing.assert_allclose(stress[0], 3 * height, atol=1e-6)


def test_a_slender_cantilever_bends_as_timoshenko_says(team):
    problem = leg(
        "material={poisson=0,plane='stress'}",
        "support=[{box=[[0,0],[1,0]]}]",
        "load=[{box=[[0,2],[0.13,2]],force=1,angle=0}]",
    )
    found = verified(problem, team, strip(problem, 0.13)).verification
    assert found.compliance == pytest.approx(4 * 8 / 0.13**3 + 2.4 * 2 / 0.13, rel=2e-3)
    # The stress at the surface is 6 M / t^2.
    x, y = found.part.points.T
    is_face = (x < 1e-9) & (y > 0.3) & (y < 1.5)
    np.testing.assert_allclose(found.part.stress[0, is_face], 6 * (2 - y[is_face]) / 0.13**2, 0.02)


def test_the_mean_load_keeps_its_size_however_it_turns(team):
    turning, certain = leg(), leg("load.0.angle.std=0")
    part = part_mesh(turning, two_holes(turning.mesh))
    for one, other in zip(
        *(mean_load_fields(p, part, team) for p in (turning, certain)), strict=True
    ):
        np.testing.assert_allclose(one, other, atol=1e-9 * other.max())


def test_nafems_le1_from_a_coarse_mesh(team):
    material = {"young": 210e3, "poisson": 0.3}
    problem = ring_problem((2000, 1000), (3250, 2750), (3, 10), material, -10)
    found = verified(problem, team, solid(problem)).verification
    assert found.peak_stress == pytest.approx(92.7, rel=0.02) and found.stress_error < 0.01
    assert found.peak_stress_at == pytest.approx([2000, 0], abs=10)


def test_a_sharp_corner_does_not_seem_to_settle_on_the_finest_cells(team):
    problem = example("l_bracket", "domain.cells=[20,20]", "limit=[{compliance=1e9}]")
    found = verified(problem, team, most_material(problem).level_set).verification
    assert found.peak_stress_at == pytest.approx([40, 40], abs=1) and found.stress_error > 0.1


def test_a_smooth_peak_that_is_not_limited_needs_one_mesh(team):
    problem = leg(
        "material={plane='stress'}", ROLLERS, "load=[{box=[[0,2],[1,2]],force=1,angle=90}]"
    )
    found = verified(problem, team, solid(problem)).verification
    assert found.peak_stress == pytest.approx(1) and found.stress_error < 1e-6
    assert not found.convergence


def test_a_hole_triples_the_stress_of_a_wide_plate(team):
    """The hole is cut by the level set, out of a mesh that is graded towards it."""
    unit = box_mesh([1, 1], [24, 24])
    arrays = {"points": 0.25 * np.sinh(5.5 * unit.points), "cells": unit.cells}
    files, far = (
        Files.stored_with({"domain.mesh": "/plate.msh"}, {"domain.mesh": arrays}),
        float(arrays["points"].max()),
    )
    job = {
        "domain": {"mesh": "/plate.msh"},
        "design": {"volume": 0.5},
        "material": {"plane": "stress"},
        "support": [
            {"box": [[0, 0], [far, 0]], "fix": "y"},
            {"box": [[0, 0], [0, far]], "fix": "x"},
        ],
        "load": [{"box": [[0, far], [far, far]], "pressure": -1}],
        "verification": {"joint_zone": 0},
    }
    problem = Problem.of(build_job(job, "plate", files=files), files)
    hole = 1 - np.linalg.norm(problem.mesh.points, axis=1)
    assert verified(problem, team, hole).verification.peak_stress == pytest.approx(3, rel=0.02)


def test_the_load_basis_gives_what_each_sample_does(team, monkeypatch):
    problem = leg(SECOND_CASE, "material.young={mean=2,std=0.5}")
    model = part_model(problem, team, two_holes(problem.mesh))
    draws = problem.sampler.for_score(5)
    assert model.samples(draws).basis
    found, under_mean = compliances(model, draws), model.under_mean_loads()
    monkeypatch.setattr("hpcshape.physics.batches.MAX_BASIS_INPUTS", 0)
    model = part_model(problem, team, two_holes(problem.mesh))
    np.testing.assert_allclose(found, compliances(model, draws), rtol=1e-9)
    np.testing.assert_allclose(under_mean, model.under_mean_loads(), atol=1e-7)


@pytest.mark.parametrize("random", [YOUNG_FIELD, LAME_FIELDS, WEIGHT_FIELD])
def test_a_few_samples_and_the_model_give_the_mean_of_many(team, random):
    problem = leg(random, "sampling.final_size=128", cells=(6, 12))
    level_set = two_holes(problem.mesh)
    state = verified(problem, team, level_set)
    found = state.verification
    part = PartModel(problem, part_mesh(problem, level_set, found.part.detail), team)
    every = compliances(part, problem.sampler.for_score(128))
    np.testing.assert_allclose(found.scores, every[: len(found.scores)], rtol=1e-8)
    # Both estimates share the model's own sampling error, which is taken out here.
    expected = every.mean() * state.accuracy.mean / state.scores.mean()
    assert found.interval[0] < expected < found.interval[1]
    assert found.compliance == pytest.approx(expected, rel=0.03)
    assert found.compliance > 1.1 * state.accuracy.mean


def test_the_interval_of_a_ratio_covers_it():
    generator, hits = np.random.default_rng(0), 0
    for _ in range(1000):
        model = generator.lognormal(0, 0.3, 16)
        ratio, half = ratio_estimate(model * generator.normal(1.2, 0.05, 16), model, 16)
        hits += abs(ratio - 1.2) < half
    assert 925 < hits < 970


@pytest.mark.parametrize("coarse", ["direct", "multigrid"])
def test_two_levels_give_what_a_factorisation_does(team, monkeypatch, coarse):
    def solved(method):
        problem = leg_3d(YOUNG_FIELD, f"solver={{method='{method}',max_iterations=150}}")
        model = part_model(problem, team, two_holes(problem.mesh))
        return compliances(model, problem.sampler.for_score(2))

    expected = solved("direct")
    # A coarse level that is too large to factor would take minutes here.
    monkeypatch.setattr("hpcshape.fem.two_level.Solver", lambda: Solver(method=coarse))
    np.testing.assert_allclose(solved("multigrid"), expected, rtol=1e-9)


def test_a_hinge_does_not_join_two_pieces():
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [2, 1], [2, 2]], dtype=float)
    mesh = Mesh(points, np.array([[0, 1, 2], [0, 2, 3], [2, 4, 5]]))
    assert pieces_of(mesh).tolist() == [0, 0, 1]
    on_floor = mesh.nodes(2)[:, 1:] == 0
    clamped, rolling = (Restraints.of(mesh.nodes(2), on_floor & [x, True]) for x in (True, False))
    assert held_cells(mesh, clamped).tolist() == [True, True, False]
    assert not held_cells(mesh, rolling).any()


def test_a_loose_pad_is_left_out_and_named(team):
    problem = leg(
        ROLLERS,
        "load=[{box=[[0,2],[0.43,2]],force=3,angle=90}]",
        "solid=[{box=[[0,1],[0.2,1.2]]},{box=[[0.8,0],[0.9,0.2]]}]",
        "material.plane='stress'",
    )
    # The pad stands on the rollers, and so can only slide.
    pad = np.abs(problem.mesh.points - [0.85, 0.1]).max(axis=1) - 0.17
    state = verified(problem, team, np.minimum(strip(problem), pad))
    assert state.verification.compliance == pytest.approx(9 * 2 / 0.43, rel=1e-3)
    assert state.verification.peak_stress == pytest.approx(3 / 0.43, rel=1e-2)
    loose, pieces = part_warnings(problem, state)
    assert loose.startswith("solid.1 hangs loose")
    assert "2 separate pieces; not joined to the largest: solid.1." in pieces


@pytest.mark.parametrize("is_bare", [False, True], ids=["on an island", "on nothing"])
def test_a_loose_load_leaves_no_compliance(team, is_bare):
    problem = leg("load.1={box=[[0,2],[0.2,2]],force=1,angle=0}")
    height = problem.mesh.points[:, 1]
    state = verified(problem, team, 1.03 - height if is_bare else 0.23 - np.abs(height - 0.8))
    figures = state.verification.figures()
    assert figures["compliance"] is figures["compliance_interval"] is figures["peak_stress"] is None
    assert figures["pieces"] == 2 - is_bare
    assert np.isnan(state.verification.part.stress).all()
    assert state.verification.loose == ["load.0"]
    assert "load.0 does not reach a support" in part_warnings(problem, state)[0]


def test_a_part_that_leans_on_the_void_or_is_too_thin_is_warned_of(team):
    job = ROLLERS, "load=[{box=[[0,2],[0.43,2]],force=3,angle=90}]"
    sound, leaning = leg(*job, "material.ersatz=1e-6"), leg(*job, "material.ersatz=0.2")
    state = verified(sound, team, strip(sound))
    assert part_warnings(sound, state) == []
    (warning,) = part_warnings(leaning, verified(leaning, team, strip(leaning)))
    assert "the part and the model disagree" in warning
    for least, count in ((0.45, 0), (0.65, 1)):
        design = sound.job.design.model_copy(update={"min_thickness": least})
        asking = replace(sound, job=sound.job.model_copy(update={"design": design}))
        assert sum("only 0.43 thick" in each for each in part_warnings(asking, state)) == count
