"""The processes' maps and refusals, the check of a surface, and whole runs by their STL."""

import json
from contextlib import closing
from itertools import islice

import numpy as np
import pytest
import workshop
from commands import ROOT, assert_same_run, finish, start
from rings import CENTRE, ring

import hpcshape as api
from hpcshape.cli.main import main
from hpcshape.design.density_map import Filtered
from hpcshape.design.frozen import bounds
from hpcshape.design.makeable import check_makeable, made, nearest_makeable
from hpcshape.errors import InputError
from hpcshape.geometry.body import body_in, body_of, skin
from hpcshape.geometry.connectivity import label_nodes
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh, box_mesh
from hpcshape.part.manufacture import breaches
from hpcshape.part.meshing import part_mesh
from hpcshape.part.skin_moves import freedom_of

UP = {2: [0, 1], 3: [0, 0, 1]}
TWO_DIES = {"draw": {"direction": UP[2]}}


def tables(cells, rules, **changes):
    """A cantilever, 2 long and 1 across."""
    rest = len(cells) - 1
    load = {"box": [[2] + [0.45] * rest, [2] + [0.55] * rest], "force": 1.0}
    return {
        "domain": {"size": [2] + [1] * rest, "cells": cells},
        "design": {"volume": 0.4},
        "support": [{"box": [[0] + [0] * rest, [0] + [1] * rest]}],
        "load": [load | {"direction": [0] * rest + [-1]}],
        "manufacture": rules,
    } | changes


def cantilever(cells, rules, **changes):
    return api.build_job(tables(cells, rules, **changes))._problem


def ball(problem, radius, centre=(0.9, 0.5, 0.5)):
    points = problem.mesh.points
    return np.linalg.norm(points - centre[: points.shape[1]], axis=1) - radius


def added(problem, level_set):
    """The volume that the processes add."""
    before = level_set.clip(*bounds(problem))
    volumes = [Shape(problem.mesh, each).volume for each in (before, made(problem, before))]
    return 2 * (volumes[1] - volumes[0])


@pytest.mark.parametrize(
    ("cells", "rules"),
    [
        ([8, 5, 5], {"extrude": [0, 1, 0]}),
        ([8, 5, 5], {"draw": {"direction": [0, 1, 2]}}),
        ([8, 5, 5], {"mill": {"directions": [[0, 0, 1], [-1, 0, 0], [0, 1, 1]]}}),
        ([8, 5, 5], {"overhang": {"direction": [1, 0, 0], "angle": 35}}),
        ([16, 8], {"overhang": {"direction": [0, -1]}, "min_radius": 0.2}),
    ],
)
def test_the_density_maps_derivative_leaves_a_remainder_of_second_order(cells, rules):
    problem, generator = cantilever(cells, rules), np.random.default_rng(0)
    x, way = generator.uniform(0.1, 0.9, (2, len(problem.mesh.points)))
    weights = generator.standard_normal(len(problem.mesh.cells))

    def value(step):
        return weights @ (problem.mesh.to_cells @ Filtered.of(problem, x + step * way).at_nodes)

    slope = Filtered.of(problem, x).pull_back(weights) @ way
    remainders = [abs(value(step) - value(0) - step * slope) for step in (1e-4, 1e-5)]
    assert remainders[1] < max(remainders[0] / 70, 1e-11)


def test_one_die_fills_the_shadow_of_a_disc():
    problem = cantilever([80, 40], {"draw": {"direction": UP[2], "dies": 1}})
    under_load = added(problem, ball(problem, -1))
    shadow = added(problem, ball(problem, 0.3)) - under_load
    assert shadow == pytest.approx(0.3 - np.pi * 0.09 / 2, rel=0.02)


def test_two_dies_leave_a_disc_and_fill_a_hole():
    problem = cantilever([80, 40], TWO_DIES)
    assert added(problem, ball(problem, 0.3)) == pytest.approx(0, abs=1e-5)
    assert added(problem, -ball(problem, 0.3)) == pytest.approx(np.pi * 0.09, rel=0.005)


def test_a_pocket_stays_only_if_a_tool_comes_from_its_side():
    for direction, filled in [([-1, 0], 0), ([0, 1], np.pi * 0.09 / 2)]:
        problem = cantilever([80, 40], {"mill": {"directions": [[1, 0], direction]}})
        assert added(problem, -ball(problem, 0.3, (0, 0.5))) == pytest.approx(filled, abs=1e-3)


@pytest.mark.parametrize("angle", [30, 45, 60])
def test_printing_gives_a_square_hole_a_roof_at_the_angle(angle):
    problem = cantilever([120, 60], {"overhang": {"direction": UP[2], "angle": angle}})
    hole = 0.204 - np.abs(problem.mesh.points - [1, 0.3]).max(axis=1)
    roof = 0.204**2 * np.tan(np.radians(angle))
    # It may bridge a cell.
    assert -added(problem, hole) == pytest.approx(roof, rel=0.15)


def test_printing_drops_a_drip_and_props_up_the_load():
    problem = cantilever([40, 20], {"overhang": {"direction": UP[2]}})
    printed = made(problem, ball(problem, 0.2).clip(*bounds(problem)))
    assert (printed[ball(problem, 0.3) < 0] > 0).all()
    labels, heights = label_nodes(problem.mesh, printed < 0), problem.mesh.points[:, 1]
    assert labels[problem.loaded_nodes[0]] in labels[heights == 0]


@pytest.mark.parametrize(("radius", "stays"), [(0.1, False), (0.3, True)])
def test_a_printed_cavity_is_filled_or_gets_a_vent(radius, stays):
    problem = cantilever([24, 12, 12], {"overhang": {"direction": UP[3]}})
    printed = made(problem, -ball(problem, radius, (1, 0.5, 0.34)))
    labels = label_nodes(problem.mesh, printed >= 0)
    (inner,) = labels[ball(problem, 0.01, (1, 0.5, 1 / 3)) < 0]
    assert (inner >= 0) == stays
    assert not stays or inner in labels[problem.mesh.boundary_facets]


def test_the_least_radius_rounds_a_square_hole_and_fills_a_small_one():
    problem = cantilever([120, 60], {"min_radius": 0.15})
    hole = 0.304 - np.abs(problem.mesh.points - [1, 0.5]).max(axis=1)
    assert added(problem, hole) == pytest.approx((4 - np.pi) * 0.15**2, rel=0.1)
    assert added(problem, -ball(problem, 0.12)) == pytest.approx(np.pi * 0.12**2, rel=0.02)
    assert added(problem, -ball(problem, 0.17)) == pytest.approx(0, abs=1e-5)


def test_a_wall_that_a_step_undercuts_moves_by_the_mean_of_that_step():
    problem = cantilever([40, 20], {"draw": {"direction": UP[2], "dies": 1}})
    x, y = problem.mesh.points.T
    wall = nearest_makeable(problem, (x - 0.51 - 0.004 * y).clip(*bounds(problem)))
    assert wall[x == 0.5] == pytest.approx(-0.012, abs=0.0003)


def test_a_hidden_void_gets_the_shortest_way_out():
    void = [{"circle": {"center": [1, 0.7], "radius": 0.1}}]
    problem = cantilever([40, 20], TWO_DIES, void=void)
    x, y = problem.mesh.points.T
    is_void = bounds(problem)[0] > 0
    assert is_void[(np.abs(x - 1) < 0.09) & (y > 0.7)].all()
    assert not is_void[(y < 0.55) | (np.abs(x - 1) > 0.11)].any()


@pytest.mark.parametrize(
    ("dimension", "rules"),
    [
        (3, {"extrude": [1, 0, 0]}),
        (3, {"draw": {"direction": [0, 1, 0]}}),
        (3, {"mill": {"directions": [[1, 0, 0], [0, 1, 0]]}}),
        (2, {"overhang": {"direction": [0, 1]}}),
        (2, {"min_radius": 2.0}),
    ],
)
def test_a_loaded_bore_that_a_process_cannot_make_is_refused_with_its_place(dimension, rules):
    problem = ring(dimension, {"pressure": 1.0}, manufacture=rules)
    with pytest.raises(InputError, match=rf"manufacture.{next(iter(rules))}: at \[") as error:
        check_makeable(problem)
    place = json.loads("[" + str(error.value).split("[")[1].partition("]")[0] + "]")
    assert np.linalg.norm(place[:2] - CENTRE[:2]) < 2.2


@pytest.mark.parametrize(
    "rules",
    [
        {"extrude": UP[3]},
        {"draw": {"direction": UP[3], "dies": 1}},
        {"overhang": {"direction": UP[3]}},
    ],
)
def test_the_same_bore_can_be_made_along_its_axis(rules):
    problem = ring(3, {"pressure": 1.0}, manufacture=rules, design={"volume": 0.8})
    check_makeable(problem)
    assert Shape(problem.mesh, made(problem, bounds(problem)[0].clip(min=-1))).volume > 0.99


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"manufacture": {"extrude": [0, 0, 1]}}, "extrude: a plane part is extruded along z"),
        ({"manufacture": {"mill": {"directions": [[0, 0, 1]]}}}, "mill: a direction needs 2"),
        ({"manufacture": {"draw": {"direction": [0, 0]}}}, "points nowhere"),
        ({"manufacture": {"extrude": [0, 1]} | TWO_DIES}, "two ways to make a part"),
        ({"manufacture": {"min_radius": 0.01}}, "cannot resolve a radius"),
        (
            {
                "manufacture": {"mill": {"directions": [[0, 1]]}},
                "design": {"volume": 0.4, "symmetry": "y"},
            },
            r"would have to hold along \[0, -1\] too; add that direction",
        ),
        ({"design": {"volume": 0.4, "cyclic": {"count": 4}}}, "not the same after a turn of 90"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        api.build_job(tables([20, 10], {}) | changes)


def test_a_cyclic_design_repeats_with_its_frozen_regions():
    void = [{"circle": {"center": list(CENTRE[:2] + np.array([2, 0])), "radius": 0.6}}]
    design = {"volume": 0.6, "cyclic": {"count": 5, "center": list(CENTRE[:2])}}
    problem = ring(2, {"pressure": 1.0}, around=120, design=design, void=void)
    turns = np.arctan2(*(problem.mesh.points - CENTRE[:2]).T[::-1])
    assert problem.symmetriser @ np.cos(2 * turns) == pytest.approx(0, abs=0.01)
    assert problem.symmetriser @ np.cos(5 * turns) == pytest.approx(np.cos(5 * turns), abs=0.05)
    assert set(np.round(turns[problem.void_nodes] * 5 / 2 / np.pi)) == {-2, -1, 0, 1, 2}


@pytest.mark.parametrize(
    ("rules", "arc"),
    [
        (TWO_DIES, 2 * np.pi),
        ({"overhang": {"direction": UP[2], "angle": 50}}, np.pi / 2),
        ({"min_radius": 0.4}, 2 * np.pi),
        ({"min_radius": 0.28}, 0),
    ],
)
def test_the_check_finds_the_arc_of_a_round_hole_that_breaks_a_rule(rules, arc):
    problem = cantilever([160, 80], rules)
    (found,) = breaches(problem, body_of(Shape(problem.mesh, -ball(problem, 0.3))).mesh)[0].values()
    assert found["share"] == pytest.approx(0.3 * arc / (6 + 0.6 * np.pi), rel=0.03, abs=1e-4)
    assert found["met"] == (not arc)
    assert not arc or np.hypot(found["at"][0] - 0.9, found["at"][1] - 0.5) < 0.31


def test_the_check_sees_into_a_slit_that_is_narrower_than_its_rays_start_above_it():
    problem, block = cantilever([20, 10], TWO_DIES), box_mesh([2, 0.5], [20, 5])
    points = np.r_[block.points, block.points + np.array([0, 0.501])]
    part = Mesh(points, np.r_[block.cells, block.cells + len(block.points)])
    assert breaches(problem, part)[0]["draw"]["share"] == pytest.approx(0.4)


def test_the_check_counts_drips_and_closed_voids():
    problem = cantilever([24, 12, 12], {"overhang": {"direction": UP[3]}})
    x, y, z = problem.mesh.points.T
    # A steep cone that stands on its tip passes by its normals alone.
    cone = np.hypot(x - 1, y - 0.5) - 0.5 * (z - 0.3)
    hollow = np.maximum(x - 0.7, 0.3 - np.hypot(np.hypot(x - 0.35, y - 0.5), z - 0.5))
    part = body_of(Shape(problem.mesh, np.minimum(cone, hollow))).mesh
    found = breaches(problem, part)[0]["overhang"]
    assert (found["drips"], found["closed_voids"], found["met"]) == (1, 1, False)


def test_an_extrusion_of_a_box_is_an_exact_prism_and_a_taper_is_found():
    problem = cantilever([20, 6, 10], {"extrude": [0, 1, 0]})
    x, y, z = problem.mesh.points.T
    bore = 0.31 - np.hypot(x - 0.9, z - 0.47)
    part = part_mesh(problem, bore).mesh
    rises = np.abs(part.boundary_normals[:, 1]) / np.linalg.norm(part.boundary_normals, axis=1)
    assert np.minimum(rises, 1 - rises).max() < 1e-9
    assert part.domain_volume == pytest.approx(2 * Shape(problem.mesh, bore).volume, rel=0.001)
    tapered = body_of(Shape(problem.mesh, bore + 0.05 * y)).mesh
    assert breaches(problem, tapered)[0]["extrude"]["share"] > 0.1


def test_trueing_keeps_a_casting_within_its_domain():
    problem = cantilever([20, 5, 10], {"draw": {"direction": [0, 1, 0], "dies": 1}})
    x, y, z = (problem.mesh.points - [1.03, 0.7, 0.52]).T
    ribs = np.minimum(np.abs(z + x), np.abs(z - x)) / 2**0.5 - 0.07
    part = part_mesh(problem, np.maximum(ribs, y)).mesh
    assert np.maximum(-part.points, part.points - [2, 1, 1]).max() < 1e-9


def test_a_printed_foot_that_ends_in_a_point_stays_on_the_plate():
    problem = cantilever([8, 4, 4], {"overhang": {"direction": UP[3]}})
    mesh = problem.mesh
    on_tiptoe = body_in(mesh, problem.base, (mesh.points[mesh.cells, 2] == 0).sum(axis=1) < 2)
    freedom = freedom_of(problem, on_tiptoe, skin(on_tiptoe.mesh))
    feet = freedom[on_tiptoe.mesh.points[:, 2] == 0]
    assert feet[:, 0, 0].max() == pytest.approx(1) and np.abs(feet[:, 2]).max() < 1e-9


def test_processes_need_only_a_ranks_own_cells_and_a_halo():
    process = start("-m", "mpi4py", ROOT / "tests/manufacture_on_ranks.py", ranks=3)
    assert finish(process).count("They agree.") == 3


def exported(folder, cells, rules, **changes):
    quick = {"relaxed_iterations": 40, "max_iterations": 8}
    result = api.run_job(
        api.build_job(tables(cells, rules, optimizer=quick, **changes)), out=folder
    )
    assert main(["export", str(folder), "--to", str(folder / "part.stl")]) == 0
    assert result.summary["part"]["volume"] == pytest.approx(0.4, abs=0.003)
    assert all(each["met"] for each in result.summary["part"]["manufacture"].values())
    return workshop.read_stl(folder / "part.stl")


def test_a_printed_plate_has_steep_roofs_and_no_drips(tmp_path):
    stl = exported(tmp_path, [40, 20], {"overhang": {"direction": UP[2]}})
    assert stl.euler_number < 2, "it has holes"
    assert workshop.overhanging(stl, [0, 1, 0], 40, workshop.sides_of_plate(stl)) < 0.01
    assert not len(workshop.starts_in_mid_air(stl, [0, 1, 0]))
    assert main(["report", str(tmp_path)]) == 0
    assert "Can it be made?" in (tmp_path / "report.html").read_text()


def test_a_milled_solid_is_within_reach(tmp_path):
    directions = [[0, 0, 1], [0, 0, -1], [-1, 0, 0]]
    stl = exported(tmp_path, [16, 8, 8], {"mill": {"directions": directions}})
    assert workshop.out_of_reach(stl, directions, lift=0.002) < 0.005
    assert workshop.out_of_reach(stl, directions[:1], lift=0.002) > 0.05


def test_a_restart_repeats_the_bits(tmp_path):
    changes = {
        "optimizer": {"relaxed_iterations": 5, "max_iterations": 4},
        "sampling": {"size": 2, "max_size": 2, "final_size": 2},
    }
    rules = {"overhang": {"direction": UP[2]}, "offset": {"mean": 0.0, "std": 0.01}}
    job = api.build_job(tables([20, 10], rules, **changes))
    api.run_job(job, out=tmp_path / "whole")
    for count in (3, 4):
        with closing(api.iterate_job(job, out=tmp_path / "broken")) as snapshots:
            assert len(list(islice(snapshots, count))) == count
    api.run_job(job, out=tmp_path / "broken")
    assert_same_run(tmp_path / "whole", tmp_path / "broken")
