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
