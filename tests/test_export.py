import io
import re
from xml.etree import ElementTree

import ezdxf
import meshio
import numpy as np
import pytest
import trimesh
from commands import ROOT, SMALL, group_of, hpcshape, run, settings, summary_of
from drawings import drawn_area
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from problems import leg, two_holes

from hpcshape.geometry.body import body_of
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh, box_mesh
from hpcshape.report.picture import MATERIAL, VOID, design_png
from hpcshape.runner.saved import open_saved
from hpcshape.store.exports import stl, svg


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    run(folder, *SMALL)
    return folder


def polygons_in(path):
    return [
        np.array(re.split("[ ,]", part[1:]), float).reshape(-1, 2) for part in path.split("Z")[:-1]
    ]


def signed_area(polygons):
    return sum(
        np.sum(x * np.roll(y, -1) - y * np.roll(x, -1)) / 2 for x, y in map(np.transpose, polygons)
    )


@hypothesis_settings(max_examples=20)
@given(st.sampled_from([[9, 14], [5, 6, 7]]), st.integers(0, 1000), st.booleans())
def test_any_shape_gives_a_watertight_solid_of_its_volume(tmp_path_factory, cells, seed, has_zeros):
    mesh = box_mesh([100, 200, 150][: len(cells)], cells)
    values = np.random.default_rng(seed).normal(size=len(mesh.points))
    shape = Shape(mesh, values.round() if has_zeros else values)
    path = tmp_path_factory.mktemp("stl") / "part.stl"
    path.write_bytes(stl(body_of(shape).mesh, thickness=3))
    solid = trimesh.load(path)
    assert solid.is_watertight
    assert solid.is_winding_consistent
    expected = shape.volume * mesh.volumes.sum() * (3 if len(cells) == 2 else 1)
    assert solid.volume == pytest.approx(expected, rel=0.01)


def test_the_exports_enclose_the_designs_area(folder):
    for name in ("part.STL", "part.svg", "part.dxf"):
        hpcshape("export", folder, "--to", folder / "new" / name, "--thickness", 0.1)
    path = ElementTree.parse(folder / "new/part.svg").find("{*}path").get("d")
    assert ezdxf.readfile(folder / "new/part.dxf").units == ezdxf.units.MM
    areas = [
        trimesh.load(folder / "new/part.STL").volume / 0.1,
        -signed_area(polygons_in(path)),
        drawn_area(folder / "new/part.dxf"),
    ]
    assert areas == pytest.approx([2 * summary_of(folder)["volume"]] * 3, rel=1e-3)


@pytest.mark.parametrize(
    ("suffix", "plane", "stress"), [("vtu", "stress", 3), ("xdmf", "strain", 3 * 0.79**0.5)]
)
def test_a_stretched_bar_shows_its_displacement_and_stress(tmp_path, suffix, plane, stress):
    bar = settings(
        f"material={{young=6,plane='{plane}'}}",
        "support=[{box=[[0,0],[1,0]],fix='y'},{box=[[0,0],[0,0]],fix='x'}]",
        "load=[{box=[[0,2],[1,2]],force={mean=3,std=1},angle=90}]",
        "design.initial=solid",
        "optimizer.max_iterations=0",
    )
    run(tmp_path, *SMALL, *bar)
    hpcshape("export", tmp_path, "--to", tmp_path / f"result.{suffix}")
    found = meshio.read(tmp_path / f"result.{suffix}")
    strain = 0.5 * (0.91 if plane == "strain" else 1)
    np.testing.assert_allclose(
        found.point_data["displacement"][:, 1], strain * found.points[:, 1], atol=1e-3
    )
    np.testing.assert_allclose(found.cell_data["von_mises"][0], stress, rtol=1e-3)


def test_all_formats_hold_the_verified_mesh(folder):
    for name in ("same.stl", "same.vtu", "same.inp"):
        hpcshape("export", folder, "--to", folder / name)
    verified, shown = group_of(folder, "part"), meshio.read(folder / "same.vtu")
    np.testing.assert_array_equal(shown.points[:, :2], verified["points"])
    np.testing.assert_array_equal(shown.point_data["von_mises"], verified["stress"][0])
    triangles = verified["points"][verified["cells"]]
    top = trimesh.load(folder / "same.stl", process=False).triangles[len(triangles) :]
    np.testing.assert_allclose(top[: len(triangles), :, :2], triangles, atol=1e-6)
    lines = (folder / "same.inp").read_text().split("*NODE, NSET=NALL\n")[1].splitlines()
    nodes = np.loadtxt(lines[: len(verified["points"])], delimiter=",")
    np.testing.assert_allclose(nodes[:, 1:], verified["points"], atol=1e-12)


def test_a_result_without_a_verified_part_is_solved_afresh(tmp_path):
    stored = ROOT / "tests/data/version_1/result.h5"
    hpcshape("export", stored, "--to", tmp_path / "old.vtu")
    found = meshio.read(tmp_path / "old.vtu")
    moved = np.linalg.norm(found.point_data["displacement"], axis=1)
    problem = open_saved(stored).problem
    bolts = problem.mesh.points[problem.supported_nodes]
    gaps = np.linalg.norm(found.points[:, None, :2] - bolts, axis=2).min(axis=1)
    assert (moved[gaps == 0] == 0).any()
    assert (moved[gaps > problem.mesh.edge_lengths.max()] > 0).all()


@pytest.mark.parametrize(("flags", "size"), [([], "1mm 2mm"), (["--unit", "in"], "25.4mm 50.8mm")])
def test_an_svg_has_its_true_size(folder, flags, size):
    hpcshape("export", folder, "--to", folder / "sized.svg", *flags)
    drawing = ElementTree.parse(folder / "sized.svg").getroot()
    assert f"{drawing.get('width')} {drawing.get('height')}" == size
    assert [float(each) for each in drawing.get("viewBox").split()] == [0, -2, 1, 2]


def test_a_part_far_from_the_origin_keeps_its_shape(tmp_path):
    near, far = box_mesh([0.4, 0.2], [20, 10]), np.array([5e5, 5.4e6])
    shape = Shape(near, 0.07 - np.linalg.norm(near.points - [0.21, 0.1], axis=1))
    body = body_of(shape).mesh
    body = Mesh(body.points + far, body.cells)
    (tmp_path / "far.stl").write_bytes(stl(body, thickness=1))
    solid = trimesh.load(tmp_path / "far.stl")
    assert solid.is_watertight
    np.testing.assert_array_equal(solid.bounds[:, :2], near.bounds + far)
    drawing = ElementTree.fromstring(svg(body, near.bounds + far))
    assert "[500000.0, 5400000.0]" in drawing.find("{*}desc").text
    # A browser draws in single precision.
    drawn = [each.astype("f4") for each in polygons_in(drawing.find("{*}path").get("d"))]
    assert [solid.volume, -signed_area(drawn)] == pytest.approx([0.08 * shape.volume] * 2, rel=1e-4)


def test_the_picture_shows_the_parts_share_of_the_domain():
    problem = leg()
    shape = Shape(problem.mesh, two_holes(problem.mesh))
    pixels = imread(io.BytesIO(design_png(problem, shape, "")))[..., :3]
    dark, light = ((abs(pixels - to_rgb(c)).max(axis=2) < 0.004).sum() for c in (MATERIAL, VOID))
    assert dark / (dark + light) == pytest.approx(shape.volume, abs=0.005)


def test_a_wrong_export_is_explained(folder):
    assert "end the name in one of" in hpcshape("export", folder, "--to", "a.dwg", status=2)
    assert "no run there" in hpcshape("export", folder / "none", "--to", "a.stl", status=2)
    assert "cannot be written" in hpcshape(
        "export", folder, "--to", folder / "result.h5/a.stl", status=2
    )
