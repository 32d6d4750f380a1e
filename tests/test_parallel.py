import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from commands import (
    ENVIRONMENT,
    JOBS,
    RANDOM_MATERIAL,
    ROOT,
    SMALL,
    assert_same_run,
    finish,
    group_of,
    run,
    settings,
    start,
    summary_of,
)

from hpcshape.parallel.layout import choose_ranks_per_sample
from hpcshape.parallel.process import start_mpi
from hpcshape.store.checkpoint import latest_checkpoint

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


def test_a_thickness_limits_and_adaptivity_give_the_same_design_on_a_divided_mesh(tmp_path):
    job = settings(
        "domain.cells=[12,24]",
        "design={min_thickness=0.2}",
        "objective.minimize=volume",
        "limit=[{displacement=900,probability=0.9},{compliance=30000}]",
        "mesh={adapt=true,tolerance=0.06}",
        "sampling={size=64,max_size=64,final_size=256}",
        "optimizer={relaxed_iterations=15,max_iterations=12}",
    )
    for ranks in (1, 2, 3):
        run(tmp_path / str(ranks), *job, "--ranks-per-sample", ranks, ranks=ranks, env=STRICT)
    assert group_of(tmp_path / "1", "history")["dofs"].min() > 1226
    for ranks in "23":
        assert_same_run(tmp_path / "1", tmp_path / ranks, 1e-6)


def test_a_solid_in_zones_goes_on_from_another_layout_and_repeats_its_own(tmp_path):
    """With multigrid, whose levels depend on the ranks, so they agree to its tolerance."""
    job = [JOBS / "block_3d.toml", *settings("domain.cells=[24,12,12]", "design.volume=0.08")]
    job += settings("solver.method=multigrid", "optimizer.relaxed_iterations=24")
    shared = {"ranks": 2, "env": STRICT}

    def until(count, name, ranks=1, **options):
        more = *settings(f"optimizer.max_iterations={count}"), "--ranks-per-sample", ranks
        run(tmp_path / name, *job, *more, ranks=ranks, **options)
        return latest_checkpoint(tmp_path / name).state

    assert until(3, "shared", **shared).subdomain.zone.size
    shutil.copytree(tmp_path / "shared", tmp_path / "moved")
    one, two = until(7, "moved"), until(7, "shared", **shared)
    np.testing.assert_array_equal(until(7, "unbroken", **shared).design, two.design)
    np.testing.assert_allclose(one.history["compliance"], two.history["compliance"], rtol=1e-3)
    parts = [summary_of(tmp_path / name)["part"]["compliance"] for name in ("moved", "shared")]
    assert parts[0] == pytest.approx(parts[1], rel=0.01)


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
    ("ranks", "unknowns", "dimension", "matrices", "size"),
    [
        (32, 30_000, 2, 1, 1),
        (32, 30_000, 2, 64, 1),
        (2, 10**6, 2, 64, 1),
        (2, 10**6, 2, 1, 2),
        (7, 10**6, 2, 1, 7),
        (2, 200_000, 3, 1, 2),
        (32, 5 * 10**6, 3, 1, 32),
        (1024, 200_000, 3, 1, 16),
    ],
)
def test_ranks_share_a_mesh_where_samples_cannot_use_them(
    ranks, unknowns, dimension, matrices, size
):
    assert choose_ranks_per_sample(ranks, unknowns, dimension, matrices) == size


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_local_operations_need_only_a_ranks_own_cells_and_a_halo(ranks):
    process = start("-m", "mpi4py", ROOT / "tests/local_operations.py", ranks=ranks)
    assert finish(process).count("They agree.") == ranks


@pytest.mark.parametrize(
    ("variables", "transports"),
    [
        ({}, "self,vader"),
        ({"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_LOCAL_SIZE": "4"}, "self,vader"),
        ({"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_LOCAL_SIZE": "2"}, None),
        ({"PMIX_RANK": "0"}, None),
        ({"OMPI_MCA_btl": "self,ofi"}, "self,ofi"),
    ],
)
def test_only_ranks_on_one_machine_start_without_a_fabric(monkeypatch, variables, transports):
    seen, environment = [], dict(variables)
    monkeypatch.setattr("hpcshape.parallel.process.os", SimpleNamespace(environ=environment))
    monkeypatch.setattr(
        "hpcshape.parallel.process.import_module", lambda _: seen.append(dict(environment))
    )
    start_mpi()
    assert seen[0].get("OMPI_MCA_btl") == transports
    assert environment == variables
