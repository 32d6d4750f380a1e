from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from problems import example, leg, optimised, two_holes

from hpcshape.design.frozen import within_bounds
from hpcshape.design.topology import (
    carries_loads,
    in_one_piece,
    keeps_load_paths,
    without_cracks,
    without_idle_pieces,
)
from hpcshape.errors import InputError
from hpcshape.geometry.connectivity import label_pieces
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.volume import with_volume
from hpcshape.optimize.level_set_stage import iterate
from hpcshape.optimize.shapes import initial_state
from hpcshape.optimize.state import FinishState, LevelSetState, Shaping, Stage, State, Step
from hpcshape.optimize.step_length import next_step
from hpcshape.optimize.stopping import final_ending, outcome
from hpcshape.physics.model import Models
from hpcshape.runner.plan import checked_start


@pytest.mark.parametrize(("name", "cells"), [("leg", [20, 40]), ("mbb", [50, 16])])
def test_an_example_converges_in_one_piece_and_beats_its_relaxed_start(team, name, cells):
    problem = example(name, f"domain.cells={cells}")
    state, shape = optimised(problem, team)
    assert state.ending == "converged" and state.search.iterate.residual < 0.1
    assert shape.volume == pytest.approx(problem.job.design.volume, abs=1e-9)
    assert label_pieces(shape).max() == 0 and carries_loads(problem, shape.level_set)
    assert state.scores.mean() < 0.995 * state.history["compliance"][0]


@pytest.mark.parametrize("initial", ["holes", "solid"])
def test_other_starts_come_near_the_relaxed_one(team, initial):
    (state, shape), (relaxed, _) = (
        optimised(example("cantilever", "domain.cells=[40,20]", f"design.initial={start}"), team)
        for start in (initial, "relaxed")
    )
    assert state.history["volume"][0] > 0.7
    assert shape.volume == pytest.approx(0.5, abs=1e-6)
    assert state.scores[0] < 1.1 * relaxed.scores[0]


def test_the_mast_opens_like_the_best_two_bar_truss(team):
    angles = []
    for std in (5, 10, 30):
        problem = example(
            "mast", "domain.cells=[60,30]", "design.volume=0.1", f"load.0.angle.std={std}"
        )
        shape = optimised(problem, team)[1]
        x, y = problem.mesh.centroids.T
        angles.append(
            np.degrees(np.arctan(np.average(abs(x - 1), weights=shape.fractions * (y < 0.04))))
        )
    assert angles == pytest.approx([13.74, 18.81, 28.91], abs=2.5)


@pytest.mark.parametrize(
    ("factor", "settings"),
    [
        (1e6, ["load.0.force=1e4"]),
        (1e-3, ["material.young=1e3"]),
        (
            1,
            [
                "domain.size=[1000,2000]",
                "support.0.box=[[0,1500],[0,2000]]",
                "load.0.box=[[950,0],[1000,0]]",
            ],
        ),
    ],
)
def test_units_do_not_change_the_design(team, factor, settings):
    # Members this near to one cell thick amplify rounding errors in a longer run.
    (plain, shape), (scaled, other) = (
        optimised(leg("optimizer.max_iterations=30", *each, cells=(16, 32)), team)
        for each in ([], settings)
    )
    np.testing.assert_allclose(scaled.history["change"], plain.history["change"], atol=1e-7)
    np.testing.assert_allclose(other.fractions, shape.fractions, atol=1e-5)
    assert scaled.scores.mean() == pytest.approx(factor * plain.scores.mean(), rel=1e-6)


def test_the_volume_is_met_exactly_with_material_under_the_load():
    problem = leg()
    discs, sizes = -two_holes(problem.mesh), problem.mesh.sizes
    level_set = with_volume(problem.mesh, lambda s: within_bounds(problem, discs + s * sizes), 0.35)
    assert Shape(problem.mesh, level_set).volume == pytest.approx(0.35, abs=1e-12)
    assert (level_set[problem.loaded_nodes] < 0).all()
    assert not carries_loads(problem, level_set)


def bar_and_disc(*settings):
    problem = leg(*settings, cells=(20, 40))
    x, y = problem.mesh.points.T
    bar = within_bounds(problem, np.abs(1.8 * x + y - 1.8) / 2 - 0.1)
    return problem, bar, np.minimum(bar, np.hypot(x - 0.8, y - 1.7) - 0.12)


def test_a_loose_piece_is_removed_or_joined():
    problem, bar, both = bar_and_disc()
    np.testing.assert_array_equal(without_idle_pieces(problem, both) < 0, bar < 0)
    joined = Shape(problem.mesh, in_one_piece(problem, both))
    assert label_pieces(joined).max() == 0
    # The gap is 0.43 wide, and the bar takes the cells on both sides of a path.
    assert 0 < 2 * (joined.volume - Shape(problem.mesh, both).volume) < 0.43 * 3 * 0.05


def test_a_step_may_not_break_a_load_path():
    problem, bar, both = bar_and_disc("limit=[{stress=1}]")
    y = problem.mesh.points[:, 1]

    def is_allowed(level_set):
        return keeps_load_paths(problem, Shape(problem.mesh, bar), Shape(problem.mesh, level_set))

    assert is_allowed(bar + 0.02)
    assert not is_allowed(np.maximum(bar, 0.03 - np.abs(y - 1)))
    assert not is_allowed(both)


def test_a_neck_that_any_step_would_part_does_not_hold_up_the_search(team, monkeypatch):
    problem, bar, _ = bar_and_disc("limit=[{compliance=1e4}]", "design.initial=solid")
    is_neck = np.abs(problem.mesh.points[:, 1] - 1) < 0.01
    necked = np.where(is_neck, np.maximum(bar, -1e-9), bar)
    monkeypatch.setattr(
        "hpcshape.optimize.motion.transport", lambda _, values, *__: values + 0.01 * is_neck
    )
    state = iterate(Models(problem, team), replace(initial_state(problem), design=necked))
    assert label_pieces(Shape(problem.mesh, state.design)).max() == 0
    assert state.design[is_neck].min() < -problem.mesh.spacing / 4


def test_a_beam_that_lets_go_of_its_roller_carries_nothing():
    supports = "support=[{box=[[0,0],[0,0]]},{box=[[0.8,0],[1,0]],fix='y'}]"
    problem = leg(supports, "load.0.box=[[0,2],[0.2,2]]")
    x = problem.mesh.points[:, 0]
    assert carries_loads(problem, x - 0.95) and not carries_loads(problem, x - 0.55)


def test_a_volume_too_small_for_the_mesh_is_refused():
    with pytest.raises(InputError, match=r"design.volume: 0.02 is too little .* use finer cells"):
        checked_start(leg("design.volume=0.02"))
    assert checked_start(leg("design.volume=0.02", cells=(80, 160))) is None


@pytest.mark.parametrize(("gap", "is_closed"), [(0.002, True), (0.1, False)])
def test_a_hairline_across_a_ring_is_closed_and_a_gap_is_not(gap, is_closed):
    problem = leg(cells=(20, 40))
    x, y = problem.mesh.points.T
    ring = np.abs(np.hypot(x - 0.5, y - 1) - 0.3) - 0.08
    level_set = np.where(x > 0.5, np.maximum(ring, gap - np.abs(y - 1)), ring)
    assert label_pieces(Shape(problem.mesh, level_set)).max() == 0
    changed = without_cracks(problem, level_set) != level_set
    assert list(changed) == list((ring < 0) & (level_set > 0) & is_closed)


def test_the_step_length_is_the_lipschitz_bound_within_its_safeguards():
    job, last = leg().job, Step(0.02, 10, 0.2)
    assert next_step(job, last, 0.2, True).length == pytest.approx(1 / (1 + 0.6**2 + 5.8**2))
    assert next_step(job, last, 50, True) == Step(0.01, 12.5, 0.125)
    assert next_step(job, last, 1e-6, True) == Step(1, 0.5, 0.25)
    assert next_step(job, last, 1e-6, False).travel == 0.1
    assert next_step(job, last, 1e-6, False, 1) == next_step(job, last, 0.0, False, 1)


def test_the_stop_rule_needs_a_settled_merit_the_volume_and_a_small_residual():
    default = leg().job

    def status(history, job=default, residual=0.01, **more):
        search = LevelSetState(SimpleNamespace(residual=residual), **more)
        return outcome(job, State(Stage.LEVEL_SET, None, 1, history=history, search=search))

    settled = {"compliance": np.ones(12), "change": np.full(12, -1e-5), "volume": np.full(12, 0.3)}
    assert status(settled) == "converged"
    assert status(settled, residual=0.9) == "stalled"
    assert status(settled, counts_from=5) is status(settled, thickness_from=5) is None
    assert status(settled | {"change": np.full(12, -1e-4)}) is None
    assert status(settled | {"volume": np.full(12, 0.31)}) is None
    teeth = np.tile([2e-3, -1e-3, -1e-3, 0], 25)
    circling = {"compliance": np.ones(100), "change": teeth, "volume": np.full(100, 0.3)}
    assert status(circling) == "converged"
    assert status(circling | {"change": teeth - 1e-4}) is None
    assert status(circling | {"volume": np.full(100, 0.31)}) == "stalled"
    endless = leg("optimizer.tolerance=0", "optimizer.max_iterations=12").job
    assert status(settled | {"change": np.zeros(12)}, endless) == "max_iterations"


def test_a_shaped_part_is_judged_by_the_residual_of_its_finish():
    def status(ending, residual):
        finish = FinishState(shaping=Shaping(None, None, residual=residual))
        return final_ending(State(Stage.FINISHED, None, 1, ending=ending, finish=finish))

    assert (status("stalled", 0.1), status("converged", 0.9)) == ("converged", "stalled")
    assert (status("stalled", None), status("max_iterations", 0.1)) == ("stalled", "max_iterations")
