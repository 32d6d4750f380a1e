"""An outline that lies off its drawing, against closed forms."""

import numpy as np
import pytest
from problems import compliances, model_of

import hpcshape as api
from hpcshape.design.makeable import check_makeable
from hpcshape.errors import InputError
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import box_mesh
from hpcshape.geometry.offsetting import offset_field
from hpcshape.part.as_made import AsMade
from hpcshape.part.meshing import part_mesh
from hpcshape.part.model import part_model
from hpcshape.sampling.response import compliances as model_compliances
from hpcshape.sampling.response import respond_to_shape
from hpcshape.sampling.terms import terms_of

LENGTH, FORCE, YOUNG = 20.0, 3.0, 100.0


def tie(offset, width=1.0, **changes):
    """Along the middle of a domain that is 2 wide."""
    end = [[LENGTH, 1 - width / 2], [LENGTH, 1 + width / 2]]
    job = {
        "domain": {"size": [LENGTH, 2.0], "cells": [100, 10]},
        "material": {"young": YOUNG, "poisson": 0.0, "plane": "stress"},
        "design": {"volume": 0.5},
        "support": [{"box": [[0, 0], [0, 2]]}],
        "load": [{"box": end, "force": FORCE, "angle": 0.0}],
        "manufacture": {"offset": offset},
    }
    problem = api.build_job(job | changes)._problem
    level_set = np.abs(problem.mesh.points[:, 1] - 1) - width / 2 - 1e-6
    return problem, level_set


def stretching(width):
    return FORCE**2 * LENGTH / (YOUNG * width)


@pytest.mark.parametrize("width", [1.0, 2.0], ids=["free faces", "the domain's faces"])
def test_a_tie_gives_way_as_one_over_its_width_as_made(team, width):
    problem, level_set = tie({"mean": 0.02, "std": 0.05}, width)
    draws = np.array([[-3.0], [0.0], [2.0]])
    expected = stretching(width + 2 * (0.02 + 0.05 * draws[:, 0]))
    part = part_model(problem, team, level_set)
    assert compliances(part, draws) == pytest.approx(expected, rel=0.005)
    fractions = Shape(problem.mesh, level_set).fractions
    found = model_compliances(model_of(problem, team), fractions, draws)
    # The model keeps the drawing's load, on cells that the offset has nearly emptied.
    assert found == pytest.approx(expected, rel=0.025)


def test_a_beam_bends_as_the_cube_of_its_depth_as_made(team):
    load = [{"box": [[LENGTH, 0.5], [LENGTH, 1.5]], "force": FORCE, "angle": -90.0}]
    problem, level_set = tie(-0.1, load=load)
    exact = 4 * FORCE**2 * LENGTH**3 / (YOUNG * 0.8**3)
    found = compliances(part_model(problem, team, level_set), np.zeros((1, 0)))
    assert found == pytest.approx([exact], rel=0.02)


def test_a_field_moves_each_place_by_its_own_offset(team):
    problem, level_set = tie({"mean": 0.0, "std": 0.08, "correlation_length": [6.0, 1000.0]})
    draws = np.random.default_rng(1).standard_normal((3, problem.sampler.width))
    line = np.c_[np.linspace(0, LENGTH, 400), np.ones(400)]
    offsets = problem.inputs["manufacture.offset"].at(line)(draws)
    assert np.ptp(offsets, axis=1).min() > 0.05
    expected = stretching(1 + 2 * offsets).mean(axis=1)
    found = compliances(part_model(problem, team, level_set), draws)
    assert found == pytest.approx(expected, rel=0.01)


def test_the_models_derivative_is_that_of_the_tie_as_made(team):
    problem, level_set = tie({"mean": 0.0, "std": 0.05}, width=0.9)
    draws, shape = np.array([[-3.0], [1.0]]), Shape(problem.mesh, level_set)
    found = respond_to_shape(model_of(problem, team), terms_of(problem, 2), shape, draws)[0]
    widths = 0.9 + 0.1 * draws[:, 0]
    # A rise of the level set by one takes two off the width, here along half of the tie.
    is_middle = np.abs(problem.mesh.points[shape.band, 0] - LENGTH / 2 - 0.05) < LENGTH / 4
    expected = (stretching(widths) / widths).mean()
    # The drawing's own is 35% less. The cut cells, of which the offset takes most, add 6%.
    assert found.gradient.mean[is_middle].sum() == pytest.approx(expected, rel=0.08)


def test_a_hole_shrinks_and_the_loaded_face_stays():
    problem, _ = tie({"mean": 0.0, "std": 0.05}, width=2.0)
    part = part_mesh(problem, 0.6 - np.linalg.norm(problem.mesh.points - [10, 1], axis=1))
    before, after = part.mesh.points, AsMade(problem, part).of_sample(np.array([2.0])).mesh.points
    surface = np.unique(part.mesh.boundary_facets)
    radii = [np.linalg.norm(each[surface] - [10, 1], axis=1) for each in (before, after)]
    assert (radii[0] - radii[1])[radii[0] < 0.7] == pytest.approx(0.1, abs=0.005)
    assert after[before[:, 0] == LENGTH, 0] == pytest.approx(LENGTH, abs=1e-6)


def test_a_block_keeps_its_edges_and_corners():
    mesh = box_mesh([1.0, 2.0, 1.0], [5, 10, 5])
    none = np.zeros(len(mesh.points), dtype=bool)
    moved = mesh.points + 0.05 * offset_field(mesh, none, none, 0.05)
    for axis, size in enumerate([1, 2, 1]):
        assert moved[mesh.points[:, axis] == 0, axis] == pytest.approx(-0.05, abs=2e-3)
        assert moved[mesh.points[:, axis] == size, axis] == pytest.approx(size + 0.05, abs=2e-3)


def test_an_offset_that_would_take_whole_members_away_is_refused():
    problem, _ = tie({"mean": 0.0, "std": 0.1}, design={"volume": 0.5, "min_thickness": 0.5})
    with pytest.raises(InputError, match=r"manufacture.offset: .* design.min_thickness to 0.9 or"):
        check_makeable(problem)
