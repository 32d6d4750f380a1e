import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcshape.geometry import patches
from hpcshape.geometry.connectivity import label_pieces
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh, box_mesh
from hpcshape.geometry.partition import owners_of
from hpcshape.geometry.pieces import pieces_of
from hpcshape.geometry.redistance import signed_distance
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.regions import BoxRegion
from hpcshape.geometry.starts import holes, resample
from hpcshape.geometry.transport import transport

MESH = box_mesh([1, 1], [40, 40])


def load_patch(mesh, box):
    return patches.load_patch(Refined.replay(mesh), BoxRegion.between(box))


def disc(mesh, centre, radius):
    return np.linalg.norm(mesh.points - centre, axis=1) - radius


def test_the_papers_grid_and_holes():
    mesh = box_mesh([1, 2], [60, 120])
    x, y = mesh.points.T
    assert mesh.unknowns == 29_162
    assert mesh.volumes.sum() == pytest.approx(2)
    expected = -np.cos(8 * np.pi * x) * np.cos(4 * np.pi * y) - 0.5
    np.testing.assert_allclose(holes(mesh), expected, atol=1e-12)


def test_a_discs_area_converges_at_second_order():
    meshes = [box_mesh([1, 1], [n, n]) for n in (20, 80)]
    errors = [Shape(m, disc(m, [0.48, 0.53], 0.3)).volume - np.pi * 0.09 for m in meshes]
    assert 1.8 < np.log(errors[0] / errors[1]) / np.log(4) < 2.2


@given(st.floats(0, 0.9, allow_subnormal=False), st.floats(1e-3, 0.1), st.sampled_from([1, 2]))
def test_a_patch_carries_its_force_at_its_middle(left, width, degree):
    mesh = box_mesh([1, 2], [7, 5])
    spread = load_patch(mesh, [[left, 0], [left + width, 0]]).spread(degree).sum(axis=1)
    assert spread.sum() == pytest.approx(1)
    np.testing.assert_allclose(spread @ mesh.nodes(degree), [left + width / 2, 0], atol=3e-7)


def test_a_box_over_a_corner_loads_both_sides():
    patch = load_patch(MESH, [[1.5, -1], [0.7, 0.1]])
    np.testing.assert_allclose(patch.weights @ patch.points, [(0.3 * 0.85 + 0.1) / 0.4, 0.0125])


def test_a_point_load_between_nodes_acts_at_its_point():
    spread = load_patch(MESH, [[0.313, 0.77]] * 2).spread(1).sum(axis=1)
    np.testing.assert_allclose(spread @ MESH.points, [0.313, 0.77])


def test_transport_carries_a_disc_along():
    displacement = np.tile([[0.06], [-0.03]], len(MESH.points))
    moved = transport(MESH, disc(MESH, [0.4, 0.5], 0.25), displacement, viscosity=0.5)
    expected = disc(MESH, [0.46, 0.47], 0.25)
    assert np.abs(moved - expected)[np.abs(expected) < 0.03].max() < 0.1 * MESH.spacing


def test_reinitialising_restores_distances_and_keeps_the_interface():
    exact = disc(MESH, [0.5, 0.5], 0.3)
    distorted = Shape(MESH, exact * (0.2 + 5 * MESH.points[:, 0] ** 2))
    restored = signed_distance(distorted)
    assert np.abs(restored - exact)[np.abs(exact) < 4 * MESH.spacing].max() < 0.1 * MESH.spacing
    assert Shape(MESH, restored).volume == pytest.approx(distorted.volume, rel=2e-3)


def test_distances_do_not_leak_across_a_gap():
    half = box_mesh([1, 1], [10, 10])
    points = np.r_[half.points, half.points + np.array([1.001, 0])]
    mesh = Mesh(points, np.r_[half.cells, half.cells + len(half.points)])
    level_set = np.where(points[:, 0] <= 1, 0.93 - points[:, 0], 1.0)
    assert signed_distance(Shape(mesh, level_set))[points[:, 0] > 1].min() > 4 * mesh.spacing


def test_pieces_are_counted():
    apart = np.minimum(disc(MESH, [0.25, 0.5], 0.2), disc(MESH, [0.75, 0.5], 0.2))
    assert label_pieces(Shape(MESH, apart)).max() == 1
    assert label_pieces(Shape(MESH, apart - 0.1)).max() == 0


def test_resampling_is_exact_for_a_linear_function():
    other = box_mesh([1, 1], [17, 23])
    values = resample(Shape(MESH, MESH.points @ [2, -3]), other.points)
    np.testing.assert_allclose(values, other.points @ [2, -3], atol=1e-12)


def test_a_partition_is_even_and_complete():
    assert np.ptp(np.bincount(owners_of(MESH.centroids, 7), minlength=7)) <= 1
    # A cut across the longest side would give one rank all the material, or most of the points.
    is_solid = MESH.points[:, -1] < MESH.points[:, -1].mean() / 2
    owners = owners_of(MESH.points, 2, is_solid)
    assert max(np.abs(each.mean() - 0.5) for each in (owners, owners[is_solid])) < 0.06


@pytest.mark.parametrize(("shift", "count"), [([0, 0, 1], 1), ([0, 1, 1], 2)])
def test_blocks_that_share_a_face_of_nodes_are_one_piece_and_an_edge_is_a_hinge(shift, count):
    # An odd count mirrors the diagonals, so that no facet of one block is the other's.
    lower = box_mesh([1, 1, 1], [9, 3, 2])
    upper = lower.points * [-1, 1, 1] + [1, 0, 0] + shift
    points, numbers = np.unique(np.r_[lower.points, upper].round(9), axis=0, return_inverse=True)
    mesh = Mesh(points, numbers.ravel()[np.r_[lower.cells, lower.cells + len(upper)]])
    assert len(mesh.boundary_facets) == 2 * len(lower.boundary_facets)
    assert pieces_of(mesh).max() + 1 == count
    assert pieces_of(mesh, np.flatnonzero(mesh.centroids[:, 0] < 0.85)).max() + 1 == count
