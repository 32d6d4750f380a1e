"""The least volume under limits, and what the verified part says of them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from commands import (
    JOBS,
    assert_same_run,
    group_of,
    hpcshape,
    run,
    settings,
    summary_of,
)
from problems import BAR, bar, example, leg, model_of, optimised, pulled_by, two_holes
from scipy.stats import norm

import hpcshape as api
from hpcshape.geometry.connectivity import label_pieces
from hpcshape.geometry.level_set import Shape
from hpcshape.job.document import as_toml
from hpcshape.optimize.loop import optimise
from hpcshape.optimize.part_check import check_part, fallback
from hpcshape.optimize.probation import next_or_ending
from hpcshape.optimize.shapes import best_shape, initial_state
from hpcshape.optimize.sizing import _next_trial, sized, sizing_of
from hpcshape.optimize.starts import crisp_level_set
from hpcshape.optimize.state import (
    Checked,
    Iterate,
    LevelSetState,
    LimitState,
    RejectedCut,
    Stage,
    State,
    unscored,
)
from hpcshape.part.model import part_model
from hpcshape.physics.model import Model
from hpcshape.physics.stress import deviator_map, von_mises
from hpcshape.runner.governing import governed_by
from hpcshape.runner.warnings import part_warnings
from hpcshape.sampling.estimates import estimate_errors
from hpcshape.sampling.response import respond_to_shape
from hpcshape.sampling.terms import terms_of

SMALL_BRACKET = "domain.cells=[40,40]", "load.0.box=[[100,30],[100,40]]"


@pytest.mark.parametrize(("dimension", "is_thin"), [(2, True), (2, False), (3, False)])
def test_the_deviator_is_as_long_as_von_mises_stress(dimension, is_thin):
    gradients = np.random.default_rng(0).normal(size=(5, dimension, dimension))
    mu, lam = np.linspace(1, 2, 5), np.linspace(0.3, 4, 5)
    vectors = np.einsum("ckij,cij->ck", deviator_map(dimension, mu, lam, is_thin), gradients)
    strains = (gradients + gradients.swapaxes(1, 2)) / 2
    np.testing.assert_allclose(
        np.linalg.norm(vectors, axis=1), von_mises(strains, mu, lam, is_thin)
    )


def test_the_load_basis_gives_the_limits_of_solving_each_sample(team, monkeypatch):
    problem = leg("limit=[{stress=300},{displacement=500}]", "material.young={mean=2,std=0.5}")
    shape, draws = Shape(problem.mesh, two_holes(problem.mesh)), problem.sampler.overlapping(0, 12)
    model, terms = model_of(problem, team), terms_of(problem, 12)
    part, functionals = (
        part_model(problem, team, shape.level_set),
        [t.functional.of_part for t in terms],
    )

    def found():
        responses = respond_to_shape(model, terms, shape, draws)
        of_part = part.values(functionals, part.samples(draws))[0]
        return [*(r.values for r in responses), *(r.gradient.mean for r in responses), *of_part]

    short = found()
    monkeypatch.setattr("hpcshape.physics.batches.MAX_BASIS_INPUTS", 0)
    for one, other in zip(short, found(), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-8 * np.abs(other).max())


def test_a_stiffer_sample_moves_less_under_the_same_stress(team):
    problem = leg("limit=[{stress=300},{displacement=500}]", "material.young={mean=2,std=0.5}")
    part, draws = part_model(problem, team, two_holes(problem.mesh)), np.array([[0, -1.0], [0, 1]])
    functionals = [term.functional.of_part for term in terms_of(problem)[:-1]]
    work, stress, reach = part.values(functionals, part.samples(draws))[0]
    assert stress[0] == pytest.approx(stress[1])
    assert reach[0] / reach[1] == pytest.approx(work[0] / work[1]) and reach[0] > 1.5 * reach[1]


def test_the_error_estimate_follows_a_limit(team):
    problem = leg("limit=[{displacement=500,box=[[0.8,1.7],[1,2]]}]", "load.0.box=[[0.7,0],[1,0]]")
    shape, draws = Shape(problem.mesh, two_holes(problem.mesh)), np.zeros((1, 1))
    finer, terms = problem.base, terms_of(problem)
    for _ in range(2):
        finer = finer.quartered(np.ones(len(finer.mesh.cells), dtype=bool), 0)
    coarse, fine = model_of(problem, team), Model(problem, team, finer)
    value, better = (respond_to_shape(m, terms, shape, draws)[1].values[0] for m in (coarse, fine))
    own, plain = (
        estimate_errors(coarse, shape, draws, False, goal).compliance
        for goal in (list(zip(terms[:-1], [0.0, 1.0], strict=True)), ())
    )
    assert 0.7 < own.sum() / abs(better / value - 1) < 3
    # The foot's own bending hardly moves the top.
    is_foot = problem.mesh.centroids[:, 1] < 0.3
    assert own[is_foot].sum() / own.sum() < 0.2 * plain[is_foot].sum() / plain.sum()


@pytest.mark.parametrize(
    ("limit", "force"),
    [
        ({"stress": 30.0}, {"mean": 10, "std": 1}),
        ({"displacement": 0.1}, 10.0),
    ],
)
def test_the_lightest_tie_rod_has_the_section_that_statics_gives(team, limit, force):
    problem = bar(limit, {"compliance": 100.0}, load=pulled_by(force))
    state, shape = optimised(problem, team)
    section = (10 + norm.ppf(0.99)) / 30 if "stress" in limit else 10 * 4 / (1000 * 0.1)
    assert state.ending == "converged"
    assert state.verification.meets_limits
    assert section < shape.volume < 1.08 * section
    assert governed_by(problem, state.verification) == "limit.0"


def test_a_limit_on_the_compliance_recovers_the_volume_that_gave_it(team):
    common = "domain.cells=[48,24]", "design.volume=0.4", "optimizer.relaxed_iterations=60"
    compliance = optimised(example("cantilever", *common), team)[0].verification.compliance
    lightest = "design={}", "objective.minimize=volume", f"limit=[{{compliance={compliance}}}]"
    state, shape = optimised(example("cantilever", *common, *lightest), team)
    assert state.verification.meets_limits
    assert shape.volume == pytest.approx(0.4, rel=0.01)


def test_the_lightest_bracket_has_far_less_stress_than_the_stiffest_of_its_mass(team):
    state, shape = optimised(
        example("l_bracket", *SMALL_BRACKET, "optimizer.max_iterations=80"), team
    )
    assert state.verification.meets_limits and state.verification.pieces == 1
    assert state.verification.buckling_factor > 0
    stiffest = "objective={}", f"design.volume={shape.volume}", "optimizer.max_iterations=60"
    plain = optimised(example("l_bracket", *SMALL_BRACKET, *stiffest, "limit=[]"), team)[0]
    assert plain.verification.peak_stress > 1.25 * state.verification.peak_stress
    assert plain.verification.buckling_factor is None


def checked(objective, utilisation):
    return Checked(np.array([objective]), objective, np.array([utilisation]))


def test_the_lightest_design_that_passed_is_kept_and_a_broken_part_goes_back():
    limits = LimitState(np.ones(1), np.ones(1))
    for each in (checked(0.5, 1.2), checked(0.4, 0.99), checked(0.45, 0.9), checked(0.3, 1.01)):
        limits = limits.with_candidate(each)
    assert (limits.best.objective, limits.nearest.objective) == (0.4, 0.3)
    drifted, broken = (replace(limits, utilisations=np.array([u]), checked_at=10) for u in (1.1, 9))
    assert fallback(limits, drifted) is None and fallback(limits, broken) == [0.3]


def test_a_plate_that_has_grown_by_a_tenth_is_checked_at_once(team):
    problem = bar({"stress": 45.0}, optimizer={"relaxed_iterations": 20})
    state = next(each for each in optimise(problem, team, initial_state(problem)) if each.iteration)
    history = state.history | {"volume": state.history["volume"] / 1.1}
    for before, checked_at in ((state, 0), (replace(state, history=history), 1)):
        assert next(optimise(problem, team, before)).limits.checked_at == checked_at


def test_a_run_that_is_cut_off_far_from_its_limit_still_delivers_a_part_that_holds(team):
    # The solid bar moves by 0.04, and the start has half its volume.
    problem = bar({"displacement": 0.05}, optimizer={"relaxed_iterations": 1, "max_iterations": 0})
    found = optimised(problem, team)[0].verification
    assert found.meets_limits and found.limits[0]["value"] > 0.98 * 0.05


def test_sizing_grows_a_failing_part_by_a_modest_stride_and_without_islands():
    problem = bar({"stress": 1.0})
    x, y = problem.mesh.points.T
    level_set = np.where(np.hypot(x - 2, y - 0.9) < 0.01, 1e-3, np.abs(y - 0.5) - 0.21)
    base = Checked(level_set, Shape(problem.mesh, level_set).volume, np.array([4.0]))
    limits = LimitState(base.utilisations, np.ones(1)).with_candidate(base)
    trial = Shape(problem.mesh, _next_trial(problem, limits, sizing_of(problem, base)))
    assert 1.1 < trial.volume / base.objective < 1.25 and label_pieces(trial).max() == 0


def test_a_limit_goes_with_the_least_compliance_too(team):
    stiffest = (
        *SMALL_BRACKET,
        "objective={}",
        "design.volume=0.3",
        "limit.0.stress=100",
        "optimizer={relaxed_iterations=60,max_iterations=70}",
    )
    state, shape = optimised(example("l_bracket", *stiffest), team)
    plain = optimised(example("l_bracket", *stiffest, "limit=[]"), team)[0].verification
    assert shape.volume == pytest.approx(0.3, abs=1e-6)
    assert state.verification.peak_stress <= 100 < plain.peak_stress
    assert state.verification.compliance < 1.25 * plain.compliance


def test_a_run_tightens_a_limit_that_fresh_samples_fail(team):
    problem = bar({"stress": 30.0}, load=pulled_by({"mean": 10, "std": 1}))
    done = optimised(problem, team)[0]
    # As if the checks had seen too little of the stress.
    best = done.limits.best
    thinner = replace(best, level_set=best.level_set + 0.01)
    limits = replace(done.limits, best=thinner, allowances=np.array([0.93]))
    *_, state = optimise(problem, team, replace(unscored(done, Stage.SCORING), limits=limits))
    assert state.limits.rounds >= 1 and state.verification.meets_limits
    assert state.limits.allowances[0] == pytest.approx(1, abs=0.03)


def test_a_random_material_is_part_of_the_probability(team):
    young = {"mean": 1000.0, "std": 200.0, "correlation_length": [20.0, 1e6]}
    problem = bar(
        {"displacement": 0.12, "probability": 0.9},
        domain={"size": [4.0, 1.0], "cells": [24, 10]},
        material=BAR["material"] | {"young": young},
        sampling={"size": 8, "max_size": 8, "final_size": 128},
        optimizer={"relaxed_iterations": 20},
    )
    state, shape = optimised(problem, team)
    (figures,) = state.verification.limits
    assert figures["met"] and 0.9 <= figures["reached"] < 0.99
    assert figures["samples"] == 128
    # The mean material alone would need a third.
    assert 1.2 / 3 < shape.volume < 1.5 / 3


def test_a_frozen_ring_that_is_of_no_use_is_tied_on(team):
    problem = bar(
        {"stress": 60.0},
        domain={"size": [4.0, 2.0], "cells": [32, 16]},
        support=[{"box": [[0, 0], [0, 2]]}],
        design={},
        solid=[{"box": [[3, 1.6], [3.4, 2]]}],
        optimizer={"relaxed_iterations": 40, "max_iterations": 50},
    )
    state, _ = optimised(problem, team)
    assert state.verification.pieces == 1 and not state.verification.loose


def test_a_limit_out_of_reach_is_infeasible_and_says_where(tmp_path):
    job = api.build_job(BAR | {"limit": [{"stress": 5.0}], "optimizer": {"relaxed_iterations": 20}})
    result = api.run_job(job, tmp_path)
    (figures,) = result.part["limits"]
    assert result.summary["status"] == "infeasible" and result.summary["iterations"] < 400
    assert not figures["met"] and figures["value"] > 10 and figures["at"][1] in (0, 1)
    assert any(
        "limit.0 is not met" in each and "% over 5" in each for each in result.summary["warnings"]
    )
    assert "Infeasible" in hpcshape("status", tmp_path)


def test_a_plate_that_states_no_thickness_is_thinned_to_its_limit_in_one_piece(team):
    """The tie has the mesh's least thickness, and a fifth of its limit to spare."""
    problem = bar({"displacement": 1.0}, load=pulled_by(1.0, [[4, 0.48], [4, 0.52]]))
    tie = np.abs(problem.mesh.points[:, 1] - 0.5) - problem.min_thickness / 2
    ones = LimitState(np.ones(1), np.ones(1))
    limits = ones.allowing(0.8 / check_part(problem, team, ones, tie)[1].utilisations)
    limits, base = check_part(problem, team, limits, tie, is_final=True)
    limits, own = limits.with_candidate(base), sizing_of(problem, base)
    while not own.is_done:
        limits, own = sized(problem, team, limits, own)
    assert 0.99 < limits.best.utilisations.max() <= 1
    # An even tie would weigh 0.8 as much. This one bulges a little around each node.
    assert 0.8 < limits.best.objective / base.objective < 0.87


def test_a_search_under_limits_starts_in_one_piece_though_redistancing_cuts_it(monkeypatch):
    problem = bar({"stress": 30.0})
    x, y = problem.mesh.points.T
    in_two = np.maximum(np.abs(y - 0.5) - 0.3, 0.3 - np.abs(x - 2))
    monkeypatch.setattr("hpcshape.optimize.starts.propped", lambda *_: in_two)
    start = crisp_level_set(problem, np.ones(len(x)))
    assert [label_pieces(Shape(problem.mesh, each)).max() for each in (in_two, start)] == [1, 0]


def test_loose_limits_end_at_the_least_thickness(team):
    patch, design = [[4, 0.4], [4, 0.6]], {"min_thickness": 0.3}
    problem = bar({"stress": 1e4}, load=pulled_by(10.0, patch), design=design)
    state, shape = optimised(problem, team)
    assert state.ending == "converged" and state.verification.meets_limits
    assert state.verification.thinnest > 0.95 * 0.3 and shape.volume < 1.1 * 0.3
    assert governed_by(problem, state.verification) == "thickness"
    pushed = bar({"stress": 1e4}, load=pulled_by(-10.0, patch), design=design)
    *_, buckled = optimise(pushed, team, unscored(state, Stage.SCORING))
    assert best_shape(pushed, buckled).volume == shape.volume
    assert any("buckles at" in each for each in part_warnings(pushed, buckled))


def test_limits_in_3d(team):
    problem = bar(
        {"stress": 45.0},
        {"displacement": 1.0},
        domain={"size": [4.0, 1.0, 1.0], "cells": [16, 5, 5]},
        material={"young": 1000.0, "poisson": 0.0},
        support=[{"box": [[0, 0, 0], [0, 1, 1]]}],
        load=[{"box": [[4, 0.2, 0.2], [4, 0.8, 0.8]], "force": 15.0, "direction": [1, 0, 0]}],
        design={"symmetry": "yz"},
        optimizer={"relaxed_iterations": 60, "max_iterations": 60, "finish_iterations": 6},
    )
    state, shape = optimised(problem, team)
    assert state.verification.meets_limits and 1 / 3 < shape.volume < 1.3 / 3


LEG = JOBS / "leg_lightest.toml"
CHANGES = {
    "domain.cells": [12, 24],
    "design": {},
    "material.young": {"mean": 7e4, "std": 7e3, "correlation_length": 300},
    "load.0.force.mean": 2500,
    "load.0.box": [[250, 0], [300, 0]],
    "optimizer": {"relaxed_iterations": 10, "max_iterations": 12},
    "sampling": {"size": 4, "max_size": 6, "final_size": 8},
}
RUN = [LEG, *settings(*(f"{key}={as_toml(value)}" for key, value in CHANGES.items()))]


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    assert "limits at" in run(folder, *RUN)
    return folder


def test_a_run_with_limits_is_the_same_on_groups_that_share_a_mesh(serial, tmp_path):
    run(tmp_path, *RUN, "--ranks-per-sample", 2, ranks=4)
    assert_same_run(serial, tmp_path, 1e-6)


def test_a_run_with_limits_restarts_to_the_same_bits(serial, tmp_path):
    job = api.load_job(LEG, CHANGES)
    for stop in (4, 9):
        steps = api.iterate_job(job, tmp_path)
        for _ in range(stop):
            next(steps)
        steps.close()
    api.run_job(job, tmp_path)
    assert_same_run(serial, tmp_path)
    assert len(group_of(tmp_path, "history")["utilisation"]) == 12


@pytest.mark.parametrize("steps", [4, 14], ids=["densities", "level set"])
def test_finish_ends_the_search_and_verifies_the_best_design(tmp_path, steps):
    run = api.iterate_job(api.load_job(LEG, CHANGES), tmp_path)
    done = [next(run) for _ in range(steps)][-1].iteration
    run.close()
    assert "Ended by --finish" in hpcshape("run", "--restart", tmp_path, "--finish")
    summary = summary_of(tmp_path)
    assert (summary["status"], summary["iterations"]) == ("cut_short", done)
    assert all(each["value"] <= each["allowed"] for each in summary["part"]["limits"])


def test_a_tighter_tolerance_reopens_a_converged_run(tmp_path):
    def iterations(**optimizer):
        tables = {"limit": [{"displacement": 0.1}], "optimizer": BAR["optimizer"] | optimizer}
        summary = api.run_job(api.build_job(BAR | tables), tmp_path).summary
        assert summary["status"] == "converged"
        return summary["iterations"]

    first = iterations(tolerance=0.01)
    assert iterations(tolerance=0.01, max_iterations=500) == first < iterations(tolerance=0.005)


def test_evaluate_tests_a_design_against_other_limits(serial):
    loose, tight = (
        json.loads(
            hpcshape(
                "evaluate",
                serial,
                "--json",
                "--samples=64",
                *settings("limit.0.probability=0.9", change),
            )
        )[0]["part"]
        for change in ("limit.0.stress=12345", "limit.0.stress=1")
    )
    assert loose["peak_stress"] == pytest.approx(summary_of(serial)["part"]["peak_stress"], 0.01)
    passed, failed = loose["limits"][0], tight["limits"][0]
    assert (passed["allowed"], passed["met"], failed["met"]) == (12345, True, False)
    assert passed["value"] == pytest.approx(failed["value"])
    # The run's eight samples give no 99% quantile to compare with, but they do give an interval.
    low, high = summary_of(serial)["part"]["limits"][1]["reached_interval"]
    assert low <= loose["limits"][1]["reached"] <= high


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"limit": []}, "objective.minimize: the lightest part is no part at all"),
        ({"limit": [{"stress": 1, "compliance": 1}]}, "limit.0: needs exactly one of stress"),
        ({"limit": [{"stress": 1, "probability": 99}]}, "limit.0.probability: must be at most"),
        ({"limit": [{"stres": 1}]}, "did you mean stress?"),
        ({"limit": {"stress": 1}}, "write [[limit]] with double brackets"),
        ({"limit": [{"compliance": 1, "box": [[0, 0], [1, 1]]}]}, "leave out the place"),
        ({"limit": [{"displacement": 1, "box": [[9, 9], [9, 9]]}]}, "limit.0.box: touches nothing"),
        ({"objective": {}}, 'design.volume: is missing; add it, or set objective.minimize = "vol'),
        (
            {"objective": {"minimize": "volume", "risk": "cvar"}},
            "objective.risk: the volume is not",
        ),
        ({"design": {"volume_control": "penalty"}}, "limits need the exact control"),
    ],
)
def test_a_wrong_limit_is_refused_with_its_fix(changes, message):
    with pytest.raises(api.InputError) as error:
        api.build_job(BAR | {"limit": [{"stress": 30.0}]} | changes)
    assert message in str(error.value)


def test_a_cut_on_probation_is_kept_only_if_the_part_gets_lighter():
    problem, nothing = bar({"displacement": 0.1}), np.zeros(1)
    iterate = Iterate(np.array([0.4]), nothing, 0, 0.0, *[nothing] * 5, 0.1, False)
    search = LevelSetState(iterate, cut=RejectedCut(np.array([0.3]), 0.1, 0.02, 5))
    limits = LimitState(np.ones(1), np.ones(1)).with_candidate(checked(0.4, 0.99))

    def after(state, iterations):
        history = dict.fromkeys(("compliance", "change", "volume"), np.ones(iterations))
        return next_or_ending(problem, replace(state, history=history))

    trial, ending = after(State(Stage.LEVEL_SET, nothing, 1, limits=limits, search=search), 5)
    assert trial.probation and trial.design == [0.3] and not ending
    assert after(trial, 20)[0].probation
    failed = after(trial, 40)[0]
    assert failed.design == [0.4] and failed.search.is_wary and not failed.probation
    passed = after(replace(trial, limits=limits.with_candidate(checked(0.35, 0.99))), 20)[0]
    assert passed.design == [0.3] and not passed.probation
