import numpy as np
import pytest
from problems import example, leg, optimised

from hpcshape.errors import InputError
from hpcshape.geometry.connectivity import label_pieces
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.starts import resample


def gaps_to(part, low, high):
    """From points all over a box, and many near its edges, to the part."""
    shares = np.random.default_rng(0).beta(0.4, 0.4, (3000, 2)).clip(1e-3, 1 - 1e-3)
    return Mesh(part.points, part.cells).locate(low + shares * np.subtract(high, low))[2]


@pytest.mark.parametrize("initial", ["relaxed", "holes"])
def test_frozen_regions_are_intact(team, initial):
    solid, void = ([0.72, 1.53], [0.93, 1.8]), ([0.31, 0.77], [0.66, 1.21])
    regions = f"solid.0.box={list(solid)}", f"void.0.box={list(void)}"
    problem = leg(*regions, f"design.initial={initial}", "design.volume=0.4", cells=(16, 32))
    state, shape = optimised(problem, team)
    part = state.verification.part
    assert gaps_to(part, *solid).max() < 1e-12 < gaps_to(part, *void).min()
    assert shape.volume == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["solid.0.box=[[0,0],[1,1]]"], "room for a volume between 0.5 and 1 only"),
        (["void.0.box=[[0,0.2],[1,1.8]]"], "room for a volume between 0 and 0.2 only"),
        (["void.0.box=[[0.8,0],[1,0.2]]"], "void.0: covers load.0"),
        (["void.0.box=[[0,1.4],[0.2,2]]"], "covers all the supports"),
        (["void.0.box=[[0,1],[1,1.2]]", "solid.0.box=[[0,1.1],[1,1.3]]"], "overlaps solid.0"),
        (["solid.0.tag=ring"], "this domain is a box"),
    ],
)
def test_impossible_regions_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        leg(*settings)


def test_a_symmetric_design_stays_so_under_a_lopsided_load(team):
    lopsided = "domain.cells=[40,20]", "load.0.angle.mean=-65"
    tied, free = (
        optimised(example("mast", *lopsided, *m), team) for m in (["design.symmetry=x"], [])
    )
    shape = tied[1]
    mirrored = resample(shape, shape.mesh.points * [-1, 1] + [2, 0])
    np.testing.assert_allclose(mirrored, shape.level_set, atol=1e-9)
    assert label_pieces(shape).max() == 0
    assert tied[0].history["change"].sum() < 0
    assert tied[0].scores.mean() > 1.05 * free[0].scores.mean()


def test_a_structure_can_be_designed_for_its_own_weight(team):
    problem = example(
        "mbb",
        "domain.cells=[36,12]",
        "support.1.box=[[2.8,0],[3,0]]",
        "load=[]",
        "body_force=[{force=1,angle=-90}]",
        "design.volume=0.4",
    )
    state, shape = optimised(problem, team)
    x = problem.mesh.centroids[:, 0]
    assert shape.volume == pytest.approx(0.4)
    # Weight does least harm close to the roller.
    assert shape.fractions[x > 1.5].mean() > 1.5 * shape.fractions[x < 1.5].mean()
    assert state.scores[0] <= state.history["compliance"][0]
