import numpy as np
import pytest
from problems import two_holes

from hpcshape.geometry.cut import quadratic_indicator
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import box_mesh
from hpcshape.geometry.refine import Refined, mark_bulk

BASES = [box_mesh([1, 2], [5, 10]), box_mesh([1, 2], [7, 4]), box_mesh([1, 2, 1], [3, 4, 2])]


def randomly_refined(base):
    refined, generator = Refined.replay(base), np.random.default_rng(0)
    for _ in range(3):
        refined = refined.quartered(generator.random(len(refined.mesh.cells)) < 0.08, 0.0)
    return refined


def boundary_size(mesh):
    facets = mesh.points[mesh.boundary_facets]
    spans = facets[:, 1:] - facets[:, :1]
    return np.sqrt(np.linalg.det(spans @ spans.transpose(0, 2, 1))).sum()


@pytest.mark.parametrize("base", BASES)
def test_refinement_is_conforming_nested_and_well_shaped(base):
    refined = randomly_refined(base)
    mesh = refined.mesh
    assert len(mesh.cells) > 3 * len(base.cells)
    # A hanging node would show as extra boundary.
    assert boundary_size(mesh) == pytest.approx(boundary_size(base))
    np.testing.assert_allclose(np.bincount(refined.ancestors, mesh.volumes), base.volumes)
    level_set = two_holes(base)
    fine = Shape(mesh, refined.prolongation @ level_set)
    assert fine.volume == pytest.approx(Shape(base, level_set).volume)
    quality = [(m.volumes / m.diameters**m.dimension).min() for m in (mesh, base)]
    assert quality[0] > quality[1] / 2**base.dimension


@pytest.mark.parametrize("base", BASES)
def test_the_stored_rounds_rebuild_the_mesh(base):
    refined = randomly_refined(base)
    again = Refined.replay(base, refined.rounds)
    np.testing.assert_array_equal(again.mesh.cells, refined.mesh.cells)
    np.testing.assert_array_equal(again.prolongation.toarray(), refined.prolongation.toarray())


def test_marked_cells_are_halved_but_not_past_the_least_size():
    base = Refined.replay(BASES[0])
    everything = np.ones(len(base.mesh.cells), dtype=bool)
    np.testing.assert_allclose(base.quartered(everything, 0).mesh.diameters, 0.1)
    np.testing.assert_allclose(base.quartered(everything, 0.15).mesh.diameters, 0.2 / np.sqrt(2))


def test_marking_takes_the_fewest_cells_and_keeps_twins_together():
    assert list(mark_bulk(np.array([1, 5, 3, 1.0]), 0.7)) == [False, True, True, False]
    assert list(mark_bulk(np.array([1, 5, 3, 3 - 1e-12]), 0.6)) == [False, True, True, True]


def test_the_quadratic_indicator_integrates_a_cut_corner_exactly():
    points = np.random.default_rng(0).dirichlet(np.ones(3), 10**6)
    indicator = quadratic_indicator(np.array([[-1.0, 1, 1]]), points[None])[0]
    # Over the corner where the first coordinate is above 1/2, its square has the mean 11/24.
    assert (indicator * points[:, 0] ** 2).mean() == pytest.approx(11 / 96, rel=5e-3)
