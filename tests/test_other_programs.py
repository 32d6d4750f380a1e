"""CalculiX solves the exported model, and Gmsh meshes the exported surface."""

import dataclasses
import re

import meshio
import numpy as np
import pytest
from calculix import surface_peak
from commands import ROOT, call
from problems import compliances, leg, leg_3d
from struts import truss

from hpcshape.errors import InputError
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.job.reading import as_document
from hpcshape.optimize.findings import Part
from hpcshape.part.meshing import part_mesh
from hpcshape.part.model import PartModel
from hpcshape.runner.export import export
from hpcshape.store.result import read_result, write_result

STEEL = "young=2.1e11,poisson=0.3,density=7850"
SIDE = 'load.1={box=[[0.9,0],[1,0]],force=4,angle=180,case="side"}'
WEIGHT = "body_force.0={force=90,angle=-70}"
FILL = 'Merge "part.stl";\nSurface Loop(1) = {1};\nVolume(1) = {1};\n'


def exported(problem, level_set, path, thickness=1.0, part=None):
    """Exports a result that holds the level set."""
    result = dataclasses.replace(
        read_result(ROOT / "tests/data/version_1/result.h5"),
        job=as_document(problem.job),
        files=problem.files.used_by(problem.job),
        shape=Shape(problem.mesh, level_set),
        part=part,
    )
    write_result(path.with_name("result.h5"), result)
    export(path.with_name("result.h5"), path, thickness, unit=None)
    return path


def work_in_calculix(deck):
    """The work of each step's forces."""
    output = call("ccx", deck.stem, cwd=deck.parent)
    assert not re.search("ERROR|WARNING", output), output
    steps = re.findall(r"^\*CLOAD.*\n([^*]*)", deck.read_text(), flags=re.MULTILINE)
    tables = re.split(r"displacements.*", deck.with_suffix(".dat").read_text())[1:]
    work = []
    for step, table in zip(steps, tables, strict=True):
        moved = np.loadtxt(table.splitlines())
        nodes, axes, forces = np.loadtxt(step.splitlines(), delimiter=",").T
        work.append(moved[nodes.astype(int) - 1, axes.astype(int)] @ forces)
    return work


def compliance(problem, level_set, team):
    model = PartModel(problem, part_mesh(problem, level_set), team)
    return compliances(model, np.zeros((1, problem.sampler.width)))[0]


@pytest.mark.parametrize(("plane", "thickness"), [("strain", 1), ("stress", 1), ("stress", 0.02)])
def test_calculix_agrees_in_a_plane(need, team, tmp_path, plane, thickness):
    need("ccx")
    problem = leg(f"material={{{STEEL},plane='{plane}'}}", SIDE, WEIGHT)
    values = truss(problem, 0.13)
    deck = exported(problem, values, tmp_path / "part.inp", float(thickness))
    work = work_in_calculix(deck)
    assert len(work) == 2
    assert sum(work) == pytest.approx(
        thickness * compliance(problem, values, team), rel=1e-4, abs=0
    )
    assert "*DENSITY\n7850" in deck.read_text()


def test_calculix_agrees_in_3d(need, team, tmp_path):
    need("ccx")
    material = "material={lame_mu=3,lame_lambda=5}"
    problem = leg_3d(material, "body_force.0={force=90,direction=[0,1,-1]}", cells=(5, 5, 10))
    values = truss(problem, 0.27)
    work = work_in_calculix(exported(problem, values, tmp_path / "part.inp"))
    assert work == pytest.approx([compliance(problem, values, team)], rel=1e-4)


def test_calculix_finds_the_stretch_of_a_bar_on_rollers_under_its_weight(need, tmp_path):
    need("ccx")
    problem = leg(
        "material={young=6,poisson=0,plane='stress'}",
        "support=[{box=[[0,2],[1,2]],fix='y'},{box=[[0,2],[0,2]],fix='x'}]",
        "load=[]",
        "body_force.0={force={mean=3,std=1},angle=-90}",
    )
    deck = exported(problem, problem.mesh.points[:, 0] - 0.43, tmp_path / "part.inp")
    # f^2 A L^3 / (3 E)
    assert work_in_calculix(deck) == pytest.approx([3**2 * 0.43 * 2**3 / 18], rel=1e-5)


def test_loose_pieces_and_the_users_words_do_not_reach_the_solver(need, team, tmp_path, capsys):
    need("ccx")
    words = "Stütze\\n*END STEP, " + "x" * 150
    problem = leg(f'load.0.case="{words}"')
    values = truss(problem, 0.13)
    island = np.linalg.norm(problem.mesh.points - [0.2, 0.3], axis=1) - 0.12
    deck = exported(problem, np.minimum(values, island), tmp_path / "part.inp")
    assert "leaves that out" in capsys.readouterr().err
    assert max(map(len, deck.read_text().splitlines())) <= 132
    assert work_in_calculix(deck) == pytest.approx([compliance(problem, values, team)], rel=2e-3)


def test_a_model_on_another_mesh_than_the_verified_one_says_so(tmp_path, capsys):
    problem = leg()
    other = part_mesh(problem, truss(problem, 0.14)).mesh
    fields = np.zeros((1, *other.points.shape))
    verified = Part(other.points, other.cells, fields, fields[..., 0])
    exported(problem, truss(problem, 0.14), tmp_path / "part.inp", part=verified)
    assert not capsys.readouterr().err
    exported(problem, truss(problem, 0.13), tmp_path / "part.inp", part=verified)
    assert "differs from the verified one" in capsys.readouterr().err


def test_a_model_with_a_loose_load_is_refused(tmp_path):
    problem = leg()
    with pytest.raises(InputError, match=r"no material joins load\.0 to the supports"):
        exported(problem, 0.2 - abs(problem.mesh.points[:, 1] - 1), tmp_path / "part.inp")


@pytest.mark.parametrize("is_plane", [True, False])
def test_gmsh_fills_the_stl_with_tetrahedra(need, tmp_path, is_plane):
    need("gmsh")
    problem = leg(cells=(20, 40)) if is_plane else leg_3d(cells=(10, 10, 20))
    values = truss(problem, 0.13)
    exported(problem, values, tmp_path / "part.stl", thickness=0.1)
    (tmp_path / "part.geo").write_text(FILL)
    output = call("gmsh", "-3", "part.geo", "-o", "part.msh", cwd=tmp_path)
    assert "Error" not in output, output
    filled = meshio.read(tmp_path / "part.msh")
    expected = 2 * Shape(problem.mesh, values).volume * (0.1 if is_plane else 1)
    mesh = Mesh(filled.points, filled.cells_dict["tetra"])
    assert mesh.volumes.sum() == pytest.approx(expected, rel=1e-4)
    # Gmsh may leave a stray sliver of its own. Needles in the surface would force many.
    assert np.quantile(mesh.volumes / mesh.diameters**3, 0.01) > 0.003


def test_calculix_finds_the_same_peak_stress(need, team, tmp_path):
    need("ccx")
    problem = leg_3d("load.0.spread=0", "verification.joint_zone=0.3", cells=(6, 6, 12))
    level_set = 0.3 - np.linalg.norm(problem.mesh.points[:, [0, 2]] - [0.45, 0.9], axis=1)
    deck = exported(problem, level_set, tmp_path / "part.inp")
    work_in_calculix(deck)
    model = PartModel(problem, part_mesh(problem, level_set), team)
    own = model.peak_stress(model.under_mean_loads()).value
    # CalculiX takes the plain mean over a node's cells, where hpcshape weighs them by volume.
    assert own == pytest.approx(surface_peak(deck, model.part.mesh, 0.3), rel=0.03)
