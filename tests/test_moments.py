"""Moments, remote forces and bearing loads, against statics and closed forms."""

import numpy as np
import pytest
from commands import JOBS, SMALL, hpcshape, run, settings, summary_of
from problems import compliances as of_part
from problems import leg, leg_3d, model_of
from rings import CENTRE, ring, ring_hole

from hpcshape.errors import InputError
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.refine import Refined
from hpcshape.job.defaults import defaulted_keys, with_stored_defaults
from hpcshape.job.reading import as_document, build_job
from hpcshape.part.meshing import part_mesh
from hpcshape.part.model import PartModel
from hpcshape.physics.loading import Loading
from hpcshape.physics.mean_load import mean_load_sets
from hpcshape.physics.problem import Problem
from hpcshape.sampling.response import compliances

CERTAIN = np.zeros((1, 0))


def nodal_forces(problem, draws=CERTAIN, refined=None, degree=1):
    """By sample, node and axis."""
    loading = Loading(problem, refined or problem.base)
    forces = loading.to_nodes(degree) @ loading.load_sets(draws)[:, 0].T
    return forces.T.reshape(len(draws), -1, problem.mesh.dimension)


def in_space(vectors):
    vectors = np.asarray(vectors, dtype=float)
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])


def assert_resultants(problem, force, moment, about):
    """On the design's mesh, a refined one and a part's, with linear and quadratic elements."""
    mesh = problem.mesh
    refined = Refined.replay(mesh, (mesh.edges[::7],))
    for each in (problem.base, refined, part_mesh(problem, ring_hole(mesh))):
        for degree in (1, 2):
            (forces,) = in_space(
                nodal_forces(problem, np.zeros((1, problem.sampler.width)), each, degree)
            )
            arms = in_space(each.mesh.nodes(degree) - about)
            np.testing.assert_allclose(forces.sum(axis=0), in_space(force), atol=1e-9)
            np.testing.assert_allclose(np.cross(arms, forces).sum(axis=0), moment, atol=1e-9)


@pytest.mark.parametrize("bearing", [False, True])
@pytest.mark.parametrize(
    ("direction", "at", "moment"), [([3, 4], [7, 1], -11), ([2, -3, 6], [7, 1, -4], [5, -8, 13])]
)
def test_the_resultants_are_exact_on_uneven_meshes(direction, at, moment, bearing):
    force = float(np.linalg.norm(direction))
    load = {"force": force, "direction": direction, "at": at, "moment": moment, "bearing": bearing}
    expected = moment if len(at) == 3 else [0, 0, moment]
    assert_resultants(ring(len(at), load, around=16), direction, expected, at)


@pytest.mark.parametrize("direction", [[3, 4], [2, -3, 6]])
def test_a_pin_pushes_through_the_middle_of_its_bore(direction):
    load = {"force": float(np.linalg.norm(direction)), "direction": direction, "bearing": True}
    dimension = len(direction)
    assert_resultants(ring(dimension, load, around=16), direction, 0, CENTRE[:dimension])


def test_a_moment_is_random_as_a_whole_or_by_component():
    draws = np.array([[0.0], [1.0]])
    for moment, expected in [
        ({"mean": [0, 3, 4], "std": 5}, [[0, 3, 4], [0, 6, 8]]),
        ([1, {"mean": 3, "std": 5}, 4], [[1, 3, 4], [1, 8, 4]]),
    ]:
        problem = ring(3, {"moment": moment}, around=12)
        found = np.cross(problem.mesh.points, nodal_forces(problem, draws)).sum(axis=1)
        np.testing.assert_allclose(found, expected, atol=1e-9)
        job = problem.job
        assert build_job(as_document(job), "stored", files=problem.files).load == job.load
        assert with_stored_defaults(job, job, defaulted_keys(job)).load == job.load


def beam_compliance(team, size, cells, load):
    """Of a solid cantilever along x, with E = 7 and no Poisson effect."""
    job = {
        "domain": {"size": size, "cells": cells},
        "material": {"young": 7.0, "poisson": 0.0},
        "design": {"volume": 0.5},
        "support": [{"box": [[0] * len(size), [0, *size[1:]]]}],
        "load": [{"box": [[size[0]] + [0] * len(size[1:]), size]} | load],
    }
    problem = Problem.of(build_job(job, "beam.toml"))
    part = part_mesh(problem, -np.ones(len(problem.mesh.points)))
    return of_part(PartModel(problem, part, team), CERTAIN)[0]


BEAMS = pytest.mark.parametrize(
    ("size", "cells"), [([10, 1], [20, 2]), ([10, 1, 0.5], [20, 2, 1])], ids=["2D", "3D"]
)


@BEAMS
def test_an_end_moment_gives_pure_bending(team, size, cells):
    moment, bending = 3 if len(size) == 2 else [0, 0, 3], 7 * np.prod(size[1:]) / 12
    found = beam_compliance(team, size, cells, {"moment": moment})
    assert found == pytest.approx(3**2 * 10 / bending, rel=2e-5)


@BEAMS
def test_a_remote_force_acts_as_on_a_rigid_arm(team, size, cells):
    area, axes = np.prod(size[1:]), np.eye(len(size)).tolist()
    bending, shear, middle = 7 * area / 12, 5 / 6 * 3.5 * area, np.divide(size, 2).tolist()
    across = {"force": 2, "direction": axes[1], "at": [14, *middle[1:]]}
    expected = 2**2 * ((14**3 - 4**3) / (3 * bending) + 10 / shear)
    assert beam_compliance(team, size, cells, across) == pytest.approx(expected, rel=5e-4)
    along = {"force": 2, "direction": axes[0], "at": [14, 3.5, *middle[2:]]}
    expected = 2**2 * 10 * (1 / (7 * area) + 3**2 / bending)
    assert beam_compliance(team, size, cells, along) == pytest.approx(expected, rel=2e-5)


def wall_pressures(problem, forces):
    """The bore's nodes' angles, and the pressure and the shear at them. The ring is plane."""
    (patch,), offsets = problem.patches, problem.mesh.points - CENTRE[:2]
    lengths = 2 * np.pi * patch.spread(1).sum(axis=1)[patch.nodes]
    places = offsets[patch.nodes] @ [1, 1j]
    tractions = forces[patch.nodes] @ [1, 1j] / places / lengths
    return np.angle(places), tractions.real, tractions.imag


@pytest.mark.parametrize(("draw", "error"), [(0, 0.015), (0.25, 0.07), (3.1, 0.07), (-6.3, 0.07)])
def test_the_pressed_half_turns_with_the_force(draw, error):
    load = {"force": 5, "angle": {"mean": 37, "std": 30}, "bearing": True}
    problem, angle = ring(2, load, around=120), np.radians(37 + 30 * draw)
    (forces,) = nodal_forces(problem, np.array([[draw]]))
    angles, pressure, shear = wall_pressures(problem, forces)
    peak = 2 * 5 / np.pi
    np.testing.assert_allclose(pressure / peak, np.cos(angles - angle).clip(min=0), atol=error)
    assert np.abs(shear).max() < 0.01 * peak
    assert np.abs(pressure[np.cos(angles - angle) < -0.35]).max() < 1e-9
    np.testing.assert_allclose(forces.sum(axis=0), 5 * np.array([np.cos(angle), np.sin(angle)]))


def test_the_mean_load_of_a_pin_is_its_mean_force_on_one_half():
    random = {"force": {"mean": 5, "std": 9}, "angle": {"mean": 37, "std": 60}, "bearing": True}
    problem = ring(2, random)
    loading = Loading(problem, problem.base)
    (expected,) = nodal_forces(ring(2, {"force": 5, "angle": 37, "bearing": True}))
    found = loading.to_nodes(1) @ mean_load_sets(problem, loading)[0]
    np.testing.assert_allclose(found, expected.ravel(), atol=1e-9)


def test_a_pin_spreads_a_force_along_its_axis_evenly():
    load = {"force": 5, "direction": [0, 0, 1]}
    pinned, even = (nodal_forces(ring(3, load | {"bearing": each})) for each in (True, False))
    np.testing.assert_allclose(pinned, even, atol=2e-3 * even.max())


def test_half_a_bore_takes_a_pin_that_presses_on_it():
    load = {"force": 5, "angle": 90, "bearing": True}
    half, whole = (nodal_forces(ring(2, load | {"tag": tag})) for tag in ("upper", "bore"))
    np.testing.assert_allclose(half, whole, atol=0.02 * whole.max())


@pytest.mark.parametrize(
    ("dimension", "load", "cause"),
    [
        (2, {"tag": "rim"}, "the outside of a shaft"),
        (3, {"tag": "all"}, "is not a bore: "),
        (2, {"tag": "upper", "direction": [1, 0]}, "place the load on the whole bore"),
        (2, {"tag": "upper", "force": -1}, "place the load on the whole bore"),
        (2, {"tag": "upper", "spread": 20}, "place the load on the whole bore"),
    ],
)
def test_a_pin_needs_a_bore(dimension, load, cause):
    pin = {"force": 1, "direction": [0, 1, 0][:dimension], "bearing": True}
    with pytest.raises(InputError, match=rf"load\.0\.bearing: .*{cause}"):
        ring(dimension, pin | load)


POINT, EDGE = "box=[[1,1],[1,1]]", "box=[[1,1],[1,2]]"


@pytest.mark.parametrize(
    ("load", "cause"),
    [
        (f"{POINT},moment=1", "load.0.moment: the load's place is a point"),
        (f"{POINT},moment={{mean=0,std=1}}", "load.0.moment: the load's place is a point"),
        (f"{POINT},force=1,angle=0,at=[2,2]", "load.0.at: the load's place is a point"),
        (f"{POINT},force=1,angle=0,bearing=true", "not a bore: it has no area"),
        (f"{EDGE},force=1,angle=0,bearing=true", "not a bore: it is flat"),
        (f"{EDGE},moment=[0,0,1]", "load.0.moment: the domain is plane"),
        (f"{EDGE},moment=0", "load.0.moment: every force is 0"),
        (f"{EDGE},moment='5 Nm'", "load.0.moment: must be a number"),
        (f"{EDGE},moment={{mean=1,sdt=1}}", "load.0.moment.sdt: is not a known key"),
        (f"{EDGE},moment={{mean=[0,0,0],std=1}}", "load.0.moment: a mean of 0 has no axis"),
        (f"{EDGE},moment=1,angle=3", "a moment has its own direction"),
        (f"{EDGE},moment=1,bearing=true", "give a force or a table"),
        (f"{EDGE},moment={{mean=1,std=1,correlation_length=1}}", "a moment is a total"),
        (f"{EDGE},force=1,angle=0,at=[1,2,3]", "load.0.at: needs 2 entries"),
        (f"{EDGE},pressure=1,at=[1,2]", "leave out at"),
        (f"{EDGE},force={{mean=1,std=1,correlation_length=1}},angle=0,at=[1,2]", "one vector"),
        ("box=[[5,5],[6,6]],moment=1", "load.0.box: touches nothing"),
    ],
)
def test_a_load_that_cannot_be_applied_names_its_key_and_cause(load, cause):
    with pytest.raises(InputError, match=cause):
        leg(f"load=[{{{load}}}]")


def test_a_moment_in_3d_is_a_vector():
    with pytest.raises(InputError, match=r"load\.0\.moment: in 3D give a vector"):
        leg_3d("load.0.moment=5")


def test_points_in_a_line_take_no_moment_about_it():
    problem = ring(3, {"moment": [0, 0, 1]}, around=12)
    arrays, points = problem.files.used_by(problem.job)["domain.mesh"], problem.mesh.points
    on_bore = points[problem.loaded_nodes[0]]
    arrays["1:line"] = np.flatnonzero((points[:, :2] == on_bore[:2]).all(axis=1))[:, None]

    def with_moment(moment):
        changes = [("load.0", {"tag": "line", "moment": moment})]
        job = build_job(as_document(problem.job), "ring.toml", changes, problem.files)
        return Problem.of(job, problem.files)

    (forces,) = nodal_forces(with_moment([2, 3, 0]))
    np.testing.assert_allclose(np.cross(points, forces).sum(axis=0), [2, 3, 0], atol=1e-9)
    with pytest.raises(InputError, match="a line, which takes no moment about itself"):
        with_moment([2, 3, 1])


def test_a_cylinder_that_takes_in_the_rim_of_a_bore_still_finds_its_axis():
    around = {"ends": [[*CENTRE[:2].tolist(), z] for z in (-1, 2)], "radius": 1.03}
    pin = {"force": 5, "direction": [3, 4, 0], "bearing": True}
    wide, exact = (ring(3, pin | place) for place in ({"tag": None, "cylinder": around}, {}))
    assert wide.patches[0].size > 1.04 * exact.patches[0].size
    expected = nodal_forces(exact)
    np.testing.assert_allclose(nodal_forces(wide), expected, atol=1e-3 * expected.max())


def test_the_load_basis_equals_solving_each_sample(team, monkeypatch):
    load = {
        "force": {"mean": 5e3, "std": 1e3},
        "angle": {"mean": 10, "std": 100},
        "bearing": True,
        "at": [4, 1],
        "moment": {"mean": 2e4, "std": 1e4},
    }
    problem = ring(2, load)
    model, draws = model_of(problem, team), problem.sampler.overlapping(0, 128)
    fractions = Shape(problem.mesh, ring_hole(problem.mesh)).fractions
    assert len(model.samples(draws).basis.load_sets) <= 25
    short = compliances(model, fractions, draws)
    monkeypatch.setattr("hpcshape.physics.batches.MAX_BASIS_INPUTS", 0)
    np.testing.assert_allclose(short, compliances(model, fractions, draws), rtol=1e-8)


def test_a_run_adapts_its_mesh_and_exports_the_mean_resultants(tmp_path):
    load = "load.0={box=[[0.7,0],[1,0]],force={mean=2,std=0.3},angle=90,at=[1.5,-1]}"
    changes = settings(load, "load.0.moment={mean=-1,std=0.2}", "mesh.adapt=true")
    run(tmp_path, JOBS / "leg.toml", *SMALL, *changes, *settings("mesh.max_unknowns=6000"))
    summary = summary_of(tmp_path)
    assert summary["part"]["compliance"] == pytest.approx(summary["compliance"], rel=0.1)
    hpcshape("export", tmp_path, "--to", tmp_path / "part.inp")
    deck = (tmp_path / "part.inp").read_text()
    nodes, loads = (
        np.loadtxt(deck.split(card)[1].split("*")[0].splitlines(), delimiter=",")
        for card in ("*NODE, NSET=NALL\n", "*CLOAD, OP=NEW\n")
    )
    forces = loads[:, 2:] * np.eye(3)[loads[:, 1].astype(int) - 1]
    arms = in_space(nodes[loads[:, 0].astype(int) - 1, 1:] - [1.5, -1])
    totals = np.r_[forces.sum(axis=0), np.cross(arms, forces).sum(axis=0)]
    # The deck's forces are for the plate's thickness.
    np.testing.assert_allclose(totals / totals[1], [0, 1, 0, 0, 0, -0.5], atol=1e-8)
