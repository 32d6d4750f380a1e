"""Files that earlier releases wrote. Each format version has a folder in tests/data."""

import shutil

import pytest
from commands import ROOT, group_of, hpcshape, settings, summary_of

import hpcshape as api
from hpcshape.store import checkpoint, result

VERSIONS = sorted((ROOT / "tests/data").glob("version_*"))


def test_the_present_formats_have_their_files():
    assert VERSIONS[-1].name == f"version_{max(checkpoint.FORMAT_VERSION, result.FORMAT_VERSION)}"


@pytest.mark.parametrize("stored", VERSIONS, ids=lambda path: path.name)
def test_a_stored_run_opens_and_goes_on(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "run")
    before = api.read_result(folder / "result.h5")
    assert before.summary["iterations"] == len(before.history["objective"]) == 3
    assert before.level_set.shape == (len(before.points),)
    hpcshape("report", folder / "result.h5")
    hpcshape("run", "--restart", folder, *settings("optimizer.max_iterations=5"))
    assert list(group_of(folder, "history")["objective"][:3]) == list(before.history["objective"])
    assert summary_of(folder)["iterations"] == 5
