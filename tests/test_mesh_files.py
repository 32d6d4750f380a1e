import shutil
import subprocess

import meshio
import numpy as np
import pytest
from commands import ENVIRONMENT, JOBS, assert_same_run, hpcshape, run, settings
from problems import leg, model_of, optimised

from hpcshape.errors import InputError
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import box_mesh
from hpcshape.geometry.starts import resample
from hpcshape.physics.model import Model
from hpcshape.physics.problem import Problem
from hpcshape.sampling.response import compliances

RING = """
SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = 0.08;
Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1}; Rectangle(3) = {0, 0, 0, 3, 3};
BooleanDifference(4) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
BooleanIntersection(5) = { Surface{4}; Delete; }{ Surface{3}; Delete; };
Physical Surface("ring") = {5};
Physical Surface("again") = {5};
Physical Curve("Inner wall", 17) = Curve In BoundingBox{-0.1, -0.1, -1, 1.1, 1.1, 1};
Physical Curve("left") = Curve In BoundingBox{-0.1, 0, -1, 0.1, 3, 1};
Physical Curve("bottom") = Curve In BoundingBox{0, -0.1, -1, 3, 0.1, 1};
"""
RING_JOB = """
domain.mesh = "part.msh"
material = { young = 1, poisson = 0.3, plane = "stress" }
design.volume = 0.5
support = [{ tag = "left", fix = "x" }, { tag = "bottom", fix = "y" }]
load = [{ tag = "inner wall", pressure = 1 }]
"""
LEG = """
Mesh.MeshSizeMax = 0.025;
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 2, 0}; Point(4) = {0, 2, 0};
Point(5) = {0, 1.5, 0};
For i In {1:5}
  Line(i) = {i, i % 5 + 1};
EndFor
Curve Loop(1) = {1:5}; Plane Surface(1) = {1};
"""


@pytest.fixture
def gmsh(need, tmp_path):
    need("gmsh")

    def meshed(source, *options, job=RING_JOB):
        (tmp_path / "part.geo").write_text(source)
        command = ["gmsh", "-2", "part.geo", "-o", "part.msh", *options]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, env=ENVIRONMENT)
        (tmp_path / "job.toml").write_text(job)
        return tmp_path / "job.toml"

    return meshed


def solid_compliance(model):
    return compliances(model, np.ones(len(model.mesh.cells)), np.zeros((1, 0)))[0]


LAME = np.pi / 2 * (5 / 3 + 0.3)
"""The work of a unit pressure inside a quarter of a thick ring."""


@pytest.mark.parametrize(
    "options", ["-format msh22", "-format msh22 -bin", "-format msh41", "-bin", "-order 2"]
)
def test_a_ring_under_pressure_has_lames_solution_in_any_format(gmsh, team, options):
    problem = Problem.load(gmsh(RING, *options.split()))
    assert solid_compliance(model_of(problem, team)) == pytest.approx(LAME, rel=5e-3)


def test_groups_go_by_number_and_survive_refinement(gmsh, team):
    problem = Problem.load(gmsh(RING), ["load.0.tag=17"])
    refined = problem.base.quartered(problem.mesh.centroids[:, 0] < 0.8, 0)
    x, y = refined.mesh.nodes(2).T
    np.testing.assert_array_equal(problem.fixed_on(refined, 2), np.c_[x, y] < 1e-9)
    coarse, fine = (solid_compliance(Model(problem, team, each)) for each in (None, refined))
    assert coarse < fine < LAME


def test_a_missing_tag_lists_those_that_exist(gmsh):
    with pytest.raises(InputError, match=r"support\.0\.tag.*Inner wall, again, bottom.*mean left"):
        Problem.load(gmsh(RING), ["support.0.tag=lefd"])


def test_the_leg_on_an_unstructured_mesh_is_as_good_as_on_the_box(gmsh, team):
    folder = gmsh(LEG).parent
    box = leg(cells=(30, 60))
    judge, scores = model_of(leg(cells=(90, 180)), team), []
    for problem in (box, leg(f"domain={{mesh='{folder / 'part.msh'}'}}")):
        shape = Shape(judge.mesh, resample(optimised(problem, team)[1], judge.mesh.points))
        scores.append(compliances(judge, shape.fractions, box.sampler.for_score(1024)).mean())
    assert scores[1] < 1.03 * scores[0]


def with_mesh(tmp_path, points, cells, name="part.vtu"):
    meshio.write(tmp_path / name, meshio.Mesh(points, cells))
    return leg(f"domain={{mesh='{tmp_path / name}'}}", "load.0.angle=90")


BOX = box_mesh([1, 2], [4, 8])
FLAT = np.c_[BOX.points, np.zeros(len(BOX.points))]


def test_unused_nodes_and_reversed_cells_do_no_harm(tmp_path, team):
    cells = BOX.cells + 1
    cells[::2] = cells[::2, ::-1]
    problem = with_mesh(tmp_path, np.r_[[[9, 9, 9]], FLAT], [("triangle", cells)])
    expected = solid_compliance(model_of(leg("load.0.angle=90", cells=(4, 8)), team))
    assert solid_compliance(model_of(problem, team)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("points", "cells", "cause"),
    [
        (FLAT, [("quad", [[0, 9, 1, 10]])], "quad cells that are twisted"),
        (FLAT, [("line", [[0, 1]])], "no triangles or tetrahedra"),
        (FLAT[:, [0, 1, 0]], [("triangle", BOX.cells)], "does not lie in the x-y plane"),
        (FLAT, [("triangle", [*BOX.cells, [0, 1, 2]])], "cells without volume"),
        (FLAT[:, [0, 2, 1]], [("triangle", BOX.cells)], "lies in the x-z plane"),
        (
            np.r_[FLAT, FLAT + 3 * np.eye(3)[0]],
            [("triangle", [*BOX.cells, *BOX.cells + len(FLAT)])],
            "separate part",
        ),
    ],
    ids=range(6),
)
def test_a_mesh_that_cannot_work_is_refused_with_its_cause(tmp_path, points, cells, cause):
    with pytest.raises(InputError, match=cause):
        with_mesh(tmp_path, points, cells)


@pytest.mark.parametrize(
    "data", [b"", b"junk", (JOBS / "bracket.msh").read_bytes()[:9000]], ids=range(3)
)
def test_a_broken_file_is_refused(tmp_path, data):
    (tmp_path / "part.msh").write_bytes(data)
    with pytest.raises(InputError, match=r"domain\.mesh: .*cannot be read as a mesh"):
        leg(f"domain={{mesh='{tmp_path / 'part.msh'}'}}")


def test_a_restart_needs_neither_the_mesh_nor_the_table(gmsh, tmp_path):
    job = gmsh(RING, job=RING_JOB.replace("pressure = 1", 'table = "loads.csv"'))
    shutil.copy(JOBS / "mast_loads.csv", tmp_path / "loads.csv")
    short = settings("optimizer.relaxed_iterations=5", "optimizer.max_iterations=4")
    run(tmp_path / "whole", job, *short)
    run(tmp_path / "parts", job, *short, *settings("optimizer.max_iterations=2"))
    (tmp_path / "loads.csv").write_text("fx,fy\n1,2\n")
    assert "keys differ: load.0.table." in run(tmp_path / "parts", job, *short, status=2)
    for name in ("part.msh", "loads.csv", "job.toml"):
        (tmp_path / name).unlink()
    hpcshape("run", "--restart", tmp_path / "parts", *short)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")
