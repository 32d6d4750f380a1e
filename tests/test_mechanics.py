"""Supports, masses, heat and frequencies, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from parts import (
    AREA,
    DENSITY,
    DEPTH,
    EXPANSION,
    HEIGHT,
    INERTIA,
    LENGTH,
    YOUNG,
    bar,
    figures,
    line,
    round_place,
    section,
    solid,
    vector,
)
from pytest import approx

import hpcshape as api
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.optimize.taylor import taylor_orders
from hpcshape.part.meshing import part_mesh
from hpcshape.part.model import PartModel
from hpcshape.part.modes import natural_frequencies
from hpcshape.part.sensitivity import Sensitivity
from hpcshape.physics.problem import Problem
from hpcshape.sampling.terms import terms_of

BOTH = pytest.mark.parametrize("d", [2, 3])
SOLVERS = pytest.mark.parametrize(("d", "method"), [(2, "direct"), (3, "direct"), (3, "multigrid")])
MASS = DENSITY * AREA * LENGTH
SHEAR = 1 / (5 / 6 * YOUNG / 2 * AREA)


def pull(d, force=600.0, x=LENGTH):
    return [section(x, d) | {"force": force, "direction": vector(1, 0, d)}]


@SOLVERS
@pytest.mark.parametrize("other", ["roller", "link"])
def test_a_beam_on_a_pin_and_a_roller(team, d, method, other):
    ends = {
        "roller": line(LENGTH, HEIGHT / 2, d) | {"fix": "y"},
        "link": round_place(LENGTH, d) | {"kind": "pin", "along": vector(0, 1, d)},
    }
    top = {"box": [[0, HEIGHT, 0][:d], [LENGTH, HEIGHT, DEPTH][:d]], "pressure": 0.5}
    supports, load = [round_place(0, d) | {"kind": "pin"}, ends[other]], 0.5 * DEPTH * LENGTH
    (case,), reactions = figures(
        bar(d, support=supports, load=[top], solver={"method": method}), team
    )
    sag = 5 * load * LENGTH**3 / (384 * YOUNG * INERTIA) + load * LENGTH / 8 * SHEAR
    assert case["peak_displacement"] == approx(sag, rel=0.01)
    assert case["peak_stress"] == approx(load * LENGTH / 8 * HEIGHT / 2 / INERTIA, rel=0.01)
    for each in reactions:
        assert each["force"] == approx(vector(0, load / 2, d), abs=1e-3 * load)
        assert np.abs(each["moment"]).max() < 1e-4 * load * LENGTH


@SOLVERS
def test_a_bar_on_a_spring(team, d, method):
    spring = section(0, d) | {"stiffness": [3e4, 1e6, 1e6][:d]}
    problem = bar(d, support=[spring], load=pull(d), solver={"method": method})
    (case,), (reaction,) = figures(problem, team)
    stretch = 600 / 3e4 + 600 * LENGTH / (YOUNG * AREA)
    assert [case["peak_displacement"], case["compliance"]] == approx([stretch, 600 * stretch], 1e-5)
    assert reaction["force"] == approx(vector(-600, 0, d), abs=0.01)


@BOTH
@pytest.mark.parametrize("foot", [{}, {"stiffness": [YOUNG * AREA / LENGTH, 1e6, 1e6]}])
def test_a_restrained_hot_bar(team, d, foot):
    """A spring as stiff as the bar takes half of its growth."""
    foot = {key: each[:d] for key, each in foot.items()} or {"kind": "roller"}
    supports = [section(0, d) | foot, section(LENGTH, d) | {"kind": "roller"}]
    if "kind" in foot:
        supports += [{"box": [[0, 0, 0][:d], [LENGTH, 0, DEPTH][:d]], "fix": "y"}]
        supports += [{"box": [[0, 0, 0], [LENGTH, HEIGHT, 0]], "fix": "z"}] if d == 3 else []
    problem = bar(d, support=supports, temperature=[{"change": 80}], material={"poisson": 0.0})
    (case,), reactions = figures(problem, team)
    stress = YOUNG * EXPANSION * 80 / (1 if "kind" in foot else 2)
    assert reactions[0]["force"][0] == approx(stress * AREA, rel=1e-4)
    if "kind" in foot:
        assert case["peak_stress"] == approx(stress, rel=1e-6)
        widening = EXPANSION * 80 * np.linalg.norm([HEIGHT, DEPTH][: d - 1])
        assert case["peak_displacement"] == approx(widening, rel=1e-6)
        assert case["compliance"] == approx(stress**2 / YOUNG * AREA * LENGTH, rel=1e-6)


def test_heat_strains_no_part_on_a_pin_and_a_link(team):
    supports = [round_place(0, 2) | {"kind": "pin"}, round_place(LENGTH, 2) | {"along": [0, 1]}]
    (case,), _ = figures(bar(support=supports, temperature=[{"change": 80}]), team)
    assert case["peak_stress"] < 1e-6
    assert case["peak_displacement"] == approx(EXPANSION * 80 * LENGTH, rel=1e-3)


@BOTH
def test_a_prescribed_displacement_acts_in_its_own_case(team, d):
    moved = section(LENGTH, d) | {"fix": "x", "displacement": vector(0.1, 0, d), "case": "fit"}
    load = [section(LENGTH / 2, d) | {"force": 600.0, "direction": vector(1, 0, d)}]
    load[0]["box"][1][0] += 10
    (pushed, fitted), reactions = figures(bar(d, support=[section(0, d), moved], load=load), team)
    force = YOUNG * AREA * 0.1 / LENGTH
    assert [fitted["peak_stress"], fitted["compliance"]] == approx([force / AREA, 0.1 * force])
    assert [each["force"][0] for each in reactions[2:]] == approx([-force, force])
    assert sum(each["force"][0] for each in reactions[:2]) == approx(-600)
    assert pushed["peak_displacement"] < 0.01


@pytest.mark.parametrize(
    "end", [{"kind": "roller"}, {"stiffness": [1e4, 0], "box": [[LENGTH, 1], [LENGTH, 9]]}]
)
def test_a_moved_support_pulls_along_its_own_directions_alone(team, end):
    moved = section(LENGTH) | {"displacement": [0.1, 5]} | end
    _, reactions = figures(bar(support=[section(0), moved]), team)
    force = 0.1 / (LENGTH / (YOUNG * AREA) + ("stiffness" in end) / 1e4)
    assert reactions[1]["force"] == approx([force, 0], rel=1e-3, abs=1e-3)


@BOTH
@pytest.mark.parametrize("box", [0.0, MASS])
def test_a_free_bar_pushed_at_one_end(team, d, box):
    """The force falls linearly to what speeds up the mass at the other end."""
    masses = [section(0, d) | {"mass": box}] if box else []
    problem = bar(d, load=pull(d), mass=masses, analysis={"inertia_relief": True})
    (case,), reactions = figures(problem, team)
    least = 600 * box / (box + MASS)
    energy = (600**2 + 600 * least + least**2) / 3 * LENGTH / (YOUNG * AREA)
    assert case["compliance"] == approx(energy, rel=2e-3)
    assert not reactions
    if not box:
        assert case["peak_displacement"] == approx(600 * LENGTH / (3 * YOUNG * AREA), rel=2e-3)
        bending = 4.7300**2 / LENGTH**2 * np.sqrt(1e3 * YOUNG * INERTIA / (DENSITY * AREA))
        found = natural_frequencies(solid(problem, team)).values[d - 2]
        assert found == approx(bending / (2 * np.pi), rel=0.01)


@SOLVERS
@pytest.mark.parametrize("rigid", [False, True])
def test_a_tip_mass_at_an_offset(team, d, method, rigid):
    """Against a massless beam's flexibility. Its own mass adds a thousandth."""
    arm, rotary = 40.0, 9e4
    box = {"mass": 30.0, "at": [LENGTH + arm, HEIGHT / 2, DEPTH / 2][:d], "rigid": rigid}
    box["inertia"] = rotary if d == 2 else [0, 0, rotary]
    problem = bar(
        d,
        support=[section(0, d)],
        mass=[section(LENGTH, d) | box],
        acceleration=[{"g": 2.0, "direction": vector(0, -1, d)}],
        solver={"method": method},
    )
    beam = np.array([[LENGTH**3 / 3, LENGTH**2 / 2], [LENGTH**2 / 2, LENGTH]]) / (YOUNG * INERTIA)
    lever = np.array([[1, arm], [0, 1]])
    flexibility = lever @ (beam + np.diag([LENGTH * SHEAR, 0])) @ lever.T
    lowest = np.linalg.eigvals(1e-3 * flexibility @ np.diag([30, rotary])).max() ** -0.5
    found = natural_frequencies(solid(problem, team)).values[d - 2]
    assert found == approx(lowest / (2 * np.pi), rel=0.005)
    (reaction,) = figures(problem, team)[1]
    assert reaction["force"][1] == approx(2 * 9.80665 * (30 + MASS), rel=1e-5)
    moment = 2 * 9.80665 * (30 * (LENGTH + arm) + MASS * LENGTH / 2)
    assert reaction["moment"][-1] == approx(moment, rel=1e-5)


def test_other_units_give_the_same_frequency_and_weight(team):
    def of(units, length, force, mass):
        problem = api.build_job(
            {
                "units": units,
                "domain": {"size": [200 * length, 10 * length], "cells": [20, 2]},
                "material": {
                    "young": YOUNG * force / length**2,
                    "density": DENSITY * mass / length**3,
                    "thickness": DEPTH * length,
                },
                "design": {"volume": 0.5},
                "support": [{"box": [[0, 0], [0, 10 * length]]}],
                "objective": {"maximize": "frequency"},
            }
        )._problem
        weight = figures(problem, team)[1][0]["force"][1] / force
        return natural_frequencies(solid(problem, team)).values[0], weight

    plain = of({"length": "mm", "force": "N", "mass": "kg"}, 1, 1, 1)
    assert plain[1] == approx(9.80665 * MASS)
    assert of({"length": "M", "force": "kn", "mass": "t"}, 1e-3, 1e-3, 1e-3) == approx(plain, 1e-5)
    inch = {"length": "in", "force": "lbf", "mass": "lb"}
    assert of(inch, 1 / 25.4, 1 / 4.4482216, 1 / 0.45359237) == approx(plain, 1e-5)


def on_mesh(arrays, **tables):
    document = {"domain": {"mesh": "/made.msh"}, "design": {"volume": 0.5}} | tables
    return Problem.restore(document, {"domain.mesh": arrays}, "job")


def test_nafems_fv32(team):
    mesh = bar(cells=(24, 8), support=[section(0)], load=pull(2)).mesh
    x, y = (mesh.points / [LENGTH, HEIGHT]).T
    problem = on_mesh(
        {"points": np.c_[10 * x, (y - 0.5) * (5 - 4 * x)], "cells": mesh.cells},
        units={"length": "m", "force": "N", "mass": "kg"},
        material={"young": 2e11, "density": 8000, "plane": "stress", "thickness": 0.05},
        support=[{"box": [[0, -3], [0, 3]]}],
        limit=[{"frequency": 40}],
    )
    published = [44.623, 130.03, 162.70, 246.05, 379.90, 391.44]
    assert natural_frequencies(solid(problem, team)).values == approx(published, rel=0.002)


@pytest.mark.parametrize("method", ["direct", "multigrid"])
def test_rollers_on_slanted_faces(team, method):
    """A turned bar between frictionless walls is in plain tension."""
    mesh, (c, s) = bar(support=[section(0)], load=pull(2)).mesh, (0.8, 0.6)
    x, y = mesh.points.T
    sides = {"foot": x == 0, "side": y == 0, "end": x == LENGTH}
    facets = mesh.boundary_facets
    groups = {f"2:{name}": facets[is_on[facets].all(axis=1)] for name, is_on in sides.items()}
    problem = on_mesh(
        {"points": mesh.points @ [[c, s], [-s, c]], "cells": mesh.cells} | groups,
        material={"young": YOUNG, "plane": "stress", "thickness": DEPTH},
        support=[{"tag": name, "kind": "roller"} for name in ("foot", "side")],
        load=[{"tag": "end", "force": 600, "direction": [c, s]}],
        solver={"method": method},
    )
    (case,), reactions = figures(problem, team)
    assert case["compliance"] == approx(600**2 * LENGTH / (YOUNG * AREA), rel=1e-3)
    assert case["peak_stress"] == approx(600 / AREA, rel=1e-3)
    assert np.sum([each["force"] for each in reactions], axis=0) == approx([-480, -360], rel=1e-4)


def limit_values(problem, team, count=8):
    """By limit and sample, as the user is told them; and each sample's draws."""
    model, draws = solid(problem, team), problem.sampler.for_score(count)
    terms = terms_of(problem)[1:-1]
    values = model.values([term.functional.of_part for term in terms], model.samples(draws))[0]
    return [x.mirrored(row) for x, row in zip(problem.job.limit, values, strict=True)], draws


def drawn(problem, key, draws):
    return problem.inputs[key].at(problem.mesh.points[:1])(draws)[:, 0]


def test_every_sample_has_its_own_mass_and_material(team):
    scatter = {"young": {"mean": YOUNG, "std": 2e4}, "density": {"mean": DENSITY, "std": 1e-6}}
    tables = {"support": [section(0)], "limit": [{"frequency": 50}]}
    box = section(LENGTH) | {"at": [220, 20], "inertia": 50}
    problem = bar(material=scatter, mass=[box | {"mass": {"mean": 0.1, "std": 0.06}}], **tables)
    (found,), draws = limit_values(problem, team, 3)
    keys = "material.young", "material.density", "mass.0.mass"
    for value, young, density, mass in zip(
        found, *(drawn(problem, x, draws) for x in keys), strict=True
    ):
        alone = bar(
            material={"young": young, "density": density}, mass=[box | {"mass": mass}], **tables
        )
        assert value == approx(natural_frequencies(solid(alone, team)).values[0], rel=1e-5)


def test_every_sample_has_its_own_spring_heat_and_stiffness(team):
    spring = section(0) | {"stiffness": [{"mean": 5e4, "std": 1e4}, 1e3]}
    for foot in (spring, section(0) | {"fix": "x"}):
        problem = bar(
            material={"young": {"mean": YOUNG, "std": 2e4}},
            support=[foot, section(LENGTH) | {"fix": "x"}, line(0, 0) | {"fix": "y"}],
            temperature=[{"change": {"mean": 80, "std": 10}}],
            limit=[
                {"stress": 100} | {"box": [[50, 0], [150, 10]]},
                {"displacement": 1, "direction": [2, 0]},
            ],
        )
        (stress, shift), draws = limit_values(problem, team)
        young, heat = (drawn(problem, x, draws) for x in ("material.young", "temperature.0.change"))
        give = 1 / drawn(problem, "support.0.stiffness.0", draws) if foot is spring else 0 * heat
        force = EXPANSION * heat * LENGTH / (LENGTH / (young * AREA) + give)
        assert stress == approx(force / AREA, rel=1e-3)
        assert shift == approx(force * give, rel=1e-3, abs=1e-8)


def test_every_sample_has_its_own_buckling_factor(team):
    def column(force, angle):
        load = [section(LENGTH) | {"force": force, "angle": angle}]
        return bar(support=[section(0)], load=load, limit=[{"buckling": 3}])

    problem = column({"mean": 2000, "std": 300}, {"mean": 180, "std": 25})
    (found,), draws = limit_values(problem, team, 32)
    forces, angles = (drawn(problem, f"load.0.{key}", draws) for key in ("force", "angle"))
    for sample in (angles.argmin(), angles.argmax(), found.argmin()):
        alone = limit_values(column(forces[sample], angles[sample]), team, 1)[0][0]
        assert found[sample] == approx(alone[0], rel=1e-3)
    euler = np.pi**2 * YOUNG * INERTIA / (2 * LENGTH) ** 2
    assert limit_values(column(2000, 180), team, 1)[0][0] == approx(euler / 2000, rel=0.005)


CLAMP, TIP = [section(0)], [section(LENGTH) | {"force": 60.0, "angle": -160.0}]
BOX = section(LENGTH) | {"mass": 0.2, "at": [230, 15], "inertia": 80}
LIMITS = [{"stress": 100}, {"displacement": 1, "direction": [1, 2]}, {"frequency": 50}]
SHAKEN = [{"g": {"mean": 20, "std": 2}, "angle": {"mean": -80, "std": 10}}]
TAYLOR = {
    "pins": {
        "support": [round_place(0, 2) | {"kind": "pin"}, round_place(120, 2) | {"along": [1, 3]}],
        "load": TIP,
        "limit": [*LIMITS, {"buckling": 300}],
    },
    "springs": {
        "support": [section(0) | {"stiffness": [{"mean": 1e4, "std": 1e3}, 2e4]}],
        "load": TIP,
        "limit": [*LIMITS, {"buckling": 30}],
    },
    "masses": {
        "support": CLAMP,
        "mass": [BOX | {"mass": {"mean": 0.2, "std": 0.02}}],
        "acceleration": SHAKEN,
        "limit": LIMITS,
    },
    "rigid": {
        "support": CLAMP,
        "mass": [BOX | {"rigid": True}],
        "objective": {"maximize": "frequency"},
    },
    "heat": {
        "support": [*CLAMP, round_place(150, 2) | {"kind": "pin", "displacement": [0, 0.05]}],
        "load": TIP,
        "temperature": [{"change": 5}],
        "limit": [*LIMITS[:2], {"buckling": 3}],
    },
    "free": {
        "load": [section(0) | {"force": 60.0, "angle": {"mean": 40, "std": 10}}],
        "mass": [BOX],
        "analysis": {"inertia_relief": True},
        "limit": LIMITS,
    },
}


@pytest.mark.parametrize("name", TAYLOR)
def test_the_shape_derivatives_pass_a_taylor_test(team, name):
    problem = bar(cells=(60, 8), material={"poisson": 0.3, "ersatz": 1e-3}, **TAYLOR[name])
    orders = taylor_orders(problem, team)
    assert min(orders.values()) > 1.8, orders


@pytest.mark.parametrize("name", ["pins", "masses", "rigid", "heat"])
def test_the_derivatives_on_the_part_pass_a_taylor_test(team, monkeypatch, name):
    monkeypatch.setattr("hpcshape.functionals.hot_spots._EXPONENT", 1e7)
    monkeypatch.setattr("hpcshape.functionals.modal._NEAR", 1 - 1e-9)
    monkeypatch.setattr("hpcshape.part.sensitivity._NEGLIGIBLE", 1e-9)
    problem = bar(
        cells=(40, 4), material={"poisson": 0.3}, solver={"tolerance": 1e-13}, **TAYLOR[name]
    )
    x, y = problem.mesh.points.T
    shape, draws = Shape(problem.mesh, 7 - np.hypot(x - 60, y - 13.3)), problem.sampler.for_score(1)
    functionals = [term.functional for term in terms_of(problem)]

    def solved_on(part):
        model = PartModel(problem, part, team)
        (solved,) = model.solve(model.samples(draws))
        return solved, np.array([each.of_part(solved)[0] for each in functionals])

    solved, values = solved_on(part := part_mesh(problem, shape.level_set))
    sensitivity, change = Sensitivity(solved, shape), 1 + np.cos(x[shape.band]) / 2
    pieces = [
        f.linearised(sensitivity, v, np.ones(1)) for f, v in zip(functionals, values, strict=True)
    ]
    slopes, remainders = (
        [x.gradients[x.values.argmax()] @ change for x in pieces if x.values.size],
        [],
    )
    for step in (4e-3, 2e-3):
        points = part.mesh.points + step * (sensitivity.motion @ change).reshape(-1, 2)
        moved = solved_on(replace(part, mesh=Mesh(points, part.mesh.cells)))[1]
        gains = (moved - values)[[bool(each.values.size) for each in pieces], 0]
        remainders.append(np.abs(gains - step * np.array(slopes)))
    assert len(slopes) >= min(len(pieces), 3)
    np.testing.assert_allclose(np.log2(remainders[0] / remainders[1]), 2, atol=0.15)
