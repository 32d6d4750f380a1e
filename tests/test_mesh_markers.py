"""Groups in MED, XDMF, VTU, Medit and SU2 files."""

import h5py
import meshio
import numpy as np
import pytest
from mesh_sources import measure, measures, read

from hpcshape.errors import InputError

POINTS = np.array([[0, 0], [1, 0], [3, 0], [0, 1], [1, 1], [3, 1]], dtype=float)
CELLS = np.array([[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]])
ENDS = np.array([[0, 3], [2, 5], [1, 2]])
BLOCKS = [("triangle", CELLS), ("line", ENDS)]
MARKERS = [np.array([1, 1, 2, 2]), np.array([1, 7, 7])]
SIZES = {"3:1": 1, "3:2": 2, "2:1": 1, "2:7": 3}
SU2 = """% A plate
NDIME= 2
NELEM= 3
5 0 1 4 0
5 0 4 3 1
9 1 2 5 4 2
NPOIN= 6
0 0 0
1 0 1
3 0 2
0 1 3
1 1 4
3 1 5
NMARK= 2
MARKER_TAG= root
MARKER_ELEMS= 1
3 0 3
MARKER_TAG= far end
MARKER_ELEMS= 2
3 2 5
3 1 2
"""


def written(path, blocks=BLOCKS, points=POINTS, **data):
    meshio.write(path, meshio.Mesh(np.c_[points, np.zeros(len(points))], blocks, **data))
    return path


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf", "mesh", "meshb"])
def test_integer_markers_are_groups(tmp_path, suffix):
    arrays, notes = read(written(tmp_path / f"part.{suffix}", cell_data={"zone": MARKERS}))
    assert (measures(arrays), notes) == (SIZES, "")


def test_of_several_arrays_only_the_usual_one_goes_by_number(tmp_path):
    data = {"rank": [np.array([2, 1, 1, 1]), np.ones(3, dtype=int)], "MaterialIds": MARKERS}
    arrays, notes = read(written(tmp_path / "part.vtu", cell_data=data))
    assert measures(arrays).items() >= (SIZES | {"3:rank=2": 0.5, "3:MaterialIds=2": 2}).items()
    assert "A number as a tag is a value of MaterialIds" in notes


def test_no_array_is_guessed_at(tmp_path):
    data = {"a": MARKERS, "b": [3 - each for each in MARKERS], "c": [m / 3 for m in MARKERS]}
    arrays, notes = read(written(tmp_path / "part.vtu", cell_data=data))
    assert {key for key in arrays if key[0] == "3"} == {"3:a=1", "3:a=2", "3:b=1", "3:b=2"}
    assert 'such as "a=1"' in notes


def test_markers_of_nodes_go_by_their_array(tmp_path):
    path = written(tmp_path / "part.vtu", point_data={"held": np.array([4, 0, 0, 4, 0, 0])})
    assert read(path)[0]["1:held=4"].tolist() == [[0], [3]]


def test_a_file_in_pieces_is_not_read_in_part(tmp_path):
    text = written(path := tmp_path / "part.vtu").read_text()
    piece = text[text.index("<Piece") : text.index("</UnstructuredGrid")]
    path.write_text(text.replace(piece, 2 * piece))
    with pytest.raises(InputError, match="several pieces"):
        read(path)


def test_tecplot_shares_its_suffix_with_nastran(tmp_path):
    assert measure(read(written(tmp_path / "part.dat", BLOCKS[:1]))[0], "cells") == pytest.approx(3)


@pytest.mark.parametrize("name", ["mesh_boundaries", "facet_mesh", "mf"])
def test_a_facet_file_is_found_though_it_numbers_its_nodes_anew(tmp_path, name):
    path = written(tmp_path / "mesh.xdmf", BLOCKS[:1])
    written(tmp_path / "mesh_subdomains.xdmf", BLOCKS[:1], cell_data={"f": MARKERS[:1]})
    facets = [("line", 5 - ENDS)]
    written(tmp_path / f"{name}.xdmf", facets, POINTS[::-1], cell_data={"f": MARKERS[1:]})
    arrays, notes = read(path)
    assert measures(arrays) == SIZES
    assert f"takes markers of facets from {name}.xdmf" in notes


def test_the_facet_file_of_another_mesh_is_not_used(tmp_path):
    written(tmp_path / "mf.xdmf", BLOCKS[1:], 2 * POINTS, cell_data={"f": MARKERS[1:]})
    arrays, notes = read(written(tmp_path / "mesh.xdmf", BLOCKS[:1]))
    assert not measures(arrays)
    assert "mf.xdmf is not used for markers of facets: its nodes are not" in notes


def grids():
    """As DOLFINx writes a mesh and its tags."""

    def item(array):
        shape, values = (" ".join(map(str, each)) for each in (array.shape, array.ravel()))
        return f'<DataItem Dimensions="{shape}" Format="XML">\n{values}\n</DataItem>\n'

    def grid(name, kind, cells, rest):
        topology = f'<Topology TopologyType="{kind}">\n{item(cells)}</Topology>\n'
        return f'<Grid Name="{name}">\n{topology}{rest}</Grid>\n'

    link = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>\n'
    tags = [f'{link}<Attribute Name="t" Center="Cell">{item(m)}</Attribute>\n' for m in MARKERS]
    return (
        '<Xdmf Version="3.0" xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>\n'
        + grid("mesh", "Triangle", CELLS, f'<Geometry GeometryType="XY">{item(POINTS)}</Geometry>')
        + grid("cells", "Triangle", CELLS, tags[0])
        + grid("facets", "PolyLine", ENDS, tags[1])
        + "</Domain></Xdmf>"
    )


def test_markers_in_further_grids_are_groups(tmp_path):
    (tmp_path / "part.xdmf").write_text(grids())
    assert measures(read(tmp_path / "part.xdmf")[0]) == SIZES


def test_su2_markers_go_by_name_and_place(tmp_path):
    (tmp_path / "part.su2").write_text(SU2)
    arrays, _ = read(tmp_path / "part.su2")
    assert measures(arrays) == {"2:root": 1, "2:1": 1, "2:far end": 3, "2:2": 3}
    assert measure(arrays, "cells") == pytest.approx(3)


def med_file(path):
    mesh = meshio.Mesh(
        POINTS,
        BLOCKS,
        point_data={"point_tags": np.array([0, 0, 0, 0, 0, 1])},
        cell_data={"cell_tags": [np.array([-5, -5, -1, -1]), np.array([-2, -3, -4])]},
    )
    mesh.point_tags = {1: ["Corner"]}
    mesh.cell_tags = {-1: ["Pad"], -2: ["Root"], -3: ["Tip", "Far"], -4: ["Far"], -5: ["Gone"]}
    meshio.write(path, mesh)
    # Salome writes families that are in no group.
    with h5py.File(path, "r+") as file:
        (family,) = (f for f in file["FAS/mesh/ELEME"].values() if f.attrs["NUM"] == -5)
        del family["GRO"]
    return path


def test_med_families_make_overlapping_groups(tmp_path):
    arrays, _ = read(med_file(tmp_path / "part.med"))
    assert measures(arrays) == {"1:Corner": 1, "2:Root": 1, "2:Tip": 1, "2:Far": 3, "3:Pad": 2}
    assert arrays["points"][arrays["1:Corner"]].tolist() == [[[3, 1]]]
