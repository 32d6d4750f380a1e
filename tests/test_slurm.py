"""The batch scripts and commands on a real, private SLURM."""

import re
import shutil

from commands import (
    JOBS,
    ROOT,
    SMALL,
    assert_same_run,
    hpcshape,
    run,
    settings,
    summary_of,
    wait_for,
)
from test_sweep import sweep_file, table_of

AWKWARD = 'it\'s a "leg" $(touch pwned) %j'
SMALL_FULL_LEG = settings(
    "domain.cells=[10,20]",
    "load.0.box=[[0.8,0],[1,0]]",
    "design.volume=0.4",
    "sampling={size=4,max_size=4,final_size=4}",
    "mesh={adapt=true,tolerance=0.1,samples=2}",
    "optimizer={relaxed_iterations=300,max_iterations=10}",
)


def log_has(folder, job, text, times=1):
    log = folder / f"slurm-{job}.out"
    return log.exists() and log.read_text().count(text) >= times


def test_the_full_leg_outlasts_its_time_limit(slurm, tmp_path):
    # With this margin each one-minute turn ends after a few seconds.
    arguments = "--ntasks=2", "--time=1", ROOT / "slurm/leg_full.sh", *SMALL_FULL_LEG
    job = slurm.submit(*arguments, cwd=tmp_path, HPCSHAPE_MARGIN="53")
    wait_for(lambda: log_has(tmp_path, job, "requeuing job"))
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=20")
    assert slurm.outcome(job) == "COMPLETED"
    assert int(slurm.field(job, "Restarts")) >= 1
    run(tmp_path / "unbroken", JOBS / "leg_full.toml", *SMALL_FULL_LEG, ranks=2)
    assert_same_run(tmp_path / "unbroken", tmp_path / "runs/leg_full")


def test_a_job_returns_after_a_warning_and_after_preemption_but_not_after_scancel(slurm, tmp_path):
    endless = [*SMALL, *settings("optimizer.tolerance=0", "optimizer.max_iterations=100000")]
    job = slurm.submit("--ntasks=2", ROOT / "slurm/job.sh", *endless, cwd=tmp_path)
    wait_for(lambda: log_has(tmp_path, job, "iteration "))
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: log_has(tmp_path, job, "Continuing after"))
    slurm.submit("--partition=urgent", "--ntasks=64", "--wrap=true", cwd=tmp_path)
    wait_for(lambda: log_has(tmp_path, job, "Continuing after", times=2))
    slurm("scancel", job)
    assert slurm.outcome(job) == "CANCELLED"
    assert slurm.field(job, "Restarts") == "2"


def test_submit_keeps_awkward_names_as_text(slurm, tmp_path):
    path = shutil.copy(JOBS / "leg.toml", tmp_path / f"{AWKWARD}.toml")
    command = "submit", path, "--tasks", 2, "--time", "0:10:00", "--partition", "main", *SMALL
    script = hpcshape(*command, "--dry-run", cwd=tmp_path)
    assert "#SBATCH --ntasks=2\n#SBATCH --time=0:10:00" in script
    assert not (tmp_path / "runs").exists()
    job = re.search(r"job (\d+)", hpcshape(*command, cwd=tmp_path, env=slurm.environment))[1]
    assert slurm.outcome(job) == "COMPLETED"
    assert summary_of(tmp_path / "runs" / AWKWARD)["name"] == AWKWARD
    assert not (tmp_path / "pwned").exists()


def test_submit_refuses_a_wrong_job_and_reads_the_sites_file(slurm, tmp_path):
    command = "submit", JOBS / "leg.toml", "--tasks", 2, "--time", "10"
    assert "design.volume" in hpcshape(*command, *settings("design.volume=3"), status=2)
    (tmp_path / "site.sh").write_text("export SBATCH_PARTITION=nowhere")
    site = slurm.environment | {"HPCSHAPE_SITE": str(tmp_path / "site.sh")}
    assert "invalid partition" in hpcshape(*command, cwd=tmp_path, env=site, status=1)


def test_a_sweep_outlasts_a_cancelled_worker_and_an_invalid_entry(slurm, tmp_path):
    text = """
        [set]
        optimizer.relaxed_iterations = 300
        [grid]
        design.volume = [0.4, 7]
        [cluster]
        ranks = 2
        workers = 1
        options.scheduler_options.host = "127.0.0.1"
    """
    out = tmp_path / AWKWARD
    arguments = sweep_file(tmp_path, text), "--out", out, *SMALL[:-4], *SMALL[-2:]
    driver = slurm.submit(ROOT / "slurm/sweep.sh", *arguments, cwd=tmp_path)
    log = wait_for(
        lambda: [each for each in out.glob("*/run.log") if "relaxed " in each.read_text()]
    )
    slurm("scancel", "--name=hpcshape-worker")
    slurm.outcome(driver)
    assert [row["status"] for row in table_of(out)] == ["max_iterations", "invalid"]
    assert "Continuing after relaxed" in log[0].read_text()
    assert "ranks: 2" in log[0].read_text()
    assert not log_has(tmp_path, driver, "Traceback")
    wait_for(lambda: not slurm("squeue", "-h"))
