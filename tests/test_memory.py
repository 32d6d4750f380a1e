"""The limits on memory, the layout that is planned within them, and what the commands say of it."""

import re
import resource
from dataclasses import replace

import numpy as np
import pytest
from commands import (
    ENVIRONMENT,
    JOBS,
    RANDOM_MATERIAL,
    SMALL,
    finish,
    hpcshape,
    run,
    settings,
    start,
)
from problems import YOUNG_FIELD, leg, leg_3d

from hpcshape import load_job, run_job
from hpcshape.cli.main import main
from hpcshape.errors import InputError
from hpcshape.job import memory_limit
from hpcshape.job.memory import peak_memory
from hpcshape.job.memory_limit import MemoryLimit, local_limits, parse_size, shared_limits
from hpcshape.optimize.shapes import initial_state
from hpcshape.runner.layout_plan import plan_evaluation, plan_layout, workload_of
from hpcshape.runner.layout_wording import memory_warnings, plan_lines
from hpcshape.store.checkpoint import latest_checkpoint

GIBIBYTE = 2**30
SLURM = "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"
VERSION_1 = "36 32 0:33 {root} {top} rw,relatime shared:9 - cgroup cgroup rw,cpu,memory\n"
VERSION_2 = "42 32 0:39 {root} {top} rw,nosuid - cgroup2 cgroup2 rw,nsdelegate\n"


@pytest.fixture(autouse=True)
def _no_stated_limits(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in ("HPCSHAPE_MEMORY", "SBATCH_MEM_PER_CPU", "SBATCH_MEM_PER_NODE", *SLURM):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="module")
def solid():
    """Each sample has its own matrix, and there are more samples than ranks."""
    return leg_3d(YOUNG_FIELD, "sampling.size=32", "mesh.samples=32", cells=(24, 24, 48))


def node(size, ranks=8):
    return [MemoryLimit(size, "the node", range(ranks))]


@pytest.mark.parametrize(
    ("membership", "mount", "root", "limits"),
    [
        ("0::/job/step/task", VERSION_2, "/", {"": 9e9, "job": 2e9, "job/step/task": "max"}),
        ("4:cpu,memory:/job/step\n0::/", VERSION_1, "/", {"job": 2e9, "job/step": 2**63 - 4096}),
        ("4:cpu,memory:/docker/a1/run", VERSION_1, "/docker/a1", {"": 9e9, "run": 2e9}),
        ("0::/../other", VERSION_2, "/", {"": 2e9}),
    ],
)
def test_the_least_limit_of_the_own_cgroup_and_its_ancestors_counts(
    tmp_path, monkeypatch, membership, mount, root, limits
):
    top = tmp_path / "hierarchy"
    name = "memory.max" if mount == VERSION_2 else "memory.limit_in_bytes"
    for folder, size in (limits | {"other": 1e6}).items():
        (top / folder).mkdir(parents=True, exist_ok=True)
        (top / folder / name).write_text(f"{size if size == 'max' else int(size)}\n")
    (tmp_path / "cgroup").write_text(f"5:pids:/other\n{membership}\n")
    (tmp_path / "mountinfo").write_text(mount.format(root=root, top=top))
    monkeypatch.setattr(memory_limit, "_PROCESS", tmp_path)
    assert min(each.size for each in local_limits() if "cgroup" in each.source) == 2e9


@pytest.mark.parametrize(
    ("values", "mebibytes"),
    [
        (("900", "", "4"), [900]),
        (("", "200", "4"), [800]),
        (("0", "", "4"), []),
        (("x", "", ""), []),
    ],
)
def test_slurm_gives_memory_by_node_or_by_cpu(monkeypatch, values, mebibytes):
    for name, value in zip(SLURM, values, strict=True):
        monkeypatch.setenv(name, value)
    assert [each.size / 2**20 for each in local_limits() if "SLURM" in each.source] == mebibytes


def test_stated_memory_replaces_all_limits_and_counts_for_each_rank(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1")
    monkeypatch.setenv("HPCSHAPE_MEMORY", "1.5g")
    assert [each.size for each in shared_limits([local_limits()] * 4)] == [6 * GIBIBYTE]
    for wrong in ("lots", "0", "-1G"):
        monkeypatch.setenv("HPCSHAPE_MEMORY", wrong)
        with pytest.raises(InputError, match=r"HPCSHAPE_MEMORY is .* such as 4G"):
            local_limits()


def test_ranks_share_a_mesh_where_one_for_each_sample_does_not_fit(solid):
    free = plan_layout(solid, 8)
    needed = free.peaks.sum()
    assert free.ranks_per_sample == plan_layout(solid, 8, node(1.3 * needed)).ranks_per_sample == 1
    shared = plan_layout(solid, 8, node(0.9 * needed))
    assert shared.ranks_per_sample == 2
    assert "8 x 1 needs about" in shared.reason
    with pytest.raises(InputError, match=r"sample 1 needs .* --ranks-per-sample 2 would fit"):
        plan_layout(solid, 8, node(0.9 * needed), asked=1)


def test_the_tightest_node_decides(solid):
    each = plan_layout(solid, 8).peaks.max()

    def on(*hosts):
        limits = [[MemoryLimit(size * each, "the machine", host=name)] for name, size in hosts]
        return plan_layout(solid, 8, shared_limits(limits))

    assert on(*[("a", 8)] * 6, *[("b", 2.5)] * 2).ranks_per_sample == 1
    crowded = on(*[("a", 8)] * 5, *[("b", 2.5)] * 3)
    assert crowded.ranks_per_sample > 1
    assert "for 3 ranks on b" in crowded.reason


def test_each_way_out_of_a_refusal_fits(solid):
    limits = node(0.9 * plan_layout(solid, 8, asked=8).peaks.sum())
    with pytest.raises(InputError, match="HPCSHAPE_MEMORY=unlimited") as refusal:
        plan_layout(solid, 8, limits)
    ways = r"with (\d+M) for each rank .* with (\d) ranks in .* about ([\d,]+) unknowns"
    size, ranks, unknowns = re.search(ways, str(refusal.value)).groups()
    assert plan_layout(solid, 8, node(8 * parse_size(size))).usage <= 1
    assert plan_layout(solid, int(ranks), node(limits[0].size, int(ranks))).usage <= 1
    smaller = workload_of(solid).scaled_to(int(unknowns.replace(",", "")))
    least = min(peak_memory(smaller, 8, group_size).sum() for group_size in (1, 2, 4, 8))
    assert 0.8 < least / limits[0].size <= 1


def test_the_draws_of_a_large_sample_count():
    with pytest.raises(InputError, match="fewer samples or random variables"):
        plan_layout(leg(YOUNG_FIELD, "sampling.final_size=10000000"), 1, node(4e9, 1))


def test_idle_groups_cost_only_their_arrays(solid):
    cheap = leg_3d(cells=(24, 24, 48))
    working, idle = plan_layout(cheap, 2, asked=1).peaks
    assert idle < working / 2 < plan_layout(solid, 2, asked=1).peaks[1]
    # Designs that are scored in turn get the plan of the largest.
    assert list(plan_evaluation([leg_3d(), cheap], 2, (), 1).peaks) == [working, idle]


def test_a_run_keeps_its_layout_while_that_fits(solid):
    needed = plan_layout(solid, 8).peaks.sum()
    assert plan_layout(solid, 8, node(2 * needed), earlier=4).ranks_per_sample == 4
    assert plan_layout(solid, 8, node(1.01 * needed), earlier=1).ranks_per_sample == 1
    moved = plan_layout(solid, 8, node(0.9 * needed), earlier=1)
    assert moved.ranks_per_sample == 2
    assert "differ by rounding" in moved.reason


def test_growth_is_planned_for_but_refuses_nothing_until_it_has_happened():
    fixed, adaptive = leg_3d(YOUNG_FIELD), leg_3d(YOUNG_FIELD, "mesh.adapt=true")
    assert plan_layout(adaptive, 4).request > 3 * plan_layout(fixed, 4).request
    grown = plan_layout(adaptive, 4).peaks.sum()
    assert plan_layout(adaptive, 4, node(0.9 * grown, 4)).ranks_per_sample > 1
    limits = node(1.5 * plan_layout(fixed, 4).peaks.sum(), 4)
    assert "lower mesh.max_unknowns" in memory_warnings(plan_layout(adaptive, 4, limits))[0]
    state = replace(
        initial_state(adaptive),
        history={"compliance": np.ones(2), "dofs": np.array([900, 300_000])},
    )
    with pytest.raises(InputError, match="300,000 unknowns do not fit"):
        plan_layout(adaptive, 4, limits, work=workload_of(adaptive, state))


@pytest.mark.parametrize(
    ("changes", "line"),
    [
        ([], "Only 1 of the 32 ranks has work, since one matrix .*; 1 rank would suit"),
        ([YOUNG_FIELD], "Only 4 of the 32 ranks .* size is 4, which may grow to 64; 4 ranks"),
        ([YOUNG_FIELD, "sampling.fill_groups=true"], "All 32 ranks have work"),
    ],
)
def test_the_plan_says_how_many_ranks_have_work(changes, line):
    problem = leg(*changes)
    assert re.match(line, plan_lines(problem, plan_layout(problem, 32))[0])


def test_check_prints_the_plan_and_submit_asks_for_its_memory(capsys, monkeypatch):
    job = [str(JOBS / "leg.toml"), *SMALL, *RANDOM_MATERIAL, "--tasks=4"]

    def said(*arguments, status=0):
        assert main(arguments) == status
        return "".join(capsys.readouterr())

    def script(*arguments, status=0):
        return said("submit", *job, "--time=5", "--dry-run", *arguments, status=status)

    monkeypatch.setenv("SLURM_MEM_PER_NODE", "500")
    plan = said("check", *job)
    assert re.search(r"as 4 x 1 .*\nOnly 3 of the 4 .*\n.* GB on each rank, and .* in all", plan)
    assert "By a model, 4 ranks search 1.5 times as fast as one." in plan
    assert "warning: a run here would be refused" in plan
    assert f"#SBATCH {re.search(r'--mem-per-cpu=[0-9]+M', plan)[0]}\n" in script()
    assert "#SBATCH --mem-per-cpu=3072M\n" in script("--mem-per-cpu=3G")
    assert "--mem" not in script("--mem-per-cpu=none")
    assert "do not fit" in script("--mem-per-cpu=100M", status=2)
    assert "such as 4G" in script("--mem-per-cpu=$(id)", status=2)
    monkeypatch.setenv("HPCSHAPE_MEMORY", "unlimited")
    assert "#SBATCH --mem-per-cpu=100M\n" in script("--mem-per-cpu=100M")
    monkeypatch.setenv("SBATCH_MEM_PER_NODE", "0")
    assert "--mem" not in script()


def test_the_flags_of_submit_win_over_the_sites_variables(slurm, tmp_path):
    site = "export SBATCH_PARTITION=nowhere SBATCH_ACCOUNT=teaching SBATCH_MEM_PER_NODE=77"
    (tmp_path / "site.sh").write_text(site)
    command = "submit", JOBS / "leg.toml", *SMALL, "--tasks=1", "--time=5"
    flags = "--partition=main", "--account=science", "--mem-per-cpu=600M"
    environment = slurm.environment | {"HPCSHAPE_SITE": str(tmp_path / "site.sh")}
    job = re.search(r"job (\d+)", hpcshape(*command, *flags, env=environment))[1]
    found = [slurm.field(job, name) for name in ("Partition", "Account", "MinMemoryCPU")]
    slurm("scancel", job)
    assert found == ["main", "science", "600M"]


def test_a_job_that_cannot_fit_is_refused_from_python(tmp_path, monkeypatch):
    monkeypatch.setenv("HPCSHAPE_MEMORY", "200M")
    with pytest.raises(InputError, match="do not fit in memory"):
        run_job(load_job(JOBS / "leg.toml"), tmp_path / "run")
    assert not (tmp_path / "run").exists()
    monkeypatch.setattr("hpcshape.job.files.box_mesh", None)
    with pytest.raises(InputError, match="unknowns need at least"):
        load_job(JOBS / "leg.toml", {"domain.cells": [1000, 2000]})


def test_a_run_is_refused_goes_on_when_told_to_and_keeps_its_layout(tmp_path):
    folder, stop = tmp_path / "run", "--wall-time=0:01"
    # Together the two ranks need more than this, and either of them less.
    tight = ENVIRONMENT | {"SLURM_MEM_PER_CPU": "200", "SLURM_CPUS_ON_NODE": "2"}
    told = tight | {"HPCSHAPE_MEMORY": "unlimited"}
    first = run(folder, *SMALL, stop, "--ranks-per-sample=2", ranks=2, env=told, status=75)
    assert "as 1 x 2 (groups x ranks in each)\nAll 2 ranks have work.\nIt needs about" in first
    for command in (["run", "--restart", folder], ["evaluate", folder]):
        refusal = hpcshape(*command, ranks=2, env=tight, status=2)
        assert refusal.count("for 2 ranks, and SLURM's --mem-per-cpu allows 0.42 GB") == 1
    assert "as 1 x 2" in run(folder, *SMALL, stop, ranks=2, status=75)
    assert latest_checkpoint(folder).layout["ranks_per_sample"] == 2


def test_the_estimate_is_near_the_peak_of_a_whole_run():
    """Fails when the solvers have changed so much that `benchmarks/memory.py` must fit anew."""
    changes = "optimizer.relaxed_iterations=4", "optimizer.max_iterations=1", "design.volume=0.5"
    problem = leg(*changes, cells=(100, 200))
    # The peak of a child of pytest would start at that of pytest itself.
    script = (
        "import sys; from hpcshape.cli.main import main; status = main()\n"
        "print(open('/proc/self/status').read()); sys.exit(status)"
    )
    arguments = settings(*changes, "mesh.adapt=false", "domain.cells=[100,200]")
    output = finish(start("-c", script, "run", *arguments))
    peak = 1024 * int(re.search(r"VmHWM:\s*(\d+)", output)[1])
    assert plan_layout(problem, 1).peaks[0] == pytest.approx(peak, rel=0.3)


def test_ulimit_binds_each_rank_on_its_own(solid, monkeypatch):
    def getrlimit(kind):
        return [1.2e9 if kind == resource.RLIMIT_AS else resource.RLIM_INFINITY] * 2

    monkeypatch.setattr(resource, "getrlimit", getrlimit)
    limits = shared_limits([local_limits()] * 2)
    own = [(each.size, each.ranks) for each in limits if "ulimit" in each.source]
    assert own == [(0.4e9, (0,)), (0.4e9, (1,))]
    with pytest.raises(InputError, match=r"ulimit -v, less 0.80 GB .* allows 0.40 GB"):
        plan_layout(solid, 2, limits)
