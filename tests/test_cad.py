"""STEP and STL files as domains, and mesh files that `cell_size` refines."""

import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import trimesh
from cad_files import drawn
from commands import ENVIRONMENT, JOBS, ROOT, hpcshape, run, settings, summary_of
from hypothesis import given
from hypothesis import settings as trials
from hypothesis import strategies as st

from hpcshape.errors import InputError
from hpcshape.geometry.mesh import box_mesh
from hpcshape.job.domain import Domain
from hpcshape.job.files import Files
from hpcshape.job.formats import cad, gmsh_process, stl_meshing
from hpcshape.job.formats.stl import closed_surface, read_triangles
from hpcshape.job.memory_limit import MemoryLimit
from hpcshape.job.mesh_refinement import refined_arrays
from hpcshape.job.reading import differing_keys
from hpcshape.physics.problem import Problem

BORED = "Box(1) = {0,0,0, 20,10,4}; Cylinder(2) = {10,5,0, 0,0,4, 2};" + (
    "BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};"
)
STACKED = "Box(1) = {0,0,0, 4,4,2}; Box(2) = {1,1,2, 2,2,2};"
PLATE = "Rectangle(1) = {0,0,0, 20,10}; Disk(2) = {10,5,0, 2};" + (
    "BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"
)
PLATE_JOB = """
domain = { mesh = "part.step", cell_size = 1.0 }
design = { volume = 0.5 }
support = [{ box = [[0, 0], [0, 10]] }]
load = [{ box = [[20, 4], [20, 6]], force = 1.0, angle = -90.0 }]
optimizer = { relaxed_iterations = 4, max_iterations = 2 }
"""


@pytest.fixture
def export(tmp_path):
    return partial(drawn, tmp_path)


def meshed(path, cell_size, files=None, **keys):
    files, domain = files or Files(), Domain(mesh=str(path), cell_size=cell_size, **keys)
    return files.mesh(domain), files.groups(domain)


def measure(points, simplices):
    spans = points[simplices[:, 1:]] - points[simplices[:, :1]]
    sizes = np.sqrt(np.linalg.det(spans @ spans.transpose(0, 2, 1)))
    return sizes.sum() / [1, 1, 2, 6][spans.shape[1]]


def measures(mesh, groups, corners):
    return [measure(mesh.points, each) for key, each in groups.items() if key[0] == str(corners)]


@pytest.mark.parametrize("name", ["part.step", "part.brep", "part.iges", "part.stl"])
def test_a_solid_has_its_volume_its_faces_and_a_round_bore(export, name):
    path = export(BORED + "Mesh.MeshSizeFromCurvature = 48;", name)
    mesh, groups = meshed(path.rename(path.with_suffix(path.suffix.upper())), 3.0)
    assert 800 - mesh.volumes.sum() == pytest.approx(16 * np.pi, rel=0.06)
    flat = 200 - 4 * np.pi
    assert sorted(measures(mesh, groups, 3)) == pytest.approx(
        [40, 40, 16 * np.pi, 80, 80, flat, flat], rel=0.02
    )
    assert len(groups["4:1"]) == len(mesh.cells)


def test_touching_solids_are_joined_and_keep_the_numbers_of_the_file(export):
    path = export(STACKED)
    mesh, groups = meshed(path, 1.0)
    assert measure(mesh.points, mesh.boundary_facets) == pytest.approx(64 + 16)
    assert [measure(mesh.points, groups[f"4:{n}"]) for n in (1, 2)] == pytest.approx([32, 8])
    areas = [measure(mesh.points, groups[f"3:{n}"]) for n in range(1, 13)]
    assert areas == pytest.approx([8] * 4 + [16] * 2 + [4] * 6)
    apart = meshed(path, 1.0, merge_nodes=False)[0]
    assert measure(apart.points, apart.boundary_facets) == pytest.approx(64 + 24)


def test_a_plane_part_has_its_edges_as_groups(export):
    mesh, groups = meshed(export(PLATE), 1.0)
    assert mesh.dimension == 2
    assert mesh.spacing == pytest.approx(1.0, rel=0.2)
    assert sorted(measures(mesh, groups, 2)) == pytest.approx([10, 10, 4 * np.pi, 20, 20], 0.02)


def test_a_step_file_in_metres_is_read_in_millimetres_and_says_so(export):
    path, files = export("Box(1) = {0,0,0, 0.004,0.002,0.002};"), Files()
    path.write_text(path.read_text().replace(".MILLI.", "$"))
    assert meshed(path, 1.0, files)[0].bounds[1] == pytest.approx([4, 2, 2])
    assert "in millimetres, converted from its own unit (metre)" in files.notes[0]


def test_an_stl_may_have_a_cavity_several_bodies_and_turned_triangles(export, tmp_path):
    boxes = [trimesh.creation.box([side] * 3) for side in (2, 4, 1)]
    boxes[2].apply_translation([5, 0, 0])
    whole = trimesh.util.concatenate(boxes)
    whole.faces[::5] = whole.faces[::5, ::-1]
    whole.export(tmp_path / "part.stl")
    mesh, groups = meshed(tmp_path / "part.stl", 1.0)
    assert measures(mesh, groups, 4) == pytest.approx([64 - 8, 1])
    assert len(measures(mesh, groups, 3)) == 18


def test_an_stl_is_meshed_a_second_way_if_gmsh_s_patches_take_too_long(
    export, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(stl_meshing, "_PATIENCE", 0)
    monkeypatch.setattr(stl_meshing, "_PATIENCE_PER_TRIANGLE", 1e-9)
    monkeypatch.setattr(gmsh_process, "_QUIET_SECONDS", 0.1)
    cavity = trimesh.creation.box([1, 1, 1]).apply_translation([3.5, 0, 0])
    tube, files = trimesh.creation.annulus(2, 5, 4, sections=60), Files()
    trimesh.util.concatenate([cavity, tube]).export(tmp_path / "part.stl")
    mesh, groups = meshed(tmp_path / "part.stl", 1.2, files)
    assert "(it took too long), so the file's triangles are split" in files.notes[1]
    assert mesh.domain_volume == pytest.approx(84 * np.pi - 1, rel=0.02)
    assert mesh.spacing == pytest.approx(1.2, rel=0.25)
    areas = [1] * 6 + [16 * np.pi, 21 * np.pi, 21 * np.pi, 40 * np.pi]
    assert sorted(measures(mesh, groups, 3)) == pytest.approx(areas, rel=0.02)
    assert "meshing part.stl, 0 s so far: " in capsys.readouterr().err


@pytest.mark.parametrize(
    ("side", "shift", "volume", "area"),
    [(2, 2, 16, 40), (2, 1, 12, 32), (1, 1.5, 9, 28), (1, 0.75, 8.25, 25), (1, 0, 7, 30)],
)
def test_bodies_of_an_stl_that_touch_or_overlap_are_united(side, shift, volume, area):
    other = trimesh.creation.box([side] * 3).apply_translation([shift, 0, 0])
    corners = np.r_[trimesh.creation.box([2] * 3).triangles, other.triangles]
    surface = closed_surface(corners, Path("a.stl"))
    assert surface["measures"] == pytest.approx([area, volume])
    assert set(surface["bodies"]) == {1}


def test_an_stl_that_touches_itself_is_cut_out_of_a_grid(tmp_path):
    is_solid = np.ones((4, 4, 3), dtype=bool)
    is_solid[1, 1, 1] = is_solid[2, 2, 1] = False
    cubes = [trimesh.creation.box([1] * 3).apply_translation(at) for at in np.argwhere(is_solid)]
    whole, files = trimesh.util.concatenate(cubes), Files()
    beyond = np.rint(whole.triangles_center + whole.face_normals / 2).astype(int) + 1
    whole.update_faces(~np.pad(is_solid, 1)[tuple(beyond.T)])
    whole.export(tmp_path / "part.stl")
    mesh, groups = meshed(tmp_path / "part.stl", 0.3, files)
    assert "cut out of a grid" in files.notes[1]
    assert 48 - mesh.domain_volume == pytest.approx(2, rel=0.25)
    assert sorted(measures(mesh, groups, 3))[-6:] == pytest.approx([12] * 4 + [16] * 2)


def test_a_repeated_triangle_of_an_stl_counts_once():
    corners = trimesh.creation.box([2] * 3).triangles
    surface = closed_surface(np.r_[corners, corners[:1, [1, 2, 0]]], Path("a.stl"))
    assert surface["measures"] == pytest.approx([24, 8])


def test_solids_a_hair_apart_are_joined_and_a_note_says_how(export):
    path, files = export(STACKED.replace("1,1,2,", "1,1,2.00002,")), Files()
    mesh = meshed(path, 2.0, files)[0]
    assert measure(mesh.points, mesh.boundary_facets) == pytest.approx(64 + 16, rel=1e-4)
    assert files.notes[1:] == [
        "part.step has 2 solids. Those that touch, or are less than 8e-05 apart, are joined: "
        "1 and 2 over an area of 4."
    ]


def test_an_open_stl_is_refused_with_the_place_of_its_gap(tmp_path):
    box = trimesh.creation.box([2, 2, 2])
    trimesh.Trimesh(box.vertices, box.faces[1:]).export(tmp_path / "part.stl")
    with pytest.raises(InputError, match=r"not closed: 3 edges border a gap, one at \[-1.0, "):
        meshed(tmp_path / "part.stl", 1.0)


def test_a_flat_stl_is_a_plane_mesh(tmp_path):
    plane = box_mesh([2, 1], [2, 1])
    trimesh.Trimesh(np.pad(plane.points, [(0, 0), (0, 1)]), plane.cells).export(tmp_path / "a.stl")
    assert meshed(tmp_path / "a.stl", None)[0].cells.shape == plane.cells.shape


@trials(max_examples=200)
@given(st.sampled_from(["stl", "stl_ascii"]), st.data())
def test_a_damaged_stl_gives_a_surface_or_a_refusal(tmp_path_factory, kind, data):
    whole = trimesh.creation.box([2, 2, 2]).export(file_type=kind)
    whole = whole if isinstance(whole, bytes) else whole.encode()
    start = data.draw(st.integers(0, len(whole)))
    end = data.draw(st.sampled_from([start + 1, start + 50, len(whole)]))
    path = tmp_path_factory.getbasetemp() / "damaged.stl"
    path.write_bytes(whole[:start] + data.draw(st.sampled_from([b"", b"7", b"\xff"])) + whole[end:])
    try:
        surface = closed_surface(read_triangles(path), path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert len(surface["triangles"]) == 12


@pytest.mark.parametrize("name", ["a.geo", "a.step", "a.iges", "a.brep", "a.stl"])
def test_a_script_is_never_run(export, tmp_path, name):
    script = f'Printf("ran") > "{tmp_path}/ran";\n'
    signatures = "// ISO-10303-21; END-ISO-10303-21 S      1 CASCADE Topology\n"
    for text in (script, signatures + script):
        (tmp_path / name).write_text(text)
        with pytest.raises(InputError, match=name):
            meshed(tmp_path / name, 1.0)
    assert not (tmp_path / "ran").exists()


def test_options_beside_the_part_or_at_home_are_not_run(export, tmp_path, monkeypatch):
    path = export(PLATE)
    monkeypatch.setenv("GMSH_HOME", str(tmp_path))
    for name in ("part.step.opt", ".gmshrc", ".gmsh-options"):
        (tmp_path / name).write_text(f'Printf("ran") > "{tmp_path}/ran";\n')
    meshed(path, 2.0)
    assert not (tmp_path / "ran").exists()


def test_cad_that_is_no_whole_solid_is_refused(export):
    path = export("Box(1) = {0,0,0, 1,1,1}; Delete{Volume{1};} Delete{Surface{1};}")
    with pytest.raises(InputError, match="enclose no solid"):
        meshed(path, 0.5)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="cut short"):
        meshed(path, 0.5)


@pytest.mark.parametrize(
    ("cell_size", "limits", "message"),
    [
        (None, (), "needs a cell_size; cell_size = 0.4"),
        (0.01, (), "cell_size = 0.01 gives about 3.4e.09 cells, and the limit is 20,000,000"),
        (0.1, [MemoryLimit(1e9, "SLURM")], "cell_size = 0.1 gives .* SLURM allows 1.0 GB"),
    ],
)
def test_a_cell_size_that_is_missing_or_too_small_is_refused(export, cell_size, limits, message):
    with pytest.raises(InputError, match=message):
        meshed(export(BORED), cell_size, Files(limits=limits))


def test_a_mesh_too_large_for_this_machine_is_refused_outside_a_run_too(monkeypatch):
    monkeypatch.setenv("HPCSHAPE_MEMORY", "10M")
    with pytest.raises(InputError, match=r"cell_size = 0.5 gives .* HPCSHAPE_MEMORY allows"):
        Problem.load(JOBS / "bracket.toml", ["domain.cell_size=0.5"])


def test_a_solid_gets_the_same_mesh_each_time(export):
    path = export(BORED + "Box(4) = {0,2,4, 5,5,3};")
    one, other = (meshed(path, 2.0)[0] for _ in range(2))
    np.testing.assert_array_equal(one.points, other.points)
    np.testing.assert_array_equal(one.cells, other.cells)


def test_a_box_takes_no_cell_size():
    with pytest.raises(InputError, match="cell_size goes with mesh"):
        Problem.load(JOBS / "leg.toml", ["domain.cell_size=0.1"])


def test_a_missing_gmsh_is_named_with_the_way_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(InputError, match="pip install gmsh"):
        Problem.load(JOBS / "pin_bracket.toml")


@pytest.mark.parametrize(
    ("module", "message"),
    [
        ("import os; os.abort()", "it ended with Aborted"),
        ("import time\ndef initialize(**_): time.sleep(600)", "had not finished after 1 s"),
        ("raise OSError('libGLU.so.1: not found')", "does not start .*libGLU.*apt-get install"),
    ],
)
def test_a_gmsh_that_crashes_or_hangs_gives_a_refusal(tmp_path, monkeypatch, module, message):
    (tmp_path / "gmsh.py").write_text(module)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(cad, "_SECONDS", 1)
    monkeypatch.setattr(cad, "_SECONDS_PER_BYTE", 0)
    with pytest.raises(InputError, match=message):
        meshed(JOBS / "pin_bracket.step", 5.0)


def test_a_run_goes_on_by_its_command_and_restarts_without_gmsh_or_the_file(export, tmp_path):
    path, job, folder = export(PLATE), tmp_path / "job.toml", tmp_path / "run"
    job.write_text(PLATE_JOB)
    run(folder, job)
    run(folder, job, *settings("optimizer.max_iterations=3"))
    finer = settings("domain.cell_size=0.9")
    assert "domain.cell_size" in hpcshape("run", "--restart", folder, *finer, status=2)
    path.unlink()
    (tmp_path / "gmsh.py").write_text("raise ImportError")
    without = ENVIRONMENT | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    hpcshape("run", "--restart", folder, *settings("optimizer.max_iterations=4"), env=without)
    assert summary_of(folder)["iterations"] == 4


def test_a_stored_mesh_serves_only_its_own_cell_size():
    problem = Problem.load(JOBS / "bracket.toml")
    stored = problem.job.model_dump(exclude_none=True), problem.files.used_by(problem.job)
    size = problem.mesh.spacing / 2
    finer = Problem.restore(*stored, Path("run"), [f"domain.cell_size={size}"])
    assert finer.mesh.spacing <= size


def test_groups_that_only_one_reader_found_do_not_make_another_job():
    problem = Problem.load(JOBS / "bracket.toml")
    ((entry, arrays),) = problem.files.contents.items()

    def differing(other):
        return differing_keys(problem.job, problem.files, problem.job, Files({entry: other}))

    assert not differing({key: each for key, each in arrays.items() if key != "2:pin"})
    assert differing(arrays | {"2:pin": arrays["2:pin"][1:]}) == ["domain.mesh"]
    assert differing(arrays | {"points": 2 * arrays["points"]}) == ["domain.mesh"]


@pytest.mark.parametrize("dimension", [2, 3])
def test_refining_carries_every_kind_of_group(dimension):
    base = box_mesh([3, 2, 2][:dimension], [3, 2, 2][:dimension])
    sets = {
        "end": lambda x: x[:, 0] == 3,
        "two sides": lambda x: (x[:, 0] == 0) | (x[:, 1] == 0),
        "edge": lambda x: (x[:, 1:] == 0).all(axis=1),
        "block": lambda x: x[:, 0] <= 2,
        "corner": lambda x: (x == 0).all(axis=1),
    }
    facets = base.boundary_facets
    arrays = {f"1:{name}": np.argwhere(holds(base.points)) for name, holds in sets.items()} | {
        "points": base.points,
        "cells": base.cells,
        f"{dimension}:end": facets[sets["end"](base.points)[facets].all(axis=1)],
        f"{dimension + 1}:left": base.cells[base.centroids[:, 0] < 1],
    }
    fine = refined_arrays(arrays, 0.4, (), [])
    mesh = type(base)(fine["points"], fine["cells"].astype(int))
    assert 0.2 < mesh.cell_sizes.max() <= 0.4
    for name, holds in sets.items():
        np.testing.assert_array_equal(fine[f"1:{name}"], np.argwhere(holds(mesh.points)), name)
    facets = mesh.boundary_facets
    for key, expected in (
        (f"{dimension}:end", facets[sets["end"](mesh.points)[facets].all(axis=1)]),
        (f"{dimension + 1}:left", mesh.cells[mesh.centroids[:, 0] < 1]),
    ):
        np.testing.assert_array_equal(fine[key], np.unique(np.sort(expected), axis=0))
    with pytest.raises(InputError, match="the limit is 20,000,000"):
        refined_arrays(arrays, 1e-4, None, [])
