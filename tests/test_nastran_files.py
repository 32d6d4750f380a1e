"""Nastran bulk data are read as Nastran reads them, or refused."""

import meshio
import numpy as np
import pytest
from damage_decks import assert_model_or_refusal, damaged
from hypothesis import given, settings

from hpcshape.errors import InputError
from hpcshape.job.formats import nastran
from hpcshape.job.formats.nastran import read_nastran

TETRA = (
    "GRID,1,0,0.,0.,0.\nGRID,2,0,1.,0.,0.\nGRID,3,0,0.,1.,0.\nGRID,4,0,0.,0.,1.\n"
    "CTETRA,1,1,1,2,3,4\n"
)


def fixed(head, *fields, width=8, mark=""):
    return (f"{head:8}" + "".join(f"{field:>{width}}" for field in fields)).ljust(72) + mark + "\n"


def deck(bulk):
    return f"SOL 101\nCEND\nTITLE = A, B\n  SPC = 1\nBEGIN BULK\n{TETRA}{bulk}\nENDDATA\n"


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "part.bdf").write_text(text)
        return read_nastran(tmp_path / "part.bdf")

    return from_text


def test_property_ids_are_groups(read):
    source = read(deck("CTRIA3,2,7,1,2,3,45.\nCTETRA,3,2,4,3,2,1\nCTETRA,4,,1,3,2,4\nPSOLID,2,1"))
    groups = {
        name: [(block.kind, block.corners.tolist()) for block in blocks]
        for name, blocks in source.groups.items()
    }
    assert groups == {
        "1": [("tetra", [[0, 1, 2, 3]])],
        "2": [("tetra", [[3, 2, 1, 0]])],
        "7": [("triangle", [[0, 1, 2]])],
    }


@pytest.mark.parametrize(
    "card",
    [
        "GRID    9               1.5-3   -2.+1   7.",
        "GRID           9        .0015000-20.00007.000000",
        "grid\t9\t\t.15e-2\t-.2D2\t70.-1 $ a comment, with a comma",
        "GRID , 9, , 1.5E-3, -20., 7",
        "GRID*,9,,1.5-3,-20.,*A\n*A,7.",
        fixed("GRID*", 9, "", "1.5D-03", -20.0, width=16, mark="*G9") + "$\n*G9     7.",
        fixed("GRID*", 9, "", "1.5-3", -20.0, width=16) + fixed("*", 7.0, width=16),
    ],
)
def test_fields_may_be_small_large_or_free(read, card):
    assert read(deck(card)).points[-1].tolist() == [0.0015, -20, 7]


@pytest.mark.parametrize(
    "card",
    [
        fixed("CHEXA", 2, 5, *range(11, 17), mark="+E2") + fixed("+E2", 17, 18),
        fixed("CHEXA", 2, 5, *range(11, 17)) + fixed("", 17, 18, 1, 2, 3, 4),
        "CHEXA,2,5,11,12,13,14,15,16,+1\n+1,17,18",
        "CHEXA,2,5,11,12,13,14,15,16,\n,17,18",
        "CHEXA,2,5,11,12,13,14,15,16\n+,17,18",
        "CHEXA,2,5,11,12,13,14,15,16,17,18",
        "CHEXA,2,5,11,12,\n13,14,15,\n  16,17,\n18",
        "CHEXA*,2,5,11,12\n*,13,14,15,16\n+,17,18",
    ],
)
def test_a_card_goes_on_over_lines(read, card):
    points = "".join(f"GRID,{number},,{number}.\n" for number in range(11, 19))
    [block] = read(deck(points + card)).groups["5"]
    assert (block.kind, block.corners.tolist()) == ("hexahedron", [list(range(4, 12))])


TURNED = "CORD2R,5,,10.,0.,0.,11.,0.,0.\n,10.,1.,0.\n"
"""Its x, y and z lie along the basic y, z and x."""


@pytest.mark.parametrize(
    ("cards", "point"),
    [
        (TURNED + "GRID,9,5,1.,2.,3.", [13, 1, 2]),
        ("GRID,9,,1.,2.,3.\nGRDSET,,5\n" + TURNED, [13, 1, 2]),
        (TURNED + "GRDSET,,5\nGRID,9,0,1.,2.,3.,5", [1, 2, 3]),
        (TURNED.replace("2R", "2C") + "GRID,9,5,2.,90.,3.", [13, 0, 2]),
        (TURNED.replace("2R", "2S") + "GRID,9,5,2.,60.,90.", [11, 0, 3**0.5]),
        ("CORD1R,6,1,2,3,7,2,1,4\nGRID,9,7,1.,2.,3.", [-2, 2, 1]),
        (
            "CORD2R,6,5,1.,90.,0.,1.,90.,1.\n,2.,90.,0.\nGRID,9,6,1.,0.,3.\n"
            + TURNED.replace("2R", "2C"),
            [13, 0, 2],
        ),
        (
            TURNED + "GRID,6,5\nGRID,7,5,0.,0.,1.\nGRID,8,5,1.\nCORD1C,3,6,7,8\nGRID,9,3,2.,90.,3.",
            [13, 0, 2],
        ),
    ],
)
def test_points_are_put_into_the_basic_system(read, cards, point):
    assert read(deck(cards)).points[-1] == pytest.approx(point)


def test_a_chain_of_systems_may_be_long(read):
    systems = "".join(f"CORD2R,{i + 1},{i},1.,0.,0.,1.,0.,1.\n,2.\n" for i in range(1200))
    assert read(deck(systems + "GRID,9,1200")).points[-1] == pytest.approx([1200, 0, 0])


def test_an_included_name_may_take_two_lines(read, tmp_path):
    (tmp_path / "Mesh").mkdir()
    (tmp_path / "Mesh/More.blk").write_text("GRID,9,,5.\n")
    assert read(deck("include 'Mesh/\n   More.blk' $ points")).points[-1].tolist() == [5, 0, 0]


def test_bulk_data_may_stand_alone(read):
    assert len(read(TETRA).elements) == len(read(TETRA + "ENDDATA\n").elements) == 1


def test_what_is_not_used_gets_a_note(read):
    cards = "CBAR,2,3,1,2,0.,0.,1.\nRBE2,3,1,123,2\nMAT1,1,2.1+5\nDEQATN  1       F(A,B)=A+B"
    lesser, joints, unused = read(deck(cards)).notes
    assert "CBAR" in lesser and "not applied: RBE2" in joints and "MAT1, DEQATN" in unused


REFUSALS = [
    ("GRID,9,5,1.", "GRID 9: coordinate system 5 has no CORD1 or CORD2"),
    ("GRID,9,5\nCORD1R,5,1,2,9", "by way of itself"),
    ("GRID,9,5\nCORD1R,5,1,2,8", "GRID 8 is not defined"),
    ("GRID,9,5\nCORD1R,5,1,2,2", "in line"),
    ("GRID,9,5\nCORD2R,5,,1.,0.,0.,1.,0.,1.", "lacks its third point"),
    (TURNED + "CORD1R,5,1,2,3", "system 5 is defined already"),
    ("GRID,1,,5.", "GRID 1 is defined at two places"),
    ("GRID,9,,1.0.0", "line 11: GRID has '1.0.0'"),
    ("GRID,9,,1.+999", "a finite number"),
    ("GRID 9 0 1. 2. 3.", "not a Nastran card"),
    (fixed("GRID*", 9, "", 1.0, 2.0, width=16, mark="*G"), "lacks its second line"),
    ("CTETRA,1,1,4,3,2,1", "element 1 is defined twice"),
    ("CTETRA,2,1,1,2,3,9", "element 2 has GRID 9"),
    ("CHEXA,2,1,1,2,3,4,1,2", "CHEXA has a blank"),
    ("CHEXA,2,1,1,2,3,4,1,2,+A\n+B,3,4", "does not follow its card"),
    ("CTRIAX6,2,1,1,2,3", "CTRIAX6 is not supported"),
    ("=,*1,=,*1.", "replication"),
    ("BEGIN SUPER=1", "superelement"),
    ("ENDDATA\nCTETRA,2,1,1,2,3,4", "more of the mesh follows"),
    ("INCLUDE 'part.bdf'", "includes itself"),
    ("INCLUDE 'lost.bdf'", "'lost.bdf' is missing"),
]


@pytest.mark.parametrize(("cards", "cause"), REFUSALS, ids=[cause for _, cause in REFUSALS])
def test_what_cannot_be_read_is_refused_by_name(read, cards, cause):
    with pytest.raises(InputError, match=cause):
        read(deck(cards))


def test_a_file_that_is_cut_short_is_refused(read):
    with pytest.raises(InputError, match="no ENDDATA"):
        read(deck("").removesuffix("ENDDATA\n"))


def test_too_many_cells_are_refused(read, monkeypatch):
    monkeypatch.setattr(nastran, "MAX_CELLS", 1)
    with pytest.raises(InputError, match="more than 1 cells"):
        read(deck("CTETRA,2,1,4,3,2,1"))


@pytest.mark.parametrize(
    ("kind", "count", "corners"),
    [("triangle6", 6, 3), ("quad", 4, 4), ("tetra10", 10, 4), ("pyramid", 5, 5), ("wedge", 6, 6)],
)
def test_nodes_and_elements_keep_the_order_that_meshio_wrote(tmp_path, kind, count, corners):
    random = np.random.default_rng(0)
    points, cells = random.random((30, 3)), random.permutation(30)[: 3 * count].reshape(3, -1)
    meshio.write_points_cells(tmp_path / "part.bdf", points, [(kind, cells)])
    source = read_nastran(tmp_path / "part.bdf")
    assert np.array_equal(source.points, meshio.read(tmp_path / "part.bdf").points)
    assert np.array_equal(source.elements[0].corners, cells[:, :corners])


WHOLE_DECK = deck(
    TURNED
    + "GRDSET,,5\nCORD1S,6,1,2,3\nCORD2C,7,6,1.,90.,0.,1.,0.,0.,+C\n+C,2.,90.,90.\n"
    + fixed("GRID", 5, 7, 1.0, "4.5+1", 2.0)
    + fixed("GRID*", 6, "", 1.0, 2.0, width=16, mark="*G")
    + fixed("*G", 3.0, width=16)
    + fixed("CPENTA", 2, 2, 1, 2, 3, 4, 5, 6)
    + "CQUAD4,3,3,1,2,3,4\nMAT1,1,2.1+5"
)


def test_the_deck_to_be_damaged_is_sound(read):
    assert sorted(read(WHOLE_DECK).groups) == ["1", "2", "3"]


@settings(max_examples=500)
@given(text=damaged(WHOLE_DECK))
def test_a_damaged_file_gives_a_model_or_a_refusal(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "damaged.bdf"
    path.write_text(text, encoding="utf-8")
    assert_model_or_refusal(read_nastran, path)
