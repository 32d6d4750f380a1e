"""The batch scripts and commands on a real, private SLURM."""

import os
import re
import shutil
from pathlib import Path

import pytest
from batch import unreliable_commands
from commands import (
    ENVIRONMENT,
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

from hpcshape.job.memory_limit import MEBIBYTE, parse_size
from hpcshape.physics.problem import Problem
from hpcshape.runner.layout_plan import plan_layout

AWKWARD = 'it\'s a "leg" $(touch pwned) %j'
SMALL_FULL_LEG = settings(
    "domain.cells=[10,20]",
    "load.0.box=[[0.8,0],[1,0]]",
    "design.volume=0.4",
    "sampling={size=2,max_size=2,final_size=2}",
    "mesh={adapt=true,tolerance=0.1,samples=2}",
    "optimizer={relaxed_iterations=30,max_iterations=4}",
)
# Other tests write to the cache while it is copied.
WHOLE_FILES = {"ignore": shutil.ignore_patterns("*.tmp"), "dirs_exist_ok": True}


@pytest.fixture
def two_nodes(slurm):
    if len(slurm.nodes) < 2:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("this system refuses namespaces")
    return slurm


def log_has(folder, job, text, times=1):
    log = folder / f"slurm-{job}.out"
    return log.exists() and log.read_text().count(text) >= times


def test_the_full_leg_outlasts_its_time_limit_and_a_grace_time_on_two_nodes(two_nodes, tmp_path):
    slurm, leg = two_nodes, (*SMALL_FULL_LEG, "--ranks-per-sample=2")
    run(tmp_path / "unbroken", JOBS / "leg_full.toml", *leg, ranks=2)
    # Only the first node has compiled kernels. Their C code is slow to make, so both have that.
    shared = Path(ENVIRONMENT["FIREDRAKE_CACHE_DIR"])
    warm = slurm.temporary_folder("node1") / f"hpcshape-{os.getuid()}-node1"
    shutil.copytree(shared / "pyop2", warm / "pyop2", **WHOLE_FILES)
    cold = slurm.temporary_folder("node2") / f"hpcshape-{os.getuid()}-node2"
    for cache in (warm, cold):
        cache.mkdir(exist_ok=True)
        (cache / "pytools").symlink_to(Path(ENVIRONMENT.get("XDG_CACHE_HOME", shared), "pytools"))
    variables = {name: None for name in ENVIRONMENT if "CACHE" in name}
    variables["FIREDRAKE_TSFC_KERNEL_CACHE_DIR"] = str(shared / "tsfc")
    options = "--nodes=2", "--ntasks=2", "--mem-per-cpu=1G", "--time=1", "--partition=grace"
    # With this margin each one-minute turn ends after a few seconds.
    variables["HPCSHAPE_MARGIN"] = "53"
    # Free to oversubscribe, Open MPI 5 would put both ranks on the first node.
    variables["PRTE_MCA_rmaps_default_mapping_policy"] = None
    job = slurm.submit(*options, ROOT / "slurm/leg_full.sh", *leg, cwd=tmp_path, **variables)
    slurm.wait_for_log(job, "requeuing job")
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=20")
    slurm.wait_for_log(job, "ranks: 2, as 1 x 2", times=2)
    wait_for(lambda: " objective " in slurm.log(job).rpartition("ranks: 2, as")[2])
    slurm.preempt(tmp_path)
    assert slurm.outcome(job) == "COMPLETED", slurm.log(job)
    assert "the job was preempted" in slurm.log(job)
    assert list(slurm.temporary_folder("node2").glob("hpcshape-*-node2/pyop2/*/*.so"))
    # Ranks that share a mesh agree only to rounding, from the first solve on.
    assert_same_run(tmp_path / "unbroken", tmp_path / "runs/leg_full", 1e-8)


def test_a_job_returns_after_a_warning_and_after_preemption_but_not_after_scancel(slurm, tmp_path):
    endless = [*SMALL, *settings("optimizer.tolerance=0", "optimizer.max_iterations=100000")]
    job = slurm.submit("--ntasks=2", "--mem=1900", ROOT / "slurm/job.sh", *endless, cwd=tmp_path)
    wait_for(lambda: log_has(tmp_path, job, "iteration "))
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: log_has(tmp_path, job, "Continuing after"))
    slurm.preempt(tmp_path)
    wait_for(lambda: log_has(tmp_path, job, "Continuing after", times=2))
    slurm("scancel", job)
    assert slurm.outcome(job) == "CANCELLED"
    assert slurm.field(job, "Restarts") == "2"
    assert slurm.field(job, "MinMemoryNode") == "1900M"


def launching(folder, commands):
    """A launcher that runs these shell commands in place of the ranks."""
    (folder / "launcher").write_text(commands)
    return f"bash {folder / 'launcher'}"


def test_a_scheduler_that_does_not_answer_does_not_end_the_requeues(slurm, tmp_path):
    tools = tmp_path / "bin"
    variables = {
        "PATH": unreliable_commands(tools),
        "HPCSHAPE_LAUNCHER": launching(tmp_path, f"touch {tools}/scontrol.down; exit 75"),
    }
    job = slurm.submit("--ntasks=1", "--mem=1G", ROOT / "slurm/job.sh", cwd=tmp_path, **variables)
    wait_for((tools / "scontrol.refused").exists)
    (tools / "scontrol.down").unlink()
    slurm.wait_for_log(job, "waiting for SLURM to answer")
    (tools / "scontrol.down").unlink()
    slurm.wait_for_requeue(job)
    assert "cancelled," not in slurm.log(job)
    slurm("scancel", job)


def test_a_failure_and_a_refused_requeue_end_the_job(slurm, tmp_path):
    for status, option in ((1, "--requeue"), (75, "--no-requeue")):
        launcher = launching(tmp_path, f"exit {status}")
        arguments = "--ntasks=1", "--mem=1G", option, ROOT / "slurm/job.sh"
        job = slurm.submit(*arguments, cwd=tmp_path, HPCSHAPE_LAUNCHER=launcher)
        assert slurm.outcome(job) == "FAILED"
        assert (slurm.field(job, "ExitCode"), slurm.field(job, "Restarts")) == (f"{status}:0", "0")
        assert ("was not requeued" in slurm.log(job)) == (status == 75)


def test_a_script_asks_for_the_memory_that_the_sites_default_lacks(slurm, tmp_path):
    def submit(partition, *changes):
        arguments = "--ntasks=2", f"--partition={partition}", ROOT / "slurm/leg_full.sh", *changes
        return slurm.submit(*arguments, cwd=tmp_path, HPCSHAPE_LAUNCHER="true")

    slurm("scontrol", "create", "PartitionName=capped", "Nodes=ALL", "MaxMemPerCPU=600")
    large, capped, small = submit("main"), submit("capped"), submit("main", *SMALL_FULL_LEG)
    needed = plan_layout(Problem.load(JOBS / "leg_full.toml"), 2).request
    for job, size in ((large, needed), (capped, 600 * MEBIBYTE)):
        slurm.wait_for_requeue(job)
        assert parse_size(slurm.field(job, "MinMemoryCPU")) == size
    slurm("scancel", large, capped)
    assert (slurm.outcome(small), slurm.field(small, "Restarts")) == ("COMPLETED", "0")


@pytest.mark.parametrize("option", ["--export=NONE", "--export=ALL,SLURM_MEM_PER_NODE=77"])
def test_the_other_nodes_get_the_jobs_own_environment(two_nodes, tmp_path, option):
    script = f"#!/bin/bash\nexport SLURM_CONF={two_nodes.environment['SLURM_CONF']}\n"
    script += f"source {ROOT}/slurm/load.sh; prepare; srun printenv HPCSHAPE_NODE_CACHE"
    (tmp_path / "job.sh").write_text(script)
    job = two_nodes.submit("--nodes=2", "--mem-per-cpu=1G", option, "job.sh", cwd=tmp_path)
    assert two_nodes.outcome(job) == "COMPLETED", two_nodes.log(job)
    assert two_nodes.log(job).split()[-2:] == ["1", "1"]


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
