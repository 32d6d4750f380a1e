import numpy as np
import pytest
from problems import leg

from hpcshape.analysis.loading import Loading
from hpcshape.errors import InputError
from hpcshape.job.load_table import read_load_table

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
    first, second = Loading(problem, problem.base).resultants(problem.sampler.for_score(1024))
    np.testing.assert_allclose(second[:, 1], 10 * first[:, 0])
    assert first[:, 0].mean() == pytest.approx(1.75)
