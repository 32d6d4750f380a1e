"""Functionals that a user states in UFL: their values, their derivatives, and their designs."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from commands import JOBS
from problems import two_holes

import hpcshape
from hpcshape.functionals.stencil import Stencil
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.part.model import PartModel, part_model
from hpcshape.part.sensitivity import Sensitivity
from hpcshape.physics.batches import Batch
from hpcshape.sampling.terms import LIMITS, terms_of

FOOT = [[0.73, 0], [1, 0]]
LEG = {
    "domain": {"size": [1, 2], "cells": [10, 20]},
    "material": {"young": {"mean": 2, "std": 0.5}},
    "design": {"volume": 0.5},
    "support": [{"box": [[0, 1.5], [0, 2]]}],
    "load": [
        {"box": FOOT, "force": 1, "angle": {"mean": 90, "std": 30}},
        {"box": [[1, 1], [1, 1.3]], "force": {"mean": 1, "std": 0.3}, "angle": 180, "case": "side"},
    ],
    "body_force": [{"force": 1, "angle": -90}],
}


def compliance(u, part):
    return ufl.inner(part.stress(u), part.strain(u)) * part.dx


def slide(u, part):
    return u[0] / part.area * part.ds


def mixed(u, part):
    """No polynomial, with both kinds of integral, the position, the normal and the stress."""
    shear = ufl.sqrt(1 + part.stress(u)[0, 1] ** 2)
    return part.x[1] * shear * part.dx + ufl.sin(ufl.dot(u, part.n) / 30) * part.ds


def limits_on_part(problem, model, draws):
    (solved,) = model.solve(model.samples(draws))
    functionals = [term.functional for term in terms_of(problem)[LIMITS]]
    return solved, functionals, np.array([each.of_part(solved)[0] for each in functionals])


@pytest.mark.parametrize("size", [2, 3])
def test_the_integrals_over_a_pulled_bar_are_those_of_its_even_strain(team, size):
    """The surface ends within facets, and on an edge of the domain."""
    end, face = [[2] + [0] * (size - 1), [2] + [1] * (size - 1)], [[2, 0.13, 0], [2, 1, 0.61]]
    area = 0.87 * 0.61 ** (size - 2)

    def figures(u, part):
        return ufl.dot(u, part.n) * (1 + part.x[1]) * part.ds + part.stress(u)[0, 0] ** 3 * part.dx

    job = {
        "domain": {"size": [2, 1, 1][:size], "cells": [4, 3, 3][:size]},
        "material": {"young": {"mean": 10, "std": 2}, "poisson": 0},
        "design": {"volume": 0.9},
        "support": [{"box": [[0] * size, [0, 1, 1][:size]]}],
        "load": [{"box": end, "pressure": {"mean": -1, "std": 1}}],
        "limit": [{"functional": figures, "at_most": 1, "box": [x[:size] for x in face]}],
    }
    problem = hpcshape.build_job(job)._problem
    model = part_model(problem, team, -np.ones(len(problem.mesh.points)))
    draws = problem.sampler.for_score(64)
    _, (functional,), (values,) = limits_on_part(problem, model, draws)
    pressure, young = (
        problem.inputs[key].at(np.zeros((1, size)))(draws)[:, 0]
        for key in ("load.0.pressure", "material.young")
    )
    expected = -2 * pressure / young * area * (1 + 1.13 / 2) - 2 * pressure**3
    assert expected.min() < 0 < expected.max()
    np.testing.assert_allclose(functional.told(values), expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("degrees", [(0, 0), (1, 0), (2, 1), (4, 3)])
def test_a_lattice_gives_a_polynomial_on_every_sample(degrees):
    rng = np.random.default_rng(0)
    states, scales, axis = rng.normal(size=(200, 2, 3)), rng.lognormal(0, 0.3, 200), [1, -2, 0.5]
    stencil = Stencil.of(Batch(np.arange(200), np.eye(3), states, scales), [True, True], degrees)

    def polynomial(u, stiffness):
        return (1 + u @ axis) ** degrees[0] * (2 + stiffness) ** degrees[1]

    assert len(stencil.combinations) < 400
    np.testing.assert_allclose(
        stencil.weights @ polynomial(stencil.combinations, stencil.stiffnesses),
        polynomial(states / np.sqrt(scales)[:, None, None], scales[:, None]).sum(axis=1),
        atol=1e-6,
    )


def upper_half(values):
    return np.sqrt(np.mean(np.maximum(values - values.mean(), 0) ** 2)) + values.mean()


@pytest.mark.parametrize("material", [{}, {"correlation_length": 0.5}], ids=["basis", "field"])
def test_the_taylor_remainders_are_of_second_order(material):
    job = LEG | {
        "material": {"young": LEG["material"]["young"] | material},
        "objective": {"maximize": slide, "box": FOOT, "case": "side", "risk": upper_half},
        "limit": [
            {"functional": slide, "at_most": 1, "box": FOOT, "probability": 0.999},
            {"functional": mixed, "at_most": 5, "box": FOOT},
        ],
    }
    orders = hpcshape.taylor_test(hpcshape.build_job(job))
    assert orders == pytest.approx({"objective": 2, "limit.0": 2, "limit.1": 2}, abs=0.05)


def test_the_taylor_test_shows_a_derivative_that_lacks_a_term(monkeypatch):
    monkeypatch.setattr("hpcshape.fem.own_integral.OwnIntegral.by_shares", lambda self: 0.0)
    job = LEG | {"objective": {"minimize": compliance}, "limit": [{"compliance": 1}]}
    orders = hpcshape.taylor_test(hpcshape.build_job(job))
    assert orders == pytest.approx({"objective": 1, "limit.0": 2}, abs=0.05)


def test_the_derivative_on_the_part_passes_a_taylor_test(team):
    limits = [{"functional": each, "at_most": 5, "box": FOOT} for each in (slide, mixed)]
    problem = hpcshape.build_job(LEG | {"limit": limits})._problem
    shape, draws = Shape(problem.mesh, two_holes(problem.mesh)), problem.sampler.for_score(8)
    model, weights = part_model(problem, team, shape.level_set), np.arange(8.0)
    solved, functionals, values = limits_on_part(problem, model, draws)
    sensitivity, change = (
        Sensitivity(solved, shape),
        np.cos(shape.mesh.points[shape.band] @ [4, -7]),
    )
    slopes = np.array(
        [
            each.linearised(sensitivity, row, weights).gradients[0] @ change
            for each, row in zip(functionals, values, strict=True)
        ]
    )
    mesh, remainders = model.part.mesh, []
    for step in (2e-5, 1e-5):
        points = mesh.points + step * (sensitivity.motion @ change).reshape(mesh.points.shape)
        moved = PartModel(problem, replace(model.part, mesh=Mesh(points, mesh.cells)), team)
        gains = (limits_on_part(problem, moved, draws)[2] - values) @ weights
        remainders.append(np.abs(gains - step * slopes))
    np.testing.assert_allclose(np.log2(remainders[0] / remainders[1]), 2, atol=0.1)


def test_the_compliance_in_ufl_gives_the_built_in_design(tmp_path):
    small = {
        "domain.cells": [14, 28],
        "design.volume": 0.4,
        "mesh.adapt": False,
        "sampling.final_size": 256,
        "optimizer": {"relaxed_iterations": 30, "max_iterations": 20},
    }
    built_in, own = (
        hpcshape.run_job(hpcshape.load_job(JOBS / "leg.toml", small | more), tmp_path / name)
        for name, more in (("built_in", {}), ("own", {"objective.minimize": compliance}))
    )
    np.testing.assert_allclose(own.level_set, built_in.level_set, atol=1e-5)
    np.testing.assert_allclose(own.history["objective"], built_in.history["objective"], rtol=1e-6)
    assert own.summary["objective"] == pytest.approx(built_in.part["compliance"], rel=1e-6)


def test_a_value_that_is_not_finite_ends_the_run_with_its_key(tmp_path):
    def root(u, part):
        return ufl.sqrt(u[0]) * part.dx

    job = hpcshape.build_job(LEG | {"limit": [{"functional": root, "at_most": 1}]})
    with pytest.raises(hpcshape.RunError, match=r"limit\.0: the value of .*root is not finite"):
        hpcshape.run_job(job, tmp_path)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"minimize": lambda u, part: u[0]}, "must return an integral"),
        ({"minimize": lambda u, part: u * part.dx}, r"test_own_functionals\.py, line \d+: "),
        ({"minimize": lambda u, part: u[0] * part.ds(3), "box": FOOT}, "part.dx and part.ds alone"),
        ({"minimize": lambda u, part: part.n[0] * part.dx}, "only a surface has a normal"),
        ({"minimize": lambda u, part: ufl.CellVolume(part.dx.ufl_domain()) * part.dx}, "a CellVol"),
        ({"minimize": slide}, "name that surface"),
        ({"minimize": compliance, "box": FOOT}, "leave out its box"),
        ({"minimize": slide, "box": [[0, 0], [0.5, 0]]}, r"put a \[\[solid\]\] there"),
        ({"minimize": slide, "box": [[0.4, 0.4], [0.6, 0.6]]}, "piece of the domain's boundary"),
        ({"minimize": slide, "box": [[3, 3], [4, 4]]}, "objective.box: touches nothing"),
        ({"minimize": slide, "box": FOOT, "case": "wind"}, 'no load has the case "wind"'),
        ({"minimize": slide, "maximize": slide}, "either minimize or maximize"),
        ({"maximize": "stroke"}, 'as in "model.py:stroke"'),
        ({"minimize": "missing.py:stroke"}, "missing.py: cannot be read"),
        ({"box": FOOT}, "box goes with a functional of your own"),
    ],
)
def test_a_wrong_objective_is_refused_before_anything_is_written(tmp_path, table, message):
    with pytest.raises(hpcshape.InputError, match=message):
        hpcshape.run_job(hpcshape.build_job(LEG | {"objective": table}), tmp_path / "run")
    assert not (tmp_path / "run").exists()
