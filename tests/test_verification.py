"""The last stage of a run, as a user meets it."""

import json

import h5py
import numpy as np
import pytest
from commands import JOBS, SMALL, assert_same_run, hpcshape, run, settings, summary_of
from problems import YOUNG_FIELD, leg

import hpcshape as api
from hpcshape.optimize.loop import optimise
from hpcshape.optimize.shapes import initial_state
from hpcshape.parallel.team import Stopped, Team
from hpcshape.store.checkpoint import latest_checkpoint, save_checkpoint


def test_every_output_has_the_part(tmp_path):
    output = run(tmp_path, *SMALL, *settings("material.density=3"))
    part = summary_of(tmp_path)["part"]
    assert list(part) == [
        *("compliance", "compliance_interval", "volume", "mass"),
        *("peak_stress", "peak_displacement", "thinnest", "pieces"),
        *("peak_stress_at", "peak_stress_near_loads", "buckling_factor", "limits"),
        *("cases", "joint_zone", "stress_error", "convergence", "singular_corners"),
        *("frequencies", "reactions", "all_limits"),
    ]
    assert part["mass"] == pytest.approx(3 * 2 * 0.4, rel=5e-3)
    for text in (output, hpcshape("status", tmp_path)):
        assert text.index(f"part has a mean compliance of {part['compliance']:.6g}") < text.index(
            "Mean compliance"
        )
    assert api.read_result(tmp_path).part == part
    with h5py.File(tmp_path / "result.h5") as file:
        count = len(file["part/points"])
        assert file["part/cells"][()].max() == count - 1
        assert file["part/displacement"].shape == (1, count, 2)
        assert file["part/stress"].shape == (1, count)
    (again,) = json.loads(hpcshape("evaluate", tmp_path, "--json"))
    assert again["volume"] == summary_of(tmp_path)["volume"]
    assert again["part"]["volume"] == part["volume"]
    assert again["part"]["compliance"] == pytest.approx(part["compliance"], rel=1e-3)


def test_two_levels_do_not_depend_on_the_ranks(tmp_path):
    job = settings(
        "domain.cells=[4,4,8]",
        "design={volume=0.5,initial='holes'}",
        "optimizer.max_iterations=0",
        "solver={method='multigrid',tolerance=1e-12}",
    )
    run(tmp_path / "one", JOBS / "leg_3d.toml", *job)
    run(tmp_path / "two", JOBS / "leg_3d.toml", *job, "--ranks-per-sample", 2, ranks=2)
    assert summary_of(tmp_path / "one")["part"]["compliance"] > 0
    assert_same_run(tmp_path / "one", tmp_path / "two", 1e-8)


@pytest.mark.parametrize("method", ["direct", "multigrid"])
def test_a_run_that_is_stopped_while_verifying_goes_on_to_the_same_bits(team, tmp_path, method):
    problem = leg(
        YOUNG_FIELD,
        "design={volume=0.5,initial='holes'}",
        "optimizer.max_iterations=0",
        "sampling.final_size=10",
        f"solver.method={method}",
    )
    *_, unbroken = optimise(problem, team, initial_state(problem))
    states = [initial_state(problem)]

    def is_half_way():
        return bool(states[-1].verification and len(states[-1].verification.scores))

    with pytest.raises(Stopped):
        for state in optimise(problem, Team.split(team.world, 1, is_half_way), states[0]):
            states.append(state)
    assert states[-1].stage == "scoring"
    assert 0 < len(states[-1].verification.scores) < 10
    save_checkpoint(tmp_path, {}, {}, states[-1])
    *_, resumed = optimise(problem, team, latest_checkpoint(tmp_path).state)
    assert resumed.verification.figures() == unbroken.verification.figures()
    for name, values in vars(unbroken.verification.part).items():
        np.testing.assert_array_equal(getattr(resumed.verification.part, name), values)
