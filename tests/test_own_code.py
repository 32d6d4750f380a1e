"""The user's code in real runs: on ranks, across restarts, and when it fails."""

import shutil
import signal
from math import gamma

import pytest
from commands import (
    JOBS,
    assert_same_run,
    finish,
    hpcshape,
    read_until,
    settings,
    start,
    start_run,
)

import hpcshape as api
from hpcshape.cli.main import main
from hpcshape.job.document import parse_setting
from hpcshape.runner.evaluation import evaluate, open_candidates
from hpcshape.runner.plan import make_request, starting_point
from hpcshape.store.checkpoint import latest_checkpoint

CELLS = {"gripper": [32, 16], "level_face": [24, 12], "weibull": [8, 16]}
SHORT = "optimizer={relaxed_iterations=12,max_iterations=4}", "sampling.final_size=1024"
MODEL = """\
import pathlib
import numpy as np
from scipy import stats

pathlib.Path(__file__).with_name("imported").touch()
gust = stats.weibull_min(2.0)

def sag(u, part):
    return -1.0 * u[1] * part.ds

def cautious(values):
    if pathlib.Path(__file__).with_name("broken").exists():
        return values[10**9]
    return values.mean() + 0.5 * values.std()
"""
JOB = """
domain = { size = [2, 1], cells = [10, 5] }
design = { volume = 0.6 }
support = [{ box = [[0, 0], [0, 1]] }]
load = [{ box = [[2, 0.4], [2, 0.6]], force = { distribution = "model.py:gust" }, angle = -90 }]
objective = { minimize = "model.py:sag", box = [[2, 0.4], [2, 0.6]], risk = "model.py:cautious" }
optimizer = { relaxed_iterations = 4, max_iterations = 3 }
sampling = { size = 8, max_size = 8, final_size = 64 }
"""


def example(name, folder, *changes):
    changed = {"domain.cells": CELLS[name]} | dict(map(parse_setting, changes))
    return api.run_job(api.load_job(JOBS / f"{name}.toml", changed), folder)


def test_the_examples_are_short_and_the_same_on_two_ranks(tmp_path):
    common = "--ranks-per-sample=2", *settings(*SHORT)
    commands = [
        ["run", str(JOBS / f"{name}.toml"), f"--set=domain.cells={cells}", *common]
        for name, cells in CELLS.items()
    ]
    program = f"from hpcshape.cli.main import main; exit(max(map(main, {commands})))"
    finish(start("-c", program, ranks=2, cwd=tmp_path))
    for name in CELLS:
        assert sum(len(each.read_text().splitlines()) for each in JOBS.glob(f"{name}.*")) < 40
        example(name, tmp_path / name, *SHORT)
        assert_same_run(tmp_path / name, tmp_path / "runs" / name, tolerance=1e-5)


def test_the_gripper_closes_where_a_grey_block_opens(tmp_path):
    found = example("gripper", tmp_path, "optimizer.relaxed_iterations=40")
    assert found.summary["maximize"] == "gripper.py:stroke"
    assert latest_checkpoint(tmp_path).state.relaxed_history["objective"][0] < 0
    assert found.part["limits"][0]["met"] and found.history["utilisation"][20:].max() < 1.5
    # By Cauchy and Schwarz, the stroke times the grip's force is under half of the compliance.
    assert 0.5 * found.part["compliance"] < found.part["objective"] < found.part["compliance"]


def test_the_face_stays_level_with_its_probability(tmp_path):
    quick = (
        "optimizer={relaxed_iterations=30,tolerance=0.003}",
        "sampling={size=256,final_size=4096}",
    )
    found = example("level_face", tmp_path, *quick)
    down, up = (found.samples["outputs"][f"limit.{index}"] for index in (0, 1))
    assert [each["verdict"] for each in found.part["limits"]] == ["holds", "holds"]
    assert up == pytest.approx(-down) and found.samples["weights"] @ (abs(down) > 0.01) < 0.01
    # In the first, grey design it tilts as a plain beam's end does.
    assert latest_checkpoint(tmp_path).state.relaxed_history["utilisation"][0] > 2


def test_the_mean_compliance_under_a_weibull_force_is_the_closed_form(tmp_path):
    # Neither the size of a force nor its scatter changes the best design.
    gusty = example("weibull", tmp_path / "gusty", SHORT[0]).part["compliance"]
    unit = example("weibull", tmp_path / "unit", SHORT[0], "load.0.force=1").part["compliance"]
    assert gusty == pytest.approx(unit * 4 * gamma(1 + 2 / 1.5), rel=1e-3)


def test_a_killed_run_repeats_the_same_bits(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (job := tmp_path / "job.toml").write_text(JOB.replace("= 3 }", "= 30, tolerance = 0 }"))
    process = start_run(tmp_path / "killed", job)
    try:
        read_until(process, "iteration    3/")
    finally:
        process.kill()
    finish(process, status=-signal.SIGKILL)
    assert latest_checkpoint(tmp_path / "killed").state.stage == "level set"
    for name in ("killed", "whole"):
        api.run_job(api.load_job(job), tmp_path / name)
    assert_same_run(tmp_path / "killed", tmp_path / "whole")


@pytest.fixture
def begun(tmp_path, monkeypatch):
    """A folder with the job, its model, and a `run` that has been left half way."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "job.toml").write_text(JOB)
    for snapshot in api.iterate_job(api.load_job("job.toml"), "run"):
        if snapshot.iteration:
            break
    return tmp_path


def test_checking_a_job_does_not_import_its_functional(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "job.toml").write_text(JOB)
    assert main(["check", "job.toml", "--set", "load.0.force=1"]) == 0
    assert not (tmp_path / "imported").exists()


def test_reading_a_run_imports_nothing(begun):
    shutil.copytree("run", "half")
    api.run_job(api.load_job("job.toml"), "run")
    shutil.copytree("run", "bare", ignore=shutil.ignore_patterns("result.h5", "summary.json"))
    (begun / "imported").unlink()
    for folder in ("half", "run", "bare"):
        assert "<img" in api.read_result(folder)._repr_html_()
        assert main(["status", folder]) == 0
    assert main(["report", "run"]) == main(["export", "run", "--to", "part.inp"]) == 0
    assert not (begun / "imported").exists()
    assert "The cautious of the part" in (begun / "run/report.html").read_text()


def test_evaluate_scores_a_design_and_its_exported_part_by_the_users_code(begun, team):
    found = api.run_job(api.load_job("job.toml", {"sampling.final_size": 512}), "run").part
    assert main(["export", "run", "--to", "part.dxf"]) == 0
    candidates = open_candidates([begun / "run"], ["sampling.final_size=512"], [begun / "part.dxf"])
    for each in evaluate(candidates, team):
        assert each["part"]["objective"] == pytest.approx(found["objective"], rel=0.02)


@pytest.mark.parametrize("job", [None, "job.toml"])
def test_a_restart_notices_what_the_code_computes(begun, capsys, job):
    def restart(text):
        (begun / "model.py").write_text(text)
        starting_point(make_request(job and begun / job, [], None, begun / "run"))

    for old, new, named in (
        ("-1.0 *", "-1.001 *", r"model\.py:sag \(objective\.minimize\)"),
        ("0.5 *", "0.6 *", r"model\.py:cautious \(objective\.risk\)"),
        ("(2.0)", "(2.1)", r"load\.0\.force"),
    ):
        with pytest.raises(api.InputError, match=named):
            restart(MODEL.replace(old, new))
    restart(MODEL)
    assert not capsys.readouterr().err
    restart(MODEL + "# A note.\n")
    assert "model.py has changed, but computes the same" in capsys.readouterr().err


def test_an_error_shows_the_users_line_once_and_the_run_goes_on_after_its_repair(begun):
    before = latest_checkpoint(begun / "run").state
    (begun / "broken").touch()
    output = hpcshape("run", "--restart", "run", ranks=2, cwd=begun, status=1)
    assert output.count("model.py, line 13: IndexError") == output.count("values[10**9]") == 1
    assert (latest_checkpoint(begun / "run").state.design == before.design).all()
    (begun / "broken").unlink()
    assert api.run_job(api.load_job("job.toml"), "run").summary["status"] == "max_iterations"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def sag(u, part)\n", r"model\.py, line 1: SyntaxError"),
        ("x = 1\nx = y\n", r"model\.py, line 2: NameError.*\n    x = y"),
        (MODEL.replace("def sag", "def sags"), "has no sag; did you mean sags"),
        (MODEL + "import hpcshape\nhpcshape.build_job({})", "if __name__"),
        (MODEL + "raise SystemExit(0)", "line 15: SystemExit"),
    ],
)
def test_a_file_that_cannot_be_imported_is_refused(tmp_path, text, message):
    (tmp_path / "model.py").write_text(text)
    (tmp_path / "job.toml").write_text(JOB)
    with pytest.raises(api.InputError, match=message):
        make_request(tmp_path / "job.toml", [], None, None)


def test_a_file_that_would_start_mpi_on_one_rank_is_refused(tmp_path):
    (tmp_path / "model.py").write_text("from firedrake import *\n" + MODEL)
    (tmp_path / "job.toml").write_text(JOB)
    output = hpcshape("run", "job.toml", ranks=2, cwd=tmp_path, status=2)
    assert output.count("take UFL from `import ufl`") == 1
