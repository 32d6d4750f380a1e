"""The smooth part, the stress at its surface, and the finish that brings that to its limit."""

from dataclasses import replace

import numpy as np
import pytest
from cad_files import drawn
from calculix import surface_peak
from commands import JOBS, assert_same_run, call, hpcshape, summary_of
from problems import SECOND_CASE, WEIGHT, WEIGHT_3D, bar, example, leg, leg_3d, two_holes

import hpcshape as api
from hpcshape.arrays import unit
from hpcshape.design.frozen import bounds, least_material, most_material, within_bounds
from hpcshape.geometry.body import skin
from hpcshape.geometry.creases import hinge_angles, hinges_of
from hpcshape.geometry.curving import hollow_angles
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh, box_mesh
from hpcshape.geometry.smooth_surface import smooth_distance
from hpcshape.optimize.box_qp import NonnegativeQP
from hpcshape.optimize.convergence import converged
from hpcshape.optimize.pacing import with_margin
from hpcshape.optimize.program import Linearisation
from hpcshape.optimize.state import Shaping
from hpcshape.optimize.surface_step import surface_residual, surface_step
from hpcshape.part.meshing import part_mesh
from hpcshape.part.model import PartModel, part_model
from hpcshape.part.resolving import first_detail
from hpcshape.part.sensitivity import Sensitivity
from hpcshape.part.stresses import kink_reserve
from hpcshape.physics.stress_zone import from_joints
from hpcshape.runner.export import export
from hpcshape.sampling.terms import terms_of
from hpcshape.store.checkpoint import latest_checkpoint
from hpcshape.store.result import read_result

LIMITS = "limit=[{stress=1},{displacement=1},{compliance=1}]"
CHANGES = {
    "domain.cells": [30, 30],
    "load.0.box": [[100, 30], [100, 40]],
    "verification.joint_zone": 5,
    "optimizer": {"relaxed_iterations": 40, "max_iterations": 30, "finish_iterations": 16},
}


def figures_of(model, draws):
    (solved,) = model.solve(model.samples(draws))
    functionals = [term.functional for term in terms_of(model.problem)]
    return solved, functionals, np.array([each.of_part(solved)[0] for each in functionals])


@pytest.mark.parametrize("is_solid", [False, True])
def test_the_derivatives_on_the_part_pass_a_taylor_test(team, monkeypatch, is_solid):
    # Each hot spot is then one point, and no state is left out.
    monkeypatch.setattr("hpcshape.functionals.hot_spots._EXPONENT", 1e7)
    monkeypatch.setattr("hpcshape.part.sensitivity._NEGLIGIBLE", 1e-9)
    monkeypatch.setattr("hpcshape.functionals.quadratic._NEGLIGIBLE", 1e-12)
    common = LIMITS, "material.young={mean=2,std=0.5}"
    problem = leg_3d(*common, WEIGHT_3D) if is_solid else leg(*common, WEIGHT, SECOND_CASE)
    shape, draws = Shape(problem.mesh, two_holes(problem.mesh)), problem.sampler.for_score(16)
    model = part_model(problem, team, shape.level_set)
    solved, functionals, values = figures_of(model, draws)
    sensitivity, worst = Sensitivity(solved, shape), np.eye(16)[values.argmax(axis=1)]
    pieces = [
        f.linearised(sensitivity, *each)
        for f, *each in zip(functionals, values, worst, strict=True)
    ]
    assert [each.values.max() for each in pieces] == pytest.approx(values.max(axis=1))

    change = np.cos(problem.mesh.points[shape.band] @ [4, -7, 3][: problem.mesh.dimension])
    slopes = np.array([each.gradients[each.values.argmax()] @ change for each in pieces])
    mesh, remainders = model.part.mesh, []
    for step in (2e-5, 1e-5):
        points = mesh.points + step * (sensitivity.motion @ change).reshape(mesh.points.shape)
        moved = PartModel(problem, replace(model.part, mesh=Mesh(points, mesh.cells)), team)
        gains = figures_of(moved, draws)[2].max(axis=1) - values.max(axis=1)
        remainders.append(np.abs(gains - step * slopes))
    np.testing.assert_allclose(np.log2(remainders[0] / remainders[1]), 2, atol=0.1)


def test_the_derivatives_foretell_the_part_of_another_level_set(team):
    problem = leg(LIMITS, "limit.0.box=[[0.1,0.3],[0.9,0.9]]", cells=(20, 40))
    shape, draws = Shape(problem.mesh, two_holes(problem.mesh)), problem.sampler.for_score(1)
    change = 0.01 * (1 + np.cos(problem.mesh.points @ [2, 3]) / 2)
    (solved, functionals, values), (*_, others) = (
        figures_of(part_model(problem, team, each, first_detail(problem)), draws)
        for each in (shape.level_set, shape.level_set + change)
    )
    sensitivity = Sensitivity(solved, shape)
    for functional, before, after in zip(functionals, values, others, strict=True):
        pieces = functional.linearised(sensitivity, before, np.ones(1))
        foretold = (pieces.values + pieces.gradients @ change[shape.band]).max()
        assert foretold - before == pytest.approx(after - before, rel=0.15)


def test_the_multipliers_of_many_constraints_meet_the_first_order_conditions():
    rng = np.random.default_rng(0)
    rows, slope = rng.normal(size=(60, 80)), rng.normal(size=60)
    found = NonnegativeQP(rows @ rows.T, ridge=0).solve(slope)
    residual = rows @ rows.T @ found + slope
    assert found.min() == 0 and residual.min() > -1e-6 and np.abs(found * residual).max() < 1e-6


@pytest.mark.parametrize("is_solid", [False, True])
def test_a_frozen_ring_and_a_bore_are_round_and_have_their_radii(is_solid):
    def place(radius):
        if is_solid:
            return f"[{{cylinder={{ends=[[0.52,0,1.03],[0.52,1,1.03]],radius={radius}}}}}]"
        return f"[{{circle={{center=[0.52,1.03],radius={radius}}}}}]"

    job = f"solid={place(0.37)}", "limit=[{stress=1}]"
    make = (lambda *more: leg_3d(*more, "design.volume=0.5", cells=(8, 8, 16))) if is_solid else leg
    for problem, radius, start in (
        (make(*job), 0.37, least_material),
        (make(f"void={place(0.23)}", job[1]), 0.23, most_material),
    ):
        part = part_mesh(problem, start(problem).level_set, first_detail(problem))
        points = part.mesh.points[part.mesh.boundary_facets[~part.on_domain_boundary].ravel()]
        radii = np.linalg.norm(points[:, [0, -1]] - [0.52, 1.03], axis=1)
        on_wall = radii[radii < radius + 0.2]
        assert len(on_wall) > 60
        np.testing.assert_allclose(on_wall, radius, rtol=2e-3 if is_solid else 1e-6)


def test_smoothing_keeps_a_slender_struts_volume_and_takes_out_its_noise():
    mesh = leg_3d(cells=(10, 10, 20)).mesh
    exact = np.linalg.norm(mesh.points[:, :2] - [0.47, 0.52], axis=1) - 0.15
    rough = Shape(mesh, exact + 0.012 * np.cos(10 * np.pi * mesh.points[:, 2]))
    smooth = Shape(mesh, smooth_distance(rough))
    before, after = (
        np.linalg.norm(each.facets.centres[:, :2] - [0.47, 0.52], axis=1).std()
        for each in (rough, smooth)
    )
    assert smooth.volume == pytest.approx(rough.volume, rel=0.02) and after < 0.8 * before


def test_only_a_corner_that_cannot_be_rounded_is_singular(team):
    corners = []
    seat, wall = "{box=[[30,30],[50,40]]}", "{box=[[30,30],[40,50]]}"
    for solid in ("[]", f"[{seat}]", f"[{seat},{wall}]"):
        problem = example(
            "l_bracket", "domain.cells=[20,20]", f"solid={solid}", "load.0.box=[[100,30],[100,40]]"
        )
        study = converged(problem, team, within_bounds(problem, -problem.mesh.sizes))
        corners.append(study.model.joints.corners.round(1).tolist())
    assert corners == [[], [], [[40, 40]]]
    assert study.change < 0.01


def test_a_corner_at_the_edge_of_a_frozen_seat_is_undercut(tmp_path):
    shapes = "Rectangle(1) = {0,0,0, 100,100}; Rectangle(2) = {40,40,0, 60,60};"
    path = drawn(
        tmp_path, shapes + "BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"
    )
    job = f"domain={{mesh='{path}',cell_size=4}}", "void=[]", "load.0.box=[[100,30],[100,40]]"
    problem = example("l_bracket", *job, "solid=[{box=[[40,28],[60,40]]}]")
    part = part_mesh(problem, most_material(problem).level_set).mesh
    assert (part.locate(np.array([[38.0, 44], [42, 39.9]]))[2] > 0.5).tolist() == [1, 0]
    turns = hollow_angles(part.points, skin(part))
    assert np.degrees(turns[np.linalg.norm(part.points - 40, axis=1).argmin()]) < 35


def test_a_finely_meshed_fillet_on_a_ring_has_no_jogs():
    problem = bar({"stress": 1.0}, solid=[{"circle": {"center": [2, 0.5], "radius": 0.4}}])
    level_set = within_bounds(problem, np.abs(problem.mesh.points[:, 1] - 0.5) - 0.21)
    detail = 12 * (np.abs(np.abs(problem.mesh.points[:, 0] - 2) - 0.35) < 0.15)
    mesh = part_mesh(problem, level_set, detail).mesh
    is_fine = np.abs(np.abs(mesh.points[:, 0] - 2) - 0.35) < 0.1
    # Sides of a 64th of a cell turn by that much on a fillet of a third of a cell.
    assert np.degrees(hollow_angles(mesh.points, skin(mesh))[is_fine].max()) < 3


def test_a_hinge_has_the_angle_of_its_fold_and_passes_a_taylor_test():
    points = np.array([[0, 0, 0], [2, 0, 0], [0.5, 1, np.tan(0.3)], [2.5, -1, np.tan(0.1)]])
    hinges, way = hinges_of(np.array([[0, 1, 2], [1, 0, 3]])), np.cos(np.arange(12.0)).reshape(4, 3)
    (angle,), (slope,) = hinge_angles(points, hinges)
    gains = [hinge_angles(points + step * way, hinges)[0][0] - angle for step in (2e-4, 1e-4)]
    remainders = gains - np.array([2e-4, 1e-4]) * (slope * way[hinges[0]]).sum()
    assert angle == pytest.approx(0.4) and remainders[0] / remainders[1] == pytest.approx(4, 0.01)


def test_a_round_strut_has_no_grooves_and_keeps_its_section():
    problem, way = leg_3d("limit=[{stress=1}]", cells=(10, 10, 20)), unit(np.array([1.0, 0.6, 5]))

    def radii(points):
        return np.linalg.norm(np.cross(points - [0.47, 0.52, 1], way), axis=1)

    level_set = radii(problem.mesh.points) - 0.17
    mesh = part_mesh(problem, level_set, first_detail(problem)).mesh
    middle = np.unique(skin(mesh))
    middle = middle[np.abs(mesh.points[middle, 2] - 1) < 0.7]
    assert np.degrees(hollow_angles(mesh.points, skin(mesh))[middle].max()) < 10
    found = radii(mesh.points[middle])
    assert (
        found.mean() == pytest.approx(0.17, rel=0.04) and np.ptp(found) < problem.mesh.spacing / 4
    )


def test_a_solid_keeps_a_reserve_only_where_a_kink_of_its_domain_is_hot():
    box = box_mesh([2, 1, 1], [4, 2, 2]).oriented()
    x, _, z = box.points.T
    # The top face is a V, whose halves meet at 14 degrees.
    points = np.c_[box.points[:, :2], z * (1 + np.tan(np.radians(7)) * np.abs(x - 1))]
    mesh, in_kink = Mesh(points, box.cells), 1.0 * ((x == 1) & (z == 1))
    every = np.ones(len(mesh.boundary_facets), dtype=bool)
    assert kink_reserve(mesh, every, [1 - in_kink / 2]) == 1
    assert kink_reserve(mesh, ~every, [1 + in_kink]) == 1
    assert 1.05 < kink_reserve(mesh, every, [1 + in_kink]) < 1.1


def test_a_solid_has_points_at_the_edge_of_its_joint_zone():
    """Its cells are a quarter long, so the next points would lie at 0.5."""
    problem = bar(
        {"stress": 1.0},
        domain={"size": [4.0, 1.0, 1.0], "cells": [16, 4, 4]},
        material={"young": 1000.0},
        design={},
        support=[{"box": [[0, 0, 0], [0, 1, 1]]}],
        load=[{"box": [[4, 0, 0], [4, 1, 1]], "force": 1.0, "direction": [0, 0, 1]}],
        verification={"joint_zone": 0.33},
    )
    mesh = part_mesh(problem, most_material(problem).level_set, first_detail(problem)).mesh
    x = mesh.points[np.unique(skin(mesh)), 0]
    assert x[x > 0.33].min() < 0.345 and x[x < 3.67].max() > 3.655
    assert mesh.domain_volume == pytest.approx(4)


def test_a_step_makes_room_for_the_margin_though_it_cannot_mend_all_at_once():
    problem = leg(cells=(20, 40))
    shape = Shape(problem.mesh, two_holes(problem.mesh))
    whole = shape.areas / shape.areas.sum() / problem.mesh.spacing
    upper = whole * (problem.mesh.points[shape.band, 1] > 1)
    # What mends the first peak raises the second.
    gradients = np.array([-whole, upper, whole - 3 * upper])
    functions = Linearisation(np.array([0.7, 0.3]), np.zeros(2, bool), gradients)
    plain, with_room = (
        gradients[1:]
        @ surface_step(problem, shape, functions, 0.1, bounds(problem), margin)[shape.band]
        for margin in (1.0, 1.5)
    )
    assert plain[0] < -0.01 and abs(plain[1]) < 0.002 and with_room.max() < -0.01


def test_a_solids_margin_settles_where_its_noisy_peaks_meet_the_aim():
    problem, own = leg_3d("limit=[{stress=1}]"), Shaping(None, None, steps=15)
    for noise in np.random.default_rng(0).uniform(1.15, 1.25, 30):
        found = 0.99 * noise / own.margin
        own = replace(with_margin(problem, own, found), utilisation=found)
    assert own.margin == pytest.approx(1.2, abs=0.03)
    assert with_margin(leg("limit=[{stress=1}]"), replace(own, margin=1), 1.2).margin == 1
    assert with_margin(problem, replace(own, utilisation=1.5), 1.3).margin == own.margin


def test_the_residual_of_the_finish_is_what_the_active_constraints_leave_of_the_gradient():
    problem = leg(cells=(20, 40))
    shape = Shape(problem.mesh, two_holes(problem.mesh))
    upper = shape.areas * (problem.mesh.points[shape.band, 1] > 1)

    def residual(value, gradient):
        functions = Linearisation(np.array([value]), np.zeros(1, bool), np.array([upper, gradient]))
        return surface_residual(problem, shape, functions, bounds(problem))

    assert residual(0, -2 * upper) < 1e-3
    assert [residual(-0.5, -2 * upper), residual(0, upper)] == pytest.approx([1, 1])


@pytest.fixture(scope="module")
def bracket(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finish") / "run"
    api.run_job(api.load_job(JOBS / "l_bracket.toml", CHANGES), folder)
    return folder


def peak_in_calculix(folder, zone):
    export(folder, folder / "part.inp", thickness=1.0, unit=None)
    call("ccx", "part", cwd=folder)
    part = read_result(folder).part
    return surface_peak(folder / "part.inp", Mesh(part.points, part.cells), zone)


def test_calculix_confirms_a_finished_plane_part(need, bracket):
    need("ccx")
    part = summary_of(bracket)["part"]
    assert 98 < part["limits"][0]["value"] <= 100 and part["stress_error"] < 0.01
    assert part["joint_zone"] == 5 and not part["singular_corners"]
    assert peak_in_calculix(bracket, 5) == pytest.approx(part["peak_stress"], rel=0.02)
    # A bracket that leaves its corner sharp has no finite stress there.
    assert part["volume"] < 0.28 and len(part["convergence"]) > 1


def test_the_finish_takes_nothing_from_the_joint_zone(bracket):
    problem = api.load_job(JOBS / "l_bracket.toml", CHANGES)._problem
    ceiling, zone = (
        latest_checkpoint(bracket).state.finish.shaping.ceiling,
        from_joints(problem) < 0,
    )
    assert (ceiling[zone] < 0).any() and np.isfinite(ceiling[zone]).all()
    gains = (api.read_result(bracket).level_set - ceiling)[zone] / problem.mesh.spacing
    assert gains.max() < 0.01


def test_the_finish_restarts_to_the_same_bits_and_runs_on_a_shared_mesh(tmp_path):
    short = {"optimizer": {"relaxed_iterations": 15, "max_iterations": 2, "finish_iterations": 3}}
    changes = short | {"domain.cells": [12, 24], "design": {}, "load.0.box": [[250, 0], [300, 0]]}
    job = api.load_job(JOBS / "leg_lightest.toml", changes)
    api.run_job(job, tmp_path / "whole")
    for folder in ("again", "shared"):
        steps = api.iterate_job(job, tmp_path / folder)
        for _ in range(15 + 2 + 4):
            next(steps)
        steps.close()
        assert latest_checkpoint(tmp_path / folder).state.finish.shaping.steps == 2
    api.run_job(job, tmp_path / "again")
    assert_same_run(tmp_path / "whole", tmp_path / "again")
    hpcshape("run", "--restart", tmp_path / "shared", "--ranks-per-sample", 2, ranks=2)
    assert_same_run(tmp_path / "whole", tmp_path / "shared", 1e-5)


def test_calculix_confirms_a_finished_solid_part(need, tmp_path):
    need("ccx")
    job = {
        "domain": {"size": [1.5, 1.0, 1.0], "cells": [8, 6, 6]},
        "material": {"young": 1000.0},
        "support": [{"box": [[0, 0, 0], [0, 1, 1]]}],
        "load": [{"box": [[1.5, 0.3, 0.3], [1.5, 0.7, 0.7]], "force": 5.0, "direction": [1, 0, 0]}],
        "design": {"symmetry": "yz"},
        "objective": {"minimize": "volume"},
        "limit": [{"stress": 20.0}],
        "verification": {"joint_zone": 0.25},
        "optimizer": {"relaxed_iterations": 20, "max_iterations": 25, "finish_iterations": 3},
    }
    part = api.run_job(api.build_job(job), tmp_path).part
    # A bar needs a section of 5 / 20.
    assert part["limits"][0]["met"] and 0.25 < part["volume"] < 0.375
    assert peak_in_calculix(tmp_path, 0.25) == pytest.approx(part["peak_stress"], rel=0.03)
