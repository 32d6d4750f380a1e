import re
from xml.etree import ElementTree

import ezdxf
import meshio
import numpy as np
import pytest
import trimesh
from commands import SMALL, hpcshape, run, settings, summary_of
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from hpcshape.geometry.body import body_of
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import box_mesh
from hpcshape.store.exports import stl


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    run(folder, *SMALL)
    return folder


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
    drawn = [
        np.array(re.split("[ ,]", part[1:]), float).reshape(-1, 2) for part in path.split("Z")[:-1]
    ]
    lines = ezdxf.readfile(folder / "new/part.dxf").modelspace()
    areas = [
        trimesh.load(folder / "new/part.STL").volume / 0.1,
        -signed_area(drawn),
        signed_area([[(p.x, p.y) for p in line.points()] for line in lines]),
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


def test_a_wrong_export_is_explained(folder):
    assert "end the name in one of" in hpcshape("export", folder, "--to", "a.step", status=2)
    assert "no run there" in hpcshape("export", folder / "none", "--to", "a.stl", status=2)
    assert "cannot be written" in hpcshape(
        "export", folder, "--to", folder / "result.h5/a.stl", status=2
    )
