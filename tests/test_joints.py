"""How the bodies of a domain are joined, and what is said of it."""

import meshio
import numpy as np
import pytest
from problems import example

from hpcshape.errors import Caution, InputError
from hpcshape.geometry.body import body_of
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh, box_mesh
from hpcshape.geometry.pieces import pieces_of
from hpcshape.geometry.restraints import Restraints
from hpcshape.job.domain import Domain
from hpcshape.job.files import Files
from hpcshape.job.free_motion import free_motion
from hpcshape.part.meshing import part_mesh


def block(corner, cells):
    """A unit square or cube."""
    mesh = box_mesh([1.0] * len(corner), cells)
    return Mesh(mesh.points + corner, mesh.cells)


@pytest.fixture
def read(tmp_path):
    def mesh_and_notes(*blocks, **keys):
        starts = np.cumsum([0, *(len(each.points) for each in blocks)])
        points = np.concatenate([each.points for each in blocks])
        cells = np.concatenate([b.cells + at for b, at in zip(blocks, starts, strict=False)])
        kind, files = {3: "triangle", 4: "tetra"}[cells.shape[1]], Files()
        meshio.write_points_cells(tmp_path / "a.vtu", points, [(kind, cells)])
        mesh = files.mesh(Domain(mesh=str(tmp_path / "a.vtu"), **keys))
        return mesh, [note for note in files.notes if "They are merged" not in note]

    return mesh_and_notes


def motion(mesh, *more):
    """With the nodes at x = 0 held, and those at the given places."""
    held = np.any([(mesh.points == at).all(axis=1) for at in more], axis=0)
    fixed = (held | (mesh.points[:, 0] == 0))[:, None].repeat(mesh.dimension, 1)
    return free_motion(mesh, Restraints.of(mesh.points, fixed))


@pytest.mark.parametrize("dimension", [2, 3])
def test_meshes_that_share_only_their_corners_are_refused_with_the_place(read, dimension):
    blocks = block([0] * dimension, [2] * dimension), block([1, 0, 0][:dimension], [3] * dimension)
    with pytest.raises(InputError, match=r"do not match: .* of about 1, as at \[1, .*merge_nodes"):
        read(*blocks)
    assert "2 separate parts" in read(*blocks, merge_nodes=False)[1][0]


def test_unmatched_meshes_of_a_curved_face_are_refused(read):
    def bent(mesh):
        radii, angles = 2 + mesh.points[:, 0], mesh.points[:, 1]
        return Mesh(radii[:, None] * np.c_[np.cos(angles), np.sin(angles)], mesh.cells)

    with pytest.raises(InputError, match="do not match"):
        read(bent(block([0, 0], [2, 4])), bent(block([1, 0], [2, 5])))


def test_a_part_has_no_scraps_on_the_far_side_of_a_slit(read, tmp_path):
    mesh = read(block([0, 0, 0], [2, 2, 2]), block([1, 0, 0], [4, 4, 4]))[0]
    domain, load = f"domain={{mesh='{tmp_path / 'a.vtu'}'}}", "load.0.box=[[0,0,1],[0.5,1,1]]"
    problem = example("block_3d", domain, load, "design.volume=0.5")
    level_set = np.full(len(mesh.points), 0.5)
    level_set[mesh.cells[mesh.centroids[:, 0] < 1]] = -0.1
    assert pieces_of(body_of(Shape(mesh, level_set)).mesh).max() > 0
    part = part_mesh(problem, level_set).mesh
    assert pieces_of(part).max() == 0 and part.domain_volume == pytest.approx(1, rel=0.01)


def test_a_joint_with_hanging_nodes_gets_a_warning(read):
    (note,) = read(block([0, 0, 0], [2, 2, 2]), block([1, 0, 0], [4, 4, 4]))[1]
    assert isinstance(note, Caution)
    assert "joined only at 9 nodes from [1, 0, 0] to [1, 1, 1]" in note


def test_matching_nodes_are_a_joint_whatever_the_diagonals(read):
    first, second = block([0, 0, 0], [1, 1, 1]), block([1, 0, 0], [1, 1, 1])
    assert read(first, second)[1] == []
    mesh, (note,) = read(first, Mesh(second.points * [1, -1, 1] + [0, 1, 0], second.cells))
    assert note.endswith("joined at 4 nodes from [1, 0, 0] to [1, 1, 1], over an area of 1.")
    assert motion(mesh) is None


@pytest.mark.parametrize(
    ("corner", "place"),
    [
        ([1, 1], "at the point [1, 1]"),
        ([1, 1, 1], "at the point [1, 1, 1]"),
        ([1, 1, 0], "along the line from [1, 1, 0] to [1, 1, 1]"),
    ],
)
def test_a_hinge_is_named(read, corner, place):
    cells = [2] * len(corner)
    mesh, (note,) = read(block(np.zeros(len(corner)), cells), block(corner, cells))
    assert f"{place}: a hinge" in note
    assert f"touch only {place}, and can turn about it" in motion(mesh)


def test_hinges_are_refused_only_if_they_make_a_mechanism(read):
    chain = [block(corner, [1, 1]) for corner in ([0, 0], [1, 1], [2, 0], [3, 1])]
    assert motion(read(*chain[:3])[0], [3, 0]) is None
    assert "hinge" in motion(read(*chain)[0], [4, 1])


def test_a_long_chain_of_hinges_is_refused(read):
    assert "hinge" in motion(read(*(block([step, step], [1, 1]) for step in range(70)))[0])


@pytest.mark.parametrize(
    ("corner", "words"),
    [
        ([1.002, 0.1, 0.1], "A gap of 0.002 at [1"),
        ([1, 0.1, 0.1], "touches or overlaps the rest at [1, "),
        ([0.8, 0.1, 0.1], "touches or overlaps"),
    ],
)
def test_a_loose_part_is_refused_with_its_gap(read, corner, words):
    assert words in motion(read(block([0, 0, 0], [2, 2, 2]), block(corner, [3, 3, 3]))[0])
