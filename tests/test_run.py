import json
import os
import shutil
import signal

import h5py
import numpy as np
import pytest
from commands import (
    RANDOM_MATERIAL,
    SMALL,
    assert_same_run,
    finish,
    group_of,
    hpcshape,
    read_until,
    run,
    settings,
    start,
    start_run,
    summary_of,
)
from scipy.spatial import KDTree

JOB = [*SMALL, *RANDOM_MATERIAL, *settings("optimizer.max_iterations=20")]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    hpcshape("run", *JOB, cwd=home)
    return home / "runs" / "leg"


@pytest.fixture
def copy(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "copy")


def test_the_folder_holds_what_the_manual_promises(unbroken):
    summary = summary_of(unbroken)
    low, high = summary["compliance_interval"]
    assert (summary["status"], summary["iterations"]) == ("max_iterations", 20)
    assert low < summary["compliance"] < high
    assert summary["volume"] == pytest.approx(0.4)
    assert (unbroken / "design.png").read_bytes().startswith(b"\x89PNG")
    with h5py.File(unbroken / "result.h5") as file:
        assert file.attrs["format_version"] == 3
        assert json.loads(file.attrs["job"])["design"]["volume"] == 0.4
        assert json.loads(file.attrs["versions"])["numpy"] == np.__version__
        assert json.loads(file.attrs["layout"])["ranks"] == 1
        assert file["design/level_set"].shape == (file["design/cells"][()].max() + 1,)
        names = "objective compliance volume samples rho_it rho_ot step_length dofs seconds"
        assert all(file["history"][name].shape == (20,) for name in names.split())
        assert 0 < file["history/seconds"][()].sum() < summary["seconds"]


@pytest.mark.parametrize("moment", ["relaxed", "iteration    5/"])
def test_a_killed_run_goes_on_to_the_same_bits(unbroken, tmp_path, moment):
    process = start_run(tmp_path, *JOB)
    read_until(process, moment)
    os.killpg(process.pid, signal.SIGKILL)
    finish(process, status=-signal.SIGKILL)
    assert "Continuing after" in hpcshape("run", "--restart", tmp_path)
    assert_same_run(unbroken, tmp_path)


def test_a_finished_run_is_left_alone(copy):
    before = {path.name: path.read_bytes() for path in copy.iterdir()}
    assert "already finished" in run(copy, *JOB)
    assert before == {path.name: path.read_bytes() for path in copy.iterdir()}


def test_a_different_job_in_the_folder_is_refused(copy):
    output = run(copy, *JOB, *settings("design.volume=0.5", "sampling.seed=2"), status=2)
    assert "these keys differ: design.volume, sampling.seed" in output


def test_a_short_run_can_be_extended(unbroken, tmp_path):
    run(tmp_path, *JOB, *settings("optimizer.max_iterations=6"))
    hpcshape(
        "run", "--restart", tmp_path / "checkpoint.h5", *settings("optimizer.max_iterations=20")
    )
    assert_same_run(unbroken, tmp_path)


def test_an_earlier_result_starts_a_run_on_another_mesh(unbroken, tmp_path):
    again = settings(f"design.initial={unbroken / 'result.h5'}", "domain.cells=[24,48]")
    run(tmp_path, *SMALL, *again, *settings("optimizer.max_iterations=0"))
    before, after = (group_of(folder, "design") for folder in (unbroken, tmp_path))
    nearest = KDTree(after["points"]).query(before["points"])[1]
    is_clear = np.abs(before["level_set"]) > 0.005
    assert ((after["level_set"][nearest] < 0) == (before["level_set"] < 0))[is_clear].all()
    assert group_of(tmp_path, "relaxed_history") == {}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere.toml"], "nowhere.toml: cannot be read"),
        (["--restart", "."], "no checkpoint there"),
        (["--restart", "nowhere"], "nowhere: cannot be read"),
        (["--restart", "file"], "is not a checkpoint"),
        (["--out", "file"], "cannot be used as a folder"),
        (["--wall-time", "soon"], "such as 1:30:00"),
        (settings("design.initial=hole"), "design.initial: there is no file"),
        (settings("design.initial=file"), "is not a result"),
    ],
)
def test_a_wrong_path_or_flag_is_explained(tmp_path, arguments, message):
    (tmp_path / "file").write_text("text")
    assert message in hpcshape("run", *arguments, status=2, cwd=tmp_path)
    assert not (tmp_path / "runs").exists()


def test_help_starts_no_mpi():
    output = finish(start("-X", "importtime", "-m", "hpcshape.run", "--help"))
    assert "--ranks-per-sample" in output
    assert "mpi4py" not in output


def test_multigrid_solves_a_plane_design_of_hairs_and_slivers(tmp_path):
    """The largest eigenvalue of its smoother belongs to a few cells, and is easily missed."""
    job = "domain.cells=[100,200]", "mesh.adapt=false", "solver.method=multigrid"
    run(tmp_path, *settings(*job, "optimizer={relaxed_iterations=4,max_iterations=1}"))
    assert summary_of(tmp_path)["part"]["compliance"] > 0
