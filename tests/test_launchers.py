"""Which programs start a run's ranks, and on which CPUs and nodes."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from batch import Slurm
from commands import ENVIRONMENT, JOBS, ROOT, call

# The other tests' settings would switch binding off, and allow any number of ranks.
PLAIN = {name: value for name, value in ENVIRONMENT.items() if "_MCA_" not in name}
MPIEXEC = shutil.which("mpiexec", path=ENVIRONMENT["PATH"])
ATTEMPT = (
    "from pathlib import Path; from hpcshape.cluster.launch import attempt\n"
    "status = attempt(Path('leg.toml'), [], Path('run'), {ranks}, Path())\n"
    "print(Path('run/run.log').read_text()); exit(status)"
)
ON_NODE = 'exec env -i PATH="$PATH" HOME="$HOME" NODE="$1"'
SAYS_ITS_NAME = 'echo "$0" "$@"'


def program(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/bash\n{body}\n")
    path.chmod(0o755)
    return str(path)


def rank_program(folder, body):
    """Real ranks wait for each other. Open MPI 5 can hang if one ends before all have started."""
    return program(folder / "rank", f"{body}; sleep 1")


def as_worker(folder, ranks, **variables):
    """The log of one run, started as a campaign's worker does."""
    script = 'source "$1"; prepare; exec "$2" -c "$3"'
    arguments = ROOT / "slurm/supervise.sh", sys.executable, ATTEMPT.format(ranks=ranks)
    options = {"env": PLAIN | {"TMPDIR": str(folder)} | variables, "cwd": folder, "timeout": 60}
    return call("bash", "-c", script, "worker", *arguments, **options)


@pytest.fixture
def open_mpi_5():
    if not re.search(r"Open MPI\) [5-9]", call(MPIEXEC, "--version")):
        pytest.skip("this is about the Open MPI that conda-forge brings")


@pytest.fixture
def site(tmp_path):
    """A PATH on which an environment's mpiexec comes before the site's."""
    (tmp_path / "conda/conda-meta").mkdir(parents=True)
    for folder in ("conda/bin", "site/bin"):
        program(tmp_path / folder / "mpiexec", SAYS_ITS_NAME)
    return f"{tmp_path}/conda/bin:{tmp_path}/site/bin:{ENVIRONMENT['PATH']}"


def test_the_full_leg_starts_where_slurm_counts_hyper_threads(need, tmp_path):
    need("slurmctld")
    rank = rank_program(tmp_path, "echo a rank")
    script, threaded = ROOT / "scripts/private-slurm", PLAIN | {"PRIVATE_SLURM_THREADS": "2"}
    with tempfile.TemporaryDirectory(prefix="slurm", ignore_cleanup_errors=True) as folder:
        path = subprocess.check_output([script, "start", folder], env=threaded, text=True).strip()
        try:
            slurm = Slurm(PLAIN | {"SLURM_CONF": path, "HPCSHAPE_PYTHON": rank})
            # More ranks than cores, but few enough for the node's 32 CPUs.
            tasks = min(max(os.cpu_count() // 2, 1) * 2, 32)
            arguments = f"--ntasks={tasks}", "--mem=1G", ROOT / "slurm/leg_full.sh"
            job = slurm.submit(*arguments, cwd=tmp_path)
            assert slurm.outcome(job) == "COMPLETED", slurm.log(job)
            assert slurm.log(job).count("a rank") == tasks
        finally:
            call(script, "stop", folder)


@pytest.mark.parametrize(
    ("ranks", "policy", "cores"),
    [
        (4, "", ["0-1", "2-3", "4-5", "6-7"]),
        (5, "", ["0-1", "0-1", "2-3", "4-5", "6-7"]),
        (8, ":nooversubscribe", sorted(["0-1", "2-3", "4-5", "6-7"] * 2)),
        (2, "package:hwtcpus", ["0-3", "4-7"]),
    ],
)
def test_ranks_are_bound_and_share_a_core_only_when_they_must(open_mpi_5, ranks, policy, cores):
    script = 'source "$1"; prepare; "${launcher[@]}" "${@:2}"'
    only_plan = "-n", ranks, "--runtime-options", "donotlaunch", "--display", "map", "true"
    variables = {
        "HWLOC_SYNTHETIC": "package:2 numa:1 core:2 pu:2",
        "HPCSHAPE_PYTHON": sys.executable,
        "PRTE_MCA_rmaps_default_mapping_policy": policy,
    }
    supervise = ROOT / "slurm/supervise.sh"
    plan = call("bash", "-c", script, "job", supervise, *only_plan, env=PLAIN | variables)
    assert re.findall(r"hwt:L?([\d-]+)", plan) == cores


def test_ranks_stay_on_the_cpus_of_a_job_that_only_its_affinity_confines(open_mpi_5):
    last = max(os.sched_getaffinity(0))
    script = 'source "$1"; prepare; "${launcher[@]}" -n 1 grep Cpus_allowed_list /proc/self/status'
    job = "taskset", "-c", last, "bash", "-c", script, "job", ROOT / "slurm/supervise.sh"
    assert call(*job, env=PLAIN | {"HPCSHAPE_PYTHON": sys.executable}).split()[-1] == str(last)


def test_a_local_run_may_have_a_rank_for_each_hyper_thread(tmp_path):
    rank = rank_program(tmp_path, "echo started")
    environment = PLAIN | {"HWLOC_SYNTHETIC": "core:2 pu:2", "HPCSHAPE_PYTHON": rank}
    log = call(sys.executable, "-c", ATTEMPT.format(ranks=4), env=environment, cwd=tmp_path)
    assert log.split() == ["started"] * 4


@pytest.mark.parametrize("option", ["--oversubscribe", "--map-by :OVERSUBSCRIBE"])
def test_the_launcher_may_still_oversubscribe(open_mpi_5, tmp_path, option):
    variables = {"HWLOC_SYNTHETIC": "core:1 pu:2", "HPCSHAPE_LAUNCHER": f"{MPIEXEC} {option}"}
    rank = rank_program(tmp_path, "echo started")
    assert as_worker(tmp_path, 3, HPCSHAPE_PYTHON=rank, **variables).split() == ["started"] * 3


def test_the_sites_mpi_starts_the_ranks_of_an_image(site, tmp_path):
    image = "it's $(touch pwned).sif"
    log = as_worker(tmp_path, 2, PATH=site, HPCSHAPE_CONTAINER=image)
    assert log.startswith(f"{tmp_path}/site/bin/mpiexec -n 2 apptainer exec {image} python3 -m")
    assert not (tmp_path / "pwned").exists()


@pytest.mark.parametrize(("home", "starts"), [("modules", "site"), ("conda", "conda")])
def test_a_python_gets_its_own_mpi_or_else_the_sites(site, tmp_path, home, starts):
    python = tmp_path / home / "bin/python3"
    python.parent.mkdir(parents=True, exist_ok=True)
    python.symlink_to(shutil.which("true"))
    log = as_worker(tmp_path, 2, PATH=f"{python.parent}:{site}", HPCSHAPE_PYTHON="python3")
    assert log.startswith(f"{tmp_path}/{starts}/bin/mpiexec -n 2 {python} -m hpcshape.run")


def test_a_launchers_words_may_be_quoted_and_stay_text(tmp_path):
    launcher = program(tmp_path / "my tools/start", "printf '<%s>' \"$@\"")
    log = as_worker(tmp_path, 2, HPCSHAPE_LAUNCHER=f"'{launcher}' \"a b\" * '$(touch pwned)'")
    assert log.startswith("<a b><*><$(touch pwned)><-n><2>")


def test_a_campaigns_driver_stays_outside_the_image(site, tmp_path):
    program(tmp_path / "site/bin/scontrol", "true")
    variables = {"SLURM_SUBMIT_DIR": str(ROOT), "HPCSHAPE_CONTAINER": "image.sif", "PATH": site}
    variables["HPCSHAPE_PATIENCE"] = "0"
    driver = ROOT / "slurm/sweep.sh"
    working = {"HPCSHAPE_PYTHON": program(tmp_path / "python", SAYS_ITS_NAME)}
    output = call("bash", driver, "study.toml", env=PLAIN | variables | working)
    assert f"{tmp_path}/python -m hpcshape sweep --scheduler slurm study.toml" in output
    bare = {"HPCSHAPE_PYTHON": program(tmp_path / "bare", "exit 1")}
    output = call("bash", driver, "study.toml", env=PLAIN | variables | bare, status=2)
    assert re.search("has no hpcshape.*pip install.*HPCSHAPE_PYTHON", output)


def test_submitting_from_inside_an_image_says_how_to_do_it(tmp_path):
    inside = PLAIN | {"APPTAINER_CONTAINER": "image.sif", "PATH": str(tmp_path)}
    (tmp_path / "bash").symlink_to(shutil.which("bash"))
    command = "submit", JOBS / "leg.toml", "--tasks=2", "--time=9"
    output = call(sys.executable, "-m", "hpcshape", *command, env=inside, cwd=tmp_path, status=2)
    assert re.search("no sbatch.*outside it.*HPCSHAPE_CONTAINER", output)


def grid_engine(folder, other):
    """qrsh(1): `-inherit` hands its words to a shell on that node."""
    body = f'while [[ $1 == -* ]]; do shift; done; {ON_NODE} bash -c "${{*:2}}"'
    program(folder / "sge/bin/lx-amd64/qrsh", body)
    lines = ["localhost 1 all.q UNDEFINED", f"{other} 1 all.q UNDEFINED", f"{other} 1 long.q 0,1"]
    (folder / "nodes").write_text("\n".join(lines) + "\n")
    job = {"SGE_ROOT": str(folder / "sge"), "ARC": "lx-amd64", "JOB_ID": "7"}
    return job | {"PE_HOSTFILE": str(folder / "nodes")}


def pbs(folder, other):
    """pbs_tmrsh starts a program, with no shell, on a node of the job's list."""
    program(folder / "bin/pbs_tmrsh", f'grep -qx "$1" "$PBS_NODEFILE" && {ON_NODE} "${{@:2}}"')
    (folder / "nodes").write_text(f"localhost\n{other}\n{other}\n")
    job = {"PBS_ENVIRONMENT": "PBS_BATCH", "PBS_JOBID": "7.server"}
    return job | {"PBS_NODEFILE": str(folder / "nodes")}


@pytest.mark.parametrize("scheduler", [grid_engine, pbs])
def test_a_run_spreads_over_its_nodes_without_ssh(open_mpi_5, tmp_path, scheduler):
    other = "127.0.0.2"
    program(tmp_path / "bin/ssh", "echo 'Permission denied' >&2; exit 255")
    rank = rank_program(tmp_path, 'echo "on ${NODE:-first} with $HPCSHAPE_NODE_CACHE"')
    variables = {
        "PATH": f"{tmp_path}/bin:{Path(MPIEXEC).parent}:{ENVIRONMENT['PATH']}",
        "HPCSHAPE_PYTHON": rank,
    }
    log = as_worker(tmp_path, 3, **variables, **scheduler(tmp_path, other))
    ranks = sorted(re.findall("^on .*", log, re.MULTILINE))
    assert ranks == [f"on {other} with 1"] * 2 + ["on first with 1"], log
