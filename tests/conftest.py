import os
import shutil
import subprocess
import sys
import tempfile

import pytest
from hypothesis import settings

from hpcshape.parallel.process import use_one_thread

use_one_thread()
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
pytest.register_assert_rewrite("commands")


@pytest.fixture(scope="session")
def team():
    from mpi4py import MPI

    from hpcshape.parallel.team import Team

    return Team.split(MPI.COMM_WORLD, 1)


@pytest.fixture(scope="session")
def need():
    """Skips a test whose program the user lacks. CI has them all, and skips nothing."""

    def check(program):
        if not shutil.which(program, path=os.environ["PATH"] + ":/usr/sbin"):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")

    return check


@pytest.fixture(scope="module")
def slurm(need):
    from batch import Slurm
    from commands import ENVIRONMENT, ROOT

    need("slurmctld")
    # A socket's path must be short, and pytest's folders are not.
    folder, script = tempfile.mkdtemp(prefix="slurm"), ROOT / "scripts/private-slurm"
    path = subprocess.check_output([script, "start", folder], env=ENVIRONMENT, text=True).strip()
    yield Slurm(ENVIRONMENT | {"SLURM_CONF": path, "HPCSHAPE_PYTHON": sys.executable})
    subprocess.check_call([script, "stop", folder], env=ENVIRONMENT)
    shutil.rmtree(folder, ignore_errors=True)


def pytest_collection_modifyitems(items):
    """The longest files start first, so that neither worker is left alone with one at the end."""
    longest = "limits", "packages", "slurm", "sizing", "checkpoints", "manual_commands", "finish"
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in longest)
