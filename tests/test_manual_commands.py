"""Runs the manual's commands as they are written, in a clone whose jobs are tiny."""

import re
import shutil

import pytest
from commands import ROOT, call, summary_of
from manual import PAGES, commands_in

from hpcshape.job.document import as_toml_file, read_document

TINY = {
    "optimizer": {"relaxed_iterations": 10, "max_iterations": 2},
    "sampling": {"size": 2, "max_size": 2, "final_size": 2},
    "mesh": {},
}
SWEEP = """
job = "../paper/coarse_full.toml"
grid."load.0.angle.std" = [5]
cluster.options.scheduler_options.host = "127.0.0.1"
"""


def on_two_ranks(text):
    return re.sub(r"(-n |--ntasks=)(\d\d+|[3-9])", r"\g<1>2", text)


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual") / "hpcshape"
    ignored = shutil.ignore_patterns(".*", "runs", "build", "*.egg-info", "test_*.py")
    shutil.copytree(ROOT, folder, ignore=ignored)
    shutil.copy(ROOT / "tests/test_cut_cells.py", folder / "tests")
    for path in folder.glob("jobs/**/*.toml"):
        job = read_document(path)
        if cells := job.get("domain", {}).get("cells"):
            job["domain"]["cells"] = [max(count // 6, 4) for count in cells]
        path.write_text(as_toml_file(job | TINY))
    (folder / "jobs/sweeps/kappa.toml").write_text(SWEEP)
    for path in folder.glob("slurm/*.sh"):
        path.write_text(on_two_ranks(path.read_text()))
    return folder


@pytest.fixture(scope="module")
def type_in(clone, slurm):
    """Runs a line in a shell, and waits for any batch job that it submits."""
    call(clone / "scripts/install", env=slurm.environment)
    # SBATCH_WAIT would also reach the jobs, and block a campaign that submits its workers.
    setup = 'source .venv/bin/activate; sbatch() { command sbatch --wait "$@"; }'

    def type_in(line):
        script = f"{setup}; {on_two_ranks(line)}"
        return call("bash", "-c", script, cwd=clone, env=slurm.environment, timeout=400)

    return type_in


def test_the_readme(clone, type_in):
    for line in commands_in(ROOT / "README.md"):
        type_in(line)
    for name in ("leg", "leg_full"):
        assert summary_of(clone / "runs" / name)["iterations"] == 2
    assert (clone / "runs/leg_full/report.html").exists()


def test_the_page_on_clusters(clone, type_in):
    for line in commands_in(ROOT / "docs/clusters.md"):
        shutil.rmtree(clone / "runs/kappa", ignore_errors=True)
        type_in(line)
    assert summary_of(clone / "runs/bracket")["volume"] == pytest.approx(0.3)
    assert "max_iterations" in (clone / "runs/kappa/results.csv").read_text()


def test_the_page_on_performance(clone, type_in):
    scaling, benchmark = commands_in(ROOT / "docs/performance.md")
    # The benchmark itself times full-size runs.
    assert "--only" in type_in(f"{benchmark} --help")
    job = type_in(scaling).split()[-1]
    printed = (clone / f"slurm-{job}.out").read_text()
    assert len(re.findall(r"\| 1 \| 100% .*\n\| 2 \| \d+% ", printed)) == 3


def test_no_other_page_has_commands():
    tested = {"README.md", "tutorial.md", "usage.md", "clusters.md", "performance.md", "own.md"}
    assert {page.name for page in PAGES if commands_in(page)} == tested
