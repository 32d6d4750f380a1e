"""CalculiX solves the deck of a part with real supports, masses and heat."""

import calculix
import numpy as np
import pytest
from commands import call
from parts import DEPTH, HEIGHT, LENGTH, bar, round_place, section, vector
from pytest import approx

from hpcshape.optimize.case_figures import reaction_figures
from hpcshape.part.model import part_model
from hpcshape.part.modes import lowest_buckling, natural_frequencies
from hpcshape.part.stresses import stress_at_points
from hpcshape.store.abaqus import input_deck


def jobs(d):
    top = {"box": [[90, HEIGHT, 0][:d], [110, HEIGHT, DEPTH][:d]]}
    box = top | {"mass": 0.3, "at": [120, 40, 8][:d], "inertia": 90 if d == 2 else [40, 0, 90]}
    shaken = [{"g": 50, "direction": [1, -2, 0.3][:d], "case": "shaken"}]
    push = [section(LENGTH, d) | {"force": 1500, "direction": vector(-1, 0.02, d)}]
    bed = section(LENGTH, d) | {
        "stiffness": [2e4, 5e3, 4e3][:d],
        "displacement": [-0.05, 0.1, 0][:d],
    }
    return {
        "pins": {
            "support": [
                round_place(0, d) | {"kind": "pin"},
                round_place(160, d) | {"along": vector(1, 3, d), "displacement": vector(0, 0.1, d)},
            ],
            "mass": [box],
            "acceleration": shaken,
            "temperature": [{"change": 30, "case": "shaken"}],
        },
        "springs": {
            "support": [section(0, d), bed],
            "mass": [box | {"rigid": True}],
            "acceleration": shaken,
            "temperature": [{"change": 80, "case": "hot"}],
        },
        "column": {
            "support": [
                round_place(0, d) | {"kind": "pin"},
                round_place(160, d) | {"along": vector(0, 1, d)},
            ],
            "load": push,
            "limit": [{"buckling": 3}, {"frequency": 50}],
        },
        "free": {"load": push, "mass": [box], "analysis": {"inertia_relief": True}},
    }


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("name", jobs(2))
def test_calculix_agrees(need, team, tmp_path, d, name):
    need("ccx")
    problem = bar(d, (40, 4, 2), {"poisson": 0.3}, **jobs(d)[name])
    x, y = problem.mesh.points.T[:2]
    model = part_model(problem, team, 7 - np.hypot(x - 60, y - HEIGHT - 3.3))
    mesh, states, deck = model.part.mesh, model.under_mean_loads(), tmp_path / "part.inp"
    deck.write_bytes(input_deck(problem, model.part, model.held, problem.job.thickness))
    assert "ERROR" not in call("ccx", "part", cwd=tmp_path)

    notch = np.flatnonzero(np.abs(mesh.points[:, 0] - 60) < 15)
    ours = stress_at_points(problem, mesh, model.held, states)[:, notch].max(axis=1)
    theirs = calculix.nodal_stresses(deck)[: len(states), notch]
    assert np.sqrt(calculix.squared_von_mises(theirs)).max(axis=1) == approx(ours, rel=0.02)
    if name == "free":
        return
    moved, theirs = model.moved(states), calculix.displacements(deck)[: len(states), :, :d]
    np.testing.assert_allclose(theirs, moved, atol=0.005 * np.abs(moved).max())
    reactions = reaction_figures(model, states)[:: 1 + (name == "springs")]
    # Its totals take in the loads on the held nodes.
    forces, theirs = np.array([each["force"] for each in reactions]), calculix.totals(deck)
    np.testing.assert_allclose(theirs[: len(forces), :d], forces, atol=0.02 * np.abs(forces).max())
    assert calculix.frequencies(deck)[:4] == approx(
        natural_frequencies(model).values[:4], rel=0.005
    )
    if name == "column":
        factor = lowest_buckling(model, states).values[0]
        assert min(calculix.buckling_factors(deck)) == approx(factor, rel=0.005)
