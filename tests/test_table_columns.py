"""What becomes of each column of a load table."""

import pytest
from commands import JOBS

from hpcshape.cli.main import main
from hpcshape.errors import Caution, InputError
from hpcshape.job.domain import Domain
from hpcshape.job.domain_file import length_unit
from hpcshape.job.load_table import read_load_table


@pytest.fixture
def read(tmp_path):
    def table_and_notes(text, columns=("fx", "fy"), unit=""):
        (tmp_path / "t.csv").write_text(text)
        table = read_load_table(tmp_path / "t.csv", columns, notes := [], unit)
        return {name: list(values) for name, values in table.items()}, notes

    return table_and_notes


@pytest.mark.parametrize(
    "header",
    [
        "Weight (kg),fx,fy",
        "weight [lb],fx [N],fy [N]",
        "Weight_kg,fx,fy",
        "Weight in kg,fx,fy",
        "WEIGHT [g],fx,fy",
        "Weight (kN),fx (kN),fy (kN)",
        "weight,fx,fy\nkg,N,N",
        "m [kg],fx,fy",
    ],
)
def test_a_mass_is_neither_a_probability_nor_a_moment(read, header):
    table, notes = read(f"{header}\n5,1,2\n95,3,7\n")
    assert table == {"fx": [1, 3], "fy": [2, 7], "weight": [0.5, 0.5]}
    assert "is a mass or a force" in notes[-1]


@pytest.mark.parametrize(
    "heading",
    [
        "Occurrence (%)",
        "share %",
        "Prob.",
        "Likelihood [-]",
        "weight [h]",
        "Weight_pct",
        "Share\uff08%\uff09",
    ],
)
def test_a_share_weights_the_rows_also_beside_a_mass(read, heading):
    assert read(f"fx,fy,{heading},Weights (kg)\n1,2,90,5\n3,7,10,6\n")[0]["weight"] == [0.9, 0.1]


@pytest.mark.parametrize(
    ("headings", "cause"),
    [
        ("Weight,Probability", "Weight and Probability could both"),
        ("Weight (payload),t", "cannot tell whether the column Weight .payload."),
        ("Mz_Nm,Mz_kNm", "two columns named mz"),
    ],
)
def test_a_doubtful_column_is_refused(read, headings, cause):
    with pytest.raises(InputError, match=cause):
        read(f"fx,fy,{headings}\n1,2,90,5\n3,7,10,6\n")


@pytest.mark.parametrize(
    ("heading", "named", "is_grave"),
    [("Cycles", "Cycles", True), ("Torque", "Torque", True), ("T", "T", False), ("", "3", False)],
)
def test_a_column_of_numbers_that_is_not_used_is_named(read, heading, named, is_grave):
    table, (note,) = read(f"fx,fy,{heading},case\n1,2,90,a\n3,7,10,b\n")
    assert table["weight"] == [0.5, 0.5]
    assert named in note.partition(".csv:")[2]
    assert isinstance(note, Caution) == is_grave


@pytest.mark.parametrize(
    "header",
    ["Fx_N,Fy_N,Mz_Nmm", "Fx N,Fy/N,Mz in Nmm", "Force X (N),Force_Y,Moment Z", "X force,F-y,mz"],
)
def test_usual_spellings_of_the_loads_are_understood(read, header):
    table = read(f"{header}\n1,2,3\n", unit="mm")[0]
    assert table == {"fx": [1], "fy": [2], "mz": [3], "weight": [1]}


def test_a_dash_is_zero_even_in_the_first_row(read):
    table, (note,) = read("case,fx,fy\nidle,-,–\nlift, - ,5\npush,2,-9\n")
    assert (table["fx"], table["fy"]) == ([0, 0, 2], [0, 5, -9])
    assert "a dash is read as 0, as on line 2" in note


def test_a_first_row_without_numbers_is_not_dropped_in_silence(read):
    assert "line 2: this row is taken for units" in read("case,fx,fy\nidle,,\na,1,2\n")[1][0]


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("fx,fy,Mz [Nm]", 1000),
        ("fx,fy,mz (newton metres)", 1000),
        ("fx,fy,mz\nkN,kN,kN·cm", 10),
        ("fx_lbf,fy_lbf,mz_in_lbf", 25.4),
        ("fx,fy,mz [N mm]", 1),
        ("fx,fy,Mz (N m about the hub)", 1000),
    ],
)
def test_a_moments_arm_is_converted_if_the_domain_has_a_unit(read, header, factor):
    assert read(f"{header}\n1,2,3\n", unit="mm")[0]["mz"] == pytest.approx([3 * factor])
    table, notes = read(f"{header}\n1,2,3\n")
    assert table["mz"] == [3]
    assert "only if the domain's lengths" in notes[-1]


def test_a_unit_that_cannot_be_applied_is_not_passed_over(read):
    with pytest.raises(InputError, match="mz is in N/m, which is not known as a force times"):
        read("fx,fy,mz [N/m]\n1,2,3\n", unit="mm")
    with pytest.raises(InputError, match="fx is in kN, but fy is in N"):
        read("fx (peak kN),fy (N)\n1,2\n")
    (note,) = read("Loads in kN and kNm\nfx,fy,mz\n1,2,3\n", unit="mm")[1]
    assert "line 1: the unit kNm above the header is not read" in note


def test_a_row_of_units_may_have_dashes_under_the_loads(read):
    assert read("case,t,fx,fy\n,s,-,-\na,0,1,2\n")[0]["fx"] == [1]


def test_step_and_iges_files_alone_have_a_unit():
    units = [length_unit(Domain(mesh=f"a.{end}")) for end in ("STEP", "igs", "stl", "brep", "msh")]
    assert units == ["mm", "mm", "", "", ""]


def test_check_says_what_became_of_each_column(tmp_path, capsys):
    table = tmp_path / "t.csv"
    table.write_text("Test 4\nCase,Fx_N,Fy_N,Time,Share\na,1,2,0,2\nb,4,2,1,1\n")
    load = f"load=[{{box=[[1,0],[1,1]],table='{table}'}}]"
    job = [str(JOBS / "leg.toml"), "--set", load, "--set", "domain.cells=[4,8]"]
    assert main(["check", *job, "--to", str(tmp_path / "a.png")]) == 0
    lines = capsys.readouterr().out.splitlines()
    start = lines.index(f"{table} has its header on line 2, and 2 rows of loads:")
    assert lines[start + 1 : start + 6] == [
        "  the column Case holds no numbers, and is not used",
        "  the column Fx_N is read as fx",
        "  the column Fy_N is read as fy",
        "  the column Time is not used",
        "  the column Share says how often each row occurs",
    ]
    assert any("Mean force [2, 2];" in line for line in lines)
