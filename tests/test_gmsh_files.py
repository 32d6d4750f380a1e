"""Files that Gmsh itself writes."""

import meshio
import numpy as np
import pytest
from commands import JOBS
from mesh_sources import boundary, measure, measures, read, run_gmsh, surface

from hpcshape.errors import InputError
from hpcshape.geometry.mesh import Mesh

PLATE = """
Mesh.MeshSizeMax = 0.4;
Point(1) = {0, 0, 0}; Point(2) = {4, 0, 0}; Point(3) = {4, 2, 0}; Point(4) = {0, 2, 0};
Point(5) = {0, 0.5, 0};
For i In {1:5}
  Line(i) = {i, i % 5 + 1};
EndFor
Curve Loop(1) = {1:5}; Plane Surface(1) = {1};
"""
GROUPS = """
Physical Surface("body", 1) = {1}; Physical Surface("root", 8) = {-1};
Physical Curve("root", 1) = {-4, 5}; Physical Curve("low edges", 2) = {5, 1};
Physical Curve(3) = {2, -5}; Physical Point("corner", 4) = {3};
"""
SIZES = {
    **dict.fromkeys(["3:body", "3:1", "3:root", "3:8"], 8),
    **{"2:root": 2, "2:1": 2, "2:low edges": 4.5, "2:2": 4.5, "2:3": 2.5},
    **{"1:corner": 1, "1:4": 1},
}
"""A node counts 1."""


@pytest.fixture(autouse=True)
def _needs_gmsh(need):
    need("gmsh")


@pytest.mark.parametrize(
    "options",
    [
        *("-format msh22", "-format msh22 -bin", "-format msh40", "-format msh41", "-bin"),
        *("-save_all", "-save_all -bin", "-save_parametric", "-save_parametric -bin"),
        *("-order 3", "-order 4 -format msh22 -bin", "-part 3", "-part 3 -bin -part_ghosts"),
        *("-part 3 -save_all", "-part 3 -format msh22", "-part 3 -format msh22 -bin -part_ghosts"),
    ],
)
def test_reversed_overlapping_and_nameless_groups_are_whole(tmp_path, options):
    arrays, notes = read(run_gmsh(tmp_path, PLATE + GROUPS, options))
    assert measures(arrays) == SIZES
    assert (measure(arrays, "cells"), surface(arrays)) == pytest.approx((8, 12))
    assert ("higher order" in notes) == bool(notes) == ("-order" in options)


@pytest.mark.parametrize("options", ["-format msh41", "-format msh22"])
def test_one_file_of_a_split_mesh_is_refused(tmp_path, options):
    run_gmsh(tmp_path, PLATE + GROUPS, f"-part 2 -part_split {options}")
    with pytest.raises(InputError, match="only some of the mesh's partitions"):
        read(tmp_path / "part_2.msh")


def test_groups_that_format_2_loses_are_named(tmp_path):
    _, notes = read(run_gmsh(tmp_path, PLATE + GROUPS, "-save_all -format msh22"))
    assert "no elements: body, corner, low edges, root. Format 2 loses them" in notes


def test_a_name_that_is_another_groups_number_is_not_mixed_with_it(tmp_path):
    groups = 'Physical Surface(9) = {1}; Physical Curve("2", 1) = {1}; Physical Curve(2) = {2};'
    arrays, notes = read(run_gmsh(tmp_path, PLATE + groups))
    assert measures(arrays)["2:2"] == 4
    assert "has a group named 2" in notes


def test_a_group_that_vtk_splits_by_sign_is_reported(tmp_path):
    _, notes = read(run_gmsh(tmp_path, PLATE + GROUPS, name="part.vtk"))
    assert "has the markers 1 and -1" in notes


def test_a_curve_that_is_not_embedded_is_reported(tmp_path):
    loose = 'Line(6) = {1, 3}; Physical Curve("brace", 6) = {6};'
    _, notes = read(run_gmsh(tmp_path, PLATE + GROUPS + loose))
    assert "not on its cells, and nothing can act on those members: brace (12 of 12)" in notes


@pytest.mark.parametrize(
    ("recipe", "options", "kinds"),
    [
        ("Recombine Surface{1}; Extrude{0, 0, 1}{Surface{1}; Layers{2}; Recombine;}", "", "hexa"),
        ("Extrude{0, 0, 1}{Surface{1}; Layers{2}; Recombine;}", "-order 2 -format msh22", "wedge"),
        ("Recombine Surface{1}; Extrude{0, 0, 1}{Surface{1};}", "-bin", "pyramid"),
        ("Mesh.SubdivisionAlgorithm = 2; Extrude{0, 0, 1}{Surface{1};}", "-clscale 3", "hexa"),
    ],
    ids=range(4),
)
def test_solids_of_any_kind_become_conforming_tetrahedra(tmp_path, recipe, options, kinds):
    groups = 'Physical Volume("body", 1) = {1}; Physical Surface("skin", 2) = {Surface{:}};'
    arrays, notes = read(run_gmsh(tmp_path, f"{PLATE}{recipe}\n{groups}", options, 3))
    assert kinds in notes
    assert measures(arrays) == {"3:2": 28, "3:skin": 28, "4:1": 8, "4:body": 8}
    np.testing.assert_array_equal(arrays["3:skin"], boundary(arrays))


def test_nodes_and_cells_keep_the_order_that_stored_runs_have():
    arrays, theirs = read(JOBS / "bracket.msh")[0], meshio.gmsh.read(JOBS / "bracket.msh")
    mesh = Mesh(theirs.points[:, :2], theirs.get_cells_type("triangle")).oriented()
    np.testing.assert_array_equal(arrays["points"], mesh.points)
    np.testing.assert_array_equal(arrays["cells"], mesh.cells)
