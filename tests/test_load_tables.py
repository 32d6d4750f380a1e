import numpy as np
import pytest
from problems import leg, leg_3d, total_forces
from rings import CENTRE, ring

from hpcshape.errors import InputError
from hpcshape.job.load_table import read_load_table
from hpcshape.physics.loading import Loading

CLEAN = "fx,fy,weight\n1250.5,-2,3\n-0.25,4e3,1\n"


def read(tmp_path, data):
    (tmp_path / "loads.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return {k: list(v) for k, v in read_load_table(tmp_path / "loads.csv", ["fx", "fy"]).items()}


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "   "),
        CLEAN.upper(),
        CLEAN.replace("weight\n", "weight\nkN,kN,-\n"),
        "sep=;\nMessung Böe;;\n\nFx [N];Fy (N);Weight\n1.250,5;-2;3\n;;\n-0,25;4000;1\n\n".encode(
            "cp1252"
        ),
        'note,weight,FY,f_x\n"a, b",75%,−2,"1,250.5"\n,25%,"4,000",(0.25)',
        'fx,fy,weight\n"1250,5",-2,3,\n"-0,25",4000,1,\n',
    ],
    ids=range(11),
)
def test_any_way_of_saving_gives_the_same_table(tmp_path, data):
    assert read(tmp_path, data) == {"fx": [1250.5, -0.25], "fy": [-2, 4000], "weight": [0.75, 0.25]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2\n3,4\n", "no header with the columns fx, fy"),
        ("fx,fy\n", "no rows"),
        ("fx,fy\n1,5,2,5\n", "line 2: more values than the header"),
        ("fx,fy\n1,2\n\n3\n", "line 4, column fy: the value is missing"),
        ("fx,fy\n1,nan\n", "line 2, column fy: 'nan' is not a finite number"),
        ("fx;fy\n1.234;2\n", "line 2: cannot tell whether '1.234'"),
        ("fx;fy\n1,5;2.5\n", "one decimal mark throughout"),
        ("fx,fy,weight\n1,2,1\n1,2,-1\n", "line 3: weights must be"),
        ("fx,fy,Fx\n1,2,3\n", "two columns named fx"),
    ],
)
def test_a_doubtful_table_names_its_line_and_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_loads_that_share_a_table_share_its_rows_by_their_weights(tmp_path):
    (tmp_path / "t.csv").write_text("fx,fy,gx,gy,weight\n1,0,0,10,1\n9,9,9,9,0\n2,0,0,20,3\n")
    table = f"table='{tmp_path / 't.csv'}'"
    problem = leg(
        f"load=[{{box=[[1,0],[1,1]],{table}}},{{box=[[1,2],[1,2]],{table},columns=['Gx','Gy']}}]"
    )
    first, second = total_forces(problem, 1024)
    np.testing.assert_allclose(second[:, 1], 10 * first[:, 0])
    assert first[:, 0].mean() == pytest.approx(1.75)


def table_job(tmp_path, text, keys="", dimension=2):
    (tmp_path / "t.csv").write_text(text)
    job, box = (leg, [[1, 0], [1, 1]]) if dimension == 2 else (leg_3d, [[1, 0, 0], [1, 1, 1]])
    return job(f"load=[{{box={box},table='{tmp_path / 't.csv'}'{keys}}}]")


def resultants(problem):
    """The first and the last row's force, and moment about the middle of the loaded face."""
    loading, (count, dimension) = Loading(problem, problem.base), problem.mesh.points.shape
    forces = loading.to_nodes(1) @ loading.load_sets(np.array([[-5.0], [5.0]]))[:, 0].T
    forces = np.pad(forces.T.reshape(2, count, -1), [(0, 0), (0, 0), (0, 3 - dimension)])
    arms = np.pad(problem.mesh.points - [1, 0.5, 0.5][:dimension], [(0, 0), (0, 3 - dimension)])
    return np.c_[forces.sum(axis=1), np.cross(arms, forces).sum(axis=1)]


@pytest.mark.parametrize(
    ("text", "keys", "moments"),
    [
        ("fx,fy,mz\n1,2,50\n3,4,70\n", "", [50, 70]),
        ("Fx [kN];Fy [kN];M [kN·m]\n1;2;50\n3;4;70\n", "", [50, 70]),
        ("fx [lbf] fy [lb] mz [ft-lb]\n1 2 50\n3 4 70\n", "", [50, 70]),
        ("fx,fy,mx,my,mz\n1,2,0,0,50\n3,4,0,0,70\n", ",at=[2,0.5],moment=100", [152, 174]),
        ("t,a,b,mz\n5,1,2,50\n7,3,4,70\n", ",columns=['a','b','t']", [5, 7]),
    ],
)
def test_a_tables_moments_are_applied(tmp_path, text, keys, moments):
    expected = [[1, 2, 0, 0, 0, moments[0]], [3, 4, 0, 0, 0, moments[1]]]
    np.testing.assert_allclose(resultants(table_job(tmp_path, text, keys)), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("fx,fy,fz,mz,mx\n1,2,3,6,4\n0,0,1,0,7\n", [[1, 2, 3, 4, 0, 6], [0, 0, 1, 7, 0, 0]]),
        ("case;my\na;5\nb;8\n", [[0, 0, 0, 0, 5, 0], [0, 0, 0, 0, 8, 0]]),
    ],
)
def test_components_of_a_moment_without_a_column_are_zero(tmp_path, text, expected):
    found = resultants(table_job(tmp_path, text, dimension=3))
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_moment_that_columns_leave_out_gets_a_note(tmp_path):
    problem = table_job(tmp_path, "a,b,Mz\n1,2,50\n3,4,70\n", ",columns=['a','b']")
    np.testing.assert_allclose(resultants(problem)[:, 5], 0, atol=1e-9)
    assert "the column Mz is not applied" in problem.files.notes[0]


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("fx,fy,mx\n1,2,3\n", "", "has a column mx, but a moment in 2D has mz"),
        ("fx,fy,m,mz\n1,2,3,4\n", "", "both mz and m"),
        ("px,py,mz\n1,2,3\n", "", "no header with the columns fx, fy"),
        ("a,b,c,d\n1,2,3,4\n", ",columns=['a','b','c','d']", "need 2 entries, .* or 3"),
        ("a_kN,b_N\n1,2\n", ",columns=['a_kN','b_N']", "is in kN, but .* is in N"),
        ("fx,fy,mz\n1,2,3\n", ",bearing=true", "not a bore"),
    ],
)
def test_columns_that_do_not_suit_the_load_are_refused(tmp_path, text, keys, cause):
    with pytest.raises(InputError, match=cause):
        table_job(tmp_path, text, keys)


def test_a_table_turns_a_pin(tmp_path):
    (tmp_path / "t.csv").write_text("fx,fy\n3,0\n0,-4\n")
    problem = ring(2, {"table": str(tmp_path / "t.csv"), "bearing": True})
    loading, offsets = Loading(problem, problem.base), problem.mesh.points - CENTRE[:2]
    load_sets = loading.load_sets(np.array([[-1.0], [1.0]]))[:, 0]
    for force, load_set in zip([[3, 0], [0, -4]], load_sets, strict=True):
        forces = (loading.to_nodes(1) @ load_set).reshape(-1, 2)
        np.testing.assert_allclose(forces.sum(axis=0), force, atol=1e-9)
        assert np.abs(forces[offsets @ force < -1.5]).max() < 1e-9


STATES = "state,fx,fy\nidle,0.2,-1.0\ngust,0.7,-1.3\nback,-0.5,-0.8\n"


@pytest.mark.parametrize(
    "rows",
    [
        "Total,0.4,-3.1",
        "GRAND TOTAL:,0.4,",
        "Summe,0.4,-3.1\nMittelwert,0.13,-1.03",
        "合计,0.4,-3.1",
        "Moyenne,0.1,-1.0\nÉcart type,0.6,0.25",
        "Sum of 3 states,0.4,-3.1",
        "min,-0.5,-1.3\nmax,0.7,-0.8\nstd. dev.,0.6,0.25",
    ],
)
def test_rows_that_sum_up_the_others_are_left_out_with_a_note(tmp_path, rows):
    problem = table_job(tmp_path, f"{STATES}\n{rows}\n")
    assert list(problem.files.contents[str(tmp_path / "t.csv")]["fx"]) == [0.2, 0.7, -0.5]
    assert len(problem.files.notes) == len(rows.split("\n"))
    assert "line 6" in problem.files.notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STATES + ",0.4,-3.1\n", "line 5: this row is the total of the rows above"),
        (STATES + "Ukupno,0.4,-3.1\n", "line 5: this row is the total"),
        ("fx,fy\n0.1,-1\n0.6,-2\n0.3,-4\n0.33,-2.33\n", "line 5: this row is the mean"),
        ("fx,fy\n1,2\n3,8\n4,10\n2,5\n", "line 4: this row is the total"),
        (STATES + "max,2,-3\n", "line 5: cannot tell whether the row 'max' is a load"),
        (STATES + "Total wind,2,-3\n", "line 5: cannot tell whether"),
    ],
)
def test_a_row_that_may_sum_up_the_others_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        STATES + "Max braking,2,-3\n",
        STATES + "summer,2,-3\n",
        "fx,fy\n1,2\n1,2\n1,2\n1,2\n",
        "fx,fy\n0,-9\n0,-10\n0,-12\n0,-10\n",
    ],
)
def test_rows_that_only_resemble_a_summary_are_samples(tmp_path, text):
    assert len(read(tmp_path, text)["fx"]) == 4


@pytest.mark.parametrize(
    ("text", "both"),
    [
        ("fx [kN],fy [N]\n1,2\n", "fx is in kN, but fy is in N"),
        ("fx (lbf),fy (in kN)\n1,2\n", "fx is in lbf, but fy is in kN"),
        ("fx,fy\n[mN],[MN]\n1,2\n", "fx is in mN, but fy is in MN"),
        ("fx [1000 N],fy [N]\n1,2\n", "fx is in 1000 N, but fy is in N"),
        ("fx,fy,mz\nN,N,kNm\n1,2,3\n", "fx is in N, but mz is in kNm"),
        ("fx,fy,mx [Nm],mz [N mm]\n1,2,3,4\n", "mx is in Nm, but mz is in N mm"),
        ("fx [N],fy [N]\n1,2\nfx [kN],fy [kN]\n3,5\n", "fx is in N, but fx is in kN"),
    ],
)
def test_columns_in_different_units_are_refused(tmp_path, text, both):
    with pytest.raises(InputError, match=both):
        read(tmp_path, text)


def test_one_unit_may_be_spelt_in_two_ways_and_other_columns_have_their_own(tmp_path):
    text = "t [s],fx (left) [KN],fy (up),mz [kN*m]\n0,1,2,3\n"
    assert read(tmp_path, text) == {"fx": [1], "fy": [2], "mz": [3], "weight": [1]}
