import gc

import numpy as np
import pytest
from commands import (
    RANDOM_MATERIAL,
    SMALL,
    assert_same_run,
    group_of,
    hpcshape,
    run,
    settings,
    summary_of,
)
from problems import leg, two_holes

from hpcshape.geometry.level_set import Shape
from hpcshape.optimize.adaptation import adapt
from hpcshape.physics.model import Models
from hpcshape.sampling.estimates import estimate_errors

ADAPTIVE = ("mesh.adapt=true", "mesh.tolerance=0.025")
JOB = [*SMALL, *RANDOM_MATERIAL, *settings(*ADAPTIVE, "mesh.samples=3", "design.initial=solid")]


def hole_at(problem, height):
    return 0.25 - np.linalg.norm(problem.mesh.points - [0.5, height], axis=1)


def adapter(team, *more):
    problem = leg("mesh.adapt=true", "mesh.tolerance=0.006", *more, cells=(16, 32))
    models, draws = Models(problem, team), problem.sampler.overlapping(0, 8)

    def adapted(last, height):
        found, tried = adapt(models, last, hole_at(problem, height), draws)
        return found, tried, models.replay(found.rounds).mesh

    return adapted


def cells_near(mesh, place):
    return (np.linalg.norm(mesh.centroids - place, axis=1) < 0.3).sum()


def test_a_mesh_is_kept_while_it_serves_and_coarsened_when_the_shape_moves_on(team):
    adapted = adapter(team)
    first, tried, fine = adapted(None, 1.4)
    assert len(tried) > 1
    assert first.compliance_error < 0.006
    assert adapted(first, 1.401)[:2] == (first, [])
    last, _, moved = adapted(first, 0.5)
    assert last.compliance_error < 0.006
    assert cells_near(moved, [0.6, 1.45]) < 0.7 * cells_near(fine, [0.6, 1.45])


def test_the_papers_reset_starts_from_the_base_mesh_each_time(team):
    adapted = adapter(team, "mesh.reset=true", "mesh.tolerance=0.03")
    first, tried, _ = adapted(None, 1.4)
    assert adapted(first, 1.4)[1] == tried


def test_refinement_ends_at_the_least_size(team):
    found, _, mesh = adapter(team, "mesh.tolerance=1e-5", "mesh.min_size=0.035")(None, 1.4)
    assert found.limit == "min_size"
    assert 0.035 / 2 < mesh.diameters.min() <= 0.035


def test_the_cap_on_unknowns_and_a_point_load_are_reported(tmp_path):
    limits = "mesh.tolerance=1e-5", "mesh.max_unknowns=2000", "load.0.box=[[1,0],[1,0]]"
    output = run(tmp_path, *SMALL, *settings("mesh.adapt=true", *limits))
    assert output.count("refinement ended at mesh.max_unknowns") == 1
    assert output.count("load.0 acts at a point") == 1
    assert 1226 < group_of(tmp_path, "history")["dofs"].max() <= 2000


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    run(folder, *JOB)
    return folder


def test_an_adaptive_run_meets_its_tolerance_and_reports_its_errors(serial):
    history, summary = group_of(serial, "history"), summary_of(serial)
    assert len(set(history["dofs"])) > 1
    assert 0 < history["error_estimate"].min() <= history["error_estimate"].max() <= 0.025
    assert 0 < summary["ersatz_share"] < summary["mesh_error"] < 0.05
    assert group_of(serial, "adapted_mesh")["points"].size == history["dofs"][-1]


def test_adaptive_runs_agree_across_layouts(serial, tmp_path):
    run(tmp_path, *JOB, "--ranks-per-sample", 2, ranks=4)
    assert_same_run(serial, tmp_path, 1e-8)


def test_an_adaptive_run_restarts_on_its_adapted_mesh(serial, tmp_path):
    run(tmp_path, *JOB, *settings("optimizer.max_iterations=3"))
    hpcshape("run", "--restart", tmp_path, *settings("optimizer.max_iterations=8"))
    assert_same_run(serial, tmp_path)


def test_a_mesh_that_was_dropped_leaves_nothing_behind(team):
    problem = leg(cells=(4, 8))
    models, shape = Models(problem, team), Shape(problem.mesh, two_holes(problem.mesh))
    counts = []
    for _ in range(12):
        model = models.on(problem.base.quartered(np.ones(len(problem.mesh.cells), dtype=bool), 0))
        estimate_errors(model, shape, problem.sampler.for_score(2), with_deformation=True)
        gc.collect()
        counts.append(len(gc.get_objects()))
    assert counts[-1] - counts[3] < 400
