"""The least thickness, measured by rolling a ball through voxels. The optimiser pairs facets."""

import meshio
import numpy as np
import pytest
from problems import example, leg, optimised
from scipy import ndimage

from hpcshape.design.density_map import Filtered
from hpcshape.design.frozen import least_material
from hpcshape.design.thickness import Walls
from hpcshape.errors import InputError
from hpcshape.geometry.body import body_of
from hpcshape.geometry.connectivity import cracks, weak_spots
from hpcshape.geometry.filter import Filter
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.starts import resample
from hpcshape.geometry.thickness import thinnest
from hpcshape.geometry.volume import with_volume

BLOCK = (
    "domain={size=[2,1,1],cells=[24,12,12]}",
    "support.0.box=[[0,0,0],[0,1,1]]",
    "load.0={box=[[2,0.42,0.42],[2,0.58,0.58]],force=1,direction=[0,0,-1]}",
    "optimizer={relaxed_iterations=30,tolerance=0.005}",
)


def thin_share(shape, diameter, voxels=12):
    """The share of the material that no ball inside it comes near. Corners are spared."""
    step = diameter / voxels
    axes = [np.arange(low + step / 2, high, step) for low, high in shape.mesh.bounds.T]
    grid = np.stack(np.meshgrid(*axes), axis=-1)
    solid = resample(shape, grid.reshape(-1, len(axes))).reshape(grid.shape[:-1]) < 0
    depth = ndimage.distance_transform_edt(np.pad(solid, 1))
    reached = ndimage.distance_transform_edt(depth < voxels / 2) <= 0.75 * voxels
    return ((depth > 0) & ~reached).sum() / solid.sum()


def test_a_plane_design_keeps_the_thickness_that_is_asked(team):
    job, cell = ("domain.cells=[60,30]", "design.volume=0.4"), 1 / 30
    _, plain = optimised(example("cantilever", *job), team)
    problem = example("cantilever", *job, f"design.min_thickness={4.4 * cell}")
    state, thick = optimised(problem, team)
    assert state.ending == "converged"
    assert thick.volume == pytest.approx(0.4, abs=1e-9)
    assert thin_share(plain, cell) < 0.001
    assert thin_share(thick, 0.95 * 4.4 * cell) < 0.005 < 0.05 < thin_share(plain, 4 * cell)
    assert state.verification.thinnest > 4 * cell


def test_a_solid_design_keeps_the_thickness_that_is_asked(team):
    cell = 1 / 12
    problem = example("cantilever", *BLOCK, f"design={{volume=0.33,min_thickness={4.4 * cell}}}")
    state, thick = optimised(problem, team)
    web = Shape(problem.mesh, np.abs(problem.mesh.points[:, 1] - 0.5) - 1.7 * cell)
    assert thick.volume == pytest.approx(0.33, abs=1e-9)
    assert thin_share(thick, 0.95 * 4.4 * cell) < 0.005 < 0.9 < thin_share(web, 4 * cell)
    assert state.verification.pieces == 1


def test_a_run_that_is_cut_short_keeps_the_thickness_too(team):
    job = "domain.cells=[60,30]", "design.min_thickness=0.147", "optimizer.max_iterations=2"
    _, shape = optimised(example("cantilever", *job), team)
    assert thin_share(shape, 0.133) < 0.005


def thickened(problem, level_set, volume=None):
    for _ in range(20):
        walls = Walls.of(problem, Shape(problem.mesh, level_set))
        level_set = with_volume(problem.mesh, walls.raised, volume) if volume else walls.raised(0)
    return level_set


@pytest.mark.parametrize("is_solid", [False, True])
def test_a_slanted_wall_and_a_round_bar_have_their_thickness(is_solid):
    if is_solid:
        problem = example("cantilever", *BLOCK, "design={volume=0.5,min_thickness=0.4}")
        level_set = np.linalg.norm(problem.mesh.points[:, 1:] - [0.51, 0.47], axis=1) - 0.175
    else:
        problem = leg("design={volume=0.5,min_thickness=0.4}", cells=(20, 40))
        level_set = np.abs((problem.mesh.points - [0.5, 1]) @ [0.995, 0.0999]) - 0.175
    walls = Walls.of(problem, Shape(problem.mesh, level_set))
    # Flat facets cut a round bar of four cells by up to a third of a cell.
    is_inner = np.abs(walls.shape.facets.centres[:, 0 if is_solid else 1] - 1) < 0.5
    np.testing.assert_allclose(walls.slack[is_inner], -0.05, atol=0.03 if is_solid else 1e-3)


@pytest.mark.parametrize(("half_width", "is_weak"), [(0.05, True), (0.6, False)])
def test_two_notches_may_not_all_but_cut_through_a_slab(half_width, is_weak):
    mesh = example("cantilever", *BLOCK).mesh
    x, _, z = np.abs(12 * (mesh.points - [1, 0.5, 0.5])).T
    slab = Shape(mesh, np.maximum(z - 2.6, z - 0.7 * x - half_width) / 12)
    assert weak_spots(slab).tolist() == np.flatnonzero((x + z < 0.1) & is_weak).tolist()


@pytest.mark.parametrize(("radius", "is_weak"), [(0.45, True), (1.7, False)])
def test_a_bore_under_a_cell_across_is_a_weak_spot(radius, is_weak):
    mesh = example("cantilever", *BLOCK).mesh
    x, y, z = np.abs(12 * (mesh.points - [1, 0.5, 0.5])).T
    slab = Shape(mesh, np.maximum(z - 2.6, radius - np.hypot(x, y)) / 12)
    assert weak_spots(slab).tolist() == np.flatnonzero((x + y < 0.1) & (z < 3) & is_weak).tolist()


def test_a_shallow_groove_in_the_domains_face_is_no_weak_spot():
    mesh = example("cantilever", *BLOCK).mesh
    x, _, z = 12 * (mesh.points - [1, 0, 1]).T
    assert not weak_spots(Shape(mesh, (z + 0.45 - 0.6 * np.abs(x)) / 12)).size


def test_a_slanted_shell_grows_until_no_edge_of_the_mesh_pierces_it():
    problem = example("cantilever", *BLOCK)
    heights = (problem.mesh.points - [1.01, 0.5, 0.5]) @ np.ones(3) / 3**0.5
    level_set = np.abs(heights) - 0.6 / 12
    assert cracks(Shape(problem.mesh, level_set)).size
    assert not cracks(Shape(problem.mesh, np.abs(heights) - 0.9 / 12)).size
    assert np.median(Walls.of(problem, Shape(problem.mesh, level_set)).slack) < 0


def test_the_pad_under_a_load_has_the_least_thickness():
    problem = example("cantilever", "domain.cells=[60,30]", "design.min_thickness=0.15")
    assert thin_share(least_material(problem), 0.14) < 0.02


def test_a_corner_is_no_wall():
    problem = leg("design.min_thickness=0.2", cells=(20, 40))
    square = np.abs(problem.mesh.points - [0.5, 1]).max(axis=1) - 0.31
    assert Walls.of(problem, Shape(problem.mesh, square)).slack.min() >= 0


def test_walls_at_their_limit_leave_the_volume_only_its_pull_to_shorten_them():
    problem = leg("design.min_thickness=0.1", cells=(40, 80))
    radii = np.linalg.norm(problem.mesh.points - [0.5, 1], axis=1)
    ring = Shape(problem.mesh, np.abs(radii - 0.3) - 0.05)
    walls, by_level_set = Walls.of(problem, ring), 2 * ring.pullback @ problem.mesh.shares
    left = walls.tangent(walls.activity(by_level_set)) @ by_level_set
    assert left.sum() == pytest.approx(0, abs=0.02 * abs(by_level_set.sum()))
    # A ring's area 2 pi r t grows with its radius at the rate 2 pi t.
    assert left @ -np.sign(radii - 0.3)[ring.band] == pytest.approx(2 * np.pi * 0.1, rel=0.1)


def test_the_first_density_iteration_sees_the_thickness_and_leaves_a_thin_domain_alone():
    problem = leg("design.min_thickness=0.1", cells=(40, 80))
    x = problem.mesh.points[:, 0]

    def eroded(problem, variables):
        densities = Filtered.of(problem, 1.0 * variables).projected(8.0, -1).values
        return densities[np.abs(problem.mesh.centroids[:, 1] - 1) < 0.1].max()

    assert (
        eroded(problem, np.abs(x - 0.5) < 0.03)
        < 0.05
        < 0.9
        < eroded(problem, np.abs(x - 0.5) < 0.13)
    )
    assert eroded(problem, x < 0.06) < 0.05
    web = leg("design.min_thickness=0.1", "void.0.box=[[0.05,0.5],[1,1.5]]", cells=(40, 80))
    assert eroded(web, ~web.void_nodes) > 0.9


def test_the_density_map_pulls_a_derivative_back():
    problem = leg("design.min_thickness=0.15", "design.symmetry=x", cells=(20, 40))
    variables, direction = (0.5 + 0.4 * np.sin(problem.mesh.points @ k) for k in ([5, 3], [-7, 4]))
    weights, filtered = np.cos(problem.mesh.centroids @ [2, 9]), Filtered.of(problem, variables)
    slope = filtered.pull_back(weights * filtered.projected(4.0, -1).slopes) @ direction
    above, below = (
        weights @ Filtered.of(problem, variables + step * direction).projected(4.0, -1).values
        for step in (1e-4, -1e-4)
    )
    assert (above - below) / 2e-4 == pytest.approx(slope, rel=1e-4)


def test_a_neck_is_filled_at_the_cost_of_the_rest():
    problem = leg("design.min_thickness=0.1", cells=(40, 80))
    x, y = problem.mesh.points.T
    shape = Shape(problem.mesh, np.abs(x - 0.51) - 0.01 - 0.2 * np.abs(y - 1))
    filled = Shape(problem.mesh, thickened(problem, shape.level_set, shape.volume))
    across = np.c_[np.linspace(0, 1, 2001), np.ones(2001)]
    assert (resample(filled, across) < 0).mean() == pytest.approx(0.1, rel=0.01)
    assert filled.volume == pytest.approx(shape.volume)


def test_a_volume_that_cannot_pay_for_the_thickness_thins_the_bars_and_spares_their_joint():
    problem = leg("design.min_thickness=0.2", cells=(20, 40))
    x, y = (problem.mesh.points - [0.51, 1.01]).T
    cross = Shape(problem.mesh, np.minimum(np.abs(x + y), np.abs(x - y)) / 2**0.5 - 0.06)
    after = Shape(problem.mesh, thickened(problem, cross.level_set, cross.volume))
    assert after.volume == pytest.approx(cross.volume)
    assert resample(after, np.array([[0.51, 1.01]]))[0] < 0
    assert thin_share(after, 0.1) < 0.02


@pytest.mark.parametrize("is_solid", [False, True])
def test_a_foot_on_the_edge_of_a_support_grows_one_cell_onto_it(is_solid):
    if is_solid:
        problem, cell = example("cantilever", *BLOCK, "support.0.box=[[0,0,0],[0.5,1,0]]"), 1 / 12
    else:
        problem, cell = leg("support.0.box=[[0,0],[0.5,0]]", cells=(20, 40)), 1 / 20
    points = problem.mesh.points
    foot = Shape(problem.mesh, thickened(problem, np.abs(points[:, 0] - 0.7) - 0.201))
    along = np.c_[np.linspace(0, 0.5, 1001), np.tile([0.5] * is_solid + [0], (1001, 1))]
    assert 0.9 * cell < 0.5 * (resample(foot, along) < 0).mean() < 1.5 * cell


def test_a_neck_through_one_node_is_found_and_filled():
    problem = leg(cells=(20, 40))
    x, y = (problem.mesh.points - [0.5, 1]).T
    hourglass = Shape(problem.mesh, np.abs(x) - np.abs(y) - 0.004)
    filled = Shape(problem.mesh, thickened(problem, hourglass.level_set))
    across = np.c_[np.linspace(0, 1, 2001), np.ones(2001)]
    assert thinnest(body_of(hourglass).mesh) == pytest.approx(0.008, rel=0.2)
    assert (resample(filled, across) < 0).mean() >= 0.05


def test_a_search_works_after_a_kernel_has_changed_how_floats_are_rounded(team):
    optimised(leg("optimizer={relaxed_iterations=1,max_iterations=1}"), team)
    points = np.r_[np.c_[np.zeros(51), np.linspace(0, 1, 51)], [[2.94, 0], [3, 0]]]
    assert search_tree(points).query([2.9, 0])[1] == 51


def test_a_frozen_edge_becomes_a_wall_of_the_least_thickness():
    problem = leg("design.min_thickness=0.1", "solid.0.box=[[0,2],[1,2]]", cells=(40, 80))
    down = np.c_[np.full(1001, 0.5), np.linspace(1, 2, 1001)]
    wall = Shape(problem.mesh, thickened(problem, least_material(problem).level_set))
    assert (resample(wall, down) < 0).mean() == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["design.min_thickness=0.01"], "cannot resolve a thickness of 0.01; ask for 0.12, or use"),
        (["design.min_thickness=1.5"], "only 1 across"),
        (["design={volume=0.1,min_thickness=0.3}"], "raise the volume, or ask for less"),
    ],
)
def test_a_thickness_out_of_reach_is_refused_with_the_fix(settings, words):
    with pytest.raises(InputError, match=f"design.min_thickness: .*{words}"):
        leg(*settings)


def test_a_fine_patch_does_not_spoil_the_design(team, tmp_path):
    even = example("cantilever", "domain.cells=[40,20]", "design.volume=0.35")
    refined = even.base
    for radius in (0.25, 0.22, 0.19, 0.16, 0.13, 0.1, 0.08, 0.06):
        refined = refined.where(
            np.linalg.norm(refined.mesh.centroids - [0.8, 0.8], axis=1) < radius
        )
    mesh = refined.mesh
    assert len(mesh.cells) > 2.5 * len(even.mesh.cells)
    meshio.write_points_cells(tmp_path / "graded.vtu", mesh.points, [("triangle", mesh.cells)])
    graded = example("cantilever", f"domain={{mesh='{tmp_path}/graded.vtu'}}", "design.volume=0.35")
    parts = [optimised(problem, team)[0].verification for problem in (even, graded)]
    assert parts[1].pieces == 1
    assert parts[1].compliance < 1.02 * parts[0].compliance


def test_the_filter_damps_a_wave_as_its_length_says_and_has_its_transpose():
    mesh = leg(cells=(40, 80)).mesh
    smooth = Filter(mesh, np.full(len(mesh.points), 0.1))
    wave, other = np.cos(2 * np.pi * mesh.points[:, 0]), np.sin(7 * mesh.points.sum(axis=1))
    np.testing.assert_allclose(smooth(wave), wave / (1 + (0.2 * np.pi) ** 2), atol=0.01)
    assert other @ smooth(wave) == pytest.approx(smooth.transposed(other) @ wave)
