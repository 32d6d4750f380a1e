import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import SECOND_CASE, example, leg, leg_3d
from struts import to_segment, truss

from hpcshape.geometry.body import body_of, skin, surface
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import box_mesh
from hpcshape.geometry.regions import nodes_in
from hpcshape.geometry.warping import Warp
from hpcshape.part.meshing import part_mesh
from hpcshape.physics.loading import Loading


def solid_of(mesh):
    corners = surface(mesh, thickness=1).reshape(-1, 3)
    return trimesh.Trimesh(corners, np.arange(len(corners)).reshape(-1, 3))


def flatness(mesh):
    """The least height of a cell over its longest edge."""
    return (1 / np.linalg.norm(mesh.hat_gradients, axis=2).max(axis=1) / mesh.diameters).min()


@settings(max_examples=16)
@given(st.booleans(), st.integers(0, 1000), st.booleans())
def test_noise_keeps_its_topology_and_stays_in_the_domain(is_plane, seed, has_zeros):
    problem = leg() if is_plane else leg_3d(cells=(4, 4, 6))
    values = np.random.default_rng(seed).normal(size=len(problem.mesh.points))
    values = values.round() if has_zeros else values
    part = part_mesh(problem, values).mesh
    solid, plain = solid_of(part), solid_of(body_of(Shape(problem.mesh, values)).mesh)
    assert solid.is_watertight
    assert (solid.euler_number, solid.body_count) == (plain.euler_number, plain.body_count)
    # A cell that had turned over would count twice in the sum.
    assert solid.volume == pytest.approx(part.volumes.sum(), rel=1e-9)
    low, high = problem.mesh.bounds
    assert np.maximum(low - part.points, part.points - high).max() < 1e-12


@pytest.mark.parametrize(("cells", "radius"), [((30, 60), 0.025), ((12, 12, 24), 0.12)])
def test_a_truss_keeps_its_volume_and_has_no_slivers(cells, radius):
    problem = leg(cells=cells) if len(cells) == 2 else leg_3d(cells=cells)
    shape = Shape(problem.mesh, truss(problem, radius))
    part = part_mesh(problem, shape.level_set).mesh
    assert part.volumes.sum() == pytest.approx(2 * shape.volume, rel=1e-5)
    assert flatness(body_of(shape).mesh) < 0.01
    assert flatness(part) > 0.05


def test_smoothing_takes_out_ripples_and_does_not_thin_the_thinner_strut():
    problem = leg_3d(cells=(16, 16, 32))
    struts = ([0.2, 0.2, 0.2], [0.3, 0.35, 1.8], 0.06), ([0.7, 0.6, 0.3], [0.65, 0.7, 1.7], 0.2)
    values = np.min([to_segment(problem.mesh.points, a, b) - r for a, b, r in struts], axis=0)
    values += np.random.default_rng(0).uniform(-0.015, 0.015, len(values))
    ripples, volumes = [], []
    for body in (body_of(Shape(problem.mesh, values)), part_mesh(problem, values)):
        mesh = body.mesh
        radii = to_segment(mesh.points[np.unique(skin(mesh))], *struts[1][:2])
        ripples.append(radii[radii < 0.27].std())
        volumes.append(mesh.volumes[to_segment(mesh.centroids, *struts[0][:2]) < 0.13].sum())
    assert ripples[1] < 0.65 * ripples[0]
    assert volumes[1] == pytest.approx(volumes[0], rel=0.02)


@pytest.mark.parametrize("is_plane", [True, False])
def test_frozen_regions_keep_their_shape(is_plane):
    axes = [0, 2] if is_plane else [0, 1, 2]
    solid = np.array([[0.25, 0.25, 0.75], [0.5, 0.75, 1.25]])[:, axes]
    void = np.array([[0.5, 0.25, 0.5], [0.75, 0.625, 1]])[:, axes]
    frozen = f"solid.0.box={solid.tolist()}", f"void.0.box={void.tolist()}"
    problem = leg(*frozen, cells=(8, 16)) if is_plane else leg_3d(*frozen, cells=(8, 8, 16))
    values = truss(problem, 0.2)
    values[problem.solid_nodes] = values[problem.solid_nodes].clip(max=-0.01)
    values[problem.void_nodes] = values[problem.void_nodes].clip(min=0.01)
    values[problem.solid_nodes & problem.void_nodes] = -1e-10
    part = part_mesh(problem, values).mesh
    shares = np.random.default_rng(0).beta(0.4, 0.4, (1000, len(axes))).clip(1e-3, 1 - 1e-3)
    assert part.locate(solid[0] + shares * (solid[1] - solid[0]))[2].max() < 1e-12
    assert part.locate(void[0] + shares * (void[1] - void[0]))[2].min() > 0


def test_a_load_acts_only_on_the_domains_boundary():
    problem = leg("load.0.box=[[0.5,0],[1,0.9]]")
    hole = 0.17 - np.linalg.norm(problem.mesh.points - [0.72, 0.5], axis=1)
    (patch,) = problem.patches_on(part_mesh(problem, hole))
    # The middle of 0.5 of the bottom edge and 0.9 of the right one.
    np.testing.assert_allclose(patch.weights @ patch.points, np.array([1.275, 0.405]) / 1.4)


def test_a_load_without_material_keeps_its_place_in_the_list():
    problem = leg(SECOND_CASE)
    part = part_mesh(problem, 0.53 - problem.mesh.points[:, 1])
    assert [patch.is_empty for patch in problem.patches_on(part)] == [True, False]
    loading = Loading(problem, part)
    (by_case,) = loading.load_sets(np.zeros((1, problem.sampler.width)))
    forces = (loading.to_nodes(1) @ by_case.T).T.reshape(2, -1, 2).sum(axis=1)
    np.testing.assert_allclose(forces, [[0, 0], [-5, 0]], atol=1e-12)


@pytest.mark.parametrize("gap", [0.002, -0.002])
def test_a_small_gap_to_a_support_stays_and_so_does_a_small_contact(gap):
    problem = leg()
    values = np.linalg.norm(problem.mesh.points - [0.25, 1.7], axis=1) - 0.25 + gap
    assert problem.fixed_on(part_mesh(problem, values), 2).any() == (gap < 0)


def test_a_support_that_ends_between_nodes_still_holds_the_midpoints_there():
    problem = leg_3d(cells=(6, 6, 10))
    y = problem.mesh.points[:, 1]
    part = part_mesh(problem, abs(y - 0.5) - 0.27)
    held = part.mesh.nodes(2)[problem.fixed_on(part, 2)[:, 0]]
    # The box ends at z = 1.5, half way between two rows of nodes.
    lowest = held[np.isclose(held[:, 2], 1.5), 1]
    assert np.isin(np.arange(4, 9), (12 * lowest).round(9)).all()


def test_groups_of_a_mesh_file_keep_their_places():
    problem = example("bracket")
    x, y = (problem.mesh.points / np.ptp(problem.mesh.points)).T
    values = np.sin(25 * x) * np.cos(21 * y)
    values[problem.solid_nodes] = values[problem.solid_nodes].clip(max=-0.1)
    part, (bolts,) = part_mesh(problem, values), problem.regions("support")
    held, before = (each.mesh.nodes(2)[nodes_in(bolts, each, 2)] for each in (part, problem.base))
    np.testing.assert_array_equal(np.unique(held, axis=0), np.unique(before, axis=0))
    (patch,), (original,) = problem.patches_on(part), problem.patches
    np.testing.assert_allclose(patch.weights @ patch.points, original.weights @ original.points)


@pytest.mark.parametrize(("value", "volume"), [(-1.0, 2), (1.0, 0)])
def test_a_design_without_an_interface_is_all_or_nothing(value, volume):
    problem = leg_3d()
    part = part_mesh(problem, np.full(len(problem.mesh.points), value))
    assert part.mesh.volumes.sum() == pytest.approx(volume)


def test_rounding_does_not_hold_back_a_move_that_keeps_poor_cells_as_they_are():
    mesh = box_mesh([1, 0.01], [20, 2])
    signs = np.where(mesh.points[:, 1] > 0.0099, 0, -1)
    warp, step = Warp(mesh, signs, np.zeros(len(signs), dtype=bool)), np.array([0.3, 0.7])
    warp.move(np.arange(len(signs)), np.tile(step, (len(signs), 1)))
    np.testing.assert_allclose(warp.points, mesh.points + step)
