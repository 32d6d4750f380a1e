"""The scripts that install Firedrake, with stand-ins for what would download or compile."""

import fcntl
import re
import shutil
import subprocess
import sys
from importlib.metadata import requires

import pytest
import yaml
from commands import ENVIRONMENT, ROOT, call

from hpcshape.parallel.process import FIREDRAKE_RELEASE

PINNED = re.search(r"FIREDRAKE=(\S+)", (ROOT / "scripts/building").read_text())[1]
*CONDAS, PIPS = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
# Its Python notes what it is asked to do.
CONDA = """#!/bin/sh
printf '%s\\n' "$@" >"$0.arguments"
while [ "$1" != --prefix ]; do shift; done
mkdir -p "$2/bin" "$2/lib/python3.12/site-packages/firedrake-{version}.dist-info"
printf '#!/bin/sh\\necho "$@" >>"$0.calls"\\n' >"$2/bin/python"
chmod +x "$2/bin/python"
"""
BASIC_PROGRAMS = "bash cat chmod dirname mkdir perl rm sed tail tr uname xargs"


@pytest.fixture
def build(tmp_path):
    """The command and options of a build on a system that, like macOS, has no flock."""
    (tools := tmp_path / "tools").mkdir()
    for name in BASIC_PROGRAMS.split():
        (tools / name).symlink_to(shutil.which(name))
    (tools / "conda").write_text(CONDA.format(version=PINNED))
    (tools / "conda").chmod(0o755)
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    shutil.copy(ROOT / "environment.yml", tmp_path)
    command = tmp_path / "scripts/build-firedrake-conda", tmp_path / "cache"
    return command, {"env": {"PATH": str(tools)}}


def firedrake_of_version(folder, version):
    record = folder / f"site/firedrake-{version}.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text(
        f"Metadata-Version: 2.1\nName: firedrake\nVersion: {version}\n"
    )
    (record.parent / "firedrake.py").touch()
    return ENVIRONMENT | {"PYTHONPATH": str(record.parent), "HPCSHAPE_PYTHON": sys.executable}


def test_a_build_asks_only_conda_forge_and_for_all_that_is_listed(build, tmp_path):
    command, options = build
    call(*command, **options)
    verb, *arguments = (tmp_path / "tools/conda.arguments").read_text().splitlines()
    assert verb == "create"
    assert arguments[3:] == ["--override-channels", "--channel", "conda-forge", *CONDAS]
    calls = (tmp_path / "cache/conda/bin/python.calls").read_text()
    assert f"pip install {' '.join(PIPS['pip'])}\n" in calls
    assert f"firedrake=={PINNED}\n" in calls


def test_only_another_firedrake_replaces_a_build_that_clones_share(build, tmp_path):
    command, options = build
    call(*command, **options)
    with (tmp_path / "environment.yml").open("a") as file:
        file.write("# A later clone's remark.\n")
    assert call(*command, **options) == ""
    (record,) = tmp_path.glob("cache/conda/lib/*/site-packages/firedrake-*")
    record.rename(record.with_name("firedrake-2026.4.1.dist-info"))
    assert "Building Firedrake" in call(*command, **options)


def test_a_build_without_flock_waits_for_another(build, tmp_path):
    command, options = build
    (tmp_path / "cache").mkdir()
    with (tmp_path / "cache/lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        waiting = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)
        assert "Waiting for another build" in waiting.stderr.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            waiting.wait(0.5)
    assert "Building Firedrake" in waiting.communicate(timeout=60)[1]
    assert waiting.returncode == 0


def test_a_file_system_without_locks_gets_a_warning_and_a_build(build, tmp_path):
    command, options = build
    (tmp_path / "tools/flock").write_text("#!/bin/sh\nexit 71\n")
    (tmp_path / "tools/flock").chmod(0o755)
    assert "cannot be locked" in call(*command, **options)
    assert (tmp_path / "cache/conda/built").exists()


def test_every_way_of_installing_names_the_same_firedrake_and_its_petsc():
    assert f"firedrake=={PINNED}\n" in (ROOT / "environment.yml").read_text()
    assert "scripts/build-firedrake-conda" in (ROOT / "Dockerfile").read_text()
    assert PINNED.startswith(f"{FIREDRAKE_RELEASE}.")
    year, month = FIREDRAKE_RELEASE.split(".")
    bounds = f"firedrake>={FIREDRAKE_RELEASE},<{year}.{int(month) + 1}\n"
    assert bounds in (ROOT / "setup.cfg").read_text()
    (petsc,) = re.findall(r"petsc4py==([\d.]+)", " ".join(set(requires("firedrake"))))[:1]
    assert {f"petsc={petsc}=real_*", f"petsc4py={petsc}"} <= set(CONDAS)
    assert f"PETSC={petsc} " in (ROOT / "scripts/build-firedrake").read_text()


@pytest.mark.parametrize("version", ["2026.4.1", "2026.11.0.dev0", "2027.4.0"])
def test_the_install_script_and_a_run_refuse_another_firedrake(tmp_path, version):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    shutil.copy(ROOT / "setup.cfg", tmp_path)
    options = {"env": firedrake_of_version(tmp_path, version), "cwd": tmp_path, "status": 1}
    output = call(tmp_path / "scripts/install", **options)
    assert re.search(r"with Firedrake [\d.]+ or newer, but before [\d.]+", output)
    assert not (tmp_path / ".venv").exists()
    output = call(sys.executable, "-m", "hpcshape.run", **options)
    assert f"needs Firedrake {FIREDRAKE_RELEASE}, and this Python has {version}." in output
    assert "Traceback" not in output
