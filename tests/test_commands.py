"""The commands that need no solver."""

import pytest
from commands import JOBS, finish, hpcshape, settings, start

from hpcshape.cli.arguments import duration
from hpcshape.cli.main import main
from hpcshape.errors import InputError
from hpcshape.job.memory_limit import MemoryLimit
from hpcshape.physics.problem import Problem


@pytest.mark.parametrize("example", sorted(path.stem for path in JOBS.glob("*.toml")))
def test_each_example_is_written_whole_and_passes_the_check(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["init", example]) == main(["check", f"{example}.toml"]) == 0
    assert f"Next: hpcshape run {example}.toml" in capsys.readouterr().out
    assert (tmp_path / f"{example}.check.png").stat().st_size > 3000


def test_init_keeps_an_edited_job(tmp_path):
    (tmp_path / "leg.toml").write_text("mine")
    assert "already here" in hpcshape("init", cwd=tmp_path, status=2)
    assert (tmp_path / "leg.toml").read_text() == "mine"


def test_check_starts_no_mpi(tmp_path):
    output = finish(
        start("-X", "importtime", "-m", "hpcshape", "check", JOBS / "leg.toml", cwd=tmp_path)
    )
    assert "29,162 unknowns" in output
    assert "mpi4py" not in output


def test_a_job_that_cannot_fit_is_refused_before_its_mesh_is_built(monkeypatch):
    monkeypatch.setattr("hpcshape.job.files.box_mesh", None)
    with pytest.raises(InputError, match=r"domain\.cells: 8,006,002 unknowns need at least .* GB"):
        Problem.load(JOBS / "leg.toml", ["domain.cells=[1000,2000]"], [MemoryLimit(8e9, "SLURM")])


@pytest.mark.parametrize(
    "arguments",
    [
        [],
        ["optimise"],
        ["init", "wing"],
        ["check", "."],
        ["check", str(JOBS / "bracket.msh")],
        ["check", str(JOBS / "leg.toml"), "--to", "leg.toml"],
        ["check", str(JOBS / "leg.toml"), *settings("sampling.size=1e9")],
        ["check", str(JOBS / "leg.toml"), *settings("load.0.angle.max_terms=99999")],
        ["status", "nowhere"],
        ["status", str(JOBS / "leg.toml")],
        ["report", "nowhere"],
        ["report", str(JOBS / "leg.toml")],
        ["export", ".", "--to", "a.stl", "--thickness", "nan"],
        ["sweep", str(JOBS / "leg.toml")],
        ["submit", str(JOBS / "leg.toml"), "--tasks", "0", "--time", "1"],
        ["submit", str(JOBS / "leg.toml"), "--tasks", "1", "--time", "1", "--account", "a\nb"],
    ],
    ids=range(16),
)
def test_a_mistake_is_one_message_and_leaves_nothing(arguments, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hpcshape.parallel.process.StopRequest.listen", lambda _: None)
    assert main(arguments) == 2
    assert capsys.readouterr().err.count("hpcshape: error: ") == 1
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("5", 300), ("5:30", 330), ("1:00:09", 3609), ("2-1", 176400), ("0-0:02", 120)],
)
def test_times_are_read_as_slurm_reads_them(text, seconds):
    assert duration(text) == seconds
