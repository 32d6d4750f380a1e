from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_sources import boundary, measure, surface

from hpcshape.errors import InputError
from hpcshape.job.formats.source import Block, Source
from hpcshape.job.mesh_file import mesh_arrays

PATH = Path("part.msh")
CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]] * 2) + np.repeat(
    [[0, 0, 0], [0, 0, 1]], 4, axis=0
)
WEDGES = [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]
SIDES = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]


def grid(random):
    """The points and hexahedra of a cube with sides of 3, numbered at random."""
    numbers = random.permutation(64).reshape(4, 4, 4)
    points = np.zeros((64, 3))
    points[numbers.ravel()] = list(product(range(4), repeat=3))
    return points, np.array([numbers[*(CUBE + at).T] for at in product(range(3), repeat=3)])


def vertices(nodes):
    return [Block("vertex", np.asarray(nodes)[:, None])]


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_a_warped_mixed_mesh_conforms_and_keeps_its_volume(seed):
    random = np.random.default_rng(seed)
    points, cubes = grid(random)
    is_inner = (points % 3 != 0).all(axis=1)
    points[is_inner] += random.uniform(-0.3, 0.3, (8, 3))
    points = np.r_[points, points[cubes[3:6]].mean(axis=1)]
    pyramids = np.c_[cubes[3:6, SIDES].reshape(-1, 4), np.repeat([64, 65, 66], 6)]
    elements = [
        Block("wedge", cubes[:3, WEDGES].reshape(-1, 6)),
        Block("pyramid", pyramids),
        Block("hexahedron", cubes[6:18]),
        Block("hexahedron", cubes[18:, ::-1]),
    ]
    groups = {
        "end": [Block("quad", cubes[18:, SIDES[3]])],
        "first": elements[:2],
        "rest": [Block("hexahedron", cubes[6:])],
    }
    arrays = mesh_arrays(Source(points, elements, groups), PATH)
    assert (measure(arrays, "cells"), surface(arrays)) == pytest.approx((27, 54))
    assert measure(arrays, "3:end") == pytest.approx(9)
    assert {*map(tuple, arrays["3:end"])} <= {*map(tuple, boundary(arrays))}
    parts = np.r_[arrays["4:first"], arrays["4:rest"]]
    assert sorted(parts.tolist()) == sorted(np.sort(arrays["cells"]).tolist())


@pytest.mark.parametrize("seed", range(5))
def test_a_node_set_spans_no_half_of_a_face(seed):
    points, cubes = grid(np.random.default_rng(seed))
    two_sides = np.flatnonzero((points[:, :2] == 0).any(axis=1))
    source = Source(points, [Block("hexahedron", cubes)], {"sides": vertices(two_sides)})
    arrays = mesh_arrays(source, PATH)
    facets = boundary(arrays)
    arrays["spanned"] = facets[np.isin(facets, arrays["1:sides"]).all(axis=1)]
    assert measure(arrays, "spanned") == pytest.approx(18)


@pytest.mark.parametrize("seed", range(5))
def test_any_node_set_spans_the_whole_faces_that_it_did(seed):
    points, cubes = grid(random := np.random.default_rng(seed))
    chosen, faces = np.flatnonzero(random.random(64) < 0.75), cubes[:, SIDES].reshape(-1, 4)
    is_outer = (points[faces].mean(axis=1) % 3 == 0).any(axis=1)
    source = Source(points, [Block("hexahedron", cubes)], {"some": vertices(chosen)})
    facets = boundary(mesh_arrays(source, PATH))
    whole = np.isin(faces[is_outer], chosen).all(axis=1)
    assert np.isin(facets, chosen).all(axis=1).sum() == 2 * whole.sum()


def test_node_sets_that_need_a_face_cut_both_ways_are_reported():
    groups, notes = {"a": vertices([0, 1, 2]), "b": vertices([1, 2, 3])}, []
    mesh_arrays(Source(CUBE, [Block("hexahedron", np.arange(8)[None])], groups), PATH, notes=notes)
    assert "has 1 faces that cannot be split" in notes[1]


@pytest.mark.parametrize("seed", range(3))
def test_hexahedra_follow_the_diagonals_of_tetrahedra_that_meet_them(seed):
    points, cubes = grid(np.random.default_rng(seed))
    six = [[0, 6, *pair] for pair in ([1, 2], [2, 3], [3, 7], [7, 4], [4, 5], [5, 1])]
    elements = [Block("tetra", cubes[::2, six].reshape(-1, 4)), Block("hexahedron", cubes[1::2])]
    arrays = mesh_arrays(Source(points, elements, {}), PATH)
    assert (measure(arrays, "cells"), surface(arrays)) == pytest.approx((27, 54))


def test_a_warped_hexahedron_gains_a_centre_that_its_node_set_holds():
    points = np.array(
        [[0, 0, 0], [4, 0, 0], [4, 4, 0], [0, 4, 0], [0, 0, 4], [5, 2, 2], [3, 5, 2], [0, 4, 4]]
    )
    cube, groups = [Block("hexahedron", np.arange(8)[None])], {"all": vertices(range(8))}
    arrays = mesh_arrays(Source(points, cube, groups), PATH)
    assert (len(arrays["cells"]), len(arrays["1:all"])) == (12, 9)


def test_a_collapsed_hexahedron_is_a_wedge():
    cube = Block("hexahedron", np.array([[0, 1, 2, 2, 4, 5, 6, 6]]))
    arrays = mesh_arrays(Source(CUBE, [cube], {}), PATH)
    assert (len(arrays["cells"]), measure(arrays, "cells")) == pytest.approx((3, 0.5))


@pytest.mark.parametrize("turn", range(4))
def test_a_dart_is_cut_along_the_diagonal_inside_it(turn):
    points = np.roll([[0, 0], [4, -1], [3, 0], [4, 1]], turn, axis=0)
    arrays = mesh_arrays(Source(points, [Block("quad", np.array([[0, 1, 2, 3]]))], {}), PATH)
    assert measure(arrays, "cells") == pytest.approx(3)


def test_a_twisted_hexahedron_is_refused():
    cube = Block("hexahedron", np.array([[0, 1, 3, 2, 4, 5, 7, 6]]))
    with pytest.raises(InputError, match=r"part\.msh has 1 hexahedron cells that are twisted"):
        mesh_arrays(Source(CUBE, [cube], {}), PATH)


@pytest.mark.parametrize(("merge", "nodes", "area"), [(True, 12, 10), (False, 16, 12)])
def test_touching_parts_are_joined_unless_that_is_forbidden(merge, nodes, area):
    points = np.r_[CUBE, CUBE + np.array([1 + 1e-8, 0, 0])]
    cubes, notes = np.arange(16).reshape(2, 8), []
    source = Source(points, [Block("hexahedron", cubes)], {"second": vertices(cubes[1])})
    arrays = mesh_arrays(source, PATH, merge, notes)
    assert (len(arrays["points"]), surface(arrays)) == pytest.approx((nodes, area))
    np.testing.assert_allclose(arrays["points"][arrays["1:second"], 0].mean(), 1.5)
    assert any("4 nodes within 1e-08 of others" in note for note in notes) == merge


def test_members_and_shells_off_the_mesh_are_reported():
    shell, notes = Block("triangle", np.array([[1, 2, 8]])), []
    elements = [Block("hexahedron", np.arange(8)[None]), shell]
    groups = {"fin": [shell], "tip": vertices([2, 8])}
    mesh_arrays(Source(np.r_[CUBE, [[2, 0, 0]]], elements, groups), PATH, notes=notes)
    assert "1 line or surface elements that are not on its cells" in notes[1]
    assert "fin (1 of 1), tip (1 of 2)" in notes[2]
