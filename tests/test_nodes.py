"""What differs between the nodes of a cluster, and between their users: caches and locks."""

import os
import re
import sys
import threading
from pathlib import Path

import pytest
from commands import ENVIRONMENT, ROOT, call, finish, start

from hpcshape.errors import InputError
from hpcshape.store import lock

CHOOSE = """
import os
from hpcshape.fem.kernel_cache import choose_cache_folder
choose_cache_folder()
assert os.environ["XDG_CACHE_HOME"] == os.environ["FIREDRAKE_CACHE_DIR"]
print(os.environ["FIREDRAKE_CACHE_DIR"])
"""
# Each rank has its own cache, and each has compiled a library that the other has not.
UNEQUAL_CACHES = """
import os, sys
from mpi4py import MPI
world = MPI.COMM_WORLD
os.environ["PYOP2_CACHE_DIR"] = f"{sys.argv[1]}/{world.rank}"
import hpcshape.fem.libraries
from pyop2.compilation import load
def number(value, comm):
    return load(f"int number(void) {{ return {value}; }}", "c", comm=comm).number()
number(world.rank, MPI.COMM_SELF)
assert [number(value, world) for value in range(3)] == [0, 1, 2]
"""


def chosen_cache(temporary, **variables):
    """With the variables of the Dockerfile."""
    image = dict(re.findall(r"(\w+CACHE\w*)=(\S+)", (ROOT / "Dockerfile").read_text()))
    host = {name: value for name, value in ENVIRONMENT.items() if "CACHE" not in name}
    environment = host | {"TMPDIR": str(temporary)} | variables | image
    return Path(call(sys.executable, "-c", CHOOSE, env=environment).strip())


def test_ranks_whose_caches_differ_get_the_right_kernels(tmp_path):
    environment = {name: value for name, value in ENVIRONMENT.items() if "STRICT" not in name}
    finish(start("-c", UNEQUAL_CACHES, tmp_path, ranks=2, env=environment), timeout=120)


def test_the_image_gives_each_user_a_private_cache_unless_they_name_one(tmp_path):
    folder = chosen_cache(tmp_path)
    assert folder.parent == tmp_path
    assert f"-{os.getuid()}-" in folder.name
    assert folder.stat().st_mode & 0o077 == 0
    assert chosen_cache(tmp_path, FIREDRAKE_CACHE_DIR="/mine") == Path("/mine")


def test_no_part_of_the_cache_follows_the_users_own_cache_folder(tmp_path):
    home = {"XDG_CACHE_HOME": str(tmp_path / "shared/cache")}
    assert chosen_cache(tmp_path, **home).parent == tmp_path
    assert chosen_cache(tmp_path, FIREDRAKE_CACHE_DIR="/mine", **home) == Path("/mine")


def test_a_cache_that_is_missing_or_open_to_others_is_passed_over(tmp_path):
    assert chosen_cache(tmp_path / "on the first node only").is_dir()
    assert not (tmp_path / "on the first node only").exists()
    chosen_cache(tmp_path).chmod(0o777)
    assert chosen_cache(tmp_path).parent != tmp_path


def test_only_a_requeued_job_waits_for_the_lock_of_its_last_turn(tmp_path, monkeypatch):
    held = lock.lock_folder(tmp_path)
    with pytest.raises(InputError, match="in use by another run"):
        lock.lock_folder(tmp_path)
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    threading.Timer(2, held.close).start()
    with lock.lock_folder(tmp_path):
        assert lock.is_locked(tmp_path)


@pytest.mark.parametrize(("option", "warns"), [("localflock", True), ("flock", False)])
def test_locks_that_hold_on_one_node_get_a_warning(tmp_path, monkeypatch, capsys, option, warns):
    mounts = tmp_path / "mounts"
    mounts.write_text(f"home:/ / nfs rw,nolock 0 0\nmgs:/fs {tmp_path} lustre rw,{option} 0 0\n")
    monkeypatch.setattr(lock, "_MOUNTS", mounts)
    lock.lock_folder(tmp_path / "run").close()
    assert ("on one node only" in capsys.readouterr().err) == warns
