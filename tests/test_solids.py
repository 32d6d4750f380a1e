"""STEP solids and DXF profiles, as OpenCASCADE and ezdxf read them."""

import shutil
from dataclasses import replace
from pathlib import Path

import ezdxf
import numpy as np
import pytest
import trimesh
from cad_files import drawn, need_gmsh, solid_in
from commands import ROOT
from drawings import drawn_area, drawn_loops

import hpcshape as api
from hpcshape.arrays import unit
from hpcshape.cad import checking, profile
from hpcshape.cad.brep import Cylinder, FoldError, Model, Plane, UnfitError
from hpcshape.cad.closed_skin import closed_skin
from hpcshape.cad.fitting import fitted
from hpcshape.cad.healing import merged_at
from hpcshape.cad.pinholes import handles, without_pinholes
from hpcshape.cad.recognition import Boundary, one_label_a_plane
from hpcshape.cad.solid import solid_models
from hpcshape.cad.subdivision import hollow_curvatures
from hpcshape.errors import RunError
from hpcshape.geometry.body import body_of
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh, box_mesh
from hpcshape.part.meshing import part_mesh
from hpcshape.part.resolving import first_detail
from hpcshape.runner.cad_export import part_dxf, part_step
from hpcshape.runner.export import export

CHAMFERED = """Box(1) = {0,0,0, 20,16,5}; Cylinder(2) = {10,8,0, 0,0,5, 2.25};
Cone(3) = {10,8,4, 0,0,1, 2.25, 3.25};
BooleanDifference(4) = {Volume{1}; Delete;}{Volume{2, 3}; Delete;};"""
PLATE = """Rectangle(1) = {0,0,0, 30,20}; Disk(2) = {10,10,0, 2.5};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"""


def problem_on(domain, dimension, **tables):
    far = [30.0] * (dimension - 1)
    way = {"angle": 0.0} if dimension == 2 else {"direction": [1.0, 0.0, 0.0]}
    job = {
        "domain": domain,
        "design": {"volume": 0.5},
        "support": [{"box": [[0.0] * dimension, [0.0, *far]]}],
        "body_force": [{"force": 1.0} | way],
    }
    return api.build_job(job | tables)._problem


def written(problem, level_set, path, thickness=1.0, millimetres=1.0):
    need_gmsh()
    part = part_mesh(problem, level_set, first_detail(problem)).mesh
    path.write_bytes(part_step(problem, part, level_set, path, thickness, millimetres))
    return part, solid_in(path)


@pytest.fixture(scope="module")
def block(tmp_path_factory):
    path = drawn(tmp_path_factory.mktemp("block"), CHAMFERED)
    return problem_on({"mesh": str(path), "cell_size": 1.5}, 3)


def test_a_solid_has_the_true_bore_and_a_smooth_free_surface(block, tmp_path):
    def from_ball(points):
        return np.linalg.norm(np.subtract(points, [10, 8, 2.5]), axis=1) - 7

    part, solid = written(block, from_ball(block.mesh.points), tmp_path / "ring.step")
    zone, bore, chamfer = 49 * 5 - 2 * 2.5**3 / 3, 2.25**2 * 5, 2.25 + 1 / 3
    assert solid["volumes"] == pytest.approx([np.pi * (zone - bore - chamfer)], rel=0.02)
    assert solid["volumes"] == pytest.approx([part.domain_volume], rel=0.003)
    assert solid["radii"] == pytest.approx([2.25], rel=1e-9)
    assert [solid["kinds"].count(kind) for kind in ("Plane", "Cone")] == [2, 1]
    assert 10 < len(solid["kinds"]) < 120
    assert solid["kink"] < 0.01
    assert np.abs(from_ball(solid["seam_points"])).max() < 0.15


def test_a_mesh_without_cad_faces_gives_up_its_bore(block):
    rounds = [each for each in Boundary.of(block.mesh).surfaces if isinstance(each, Cylinder)]
    bore, chamfer = sorted(rounds, key=lambda each: each.slope)
    assert (bore.radius, bore.slope, *np.abs(bore.axis)) == (2.25, 0, 0, 0, 1)
    assert chamfer.slope == pytest.approx(1)


def test_a_face_beside_a_fold_is_fitted_freely_and_a_bore_never(
    block, tmp_path, monkeypatch, capsys
):
    def folds_on_the_top(net, points, goal):
        planes = [goal.surfaces[label] for label in np.unique(goal.skin.labels)]
        if any(isinstance(each, Plane) and each.normal[2] > 0 for each in planes):
            raise FoldError(np.array([[13.3, 8, 4.9]]))
        return fitted(net, points, goal)

    monkeypatch.setattr("hpcshape.cad.solid.fitted", folds_on_the_top)
    ball = np.linalg.norm(block.mesh.points - [10, 8, 2.5], axis=1) - 7
    part, solid = written(block, ball, tmp_path / "ring.step")
    assert solid["volumes"] == pytest.approx([part.domain_volume], rel=0.01)
    # The bore, its chamfer and the floor.
    assert sum(kind != "BSpline surface" for kind in solid["kinds"]) == 3
    assert solid["kinds"].count("Plane") == 1
    assert solid["radii"] == pytest.approx([2.25], rel=1e-9)
    assert "fitted as a free one, near [13.3, 8, 4.9]" in capsys.readouterr().err


def test_a_fold_gets_smaller_patches_and_costs_no_exact_face(block, tmp_path, monkeypatch, capsys):
    place, sizes = np.array([10 + 6.5, 8, 4.9]), []

    def folds_once(net, points, goal):
        sizes.append(np.sum(np.linalg.norm(points[np.unique(net.starts)] - place, axis=1) < 3))
        if len(sizes) == 1:
            raise FoldError(place[None])
        return fitted(net, points, goal)

    monkeypatch.setattr("hpcshape.cad.solid.fitted", folds_once)
    ball = np.linalg.norm(block.mesh.points - [10, 8, 2.5], axis=1) - 7
    part, solid = written(block, ball, tmp_path / "ring.step")
    assert len(sizes) == 2 and sizes[1] > 2 * sizes[0]
    assert solid["volumes"] == pytest.approx([part.domain_volume], rel=0.01)
    assert solid["kinds"].count("Plane") == 2 and "warning" not in capsys.readouterr().err


def test_the_curvature_of_a_patch_is_that_of_its_hollow_way():
    # The saddle z = 2 x^2 - 5 y^2 from -1 to 1, whose material lies below it.
    line, parabola = np.linspace(-1, 1, 4), np.array([1, -1 / 3, -1 / 3, 1])
    heights = np.subtract.outer(2 * parabola, 5 * parabola)
    patch = np.dstack([*np.meshgrid(line, line, indexing="ij"), heights])
    found = hollow_curvatures(np.array([patch, patch[::-1]]), np.array([0.5, 0.75]))
    assert found[:, 0, 0] == pytest.approx([4, 10])
    assert found[0, 1, 0] == pytest.approx(4 / (1 + 2**2) ** 1.5)


def test_a_kink_between_facets_becomes_no_notch_of_the_solid(monkeypatch):
    problem = problem_on({"size": [14.0, 10.0, 10.0], "cells": [14, 10, 10]}, 3)
    mesh, sharpest = problem.mesh, []
    balls = [np.linalg.norm(mesh.points - [x, 5, 5], axis=1) - 3.3 for x in (4.2, 9.8)]
    part = part_mesh(problem, np.minimum(*balls)).mesh

    def measured(net, points, goal):
        bicubics, bezier = fitted(net, points, goal)
        sharpest.append(hollow_curvatures(bezier[bicubics.grids], np.linspace(0.1, 0.9, 5)).max())
        return bicubics, bezier

    monkeypatch.setattr("hpcshape.cad.solid.fitted", measured)
    next(solid_models(part, Boundary.of(mesh), [], part.domain_volume))
    monkeypatch.setattr("hpcshape.cad.fitting._LEAST_RADIUS", 0)
    next(solid_models(part, Boundary.of(mesh), [], part.domain_volume))
    assert sharpest[0] < 1 / 0.3 and sharpest[1] > 1 / 0.2


def test_a_fold_costs_the_smallest_face_beside_it_that_is_not_exact():
    whole = closed_skin(box_mesh([8, 8, 2], [8, 8, 2]).oriented())
    x, _, z = whole.points[whole.triangles].mean(axis=1).T
    labels = np.where(z > 1.99, np.digitize(x, [3, 4]) + 1, 0)
    surfaces = [None, None, None, Plane(np.array([0, 0, 2.0]), np.array([0, 0, 1.0]))]
    skin = replace(whole, labels=labels)
    merged = merged_at(skin, surfaces, np.array([[3.1, 4, 2], [3.2, 4, 2]]), 1.0)
    assert set(merged.labels) == {0, 1, 3}
    assert merged_at(skin, surfaces, np.array([[7.0, 4, 2]]), 1.0) is skin


def test_faces_in_one_plane_share_a_label():
    def level(height, way=1.0):
        return Plane(np.array([height, 2, height]), np.array([0, 0, way]))

    surfaces = [None, level(6), level(6, -1.0), level(6.01), level(6)]
    assert one_label_a_plane(surfaces, 1.0).tolist() == [0, 1, 2, 3, 1]


def test_a_cavity_stays_empty_and_each_piece_is_a_solid(tmp_path, capsys):
    problem = problem_on({"size": [16.0, 10.0, 10.0], "cells": [16, 10, 10]}, 3)
    x = problem.mesh.points
    cavity, gap = 3.2 - np.linalg.norm(x - 5, axis=1), 1.5 - np.abs(x[:, 0] - 12)
    _, solid = written(problem, np.maximum(cavity, gap), tmp_path / "hollow.step")
    assert sorted(solid["volumes"]) == pytest.approx([250, 1050 - 4 / 3 * np.pi * 3.2**3], rel=0.01)
    assert "in 2 pieces" in capsys.readouterr().err


def test_a_solid_with_a_face_missing_or_the_wrong_volume_is_not_given_out():
    need_gmsh()
    cube = box_mesh([1, 1, 1], [2, 2, 2])
    whole = next(solid_models(cube, Boundary.of(cube), [], 1.0))
    leaky = Model([[whole.faces[1:]]])
    assert checking.checked_step([leaky, whole], Path("a.step"), 1, 0.5, 1)[1] is whole
    with pytest.raises(UnfitError, match=r"off by -2\.0%"):
        checking.checked_step([whole], Path("a.step"), 1.02, 0.5, 1)


def test_a_pinhole_closes_and_a_hole_of_some_cells_stays():
    fine, design = box_mesh([12, 6, 1], [60, 30, 5]), box_mesh([12, 6, 1], [8, 4, 1])
    x = fine.points
    holes = [
        radius - np.linalg.norm(x[:, :2] - at, axis=1)
        for at, radius in (([3, 0.5], 0.25), ([8, 3], 2))
    ]
    skin = closed_skin(body_of(Shape(fine, np.maximum(*holes))).mesh)
    assert (handles(skin), handles(without_pinholes(skin, design, 1.0))) == (2, 1)


def test_a_seam_whose_triangles_do_not_match_is_no_part_of_the_skin():
    one = box_mesh([1, 1, 1], [1, 1, 1])
    other = Mesh(one.points[:, [0, 2, 1]] * [1, 1, -1] + [1, 0, 1], one.cells)
    points, numbers = np.unique(np.r_[one.points, other.points], axis=0, return_inverse=True)
    both = Mesh(points, numbers[np.r_[one.cells, other.cells + 8]]).oriented()
    assert len(both.boundary_facets) == 24
    assert closed_skin(both).shapes.areas.sum() == pytest.approx(10)


def test_a_profile_has_true_lines_and_arcs_in_dxf_and_in_step(tmp_path):
    domain = {"mesh": str(drawn(tmp_path, PLATE)), "cell_size": 1.0}
    problem = problem_on(domain, 2, void=[{"circle": {"center": [0.0, 0.0], "radius": 4.0}}])
    x = problem.mesh.points
    ellipse = 3 * (1 - np.linalg.norm((x - [21, 10]) / [5, 3], axis=1))
    level_set = np.maximum(ellipse, 4 - np.linalg.norm(x, axis=1))
    part, solid = written(problem, level_set, tmp_path / "plate.step", 0.5, 25.4)
    area = 600 - np.pi * (2.5**2 + 5 * 3 + 4**2 / 4)
    assert solid["volumes"] == pytest.approx([0.5 * area * 25.4**3], rel=0.002)
    assert solid["radii"] == pytest.approx([2.5 * 25.4, 4 * 25.4])
    assert solid["kink"] < 0.01

    (path := tmp_path / "plate.dxf").write_bytes(part_dxf(problem, part, 25.4))
    drawing = ezdxf.readfile(path)
    assert drawing.units == ezdxf.units.IN
    assert not drawing.audit().has_errors
    kinds = sorted(each.dxftype() for each in drawing.modelspace())
    assert kinds == ["ARC", "CIRCLE", *["LINE"] * 4, *["SPLINE"] * 2]
    (circle,) = drawing.modelspace().query("CIRCLE")
    assert (*circle.dxf.center, circle.dxf.radius) == pytest.approx((10, 10, 0, 2.5), abs=1e-9)
    assert drawn_area(path) == pytest.approx(area, rel=0.002)
    hole = np.array(drawn_loops(path)[1])[:, :2]
    assert np.linalg.norm((hole - [21, 10]) / [5, 3], axis=1) == pytest.approx(1, abs=0.02)


def test_a_profile_that_is_measured_badly_gets_shorter_splines(tmp_path, monkeypatch):
    problem, counts = problem_on({"size": [30.0, 20.0], "cells": [75, 50]}, 2), []

    def refuses_the_first(data, model, *_):
        counts.append(len(model.faces))
        if len(counts) == 1:
            raise UnfitError("its volume would be off")

    monkeypatch.setattr("hpcshape.cad.checking._check", refuses_the_first)
    ellipse = 7 * (1 - np.linalg.norm((problem.mesh.points - [15, 10]) / [13, 7], axis=1))
    part, solid = written(problem, ellipse, tmp_path / "plate.step")
    assert len(counts) == 2 and counts[1] > counts[0]
    assert solid["volumes"] == pytest.approx([part.domain_volume], rel=0.002)


def test_a_part_without_a_valid_solid_is_told_why_and_keeps_its_stl(tmp_path, monkeypatch):
    need_gmsh()
    folder = shutil.copytree(ROOT / "tests/data/stages_3/finished", tmp_path / "run")
    monkeypatch.setattr(checking, "_VOLUME_ERROR", 0.0)
    with pytest.raises(RunError, match=r"since its volume would be off.*part\.stl has the part's"):
        export(folder, tmp_path / "part.step", 1.0, "mm")
    assert trimesh.load(tmp_path / "part.stl").is_watertight
    assert not (tmp_path / "part.step").exists()
    (tmp_path / "part.stl").write_text("mine")
    with pytest.raises(RunError, match="is left as it was"):
        export(folder, tmp_path / "part.step", 1.0, "mm")
    assert (tmp_path / "part.stl").read_text() == "mine"


def test_a_slivers_step_in_a_free_outline_is_no_corner_of_the_profile():
    angles = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    points = np.c_[5 * np.cos(angles), 3 * np.sin(angles), 0 * angles]
    points = np.insert(points, 21, points[20] + [-0.002, 0.002, 0], axis=0)
    ring = profile._ring(points, np.zeros(len(points), dtype=int), [None], 1.0, len(points))
    for before, after in zip(ring, [*ring[1:], ring[0]], strict=True):
        ways = unit(
            np.array([np.diff(before.points[-2:].T)[:, 0], np.diff(after.points[:2].T)[:, 0]])
        )
        assert ways[0] @ ways[1] == pytest.approx(1)
