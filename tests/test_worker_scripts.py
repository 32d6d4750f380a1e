"""What workers ask of each batch system. The manuals are named in `cluster/directives.py`.

Only SLURM is at hand, so the others' submit commands are stand-ins that record what they get.
"""

import json
import os
import re
import shlex
import subprocess
import sys

import pytest
from commands import JOBS, ROOT

from hpcshape.cluster.batch_system import BatchSystem, UnavailableError
from hpcshape.cluster.dask_cluster import batch_cluster, submit_program, worker_job
from hpcshape.cluster.directives import Request, resource_options
from hpcshape.cluster.environment import submission_environment
from hpcshape.cluster.sizing import RunMemory, local_workers
from hpcshape.cluster.sweep_file import Cluster
from hpcshape.errors import InputError, RunError
from hpcshape.physics.problem import Problem

GIB = 2**30
ASKED = {
    "slurm": ["-t 36:30:00", "--ntasks=6", "--cpus-per-task=1", "--mem-per-cpu=2048M"],
    "pbs": ["-l walltime=36:30:00", "-l select=6:ncpus=1:mpiprocs=1:mem=2048mb", "-S /bin/bash"],
    "moab": ["-l walltime=36:30:00", "-l nodes=1:ppn=6,pmem=2048mb", "-S /bin/bash"],
    "lsf": ["-W 36:30", "-n 6", '-R "span[hosts=1]"', '-R "rusage[mem=12288MB]"', "-M 12288MB"],
    "sge": ["-l h_rt=36:30:00", "-pe mpi* 6", "-l mem_free=2048M", "-S /bin/bash"],
    "oar": ["-l /nodes=1/core=6,walltime=36:30:00"],
    "htcondor": [
        "allowed_execute_duration = 131400",
        "MY.DaskWorkerCores = 6",
        "RequestCpus = MY.DaskWorkerCores",
        f"MY.DaskWorkerMemory = {12 * GIB}",
        "RequestMemory = floor(MY.DaskWorkerMemory / 1048576)",
        "getenv = True",
    ],
}
ANSWERS = {
    "slurm": ("Submitted batch job 17", "17"),
    "pbs": ("17.server1", "17.server1"),
    "moab": ("\nMoab.17", "Moab.17"),
    "lsf": ("Job <17> is submitted to queue <q2>.", "17"),
    "sge": ('Your job 17 ("hpcshape-worker") has been submitted', "17"),
    "oar": ("[ADMISSION RULE] Set 2 things\nOAR_JOB_ID=17", "17"),
    "htcondor": ("Submitting job(s).\n1 job(s) submitted to cluster 17.", "17"),
}


def job_for(folder, scheduler, walltime="1-12:30", **options):
    options = {"scheduler_options": {"host": "127.0.0.1"}, "security": None} | options
    options["shared_temp_directory"] = str(folder)
    settings = Cluster(scheduler=scheduler, ranks=6, walltime=walltime, options=options)
    with batch_cluster(scheduler, Request.of(settings, GIB), folder) as cluster:
        return worker_job(cluster, "w", folder / "w.log")


def directives_of(job):
    return [re.sub(r"^#\S+ ", "", line) for line in job.job_header.splitlines()]


def stand_in(folder, monkeypatch, program, body):
    (folder / program).write_text(f"#!{sys.executable}\nimport json, sys\n{body}\n")
    (folder / program).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")


def condor_command(script):
    """Undoes the quoting that condor_submit(1) describes under `arguments`."""
    quoted = re.search(r"^Arguments = \"-c '(.*)'\"$", script, re.MULTILINE)[1]
    assert "$(" not in quoted.replace("$(DOLLAR)", "")
    return quoted.replace('""', '"').replace("''", "'").replace("$(DOLLAR)", "$")


@pytest.mark.parametrize("name", ASKED)
def test_a_worker_asks_for_time_cores_and_memory_and_runs_under_bash(tmp_path, monkeypatch, name):
    folder = tmp_path / 'it\'s a "study" $(touch pwned)'
    (tmp_path / "site.sh").write_text("words=(from the site) && echo ${words[2]}")
    monkeypatch.setenv("HPCSHAPE_SITE", str(tmp_path / "site.sh"))
    job = job_for(folder, name, memory="12GiB", python="echo", job_script_prologue=["echo mine"])
    lines = job.job_script().splitlines() if name == "htcondor" else directives_of(job)
    assert set(ASKED[name]) <= set(lines)
    assert not [line for line in lines if re.match(r"-n 1$|--mem=|-M \d+$", line)]

    answer, number = ANSWERS[name]
    record = f"json.dump([sys.argv[1:], sys.stdin.read()], open({str(tmp_path / 'got')!r}, 'w'))"
    stand_in(tmp_path, monkeypatch, submit_program(name), f"{record}\nprint({answer!r})")
    assert BatchSystem(name, lambda: False).submit(job, folder / "job.sh") == number
    arguments, piped = json.loads((tmp_path / "got").read_text())
    if name == "oar":
        assert shlex.split(ASKED[name][0]) == arguments[-3:-1]
        command = arguments[-1]
    elif name == "lsf":
        command = piped
    else:
        assert arguments[-1] == str(folder / "job.sh")
        command = (folder / "job.sh").read_text()
    for shell in ("sh", "bash"):
        text = condor_command(command) if name == "htcondor" else command
        subprocess.run([shell, "-c", text], check=True, cwd=tmp_path)
        assert re.match(r"site\nmine\n-m distributed.* run=1", (folder / "w.log").read_text())
        (folder / "w.log").unlink()
    assert not (tmp_path / "pwned").exists()


@pytest.mark.parametrize(
    ("walltime", "clock", "lsf"),
    [
        ("90", "01:30:00", "1:30"),
        ("5:01", "00:05:01", "0:06"),
        ("100:00:00", "100:00:00", "100:00"),
        ("2-3", "51:00:00", "51:00"),
        ("1-0:05", "24:05:00", "24:05"),
        ("1-01:01:01", "25:01:01", "25:02"),
    ],
)
def test_each_form_of_walltime_is_converted(walltime, clock, lsf):
    request = Request.of(Cluster(walltime=walltime), GIB)
    for name in ("slurm", "pbs", "moab", "sge", "oar"):
        assert resource_options(name, request)["walltime"] == clock
    assert resource_options("lsf", request)["walltime"] == lsf


@pytest.mark.parametrize(
    ("options", "site", "asked"),
    [
        ({}, "", ["--mem-per-cpu=1024M"]),
        ({}, "3G", []),
        ({"memory": "3GiB"}, "3G", ["--mem-per-cpu=512M"]),
        ({"memory": "3GiB", "job_cpu": 2}, "", ["--mem-per-cpu=256M"]),
        ({"job_mem": "9G"}, "", ["--mem=9G"]),
        ({"job_extra_directives": ["--mem=0"]}, "", ["--mem=0"]),
        ({"job_directives_skip": ["--mem"]}, "", []),
    ],
)
def test_slurm_is_asked_for_memory_in_one_way(tmp_path, monkeypatch, options, site, asked):
    monkeypatch.setenv("SBATCH_MEM_PER_CPU", site)
    lines = directives_of(job_for(tmp_path, "slurm", **options))
    assert [line for line in lines if "--mem" in line] == asked


def test_the_users_parallel_environment_replaces_ours(tmp_path):
    lines = directives_of(job_for(tmp_path, "sge", job_extra_directives=["-pe orte 6"]))
    assert [line for line in lines if "-pe" in line] == ["-pe orte 6"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory": "lots"}, "cluster.options.memory"),
        ({"memory": 8}, "cluster.options.memory"),
        ({"job_extra_directives": "--qos=x"}, "job_extra_directives must be a list"),
        ({"partition": "x"}, "partition"),
    ],
)
def test_wrong_options_are_explained(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        job_for(tmp_path, "slurm", **options)


def test_a_refusal_is_told_from_an_outage_and_from_a_full_queue(tmp_path, monkeypatch):
    job = job_for(tmp_path, "slurm")
    stand_in(tmp_path, monkeypatch, "sbatch", "")
    stopping = []
    system = BatchSystem("slurm", lambda: bool(stopping))

    def submit(body):
        stand_in(tmp_path, monkeypatch, "sbatch", body)
        return system.submit(job, tmp_path / "job.sh")

    full = "sys.exit('sbatch: error: AssocMaxSubmitJobLimit')"
    with pytest.raises(RunError, match="AssocMaxSubmitJobLimit"):
        submit(full)
    submit("print('Submitted batch job 1')")
    for body in (full, "sys.exit('Socket timed out on send/recv operation')"):
        with pytest.raises(UnavailableError):
            submit(body)
    stopping.append(True)
    with pytest.raises(UnavailableError, match="does not answer"):
        submit("import time; time.sleep(600)")


def test_workers_inherit_the_users_settings_but_not_the_drivers_job():
    settings = {
        "SLURM_CONF": "/scratch/7/slurm.conf",
        "SBATCH_ACCOUNT": "science",
        "PMIX_MCA_gds": "hash",
        "PYOP2_CACHE_DIR": "/local/kernels",
    }
    of_the_job = {
        "SLURM_MEM_PER_CPU": "500",
        "SLURMD_NODENAME": "node1",
        "PMIX_RANK": "0",
        "PMI_FD": "5",
        "TMPDIR": "/scratch/7",
        "XDG_CACHE_HOME": "/scratch/7/cache",
        "FIREDRAKE_CACHE_DIR": "/scratch/7/cache",
    }
    own = settings | of_the_job | {"SQUEUE_PARTITION": "other", "SBATCH_WAIT": "1"}
    assert submission_environment(own | {"SLURM_JOB_ID": "7"}) == settings
    assert submission_environment(own) == settings | of_the_job


def test_local_runs_share_the_memory(monkeypatch, capsys):
    memory = RunMemory.of(Problem.load(JOBS / "leg.toml"), 1)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.setenv("SLURM_MEM_PER_NODE", str(int(2.5 * memory.total / 2**20)))
    assert local_workers(Cluster(), memory) == 2
    assert local_workers(Cluster(workers=3), memory) == 3
    assert "use --workers 2" in capsys.readouterr().err
    monkeypatch.setenv("HPCSHAPE_MEMORY", "unlimited")
    assert local_workers(Cluster(ranks=4), memory) == 16


def test_one_file_knows_dasks_insides():
    """The tests above and the campaigns on SLURM fail if these names move."""
    pattern = r"new_spec|worker_spec|dask_scheduler|(cluster|client|job)\._\w"
    files = (ROOT / "hpcshape/cluster").glob("*.py")
    assert [each.name for each in files if re.search(pattern, each.read_text())] == [
        "dask_cluster.py"
    ]
