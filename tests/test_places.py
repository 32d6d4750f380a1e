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
from hpcshape.job.files import Files
from hpcshape.job.reading import build_job
from hpcshape.physics.problem import Problem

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
    for each in (base, refined(mesh)):
        assert load_patch(each, region).size == pytest.approx(PERIMETER, rel=1e-4)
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


@pytest.mark.parametrize(("x", "radius"), [(0.375, 0.125), (0.5, 0.25), (0.25, 0.25)])
def test_nodes_that_happen_to_lie_on_a_disc_do_not_make_it_a_bore(x, radius):
    mesh = box_mesh([1, 1, 1], [4, 4, 2])
    region = RoundRegion.on(mesh, [[x, 0.5, -0.1], [x, 0.5, 0.1]], radius)
    size = load_patch(Refined.replay(mesh), region).size
    assert size == pytest.approx(np.pi * radius**2, rel=3e-3)


def test_a_frozen_circle_between_the_nodes_is_covered_and_little_more():
    radius = 0.004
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


def graded(dimension):
    """A unit square or cube whose cells shrink towards y = 0."""
    block = box_mesh([1] * dimension, [3] * dimension)
    return Mesh(block.points ** [1, 2, 1][:dimension], block.cells)


def nodes_where(mesh, **planes):
    on = [np.isclose(mesh.points[:, "xyz".index(axis)], at) for axis, at in planes.items()]
    return np.flatnonzero(np.all(on, axis=0))[:, None]


def within(simplices, nodes):
    return simplices[np.isin(simplices, nodes).all(axis=1)]


def tagged(mesh, groups, **tables):
    """Held at x = 0, with a force on the group "end" unless `tables` says otherwise."""
    arrays = {f"{each.shape[1]}:{name}": each for name, each in groups}
    arrays["1:wall"] = nodes_where(mesh, x=0)
    contents = {"domain.mesh": {"points": mesh.points, "cells": mesh.cells, **arrays}}
    files = Files.stored_with({"domain.mesh": "/part.msh"}, contents)
    document = {
        "domain": {"mesh": "/part.msh"},
        "material": {"young": 1, "poisson": 0.3},
        "design": {"volume": 0.6},
        "support": [{"tag": "wall"}],
        "load": [{"tag": "end", "force": 1, "direction": [1, 0, 0][: mesh.dimension]}],
    }
    return Problem.of(build_job(document | tables, "job.toml", files=files), files)


def centre(patch):
    return patch.weights @ patch.points


PRESSURE = [{"tag": "end", "pressure": 1}]


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_node_set_on_a_face_is_loaded_by_area_and_takes_a_pressure(dimension):
    mesh = graded(dimension)
    problem = tagged(mesh, [("end", nodes_where(mesh, x=1))], load=PRESSURE)
    for (patch,) in (problem.patches, problem.patches_on(refined(mesh))):
        np.testing.assert_allclose(centre(patch), [1, 0.5, 0.5][:dimension])
        normal = patch.weights @ patch.area_normals
        np.testing.assert_allclose(normal, np.eye(dimension)[0], atol=1e-12)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_node_set_holds_its_facets_and_its_stray_node(dimension):
    mesh = graded(dimension)
    stray = nodes_where(mesh, x=1, y=1)[:1]
    groups = [("end", nodes_where(mesh, x=1)), ("held", np.r_[nodes_where(mesh, x=0), stray])]
    fine = refined(mesh)
    fixed = tagged(mesh, groups, support=[{"tag": "held"}]).fixed_on(fine, 2).all(axis=1)
    expected = fine.mesh.nodes(2)[:, 0] == 0
    expected[stray] = True
    np.testing.assert_array_equal(fixed, expected)


def test_each_use_takes_the_kind_of_group_that_suits_it():
    mesh = graded(3)
    face = nodes_where(mesh, x=1)
    layer = mesh.cells[mesh.centroids[:, 0] > 2 / 3]
    problem = tagged(mesh, [("end", layer), ("end", face)], solid=[{"tag": "end"}])
    assert problem.patches[0].size == pytest.approx(1)
    np.testing.assert_array_equal(problem.solid_nodes, mesh.points[:, 0] > 0.6)
    assert not problem.files.notes

    top = within(mesh.boundary_facets, nodes_where(mesh, z=1))
    assert centre(tagged(mesh, [("end", face), ("end", top)]).patches[0])[2] == pytest.approx(1)

    cells_alone = tagged(mesh, [("end", layer)])
    assert cells_alone.patches[0].size == pytest.approx(1 + 4 / 3)
    assert "is a group of cells" in cells_alone.files.notes[0]


@pytest.mark.parametrize("as_edges", [False, True])
def test_an_edge_of_a_solid_is_loaded_by_length(as_edges):
    mesh = graded(3)
    line = nodes_where(mesh, x=1, z=1)
    groups = [("end", within(mesh.edges, line) if as_edges else line)]
    problem, half = tagged(mesh, groups), body_of(Shape(mesh, mesh.points[:, 1] - 0.6))
    for each, length in [(problem.base, 1), (refined(mesh), 1), (half, 0.6)]:
        (patch,) = problem.patches_on(each)
        assert patch.size == pytest.approx(length)
        np.testing.assert_allclose(centre(patch), [1, length / 2, 1])
    with pytest.raises(InputError, match=r"load\.0\.tag: a pressure needs an area"):
        tagged(mesh, groups, load=PRESSURE)


def test_a_set_that_is_no_single_surface_loads_every_node_and_says_so():
    mesh = graded(2)
    nodes = np.r_[nodes_where(mesh, x=1), nodes_where(mesh, x=1 / 3, y=1)]
    problem = tagged(mesh, [("end", nodes)])
    np.testing.assert_array_equal(problem.loaded_nodes, np.sort(nodes[:, 0]))
    (note,) = problem.files.notes
    assert "as at [0.333333, 1]" in note
    with pytest.raises(InputError, match="a pressure needs an area"):
        tagged(mesh, [("end", nodes)], load=PRESSURE)


def test_a_groups_facets_inside_the_body_take_their_share():
    mesh = graded(2)
    edges = np.r_[
        within(mesh.edges, nodes_where(mesh, x=1)), within(mesh.edges, nodes_where(mesh, x=1 / 3))
    ]
    problem, part = tagged(mesh, [("end", edges)]), body_of(Shape(mesh, mesh.points[:, 1] - 0.6))
    for each, height in [(problem.base, 1), (refined(mesh), 1), (part, 0.6)]:
        np.testing.assert_allclose(centre(problem.patches_on(each)[0]), [2 / 3, height / 2])
    with pytest.raises(InputError, match=r"inside the body at \[0\.333333, "):
        tagged(mesh, [("end", edges)], load=PRESSURE)


def test_a_load_on_edges_that_the_mesh_lacks_is_refused():
    mesh = graded(2)
    side = nodes_where(mesh, x=1)
    edges = np.r_[within(mesh.edges, side), [[0, side[-1, 0]]]]
    with pytest.raises(InputError, match="1 of the group's 4 members are no sides"):
        tagged(mesh, [("end", edges)])
