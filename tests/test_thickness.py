"""The least thickness, measured by rolling a ball through voxels. The optimiser uses chords."""

import meshio
import numpy as np
import pytest
from problems import example, leg, optimised
from scipy import ndimage

from hpcshape.errors import InputError
from hpcshape.geometry.body import body_of
from hpcshape.geometry.filter import Filter
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.starts import resample
from hpcshape.geometry.thickness import thinnest
from hpcshape.optimize.admissible import least_material
from hpcshape.optimize.stopping import outcome
from hpcshape.optimize.thickening import thickened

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
    assert outcome(problem.job, state) == "converged"
    assert thick.volume == pytest.approx(0.4, abs=1e-9)
    assert thin_share(plain, cell) < 0.001
    assert thin_share(thick, 4 * cell) < 0.005 < 0.05 < thin_share(plain, 4 * cell)
    assert state.verification.thinnest > 4 * cell


def test_a_solid_design_keeps_the_thickness_that_is_asked(team):
    cell = 1 / 12
    problem = example("cantilever", *BLOCK, f"design={{volume=0.33,min_thickness={4.4 * cell}}}")
    state, thick = optimised(problem, team)
    web = Shape(problem.mesh, np.abs(problem.mesh.points[:, 1] - 0.5) - 1.7 * cell)
    assert thick.volume == pytest.approx(0.33, abs=1e-9)
    assert thin_share(thick, 4 * cell) < 0.005 < 0.9 < thin_share(web, 4 * cell)
    assert state.verification.pieces == 1


def test_a_run_that_is_cut_short_keeps_the_thickness_too(team):
    job = "domain.cells=[60,30]", "design.min_thickness=0.147", "optimizer.max_iterations=2"
    state, shape = optimised(example("cantilever", *job), team)
    assert state.is_penalised
    assert thin_share(shape, 0.133) < 0.005


def test_a_neck_is_filled_at_the_cost_of_the_rest():
    problem = leg("design.min_thickness=0.1", cells=(40, 80))
    x, y = problem.mesh.points.T
    shape = Shape(problem.mesh, np.abs(x - 0.51) - 0.01 - 0.2 * np.abs(y - 1))
    filled = Shape(problem.mesh, thickened(problem, shape.level_set, shape.volume)[0])
    across = np.c_[np.linspace(0, 1, 2001), np.ones(2001)]
    assert 0.1 <= (resample(filled, across) < 0).mean() < 0.1 + 0.025
    assert filled.volume == pytest.approx(shape.volume)


def test_a_neck_through_one_node_is_found_and_filled():
    problem = leg(cells=(20, 40))
    x, y = (problem.mesh.points - [0.5, 1]).T
    hourglass = Shape(problem.mesh, np.abs(x) - np.abs(y) - 0.004)
    filled = Shape(problem.mesh, thickened(problem, hourglass.level_set, None)[0])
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
    assert (resample(least_material(problem), down) < 0).mean() == pytest.approx(0.111, abs=0.004)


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
