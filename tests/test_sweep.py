import csv
import os
import shutil

import psutil
import pytest
from commands import ENVIRONMENT, JOBS, SMALL, finish, hpcshape, start, wait_for

from hpcshape.cluster.sweep_file import load_sweep
from hpcshape.errors import InputError
from hpcshape.job.reading import load_job


def sweep_file(folder, text):
    shutil.copy(JOBS / "leg.toml", folder)
    (folder / "study.toml").write_text(f'job = "leg.toml"\n{text}')
    return folder / "study.toml"


def table_of(folder):
    with (folder / "results.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_example_is_the_papers_study():
    sweep = load_sweep(JOBS / "sweeps/kappa.toml", [], {})
    jobs = [load_job(sweep.job, entry.settings) for entry in sweep.entries]
    assert [job.load[0].angle.std for job in jobs] == [0, 5, 10, 30]


def test_a_list_is_crossed_with_a_grid(tmp_path):
    text = """
        [grid]
        sampling.seed = [1, 2]
        "load.0.angle" = [45, { mean = 80, std = 3 }]
        [[run]]
        name = "a \\"quoted\\" name\\n"
        [[run]]
        domain.cells = [4, 8]
    """
    sweep = load_sweep(sweep_file(tmp_path, text), ["design.volume=0.4"], {})
    jobs = [load_job(sweep.job, entry.settings) for entry in sweep.entries]
    assert len({entry.name for entry in sweep.entries}) == 8
    assert (jobs[0].name, jobs[0].load[0].angle) == ('a "quoted" name\n', 45)
    assert (jobs[7].domain.cells, jobs[7].sampling.seed, jobs[7].load[0].angle.std) == (
        [4, 8],
        2,
        3,
    )
    assert {job.design.volume for job in jobs} == {0.4}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "nothing varies"),
        ("[grid]\na = 1", "grid.a: must be a list"),
        ("[grids]\na = [1]", "did you mean grid?"),
        ("[grid]\na = [1]\n[cluster]\nscheduler = 'slrum'", "did you mean slurm?"),
        ("[grid]\na = [1]\n[cluster]\nwalltime = '1:2:3:4'", "cluster.walltime: must be a time"),
        ("[grid]\na = [1]\n[cluster]\nscheduler = 'lsf'\nwalltime = '0'", "cluster.walltime"),
        ("[grid]\n" + "".join(f"k{i} = [1, 2]\n" for i in range(60)), "more than 10,000 runs"),
    ],
)
def test_a_wrong_sweep_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message.replace("?", r"\?")):
        load_sweep(sweep_file(tmp_path, text), [], {})


def test_a_local_sweep_outlasts_a_killed_a_failed_and_an_invalid_run(tmp_path):
    text = """
        [set]
        optimizer.relaxed_iterations = 80
        [[run]]
        name = "=1+1"
        [[run]]
        design.volume = 7
        [[run]]
        design.initial = "missing.h5"
    """
    command = (
        "sweep",
        sweep_file(tmp_path, text),
        *SMALL[:-4],
        "--set",
        "optimizer.max_iterations=3",
    )
    driver, out = start("-m", "hpcshape", *command, cwd=tmp_path), tmp_path / "runs/study"
    log = wait_for(
        lambda: [each for each in out.glob("*/run.log") if "relaxed " in each.read_text()]
    )
    for child in psutil.Process(driver.pid).children():
        if log[0].parent.name in " ".join(child.cmdline()):
            child.kill()
    assert "the driver is running" in hpcshape("status", out)
    assert "going on from its checkpoint" in finish(driver, status=1)
    assert "Continuing after relaxed" in log[0].read_text()

    rows = table_of(out)
    assert [row["status"] for row in rows] == ["max_iterations", "invalid", "failed"]
    assert rows[0]["name"] == "'=1+1"
    assert float(rows[0]["compliance_low"]) < float(rows[0]["compliance"])
    assert float(rows[0]["compliance"]) < float(rows[0]["part_compliance"])
    assert rows[0]["part_mass"] == rows[1]["part_compliance"] == ""
    assert "design.volume" in rows[1]["message"]
    assert "missing.h5" in rows[2]["message"]
    assert (out / "designs.png").stat().st_size > 2000
    before = log[0].read_text()
    assert "already finished" in hpcshape(*command, cwd=tmp_path, status=1)
    assert log[0].read_text() == before


def test_a_stopped_driver_stops_its_runs(tmp_path):
    text = "[set]\noptimizer.relaxed_iterations = 100000\n[grid]\nsampling.seed = [1, 2]"
    command = "sweep", sweep_file(tmp_path, text), *SMALL[:-4], "--workers", 1, "--ranks", 2
    driver, out = start("-m", "hpcshape", *command, cwd=tmp_path), tmp_path / "runs/study"
    wait_for(lambda: any("relaxed " in each.read_text() for each in out.glob("*/run.log")))
    driver.terminate()
    finish(driver, status=75)
    assert sorted(row["status"] for row in table_of(out)) == ["interrupted", "unfinished"]


def test_the_ranks_of_a_run_may_use_every_core(tmp_path):
    probe = tmp_path / "count-cores"
    probe.write_text("#!/bin/sh\nenv -i nproc >cores.$$\n")
    probe.chmod(0o755)
    # The other tests' MCA settings would switch binding off by themselves.
    plain = {key: value for key, value in ENVIRONMENT.items() if "_MCA_" not in key}
    plain |= {"HPCSHAPE_PYTHON": str(probe), "HPCSHAPE_LAUNCHER": "mpiexec --host localhost:2"}
    code = (
        "from pathlib import Path; from hpcshape.cluster.launch import attempt\n"
        "exit(attempt(Path('leg.toml'), [], Path('run'), 2, Path()))"
    )
    finish(start("-c", code, env=plain, cwd=tmp_path))
    counts = [int(path.read_text()) for path in tmp_path.glob("cores.*")]
    assert counts == [len(os.sched_getaffinity(0))] * 2
