import codecs

import pytest
from commands import JOBS
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from hpcshape.errors import InputError
from hpcshape.job.document import flatten
from hpcshape.job.reading import as_document, build_job, load_job

LEG = JOBS / "leg.toml"
TEXT = LEG.read_text()


def refusal(*settings, path=LEG):
    with pytest.raises(InputError) as caught:
        load_job(path, settings)
    return str(caught.value)


@pytest.mark.parametrize(
    "path", sorted([*JOBS.glob("*.toml"), *JOBS.glob("paper/*.toml")]), ids=lambda path: path.stem
)
def test_a_resolved_example_reads_back_the_same(path):
    job = load_job(path)
    assert build_job(as_document(job), "stored") == job


def test_settings_reach_every_kind_of_key():
    job = load_job(
        LEG,
        [
            "load.0.angle.std=10",
            "domain.cells=[30,60]",
            "material.plane=stress",
            "load.0.force.std=2",
            "body_force.0={force=1,angle=-90}",
        ],
    )
    assert (job.load[0].angle.std, job.domain.cells, job.material.plane) == (10, [30, 60], "stress")
    assert (job.load[0].force.mean, job.load[0].force.std, job.body_force[0].angle) == (10, 2, -90)


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("design.volum=0.3", "design.volum: is not a known key; did you mean volume?"),
        ("optimiser.tolerance=0", "did you mean optimizer?"),
        ("design.seed=1", "did you mean sampling.seed?"),
        ("load.0.angle.sdt=1", "load.0.angle.sdt: is not a known key; did you mean std?"),
        ("material.plane=stres", "did you mean stress?"),
        ("design.volume=1", "design.volume: must be below 1"),
        ("design.volume=0", "design.volume: must be above 0"),
        ("design.volume=true", "design.volume: must be a number"),
        ("material.poisson=0.5", "material.poisson: must lie above -1 and below 0.5"),
        ("material.poisson={mean=0.3,std=0.1}", "material.poisson: must stay above -1"),
        ("material.young=-1", "material.young: a stiffness must be above 0"),
        ('material.young={mean=1,std=1,distribution="normal"}', "could fall to 0"),
        ("material.lame_mu=1", "either young and poisson, or both"),
        ("load.0.force=nan", "load.0.force: must be a finite number"),
        ("domain.size=[inf,1]", "domain.size.0: must be a finite number"),
        ("load.0.force=1e200", "choose other units"),
        ("load.0.force=0", "load.0.force: every force is 0"),
        ("load=[]", "load: nothing loads"),
        ("support=[]", "support: nothing holds"),
        ("load.0.box=[[3,3],[4,4]]", "load.0.box: touches nothing"),
        ("load.0.box=[[0.4,1],[0.6,1.2]]", "load.0.box: touches no part of the boundary"),
        ("load.0.box=[[0,1.6],[0,1.7]]", "load.0.box: lies wholly on a support"),
        ("load.0.box=[[0,0,0],[1,0,0]]", "load.0.box: each of the two corners needs 2"),
        ("support.0.box=[[0,1.501],[0,1.502]]", "the nearest is at [0, 1.5]"),
        ("support.0.fix=x", "can slide along y"),
        ("support.0.box=[[0,2],[0,2]]", "can rotate"),
        ("load.0.angle.correlation_length=[1,2,3]", "give one length, or 2"),
        ("load={force=1}", "write [[load]] with double brackets"),
        ("sampling.size=1", "size of 2 or more"),
        ("domain.cells=[100000,100000]", "use fewer cells"),
        ("load.5.force=1", "load is a list of 1"),
        ("design.volume", "write key=value"),
        ("domain.cells=[3,", "not valid TOML"),
    ],
)
def test_a_mistake_is_named_with_its_fix(setting, expected):
    assert expected in refusal(setting)


def test_all_mistakes_come_at_once():
    message = refusal(
        "design.volume=2",
        "material.poisson=0.7",
        "support.0.fix=y",
        "load.0.forse=1",
        "load.0.box=[[5,5],[6,6]]",
    )
    assert f"{LEG} has 5 mistakes" in message


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        ("# 30° für Böen\n" + TEXT).encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.upper().encode(),
        TEXT.replace(".0,", ",").replace(".0 ", " ").replace("[60,", "[60.0,").encode(),
        TEXT.replace(" = ", "\xa0=\xa0").encode(),
    ],
    ids=range(9),
)
def test_any_way_of_saving_gives_the_same_job(tmp_path, data):
    (tmp_path / "leg.toml").write_bytes(data)
    assert load_job(tmp_path / "leg.toml") == load_job(LEG)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"strain"', "“strain”", "line 11 is not valid TOML: it has curly quotes"),
        ("poisson = 0.3", "poisson = 0,3", "line 10 is not valid TOML: it has a decimal comma"),
        ('"strain"', "strain", "text needs quotes"),
        ("poisson = 0.3", "poisson = .3", "a digit on each side"),
        ("young = 1.0", "young = 1.0\nYoung = 2.0", "young stands twice"),
        ("young = 1.0", "young = " + "[" * 5000 + "]" * 5000, "nested more than"),
        ("young = 1.0", "#" * 2_000_000, "larger than the limit"),
    ],
    ids=range(7),
)
def test_broken_text_gets_its_cause(tmp_path, old, new, cause):
    (tmp_path / "job.toml").write_text(TEXT.replace(old, new))
    assert cause in refusal(path=tmp_path / "job.toml")


def test_a_wrong_path_is_explained(tmp_path):
    assert "No such file" in refusal(path=tmp_path / "none.toml")
    assert "not a file" in refusal(path=tmp_path)


def test_an_earlier_result_is_found_beside_the_job(tmp_path):
    (tmp_path / "job.toml").write_text(TEXT.replace("[design]", '[design]\ninitial = "a/b.h5"'))
    assert load_job(tmp_path / "job.toml").design.initial == str(tmp_path / "a/b.h5")


DOCUMENT = as_document(load_job(LEG, ["domain.cells=[4,8]"]))
KEYS = sorted({key.rsplit(".", up)[0] for key in flatten(DOCUMENT) for up in range(3)})
PLAIN = st.one_of(
    st.booleans(), st.integers(-2, 40), st.floats(allow_subnormal=False), st.text(max_size=4)
)
WORDS = st.sampled_from(sorted({key.rsplit(".", 1)[-1] for key in KEYS}))
VALUES = st.recursive(
    PLAIN, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3)
)


@hypothesis_settings(max_examples=400)
@given(st.lists(st.tuples(st.sampled_from(KEYS), VALUES), min_size=1, max_size=3))
def test_any_job_is_valid_or_is_refused_cleanly(changes):
    try:
        job = build_job(DOCUMENT, "job.toml", changes)
    except InputError as error:
        assert str(error).startswith(("job.toml has ", "--set "))
    else:
        assert build_job(as_document(job), "stored") == job
