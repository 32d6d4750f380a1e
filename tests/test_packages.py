"""The package as users install it, and the manual's first steps from it."""

import configparser
import os
import re
import shlex
import shutil
import sys

import pytest
import trimesh
import yaml
from commands import ENVIRONMENT, ROOT, SMALL, call, settings, summary_of
from manual import blocks_in, commands_in

from hpcshape.job.document import as_toml_file, read_document

WITHOUT_FIREDRAKE = "import sys; sys.modules.update(firedrake=None, petsc4py=None, mpi4py=None)\n"
SMALL_BRACKET = {
    "domain": {"mesh": "pin_bracket.step", "cell_size": 9.0},
    "optimizer": {"relaxed_iterations": 3, "max_iterations": 1, "finish_iterations": 0},
    "limit": [{"stress": 5000.0}],
    "sampling": {"size": 16, "final_size": 64},
}
SMALL_GRIPPER = settings(
    "domain.cells=[24,12]", "optimizer={relaxed_iterations=20,max_iterations=1}"
)
LOCAL_ONLY = '[cluster]\noptions.scheduler_options.host = "127.0.0.1"\n'


def pip(*arguments):
    call(sys.executable, "-m", "pip", *arguments, "--no-deps")


@pytest.fixture(scope="module")
def source(tmp_path_factory, need):
    need("git")
    folder = tmp_path_factory.mktemp("source") / "hpcshape"
    shutil.copytree(
        ROOT, folder, ignore=shutil.ignore_patterns(".*", "runs", "build", "*.egg-info")
    )
    call("git", "init", cwd=folder)
    call("git", "add", ".", cwd=folder)
    call(
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@localhost",
        "commit",
        "-m",
        "Test",
        cwd=folder,
    )
    return folder


def installed(requirement, folder):
    """The environment of a shell in which only that copy of hpcshape is found first."""
    pip("install", "--target", folder, requirement)
    path = os.pathsep.join([str(folder / "bin"), ENVIRONMENT["PATH"]])
    environment = ENVIRONMENT | {"PYTHONPATH": str(folder), "PATH": path}
    where = call(
        sys.executable,
        "-c",
        "import hpcshape; print(hpcshape.__file__)",
        env=environment,
        cwd=folder.parent,
    )
    assert where.startswith(str(folder))
    return environment


def assert_runs_a_functional_of_the_users(**options):
    for line in commands_in(ROOT / "docs/own.md"):
        output = call(*line.split(), *SMALL_GRIPPER * ("run" in line.split()), **options)
    assert "The part's stroke, which was maximised" in output


def test_the_first_steps_work_from_a_wheel(source, tmp_path):
    pip("wheel", "--wheel-dir", tmp_path, source)
    options = {
        "env": installed(next(tmp_path.glob("*.whl")), tmp_path / "site"),
        "cwd": tmp_path / "empty",
    }
    options["cwd"].mkdir()
    for line in commands_in(ROOT / "docs/usage.md"):
        words = shlex.split(line, comments=True)
        output = call(*words, *SMALL * ("run" in words and "--restart" not in words), **options)
        assert "Next: " in output or "status" in words, line
    script = call("hpcshape", "submit", "leg.toml", "--tasks=2", "--time=9", "--dry-run", **options)
    assert str(tmp_path / "site/hpcshape/slurm/supervise.sh") in script
    assert (tmp_path / "site/hpcshape/slurm/supervise.sh").exists()
    assert_runs_a_functional_of_the_users(**options)


def test_the_tutorial_goes_from_cad_and_back(source, slurm, need, tmp_path):
    need("ccx")
    page, folder = ROOT / "docs/tutorial.md", tmp_path / "empty"
    environment = installed(f"git+{source.as_uri()}", tmp_path / "site")
    environment |= {name: slurm.environment[name] for name in ("SLURM_CONF", "HPCSHAPE_PYTHON")}
    folder.mkdir()
    (sweep,) = blocks_in(page, "toml")
    (folder / "reliability.toml").write_text(sweep.replace("0.9, 0.999", "0.9") + LOCAL_ONLY)
    for line in commands_in(page):
        words = line.replace("cell_size=1 --tasks 8", "cell_size=8 --tasks 1").split()
        waits = {"SBATCH_WAIT": "1"} if "submit" in words else {}
        output = call(*words, env=environment | waits, cwd=folder)
        if "init" in words:
            job = folder / "pin_bracket_lightest.toml"
            job.write_text(as_toml_file(read_document(job) | SMALL_BRACKET))
        if "status" in words:
            assert output.startswith("runs/fine: finished")
    assert re.search(r"fresh samples +bracket\.step\n", output)
    surface = trimesh.load(folder / "bracket.stl")
    assert surface.is_watertight
    part = summary_of(folder / "runs/pin_bracket_lightest")["part"]
    assert part["mass"] == pytest.approx(2.81e-6 * surface.volume, rel=0.02)
    assert "STRESS" in (folder / "bracket.frd").read_text()
    assert "Mass" in (folder / "runs/reliability/report.html").read_text()


def test_a_git_install_runs_the_leg_and_does_the_rest_without_firedrake(source, tmp_path):
    options = {"env": installed(f"git+{source.as_uri()}", tmp_path / "site"), "cwd": tmp_path}
    call(sys.executable, "-m", "hpcshape.run", *SMALL, **options)
    assert_runs_a_functional_of_the_users(**options)
    bare = (
        sys.executable,
        "-c",
        WITHOUT_FIREDRAKE + "from hpcshape.cli.main import main; sys.exit(main())",
    )
    for line in (
        "init bracket",
        "check bracket.toml",
        "status runs/leg",
        "report runs/leg",
        "report runs/gripper",
        "export runs/leg --to a.stl",
        "export runs/leg --to a.inp",
        "export runs/leg --to a.vtu",
    ):
        call(*bare, *line.split(), **options)
    shutil.copy(ROOT / "tests/data/version_1/result.h5", tmp_path / "unverified.h5")
    for line in ("run", "evaluate runs/leg", "export unverified.h5 --to a.vtu"):
        assert "needs Firedrake" in call(*bare, *line.split(), status=1, **options)


def test_the_conda_environment_has_all_that_the_package_requires():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    listed = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    names = {
        re.split("[=>]", each)[0].removesuffix("-base") for each in listed if isinstance(each, str)
    }
    assert {
        re.split("[=>]", each)[0] for each in setup["options"]["install_requires"].split()
    } <= names
