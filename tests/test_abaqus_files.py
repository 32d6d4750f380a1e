"""Abaqus and CalculiX files are read as those programs read them, or refused."""

import meshio
import numpy as np
import pytest
from damage_decks import assert_model_or_refusal, damaged
from hypothesis import given, settings
from problems import model_of

from hpcshape.errors import InputError
from hpcshape.geometry.mesh import box_mesh
from hpcshape.job.formats import abaqus_parts
from hpcshape.job.formats.abaqus import read_abaqus
from hpcshape.physics.problem import Problem
from hpcshape.sampling.response import compliances

NODES = "*Node\n" + "".join(
    f"{4 * x + corner}, {x}., {y}., {z}.\n"
    for x in range(3)
    for corner, (y, z) in enumerate([(0, 0), (1, 0), (1, 1), (0, 1)], 1)
)
BAR = NODES + "*Element, type=C3D8R\n1, 1, 2, 3, 4, 5, 6, 7, 8\n2, 5, 6, 7, 8, 9, 10, 11, 12\n"
"""Two unit cubes along x. Each has its face S1 on the left and S2 on the right."""

SQUARE = "*Node\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n"


def assembled(part="", placing="", assembly=""):
    return (
        f"*Heading\n** Job name: Job-1\n*Part, name=Bar\n{BAR}{part}*End Part\n"
        f"*Assembly, name=Assembly\n*Instance, name=Bar-1, part=Bar\n{placing}*End Instance\n"
        f"{assembly}*End Assembly\n"
    )


def two_bars(shift, assembly="", part=""):
    second = f"*Instance, name=Bar-2, part=BAR\n{shift}\n*End Instance\n"
    return assembled(part=part, assembly=second + assembly)


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "part.inp").write_text(text)
        return read_abaqus(tmp_path / "part.inp")

    return from_text


def centres(source, name, kind):
    blocks = [block for block in source.groups[name] if block.kind == kind]
    return sorted(
        centre for b in blocks for centre in source.points[b.corners].mean(axis=1).round(9).tolist()
    )


def xs(source, name, kind="hexahedron"):
    return [x for x, _, _ in centres(source, name, kind)]


def test_a_face_set_keeps_its_nodes_beside_its_elements(read):
    sets = "*Nset, nset=Root, instance=Bar-1\n1, 2, 3, 4\n*Elset, elset=Root, instance=Bar-1\n1,\n"
    source = read(assembled(assembly=sets))
    assert xs(source, "Root", "vertex") == [0] * 4
    assert xs(source, "Root") == [0.5]


@pytest.mark.parametrize(
    ("placing", "tip"),
    [
        ("1., 2., 3.\n", [3, 2, 3]),
        ("0., 0., 0.\n0., 0., 0., 0., 1., 0., -90.\n", [0, 0, 2]),
        ("1., 0., 0.\n1., 1., 0., 1., 1., 5., 90.\n", [2, 3, 0]),
        ("0., 0., 0.\n0., 0., 0., 1., 1., 1., 120.\n", [0, 2, 0]),
    ],
)
def test_an_instance_is_moved_and_then_turned(read, placing, tip):
    source = read(assembled("*Nset, nset=Tip\n9\n", placing))
    assert centres(source, "Tip", "vertex") == centres(source, "Bar-1.Tip", "vertex") == [tip]


def test_each_instance_has_its_own_numbers_and_names(read):
    sets = "*Elset, elset=Ends\nBar-1.1, bar-2.END\n"
    sets += "*Elset, elset=Ends, instance=Bar-2\n1\n*Elset, elset=One\nAssembly.Bar-1.End\n"
    source = read(two_bars("2., 0., 0.", sets, "*Elset, elset=End\n2\n"))
    assert (xs(source, "Bar-1.End"), xs(source, "Bar-2.End")) == ([1.5], [3.5])
    assert (xs(source, "Ends"), xs(source, "One")) == ([0.5, 2.5, 3.5], [1.5])
    assert "End" not in source.groups


def test_the_assemblys_name_comes_before_the_parts(read):
    source = read(assembled("*Elset, elset=A\n1\n", "", "*Elset, elset=A, instance=Bar-1\n2\n"))
    assert (xs(source, "A"), xs(source, "Bar-1.A")) == ([1.5], [0.5])


def test_a_part_that_is_not_placed_is_left_out_with_a_note(read):
    source = read(f"*Part, name=Spare\n{BAR}*End Part\n" + assembled())
    assert len(source.points) == 12
    assert any("Spare" in note for note in source.notes)


def test_a_reference_point_does_not_take_the_place_of_a_parts_node(read):
    extra = "*Node\n1, 45., 5., 5.\n*Nset, nset=RP\n1,\n*Element, type=MASS, elset=M\n1, 1\n"
    source = read(assembled(assembly=extra + "*Element, type=CONN3D2\n2, 1, Bar-1.9\n"))
    assert centres(source, "RP", "vertex") == [[45, 5, 5]]
    assert source.points[source.elements[0].corners].max() == 2
    assert any("MASS, CONN3D2" in note for note in source.notes)


def test_only_the_element_block_that_names_a_set_is_in_it(read):
    source = read(BAR.replace("\n2, 5,", "\n*Element, type=C3D8, elset=Keep\n2, 5,"))
    assert xs(source, "Keep") == [1.5]


def test_sets_come_in_pieces_ranges_and_sets(read):
    source = read(
        BAR + "*Elset, elset=Pad\n2\n*Elset, elset=Keep\nPAD\n*Elset, elset=Both\nKeep, 1\n"
        "*Nset, nset=Edge, generate\n1, 9, 4\n*Nset, nset=EDGE, gen\n11, 12\n1, 1\n"
        "*Nset, nset=OfPad, elset=Pad\n*Nset, nset=Gaps, generate\n12, 5000000\n"
    )
    assert (xs(source, "Keep"), xs(source, "Both")) == ([1.5], [0.5, 1.5])
    assert xs(source, "Edge", "vertex") == [0, 1, 2, 2, 2]
    assert xs(source, "OfPad", "vertex") == [1] * 4 + [2] * 4
    assert xs(source, "Gaps", "vertex") == [2]
    assert [note for note in source.notes if "Gaps" in note] == source.notes != []


@pytest.mark.parametrize(
    ("name", "count", "kind", "prefix", "faces"),
    [
        ("C3D4", 4, "tetra", "S", "123 124 234 134"),
        ("C3D10HS", 10, "tetra", "S", "123 124 234 134"),
        ("C3D5", 5, "pyramid", "S", "1234 125 235 345 145"),
        ("C3D15", 15, "wedge", "S", "123 456 1245 2356 1346"),
        ("C3D20R", 20, "hexahedron", "S", "1234 5678 1256 2367 3478 1458"),
        ("CPE3", 3, "triangle", "S", "12 23 13"),
        ("CPS6M", 6, "triangle", "S", "12 23 13"),
        ("CPS4", 4, "quad", "S", "12 23 34 14"),
        ("CPE8RH", 8, "quad", "S", "12 23 34 14"),
        ("S4R5", 4, "quad", "E", "12 23 34 14"),
        ("S8R", 8, "quad", "S", "1234 1234 12 23 34 14"),
        ("M3D3", 3, "triangle", "E", "12 23 13"),
    ],
)
def test_each_type_has_its_corners_and_the_manuals_faces(read, name, count, kind, prefix, faces):
    labels = [str(node) for node in range(1, count + 1)]
    text = "*Node\n" + "".join(f"{node}, {node}, 0, 0\n" for node in labels)
    text += f"*Element, type={name}\n7, {', '.join(labels[:15])},\n{', '.join(labels[15:])}\n"
    numbers = range(1, len(faces.split()) + 1)
    source = read(text + "".join(f"*Surface, name=F{i}\n7, {prefix}{i}\n" for i in numbers))
    assert [block.kind for block in source.elements] == [kind]
    found = [sorted(source.groups[f"F{i}"][0].corners[0] + 1) for i in numbers]
    assert " ".join("".join(map(str, face)) for face in found) == faces


def test_a_quadrilateral_face_goes_round_its_edge(read):
    source = read(BAR + "*Surface, name=All\n" + "".join(f"1, S{i}\n" for i in range(1, 7)))
    corners = source.points[np.concatenate([block.corners for block in source.groups["All"]])]
    assert (np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2) == 1).all()


def test_surfaces_go_by_faces_nodes_the_outside_or_other_surfaces(read):
    source = read(
        BAR + "*Elset, elset=_Tip_S2, internal\n2\n*Surface, type=ELEMENT, name=Tip\n_Tip_S2, S2\n"
        "*Surface, name=Skin\n_Tip_S2,\n*Surface, name=Sides, combine=DIFFERENCE\nSkin, Tip\n"
        "*Nset, nset=Two\n1, 2\n*Surface, type=NODE, name=Root\nTwo, 1.\n3\n"
    )
    assert xs(source, "Tip", "quad") == [2]
    assert xs(source, "Skin", "quad") == [1.5] * 4 + [2]
    assert xs(source, "Sides", "quad") == [1.5] * 4
    assert xs(source, "Root", "vertex") == [0] * 3


@pytest.mark.parametrize(
    ("lines", "point"),
    [
        ("*System\n1, 2, 3\n*Node\n20, 1, 1, 1", [2, 3, 4]),
        ("*System\n1, 0, 0, 1, 5, 9\n*Node\n20, 1, 2, 3", [-1, 1, 3]),
        ("*System\n0, 0, 0, 0, 2, 0\n0, 1, 1\n*Node\n20, 1, 2, 3", [3, 1, 2]),
        ("*System\n1, 2, 3\n*System\n*Node\n20, 1, 1, 1", [1, 1, 1]),
        ("*Node, system=C\n20, 2, 90, 3", [0, 2, 3]),
        ("*Node, system=S\n20, 2, 90, 30", [0, 3**0.5, 1]),
        ("*Node\n20, , 1.5D1,", [0, 15, 0]),
        ("*Node\n20, 1, 2, 3, 0, 0, 1", [1, 2, 3]),
    ],
)
def test_nodes_are_placed_by_their_system(read, lines, point):
    assert read(BAR + lines).points[-1] == pytest.approx(point)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_case_comments_quotes_and_continued_keywords(tmp_path, encoding):
    text = BAR.lower().replace("\n2, 5,", "\n** a comment, *Node\n\n2, 5,")
    text += '*EL SET,\n ELSET = "Stütze, links",\n generate\n2, 2, 1\n*Nset, nset=A,\n1\n'
    text += "*Step\n*Node Print, nset=A\nU\n*Element Output\nS\n*End Step\n"
    (tmp_path / "part.inp").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    source = read_abaqus(tmp_path / "part.inp")
    assert (xs(source, "Stütze, links"), xs(source, "A", "vertex")) == ([1.5], [0])
    assert any("steps are not used: *Step" in note for note in source.notes)


def test_included_files_stand_in_place_of_their_lines(read, tmp_path):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh/nodes.txt").write_text(NODES.removeprefix("*Node\n"))
    (tmp_path / "mesh/all.msh").write_text(BAR.replace(NODES, "*Node, input=nodes.txt\n"))
    (tmp_path / "mesh/set.nam").write_text("2")
    source = read(
        "*Include, input=mesh\\all.msh\n*Elset, elset=A\n*INCLUDE,INPUT=mesh/set.nam\n1\n"
    )
    assert xs(source, "A") == [0.5, 1.5]


def test_files_that_include_each_other_many_times_over_are_refused(read, tmp_path):
    for level in range(40):
        (tmp_path / f"{level}.inp").write_text(f"*Include, input={level + 1}.inp\n" * 2)
    (tmp_path / "40.inp").write_text("")
    with pytest.raises(InputError, match="too many files"):
        read("*Include, input=0.inp\n")


def test_instances_count_towards_the_limit_of_cells(read, monkeypatch):
    monkeypatch.setattr(abaqus_parts, "MAX_CELLS", 3)
    read(assembled())
    with pytest.raises(InputError, match="more than 3 cells"):
        read(two_bars("2., 0., 0."))


TIE = "*Surface, name=L\nBar-1.2, S2\n*Surface, name=R\nBar-2.1, S1\n*Tie, name=T\nL, R\n"


def test_a_tie_is_taken_only_where_the_meshes_match(read):
    assert any("*Tie" in note for note in read(two_bars("2., 0., 0.", TIE)).notes)
    with pytest.raises(InputError, match=r"\*Tie joins L, R, whose meshes do not match"):
        read(two_bars("2., 0.5, 0.", TIE))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BAR + "*Contact Pair, interaction=I\nA, B\n", "not applied: *Contact Pair"),
        (BAR + "*Element, type=B31\n3, 1, 9, 2\n", "B31 elements are no part of the body"),
        (BAR + "*Surface, type=SEGMENTS, name=Die\nSTART, 0, 0\n", "Die is left out"),
        (SQUARE + "*Element, type=CPS4\n1, 1, 2, 3, 4\n", 'material.plane = "stress"'),
        (SQUARE + "*Element, type=CPE3\n1, 1, 2, 3\n", 'material.plane = "strain"'),
        (SQUARE + "*Element, type=S4\n1, 1, 2, 3, 4\n", "does not bend"),
    ],
)
def test_what_is_not_used_gets_a_note(read, text, words):
    assert any(words in note for note in read(text).notes)


REFUSALS = [
    (BAR + "*Nmap, nset=A, type=RECTANGULAR\n", r"line 17: \*Nmap makes or moves"),
    (BAR + "*Elgen\n1, 5\n", r"\*Elgen makes or moves"),
    (BAR + "*Element, type=C3D8, offset=100\n", "option OFFSET"),
    (BAR + "*Element, type=CAX4\n3, 1, 2, 3, 4\n", "CAX4 elements are axisymmetric"),
    (BAR + "*Element, type=U1\n3, 1, 2\n", "U1 elements are not supported"),
    (BAR + "*Element\n", "no TYPE="),
    (BAR + "*Element type=C3D4\n", "not a keyword"),
    (BAR + "3, 1, 2, 3, 4, 5, 6, 7\n4, 1, 2, 3, 4, 5, 6, 7, 8, 9\n", "line 17: element 3 does"),
    (BAR + "3, 1, 2, 3, 4, 5, 6, 7, 99\n", "element 3 has node 99"),
    (BAR + "2, 1, 2, 3, 4, 5, 6, 7, 8\n", "element 2 is defined twice"),
    (BAR + "*Node\n1, 5, 5, 5\n", "node 1 is defined at two places"),
    (BAR + "*Node\n20, <width>, 0, 0\n", "line 18: '<width>' is not a finite number"),
    (BAR + "*Node\n20, nan, 0, 0\n", "'nan' is not a finite number"),
    (BAR + "*Nset, nset=A\n1, 99\n", "lists node 99"),
    (BAR + "*Nset, nset=A\nB\n", "no node set 'B'"),
    (BAR + "*Nset, nset=A, instance=B\n1\n", "no instance 'B'"),
    (BAR + "*Nset, nset=A, generate\n1, 1000000000000\n", "GENERATE needs"),
    (BAR + "*Nset, nset=A, generate\n1, 5, 0\n", "GENERATE needs"),
    (BAR + "*Nset, nset=A, generate\n50, 60\n", "no node has a number in this range"),
    (BAR + "*Nset, nset=A\n1\n*Surface, type=NODE, name=A\n2\n", "also named A"),
    (BAR + "*Surface, name=A\n1, S7\n", "has no face S7"),
    (BAR + "*Surface, name=A, crop\n", "option CROP"),
    (BAR + "*Include, input=part.inp\n", "includes itself"),
    (BAR + "*Include, input=lost.inp\n", "'lost.inp' is missing"),
    (BAR.removeprefix("*Node\n"), "data before any keyword"),
    (NODES, "no solid or plane elements"),
    (assembled().removesuffix("*End Assembly\n"), "cut short"),
    (assembled().replace("*End Part\n", ""), "out of place"),
    (assembled().replace("part=Bar", "part=Rod"), "no part 'Rod'"),
    (assembled(placing="0, 0, 0\n1, 1, 1, 1, 1, 1, 90\n"), "two different points"),
]


@pytest.mark.parametrize(("text", "cause"), REFUSALS, ids=[cause for _, cause in REFUSALS])
def test_what_cannot_be_read_is_refused_by_name(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(("kind", "count"), [("triangle", 3), ("quad", 4), ("tetra10", 10)])
def test_nodes_and_elements_keep_the_order_that_meshio_wrote(tmp_path, kind, count):
    random = np.random.default_rng(0)
    points, cells = random.random((30, 3)), random.permutation(30)[: 3 * count].reshape(3, -1)
    meshio.write_points_cells(tmp_path / "part.inp", points, [(kind, cells)])
    source = read_abaqus(tmp_path / "part.inp")
    assert np.array_equal(source.points, points)
    assert np.array_equal(source.elements[0].corners, cells[:, :4])


WHOLE_DECK = two_bars(
    "2., 0., 0.\n0., 0., 0., 1., 0., 0., 360.",
    "*System\n1., 0., 0., 2., 1., 0.\n0., 3., 1.\n*Node, nset=RP, system=C\n1, 4., 30., 1.\n"
    "*Element, type=MASS\n1, 1\n*Nset, nset=Root, instance=Bar-1, generate\n1, 4, 1\n"
    f"*Elset, elset=Ends\nBar-1.End, Bar-2.1\n{TIE}*Surface, name=U, combine=UNION\nL, R\n",
    "*Elset, elset=End\n2,\n*Nset, nset=End, elset=End\n*Surface, name=Skin\nEnd\n",
)


def test_the_deck_to_be_damaged_is_sound(read):
    assert xs(read(WHOLE_DECK), "Ends") == [1.5, 2.5]


@settings(max_examples=500)
@given(text=damaged(WHOLE_DECK))
def test_a_damaged_file_gives_a_model_or_a_refusal(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "damaged.inp"
    path.write_text(text, encoding="utf-8")
    assert_model_or_refusal(read_abaqus, path)


def mesh_lines(points, cells, element_type):
    return "".join(
        f"{keyword}\n" + "".join(f"{i}, {str(row)[1:-1]}\n" for i, row in enumerate(rows, 1))
        for keyword, rows in (
            ("*Node", points.tolist()),
            (f"*Element, type={element_type}", (cells + 1).tolist()),
        )
    )


def set_lines(sort, name, is_member):
    members = "".join(f"{row + 1},\n" for row in np.flatnonzero(is_member))
    return f"*{sort}, {sort}={name}\n{members}"


@pytest.fixture
def compliance(tmp_path, team):
    def of_solid(text, support, load):
        (tmp_path / "part.inp").write_text(text)
        (tmp_path / "job.toml").write_text(
            f"support = [{{{support}}}]\nload = [{{{load}}}]\ndomain.mesh = 'part.inp'\n"
            "material = {young = 100.0, poisson = 0.0}\ndesign.volume = 0.5\nmesh.adapt = false\n"
        )
        model = model_of(Problem.load(tmp_path / "job.toml"), team)
        return compliances(model, np.ones(len(model.mesh.cells)), np.zeros((1, 0)))[0]

    return of_solid


@pytest.mark.parametrize("load", ["force = 1.0, direction = [0, 0, 1]", "pressure = 1.0"])
def test_a_turned_bar_held_and_loaded_by_its_face_sets_has_its_closed_form(compliance, load):
    bar = box_mesh([4, 1, 1], [4, 2, 2])
    part = mesh_lines(bar.points, bar.cells, "C3D4")
    for name, x in (("Root", 0), ("Tip", 4)):
        is_on = np.isclose(bar.points[:, 0], x)
        part += set_lines("Nset", name, is_on)
        part += set_lines("Elset", name, is_on[bar.cells].sum(axis=1) == 3)
    text = assembled(placing="0, 0, 0\n0, 0, 0, 0, 1, 0, -90\n", assembly="*Node\n1, 0, 0, 9\n")
    found = compliance(text.replace(BAR, part), "tag = 'Root'", f"tag = 'Tip', {load}")
    assert found == pytest.approx(4 / 100)


@pytest.mark.parametrize("element_type", ["CPE3", "CPS4", "S4R"])
def test_a_graded_plate_pulled_by_a_node_set_has_its_closed_form(compliance, element_type):
    points = np.array([(x, y) for x in range(5) for y in (0, 0.05, 0.2, 1)])
    firsts = np.array([4 * column + row for column in range(4) for row in range(3)])
    cells = firsts[:, None] + [0, 4, 5, 1]
    if element_type == "CPE3":
        cells = np.r_[cells[:, :3], cells[:, [0, 2, 3]]]
    text = mesh_lines(points, cells, element_type) + set_lines("Nset", "End", points[:, 0] == 4)
    load = "tag = 'End', force = 1.0, direction = [1, 0]"
    assert compliance(text, "box = [[0, 0], [0, 1]]", load) == pytest.approx(4 / 100)
