import numpy as np
import pytest
from commands import JOBS, assert_same_run, hpcshape, run, settings, summary_of
from problems import WEIGHT_3D, YOUNG_FIELD, leg, leg_3d, model_of, total_forces

from hpcshape.errors import InputError, RunError
from hpcshape.geometry.level_set import Shape
from hpcshape.physics.model import Model
from hpcshape.sampling.estimates import estimate_errors
from hpcshape.sampling.response import compliances


def solid_compliance(problem, team, draws=None):
    draws = np.zeros((1, problem.sampler.width)) if draws is None else draws
    return compliances(model_of(problem, team), np.ones(len(problem.mesh.cells)), draws)


def test_a_block_under_pressure_has_its_closed_form(team):
    problem = leg_3d(
        "material={young=5,poisson=0.25}",
        "support=[{box=[[0,0,0],[0,1,2]],fix='x'},{box=[[0,0,0],[1,0,2]],fix='y'},"
        "{box=[[0,0,0],[1,1,0]],fix='z'}]",
        "load=[{box=[[0,0,2],[1,1,2]],pressure=3},{box=[[1,0,0],[1,1,2]],pressure=3},"
        "{box=[[0,1,0],[1,1,2]],pressure=3}]",
    )
    bulk_modulus = 5 / (3 * (1 - 2 * 0.25))
    assert solid_compliance(problem, team) == pytest.approx(3**2 * 2 / bulk_modulus)


def test_a_slab_in_plane_strain_matches_the_plane_solution(team):
    def extrapolated(problem_with):
        coarse, fine = (solid_compliance(problem_with(n), team)[0] for n in (16, 32))
        return fine + (fine - coarse) / 3

    plane = extrapolated(
        lambda n: leg(
            "support=[{box=[[0,0],[0,2]],fix='x'},{box=[[0,2],[1,2]],fix='y'}]",
            "load=[{box=[[0.5,0],[1,0]],force=1,angle=90}]",
            cells=(n, 2 * n),
        )
    )
    slab = extrapolated(
        lambda n: leg_3d(
            "domain.size=[1,0.1,2]",
            "support=[{box=[[0,0,0],[0,1,2]],fix='x'},{box=[[0,0,2],[1,1,2]],fix='z'},"
            "{box=[[0,0,0],[1,1,2]],fix='y'}]",
            "load=[{box=[[0.5,0,0],[1,1,0]],force=0.1,direction=[0,0,1]}]",
            cells=(n, 2, 2 * n),
        )
    )
    assert slab / 0.1 == pytest.approx(plane, rel=1e-3)


def test_a_direction_tilts_by_its_spread():
    problem = leg_3d(
        "load.0.direction=[1,2,2]", "load.0.spread=5", "load.0.box=[[0.7,0.1,0],[1,0.83,0]]"
    )
    (forces,) = total_forces(problem, 2**14)
    np.testing.assert_allclose(np.linalg.norm(forces, axis=1), 10)
    tilts = np.degrees(np.arccos(forces @ [1, 2, 2] / 30))
    assert np.mean(tilts**2) == pytest.approx(2 * 5**2, rel=0.01)
    np.testing.assert_allclose(
        problem.patches[0].weights @ problem.patches[0].points, [0.85, 0.465, 0], atol=1e-12
    )


def test_an_angle_is_refused_in_3d():
    with pytest.raises(InputError, match=r"load\.0\.angle: in 3D give direction"):
        leg_3d("load=[{box=[[0,0,0],[1,1,0]],force=1,angle=90}]")


def ball_in(problem):
    return Shape(
        problem.mesh, 0.33 - np.linalg.norm(problem.mesh.points - [0.5, 0.47, 0.9], axis=1)
    )


@pytest.mark.parametrize("more", [[], [YOUNG_FIELD, WEIGHT_3D]])
def test_multigrid_agrees_with_the_direct_solver(team, more):
    found = []
    for method in ("direct", "multigrid"):
        problem = leg_3d(f"solver.method={method}", *more, cells=(6, 6, 12))
        draws = problem.sampler.for_score(3)
        found.append(compliances(model_of(problem, team), ball_in(problem).fractions, draws))
    np.testing.assert_allclose(*found, rtol=1e-9)


def test_a_solve_that_does_not_converge_is_an_error(team):
    with pytest.raises(RunError, match="did not converge in 2 steps"):
        solid_compliance(leg_3d("solver={method='multigrid',max_iterations=2}"), team)


def test_the_error_estimate_is_within_a_factor_of_two(team):
    problem = leg_3d("solver.method=multigrid", "load.0.box=[[0.5,0,0],[1,1,0]]")
    shape, draws, refined = ball_in(problem), problem.sampler.for_score(1), problem.base
    for _ in range(2):
        refined = refined.quartered(np.ones(len(refined.mesh.cells), dtype=bool), 0)
    coarse, fine = model_of(problem, team), Model(problem, team, refined)
    found = [compliances(each, each.on_mesh(shape).fractions, draws)[0] for each in (coarse, fine)]
    estimate = estimate_errors(coarse, shape, draws, with_deformation=False).compliance.sum()
    assert 0.5 < estimate / (found[1] / found[0] - 1) < 2


def test_an_adaptive_run_restarts_on_other_ranks(tmp_path):
    job = (
        JOBS / "leg_3d.toml",
        *settings(
            "domain.cells=[4,4,8]",
            "design.volume=0.4",
            "load.0.box=[[0.75,0.25,0],[1,0.75,0]]",
            YOUNG_FIELD,
            "sampling={size=2,max_size=4,final_size=4}",
            "mesh={adapt=true,tolerance=0.01,max_unknowns=1500,samples=2}",
            "optimizer={relaxed_iterations=6,max_iterations=4}",
            "solver.tolerance=1e-12",
        ),
    )
    run(tmp_path / "whole", *job)
    run(tmp_path / "parts", *job, *settings("optimizer.max_iterations=2"))
    more = "--ranks-per-sample", 2, *settings("optimizer.max_iterations=4")
    hpcshape("run", "--restart", tmp_path / "parts", *more, ranks=4)
    assert_same_run(tmp_path / "whole", tmp_path / "parts", 1e-8)
    assert summary_of(tmp_path / "whole")["volume"] == pytest.approx(0.4)


def test_multigrid_gives_the_same_bits_wherever_its_vectors_lie_in_memory(team):
    problem = leg_3d("solver={method='multigrid',tolerance=1e-4}", cells=(8, 8, 16))
    model, draws, found = model_of(problem, team), problem.sampler.for_score(1), set()
    fractions, clutter = ball_in(problem).fractions, []
    for count in range(8):
        clutter += [np.ones(problem.mesh.unknowns - 200 * count) for _ in range(count)]
        del clutter[::2]
        compliances(model, np.ones_like(fractions), draws)
        (solved,) = model.solve(fractions, model.samples(draws))
        found.add(solved.solution.displacements.tobytes())
    assert len(found) == 1
