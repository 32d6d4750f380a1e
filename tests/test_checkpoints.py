import os
import shutil
import signal
from dataclasses import replace

import h5py
import numpy as np
import pytest
from commands import (
    RANDOM_MATERIAL,
    ROOT,
    SMALL,
    assert_same_run,
    finish,
    group_of,
    hpcshape,
    read_until,
    run,
    settings,
    start,
    start_run,
)

from hpcshape.errors import InputError, RunError
from hpcshape.store.checkpoint import latest_checkpoint, read_checkpoint, save_checkpoint

JOB = [*SMALL, *RANDOM_MATERIAL]
HALF_WAY, WHOLE_WAY = settings("optimizer.max_iterations=4"), settings("optimizer.max_iterations=8")


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    run(folder / "half", *JOB, *HALF_WAY)
    run(folder / "whole", *JOB)
    return folder


@pytest.fixture
def half(runs, tmp_path):
    return shutil.copytree(runs / "half", tmp_path / "half")


def test_no_flipped_byte_goes_unnoticed(half):
    path = half / "checkpoint.h5"
    data, intact = path.read_bytes(), read_checkpoint(path)
    noticed = 0
    for place in np.random.default_rng(0).integers(len(data), size=300):
        path.write_bytes(data[:place] + bytes([data[place] ^ 0x10]) + data[place + 1 :])
        try:
            found = read_checkpoint(path)
        except InputError:
            noticed += 1
        else:  # The byte was padding.
            assert repr(found) == repr(intact)
            np.testing.assert_array_equal(found.state.design, intact.state.design)
    assert noticed > 200


def test_a_damaged_checkpoint_falls_back_to_the_older_one(runs, half):
    os.truncate(half / "checkpoint.h5", 5000)
    output = hpcshape("run", "--restart", half, *WHOLE_WAY)
    assert output.count("checkpoint.h5 is damaged") == 1
    assert_same_run(runs / "whole", half)


def test_two_damaged_checkpoints_are_refused_and_kept(half):
    for name in ("checkpoint.h5", "checkpoint.previous.h5"):
        (half / name).write_bytes(b"")
    assert "Restore a copy" in run(half, *JOB, status=2)
    assert (half / "result.h5").exists()


def test_a_newer_format_is_refused_by_name(half):
    with h5py.File(half / "checkpoint.h5", "r+") as file:
        file.attrs["format_version"] = 99
    assert "checkpoint.h5 has format version 99" in hpcshape("run", "--restart", half, status=2)


def test_a_full_disk_leaves_the_last_checkpoint_whole(half):
    before = latest_checkpoint(half)
    (half / ".checkpoint.h5.partial").symlink_to("/dev/full")
    with pytest.raises(RunError, match="No space left on device"):
        save_checkpoint(half, before.job, before.files, replace(before.state, seconds=-1))
    assert repr(latest_checkpoint(half)) == repr(before)


def test_a_run_that_cannot_save_says_so_once_and_can_go_on_later(runs, half):
    (half / ".checkpoint.h5.partial").symlink_to("/dev/full")
    output = hpcshape("run", "--restart", half, *WHOLE_WAY, ranks=2, status=1)
    assert output.count("No space left on device") == 1
    hpcshape("run", "--restart", half, *WHOLE_WAY)
    assert_same_run(runs / "whole", half)


def test_a_second_run_is_refused_and_a_killed_one_leaves_no_lock(tmp_path):
    endless = [*JOB, *settings("optimizer.tolerance=0", "optimizer.max_iterations=100000")]
    first = start_run(tmp_path, *endless)
    try:
        read_until(first, "iteration ")
        assert "in use by another run" in run(tmp_path, *endless, status=2)
        assert "running, in the level set stage" in hpcshape("status", tmp_path)
    finally:
        first.kill()
    finish(first, status=-signal.SIGKILL)
    assert "stopped, in the level set stage" in hpcshape("status", tmp_path)
    # Without a tolerance, the outcome does not depend on how far the killed run came.
    run(tmp_path, *JOB, *settings("optimizer.tolerance=0"))
    assert "finished\nReached optimizer.max_iterations" in hpcshape("status", tmp_path)


def test_a_restart_may_not_change_the_problem(half):
    output = hpcshape("run", "--restart", half, *settings("load.0.angle.std=5"), status=2)
    assert "these keys differ: load.0.angle.std." in output


@pytest.mark.parametrize(("first", "second"), [(4, 1), (1, 4)])
def test_a_run_goes_on_with_other_ranks(runs, tmp_path, first, second):
    run(tmp_path, *JOB, *HALF_WAY, ranks=first)
    hpcshape("run", "--restart", tmp_path, *WHOLE_WAY, ranks=second)
    assert_same_run(runs / "whole", tmp_path, 1e-8)
    assert len(group_of(tmp_path, "history")["samples"]) == 8


def test_a_short_soak_of_kills(tmp_path):
    soak = start(ROOT / "benchmarks/soak_kills.py", "--kills", 4, "--out", tmp_path)
    assert "end with the same bits" in finish(soak)
