import signal
import time
from contextlib import suppress

import psutil
import pytest
from commands import (
    ENVIRONMENT,
    RANDOM_MATERIAL,
    SMALL,
    assert_same_run,
    finish,
    group_of,
    hpcshape,
    read_until,
    run,
    settings,
    start_run,
    summary_of,
    wait_for,
)

from hpcshape.store.checkpoint import latest_checkpoint

JOB = [*SMALL, *RANDOM_MATERIAL, *settings("optimizer.tolerance=0", "sampling.final_size=200")]
ENDLESS = settings("optimizer.max_iterations=100000")


def rank_of(process, rank):
    ranks = psutil.Process(process.pid).children(recursive=True)
    return next(each for each in ranks if each.environ().get("PMIX_RANK") == str(rank))


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT])
def test_a_signal_saves_the_result_so_far(tmp_path, number):
    process = start_run(tmp_path, *JOB, *ENDLESS)
    read_until(process, "iteration    2/")
    process.send_signal(number)
    assert "Stopped and saved" in finish(process, status=75)
    summary = summary_of(tmp_path)
    assert summary["status"] == "interrupted"
    assert summary["iterations"] == len(group_of(tmp_path, "history")["volume"]) >= 2


def test_a_signal_to_one_rank_stops_an_iteration_of_many_samples(tmp_path):
    slow = settings("sampling={mode='fixed',size=200000}", "design.initial=holes")
    process = start_run(tmp_path, *JOB, *slow, ranks=2)
    read_until(process, "unknowns")
    second = rank_of(process, 1)
    wait_for(lambda: second.cpu_times().user > 8)
    second.send_signal(signal.SIGUSR1)
    # The rank's own clock, which a busy machine does not run on.
    asked = used = second.cpu_times().user
    with suppress(psutil.NoSuchProcess):
        while process.poll() is None and used < asked + 10:
            used = second.cpu_times().user
            time.sleep(0.1)
    assert used < asked + 10
    finish(process, status=75, timeout=60)
    assert summary_of(tmp_path)["iterations"] == 0


def test_a_run_that_is_stopped_while_scoring_goes_on_from_there(tmp_path):
    job = [*JOB, *settings("sampling.final_size=4000")]
    run(tmp_path / "unbroken", *job)
    process = start_run(tmp_path / "stopped", *job)
    read_until(process, "iteration    8/")
    wait_for(lambda: len(latest_checkpoint(tmp_path / "stopped").state.scores))
    process.terminate()
    finish(process, status=75)
    assert 0 < len(latest_checkpoint(tmp_path / "stopped").state.scores) < 4000
    hpcshape("run", "--restart", tmp_path / "stopped")
    assert_same_run(tmp_path / "unbroken", tmp_path / "stopped")


def test_the_wall_time_stops_all_ranks(tmp_path):
    run(tmp_path, *JOB, *ENDLESS, "--wall-time", "0:00:05", ranks=2, status=75)
    assert summary_of(tmp_path)["status"] == "interrupted"


def test_when_one_rank_is_killed_the_others_exit(tmp_path):
    process = start_run(tmp_path, *JOB, *ENDLESS, ranks=3)
    read_until(process, "iteration ")
    ranks = [rank_of(process, rank) for rank in range(3)]
    ranks[1].kill()
    finish(process, status=137, timeout=20)
    wait_for(lambda: not any(r.is_running() and r.status() != "zombie" for r in ranks), seconds=10)


def test_tasks_that_mpi_cannot_see_are_refused(tmp_path):
    launch = ENVIRONMENT | {"SLURM_STEP_NUM_TASKS": "4"}
    assert "MPI sees only one" in run(tmp_path, *JOB, env=launch, status=2)
    launch = ENVIRONMENT | {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}
    assert "use the mpiexec of the MPI" in run(tmp_path, *JOB, env=launch, status=2)
