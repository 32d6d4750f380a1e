"""Mesh files as other programs write them, and where they lie."""

import fcntl

import meshio
import numpy as np
import pytest
from mesh_sources import read

from hpcshape.errors import InputError

CORNERS = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]])
EDGES = [[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]]


@pytest.mark.parametrize("name", ["a.inp", "a.vtu"])
@pytest.mark.parametrize(("nodes", "strays"), [([0, 1, 2, 4, 5, 6], False), ([0, 9], True)])
def test_corners_stand_for_the_nodes_between_them(tmp_path, name, nodes, strays):
    mesh = meshio.Mesh(np.r_[CORNERS, CORNERS[EDGES].mean(axis=1)], [("tetra10", [range(10)])])
    if name == "a.inp":
        mesh.point_sets = {"held=1": np.array(nodes)}
    else:
        mesh.point_data = {"held": np.isin(range(10), nodes).astype(int)}
    mesh.write(tmp_path / name)
    if name == "a.inp":
        (tmp_path / name).write_text((tmp_path / name).read_text().replace("held=1", "held"))
    arrays, notes = read(tmp_path / name)
    (held,) = (each for key, each in arrays.items() if key.startswith("1:held"))
    assert held.ravel().tolist() == [node for node in nodes if node < 4]
    assert "higher order" in notes
    assert ("not on its cells" in notes) == strays


@pytest.mark.parametrize(("name", "locked"), [("a.med", "a.med"), ("a.xdmf", "a.h5")])
def test_hdf5_files_are_read_where_no_lock_can_be_had(tmp_path, name, locked):
    meshio.write_points_cells(tmp_path / name, CORNERS, [("tetra", [range(4)])])
    with (tmp_path / locked).open("rb+") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        np.testing.assert_array_equal(read(tmp_path / name)[0]["points"], CORNERS)


@pytest.mark.parametrize(
    ("name", "kind"), [("int", ">i4"), ("unsigned_char", "u1"), ("short", ">i2"), ("long", ">i8")]
)
def test_binary_vtk_has_markers_of_any_type(tmp_path, name, kind):
    meshio.write_points_cells(tmp_path / "a.vtk", CORNERS, [("tetra", [range(4)])])
    head = f"CELL_DATA 1\nFIELD FieldData 1\nregion 1 1 {name}\n".encode()
    with (tmp_path / "a.vtk").open("ab") as file:
        file.write(head + np.array([7], kind).tobytes() + b"\n")
    assert len(read(tmp_path / "a.vtk")[0]["4:7"]) == 1


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.inp", "*Node\n1,0,0,0\n2,1,0,0\n*Element,type=B31\n1,1,2\n"),
        ("a.bdf", "GRID,1,,0.,0.,0.\nGRID,2,,1.,0.,0.\nCROD,1,1,1,2\n"),
    ],
)
def test_a_deck_of_beams_is_told_to_mesh_a_volume(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="only lines, such as beams; mesh the area or the volume"):
        read(tmp_path / name)
