"""`evaluate --part`: parts from STEP, STL and DXF files under a job."""

import re

import ezdxf
import numpy as np
import pytest
import trimesh
from cad_files import drawn, need_gmsh
from commands import ROOT, hpcshape

from hpcshape.cad.part_file import part_from_file
from hpcshape.errors import InputError
from hpcshape.geometry.body import skin
from hpcshape.geometry.curving import hollow_angles
from hpcshape.geometry.mesh import box_mesh
from hpcshape.part.meshing import part_mesh
from hpcshape.runner.evaluation import evaluate, open_candidates

PLATE = """
domain = { size = [100.0, 80.0], cells = [10, 8] }
material = { young = 1000.0, plane = "stress", density = 2.0 }
objective = { minimize = "volume" }
support = [{ box = [[0, 0], [0, 80]], fix = "x" }, { box = [[0, 30], [0, 30]], fix = "y" }]
load = [{ box = [[100, 0], [100, 80]], force = 800.0, angle = 0.0 }]
limit = [{ stress = 28.0 }]
"""
BLOCK = """
domain = { mesh = "domain.step", cell_size = 2.0 }
material = { young = 1000.0, poisson = 0.0 }
design = { volume = 0.5 }
support = [{ tag = 1 }]
load = [{ tag = 2, force = { mean = 12.0, std = 3.0 }, direction = [1, 0, 0] }]
void = [{ box = [[4, 0, 0], [8, 2, 6]] }]
"""
DOMAIN = box_mesh([100, 80], [10, 8])
CORNERS = [(0, 0), (100, 0), (100, 80), (0, 80)]


@pytest.fixture
def plate(tmp_path):
    need_gmsh()
    (tmp_path / "job.toml").write_text(PLATE)
    return tmp_path / "job.toml"


def drawing_of(path, *polygons, units=4, is_closed=True):
    drawing = ezdxf.new(units=units)
    for polygon in polygons:
        drawing.modelspace().add_lwpolyline(polygon, "xyb", close=is_closed)
    drawing.saveas(path)
    return path


def test_a_hole_in_a_plate_triples_the_stress(plate, tmp_path, team):
    shapes = "Box(1) = {0,0,3, 100,80,6}; Cylinder(2) = {50,40,0, 0,0,9, 2};"
    path = drawn(
        tmp_path, shapes + "BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};"
    )
    roundabout = tmp_path / ".." / tmp_path.name / path.name
    (found,) = evaluate(open_candidates([plate], [], [roundabout]), team)
    part = found["part"]
    assert part["peak_stress"] == pytest.approx(30, rel=0.02)
    assert part["mass"] == pytest.approx(2 * (8000 - 4 * np.pi), rel=1e-4)
    assert (part["limits"][0]["verdict"], part["joint_zone"]) == ("fails", 2)
    assert "limit.0 is not met" in found["warnings"][0]


def test_only_a_corner_that_the_job_freezes_is_left_out(plate, tmp_path, team):
    path = drawing_of(
        tmp_path / "a.dxf", [(0, 0), (100, 0), (100, 40), (50, 40), (50, 80), (0, 80)]
    )
    seat, wall = "{box=[[30,20],[70,40]]}", "{box=[[30,20],[50,60]]}"
    corners = []
    for solid in (seat, f"{seat},{wall}"):
        job = "void=[{box=[[50,40],[100,80]]}]", "load.0.box=[[100,0],[100,40]]", f"solid=[{solid}]"
        (found,) = evaluate(open_candidates([plate], job, [path]), team)
        corners.append(np.round(found["part"]["singular_corners"], 6).tolist())
    assert corners == [[], [[50, 40]]]


def test_a_wavy_edge_has_no_kink_where_it_turns(plate, tmp_path):
    x, depth, wave = np.linspace(0, 100, 201), 1.0, 50
    drawing = ezdxf.new(units=4)
    drawing.modelspace().add_lwpolyline([(0, 70 + depth), (0, 0), (100, 0), (100, 70 + depth)])
    drawing.modelspace().add_spline(np.c_[x, 70 + depth * np.cos(2 * np.pi * x / wave)])
    drawing.saveas(path := tmp_path / "wavy.dxf")
    (found,) = open_candidates([plate], [], [path])
    mesh = found.problem.mesh
    part = part_mesh(found.problem, -mesh.sizes, 8 * (mesh.points[:, 1] > 60)).mesh
    x, y = part.points[part.boundary_facets[:, 0]].T
    on_wave = (y > 69) & (np.abs(x - 50) < 40)
    turns = hollow_angles(part.points, skin(part))[part.boundary_facets[on_wave, 0]]
    sides = np.diff(np.sort(x[on_wave]))
    assert turns.max() < 2 * sides.max() * depth * (2 * np.pi / wave) ** 2


def test_a_bar_finds_the_faces_that_the_job_tags(tmp_path, team):
    drawn(tmp_path, "Box(1) = {0,0,0, 12,6,6};", "domain.step")
    (job := tmp_path / "job.toml").write_text(BLOCK)
    step = drawn(tmp_path, "Box(1) = {0,2,1, 12,3,2};")
    trimesh.creation.box(bounds=[[0, 0, 1], [12, 3, 3]]).export(tmp_path / "part.STL")
    clear, straying = evaluate(open_candidates([job], [], [step, tmp_path / "part.STL"]), team)
    for each in (clear, straying):
        assert each["part"]["compliance"] == pytest.approx((12**2 + 3**2) * 12 / 6000, rel=2e-3)
        assert [each["part"]["volume"], each["volume"]] == pytest.approx([1 / 6] * 2)
    assert clear["warnings"] == []
    assert "of the part lies in a void" in straying["warnings"][0]
    short = drawn(tmp_path, "Box(1) = {0,2,1, 11,3,2};")
    with pytest.raises(InputError, match=r"no surface for load\.0 \(tag 2, around \[12, "):
        open_candidates([job], [], [short])


def test_a_support_that_ends_within_a_face_ends_there_on_the_part(plate, tmp_path):
    path = drawing_of(tmp_path / "a.dxf", [(0, 3), (100, 3), (100, 77), (0, 77)])
    (found,) = open_candidates([plate], ["support=[{box=[[0,20],[0,50]]}]"], [path])
    held = found.problem.mesh.points[found.problem.supported_nodes, 1]
    assert (held.min(), held.max()) == pytest.approx((20, 50))


def test_a_drawing_reads_as_people_save_it(tmp_path):
    need_gmsh()
    drawing, inch = ezdxf.new(units=1, setup=["linetypes"]), 1 / 25.4
    space = drawing.modelspace()
    for start, end in ((0, 1), (2, 1), (3, 0), (0, 3), (2, 3), (2, 2)):
        space.add_line(*np.multiply([CORNERS[start], CORNERS[end]], inch) + 1e-6 * start)
    drawing.blocks.new("hole").add_lwpolyline([(-1, 0, 1), (1, 0, 1)], "xyb", close=True)
    space.add_blockref("hole", (20 * inch, 20 * inch), {"xscale": -5 * inch, "yscale": 5 * inch})
    space.add_arc((-50 * inch, 20 * inch), 8 * inch, 0, 180, dxfattribs={"extrusion": (0, 0, -1)})
    space.add_line((42 * inch, 20 * inch), (58 * inch, 20 * inch))
    space.add_ellipse((50 * inch, 60 * inch), (10 * inch, 0), 0.5)
    space.add_line((-1, 1), (5, 1), dxfattribs={"linetype": "CENTER"})
    drawing.layers.add("sketch").off()
    space.add_circle((3, 1), 0.2, dxfattribs={"layer": "sketch"})
    space.add_text("Prüfung")
    drawing.saveas(path := tmp_path / "Part.DXF")
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    part, _ = part_from_file(path, DOMAIN, 1.0, notes := [])
    assert 8000 - part.domain_volume == pytest.approx(np.pi * (25 + 32 + 50), rel=0.005)
    assert (part.locate(np.array([[50.0, 24], [50, 16], [20, 20]]))[2] > 1).tolist() == [1, 0, 1]
    assert "1 TEXT, 1 hidden or dashed CIRCLE, 1 hidden or dashed LINE" in notes[0]


def test_a_plates_stl_gives_its_outline(tmp_path):
    need_gmsh()
    trimesh.creation.annulus(10, 30, 4, sections=6).export(tmp_path / "ring.stl")
    part, _ = part_from_file(tmp_path / "ring.stl", DOMAIN, 1.0, [])
    assert part.domain_volume == pytest.approx(1.5 * 3**0.5 * (30**2 - 10**2))


def test_a_plate_is_known_by_its_walls_where_its_volume_is_measured_badly(tmp_path):
    turns = 2 * np.pi * np.linspace(0, 1, 200, endpoint=False) ** 3
    radii = 30 + 6 * np.cos(9 * turns)
    points = np.c_[radii * np.cos(turns), radii * np.sin(turns)]
    shapes = "".join(f"Point({n}) = {{{x},{y},0}};" for n, (x, y) in enumerate(points, 1))
    shapes += "Spline(1) = {1:200, 1}; Curve Loop(1) = {1}; Plane Surface(1) = {1};"
    path = drawn(tmp_path, shapes + "Extrude {0,0,4} {Surface{1};}")
    part, _ = part_from_file(path, DOMAIN, 1.0, [])
    assert part.domain_volume == pytest.approx(np.pi * (30**2 + 6**2 / 2), rel=0.005)


def test_a_wrong_part_is_explained(plate, tmp_path):
    trimesh.creation.icosphere(1, 30).export(tmp_path / "ball.stl")
    whole = drawing_of(tmp_path / "whole.dxf", CORNERS)
    (tmp_path / "short.dxf").write_bytes(whole.read_bytes()[:3000])
    for path, message in (
        (drawing_of(tmp_path / "a.dxf", CORNERS, is_closed=False), "is open at [0, "),
        (drawing_of(tmp_path / "b.dxf", CORNERS, units=6), "is 1e+03 times as large"),
        (drawing_of(tmp_path / "c.dxf", np.add(CORNERS, [5, 0])), "surface for support.0 (a box"),
        (drawing_of(tmp_path / "d.dxf"), "has no lines, arcs or splines"),
        (tmp_path / "short.dxf", "is cut short"),
        (tmp_path / "ball.stl", "no plate of one thickness"),
        (drawn(tmp_path, "Cone(1) = {0,0,0, 0,0,30, 40,30};"), "no plate of one thickness"),
        (tmp_path / "part.dwg", "give a STEP, IGES, STL or DXF file"),
        (tmp_path / "none.step", "cannot be read"),
    ):
        with pytest.raises(InputError, match=f"{path.name}.*{re.escape(message)}"):
            open_candidates([plate], [], [path])
    with pytest.raises(InputError, match="is a job; add --part FILE"):
        open_candidates([plate], [])


def test_a_runs_step_file_stands_beside_it_with_the_same_figures(tmp_path):
    need_gmsh()
    run = ROOT / "tests/data/stages_3/finished"
    hpcshape("export", run, "--to", tmp_path / "part.step", "--thickness", 0.1, "--unit", "in")
    table = hpcshape("evaluate", run, "--part", tmp_path / "part.step", "--unit", "in")
    assert re.search(r"finished +\S+part\.step\n", table)
    own, again = re.search(r"the part's mean compliance +(\S+) +(\S+)", table).groups()
    assert float(again) == pytest.approx(float(own), rel=0.01)
