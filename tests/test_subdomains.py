"""Coarse grids and zones, which keep the work on a solid in proportion to the part."""

from itertools import islice

import numpy as np
import pytest
from commands import JOBS, assert_same_run, group_of, hpcshape, run, settings
from problems import example, model_of

from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.submesh import with_layers
from hpcshape.optimize import subdomain
from hpcshape.optimize.loop import optimise
from hpcshape.optimize.shapes import best_shape, initial_state
from hpcshape.optimize.state import Stage
from hpcshape.physics.subproblems import in_zone
from hpcshape.sampling.response import respond_to_shape
from hpcshape.sampling.terms import terms_of
from hpcshape.store.checkpoint import latest_checkpoint, save_checkpoint

LIGHT = (
    "domain.cells=[16,10,10]",
    "design.volume=0.04",
    "load.0={box=[[2,0.2,0.2],[2,0.3,0.3]],force=1,direction=[1,0,0]}",
    "optimizer={relaxed_iterations=20,max_iterations=7}",
    "solver.tolerance=1e-13",
)


def designing(problem, team, state):
    for each in optimise(problem, team, state):
        if each.stage not in (Stage.RELAXED, Stage.LEVEL_SET) or each.scores.size:
            return
        yield each


@pytest.fixture
def small_grids(monkeypatch):
    monkeypatch.setattr(subdomain, "_LEAST_COARSE_NODES", 100)
    monkeypatch.setattr(subdomain, "_LEAST_COARSE_CELLS", 4)


def test_a_zone_gives_the_whole_meshs_compliance_and_gradient(team):
    whole = example("block_3d", *LIGHT)
    tie = np.linalg.norm(whole.mesh.points[:, 1:] - 0.25, axis=1) - 0.17
    nodes = np.flatnonzero(with_layers(whole.mesh, tie < 0, 2))
    assert len(nodes) < len(tie) / 2
    found = []
    for problem, level_set in ((whole, tie), (in_zone(whole, nodes), tie[nodes])):
        shape, draws = Shape(problem.mesh, level_set), problem.sampler.for_score(1)
        response, _ = respond_to_shape(model_of(problem, team), terms_of(problem), shape, draws)
        found.append(np.r_[shape.volume, response.values, response.gradient.mean])
    np.testing.assert_allclose(*found, rtol=1e-7, atol=1e-9 * np.abs(found[0]).max())


def test_a_run_restarts_to_the_same_bits_on_each_grid_and_in_each_zone(team, small_grids, tmp_path):
    job = "block_3d", *LIGHT, "load.0.box=[[2,0,0],[2,0.1,0.1]]"
    problem = example(*job)
    states = list(designing(problem, team, initial_state(problem)))
    assert states[0].subdomain.halvings == 1
    assert 0 < states[-1].subdomain.zone.size < len(problem.mesh.points) / 2
    assert best_shape(problem, states[-1]).volume == pytest.approx(0.04)
    assert len(states) == 27
    for done in (8, 19, 24):
        save_checkpoint(tmp_path, {}, {}, states[done])
        again = designing(example(*job), team, latest_checkpoint(tmp_path).state)
        for expected, found in zip(states[done + 1 : done + 3], islice(again, 2), strict=True):
            np.testing.assert_array_equal(found.design, expected.design)
            np.testing.assert_array_equal(found.subdomain.zone, expected.subdomain.zone)


def test_a_run_in_a_zone_goes_on_with_other_ranks_to_a_ties_compliance(tmp_path):
    job = JOBS / "block_3d.toml", *settings(*LIGHT)
    run(tmp_path / "whole", *job)
    run(tmp_path / "parts", *job, *settings("optimizer.max_iterations=2"))
    more = "--ranks-per-sample", 2, *settings("optimizer.max_iterations=7")
    hpcshape("run", "--restart", tmp_path / "parts", *more, ranks=2)
    assert_same_run(tmp_path / "whole", tmp_path / "parts", 1e-6)
    history = group_of(tmp_path / "whole", "history")
    assert history["dofs"].max() < 0.6 * 3 * 17 * 11 * 11
    # F^2 L / (E A), where the tie is 2 long and has all the material.
    assert history["compliance"][-1] == pytest.approx(2 / 0.04, rel=0.15)
