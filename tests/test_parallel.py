import pytest
from commands import (
    ENVIRONMENT,
    RANDOM_MATERIAL,
    ROOT,
    SMALL,
    assert_same_run,
    finish,
    group_of,
    run,
    settings,
    start,
)

from hpcshape.parallel.layout import choose_ranks_per_sample

STRICT = ENVIRONMENT | {"PYOP2_SPMD_STRICT": "1"}
JOB = [*SMALL, *RANDOM_MATERIAL, *settings("body_force.0={force=2,angle={mean=-90,std=9}}")]
# The control variate leaves so little variance that only a strict test asks for more samples.
JOB += settings("sampling.inner_product_limit=0.1")


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    run(folder, *JOB)
    assert len(set(group_of(folder, "history")["samples"])) > 1
    return folder


@pytest.mark.parametrize(("groups", "size"), [(2, 1), (1, 2), (2, 2), (3, 1)])
def test_random_material_gives_the_same_run_on_any_layout(serial, tmp_path, groups, size):
    output = run(tmp_path, *JOB, "--ranks-per-sample", size, ranks=groups * size, env=STRICT)
    assert output.count(f"as {groups} x {size}") == output.count("iteration    1/") == 1
    assert_same_run(serial, tmp_path, 1e-8)


def test_the_load_basis_gives_the_same_run_with_idle_groups(tmp_path):
    run(tmp_path / "one", *SMALL)
    run(tmp_path / "many", *SMALL, "--ranks-per-sample", 2, ranks=4, env=STRICT)
    assert_same_run(tmp_path / "one", tmp_path / "many", 1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (settings("design.volume=7"), "design.volume: must be below 1"),
        (["--ranks-per-sample", "2"], "use one of 1, 3"),
        (["--otu", "x"], "unrecognized arguments"),
    ],
)
def test_bad_input_is_reported_once(tmp_path, arguments, message):
    assert run(tmp_path / "run", *arguments, ranks=3, status=2).count(message) == 1
    assert not (tmp_path / "run").exists()


def test_an_error_on_one_rank_ends_them_all(tmp_path):
    faulty = (
        "import sys; from mpi4py import MPI; from hpcshape.physics.moduli import Moduli\n"
        "if MPI.COMM_WORLD.rank == 1: Moduli.of_sample = lambda *_: 1 / 0\n"
        "from hpcshape.cli.main import main; sys.exit(main())"
    )
    process = start("-c", faulty, "run", "--out", tmp_path, *JOB, ranks=2)
    assert "rank 1 failed" in finish(process, status=1, timeout=120)


@pytest.mark.parametrize(
    ("ranks", "unknowns", "matrices", "size"),
    [
        (32, 30_000, 1, 1),
        (32, 10**6, 64, 1),
        (32, 10**6, 8, 4),
        (32, 10**6, 1, 8),
        (7, 10**5, 1, 1),
        (2, 10**6, 1, 1),
        (32, 300_000, 1, 1),
    ],
)
def test_only_spare_ranks_split_a_large_mesh(ranks, unknowns, matrices, size):
    assert choose_ranks_per_sample(ranks, unknowns, 2, matrices) == size


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_local_operations_need_only_a_ranks_own_cells_and_a_halo(ranks):
    process = start("-m", "mpi4py", ROOT / "tests/local_operations.py", ranks=ranks)
    assert finish(process).count("They agree.") == ranks
