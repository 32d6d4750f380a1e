"""Round places, and the groups of a mesh file, on meshes that are made here."""

import numpy as np
import pytest
from problems import leg, leg_3d

from hpcshape.errors import InputError
from hpcshape.geometry.body import body_of
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh, box_mesh
from hpcshape.geometry.patches import load_patch
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.regions import RoundRegion, nodes_in

SIDES = 12
PERIMETER = SIDES * np.sin(np.pi / SIDES)
"""Of half a faceted bore of radius 1."""


def half_tube(dimension):
    """Radii 1 and 2, and in 3D a length of 1 along z. Its coordinates have four decimals."""
    block = box_mesh([1, np.pi, 1][:dimension], [2, SIDES // 2, 2][:dimension])
    radii, angles = block.points[:, 0] + 1, block.points[:, 1]
    points = np.c_[radii * np.cos(angles), radii * np.sin(angles), block.points[:, 2:]]
    return Mesh(points.round(4), block.cells).oriented()


def bore(mesh, radius=1.0, length=1.0):
    ends = [[0, 0]] if mesh.dimension == 2 else [[0, 0, 0], [0, 0, length]]
    return RoundRegion.on(mesh, ends, radius)


def refined(mesh):
    return Refined.replay(mesh).quartered(np.ones(len(mesh.cells), dtype=bool), 0)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_bores_radius_takes_the_whole_faceted_bore(dimension):
    mesh = half_tube(dimension)
    base, region = Refined.replay(mesh), bore(mesh)
    assert load_patch(base, region).size == pytest.approx(PERIMETER, rel=1e-4)
    held = nodes_in(region, base, 2)
    assert held.sum() == (SIDES + 1) * (5 if dimension == 3 else 1)


def test_a_cylinder_takes_its_own_length_of_a_bore_and_of_the_part():
    mesh = half_tube(3)
    inner = RoundRegion.on(mesh, [[0, 0, 0.1], [0, 0, 0.8]], 1.0)
    for each, share in [
        (Refined.replay(mesh), 0.7),
        (refined(mesh), 0.7),
        (body_of(Shape(mesh, mesh.points[:, 2] - 0.3)), 0.2),
    ]:
        assert load_patch(each, inner).size == pytest.approx(share * PERIMETER, rel=1e-3)


@pytest.mark.parametrize("radius", [0.02, 0.3])
@pytest.mark.parametrize(
    "place",
    [
        "sphere={{center=[0.4,0.55,0],radius={}}}",
        "cylinder={{ends=[[0.4,0.55,-1],[0.4,0.55,0]],radius={}}}",
    ],
)
def test_a_round_load_on_a_flat_face_is_a_disc_however_coarse_the_mesh(place, radius):
    (patch,) = leg_3d(f"load.0={{{place.format(radius)},pressure=1}}").patches
    assert patch.size == pytest.approx(np.pi * radius**2, rel=3e-3)
    np.testing.assert_allclose(patch.weights @ patch.points, [0.4, 0.55, 0], atol=radius / 500)


@pytest.mark.parametrize("radius", [0.004, 0.25])
def test_a_frozen_circle_is_covered_and_little_more(radius):
    problem = leg(f"void.0.circle={{center=[0.52,1.01],radius={radius}}}")
    mesh, angles = problem.mesh, np.linspace(0, 6.28, 50)
    ring = [0.52, 1.01] + 0.9 * radius * np.c_[np.cos(angles), np.sin(angles)]
    assert problem.void_nodes[mesh.cells[mesh.locate(ring)[0]]].all()
    reach = np.linalg.norm(mesh.points[problem.void_nodes] - [0.52, 1.01], axis=1).max()
    assert reach < radius + 0.1


@pytest.mark.parametrize(
    ("build", "setting", "message"),
    [
        (leg, "solid.0.sphere={center=[0,0,0],radius=1}", "solid.0.sphere: the domain is plane"),
        (leg, "solid.0.circle={center=[0,0,0],radius=1}", "center needs 2 numbers"),
        (leg, "solid.0.circle={center=[5,5],radius=1}", "solid.0.circle: touches nothing"),
        (leg, "solid.0.circle={center=[0,0],radius=0}", "solid.0.circle.radius: must be above 0"),
        (leg, "support.0={circle={center=[-1,0],radius=0.5}}", r"at \[0, 0\], 0.5 outside"),
        (leg, "load.0={circle={center=[0.5,1],radius=0.2},pressure=1}", "0.3 outside"),
        (leg, "load.0.circle={center=[1,0],radius=0.2}", "load.0: give either"),
        (leg_3d, "void.0.circle={center=[0,0],radius=1}", "use a cylinder or a sphere"),
        (leg_3d, "void.0.cylinder={ends=[[0,0],[1,1]],radius=1}", "ends needs 3 numbers"),
        (leg_3d, "void.0.cylinder={ends=[[0,0,1],[0,0,1]],radius=1}", "has no length"),
    ],
)
def test_a_wrong_round_place_is_explained(build, setting, message):
    with pytest.raises(InputError, match=message):
        build(setting)
