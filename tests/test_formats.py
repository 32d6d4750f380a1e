"""Files that earlier releases wrote. Each format version has a folder in tests/data."""

import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from commands import ROOT, group_of, hpcshape, settings, summary_of

import hpcshape as api
from hpcshape.cluster.campaign import Campaign
from hpcshape.cluster.sweep_file import Cluster, Entry, Sweep
from hpcshape.job.document import flatten, with_value
from hpcshape.runner.plan import make_request, starting_point
from hpcshape.store import checkpoint, result

VERSIONS = sorted((ROOT / "tests/data").glob("version_*"))
STAGES = ROOT / "tests/data/stages_1"
WITH_LIMITS = ROOT / "tests/data/stages_3"
JOB = STAGES / "job.toml"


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
    assert summary_of(folder)["part"]["volume"] == pytest.approx(summary_of(folder)["volume"], 0.01)


@pytest.mark.parametrize("stage", ["relaxed", "level_set", "scoring"])
def test_a_released_run_goes_on_from_each_stage_when_its_job_is_run_again(stage, tmp_path):
    folder = shutil.copytree(STAGES / stage, tmp_path / "run")
    before = checkpoint.latest_checkpoint(folder)
    assert before.state.stage == stage.replace("_", " ")
    assert make_request(None, [], None, folder).source.state.stage == before.state.stage
    done = api.run_job(api.load_job(JOB), folder)
    assert flatten(before.job).items() <= flatten(done.job).items()
    earlier = before.state.history.get("objective", [])
    assert list(done.history["objective"][: len(earlier)]) == list(earlier)
    assert (done.summary["iterations"], done.summary["final_samples"]) == (3, 70)
    assert done.part["compliance"] > done.summary["compliance"]
    # The new files must still know which values were defaults.
    assert api.run_job(api.load_job(JOB), folder).summary == done.summary


@pytest.mark.parametrize("stage", ["relaxed", "pruning", "checked", "scoring", "finished"])
def test_a_run_of_format_3_keeps_its_design_and_history_and_goes_on(stage, tmp_path):
    folder = shutil.copytree(WITH_LIMITS / stage, tmp_path / "run")
    before = api.read_result(folder)
    with h5py.File(folder / "checkpoint.h5") as file:
        names = "standing.incumbent.level_set", "iterate.level_set", "design"
        stored = next(file[name][()] for name in names if name in file)
    kept = (
        checkpoint.latest_checkpoint(folder).state.design
        if stage == "relaxed"
        else before.level_set
    )
    np.testing.assert_array_equal(kept, stored)
    done = api.run_job(api.load_job(WITH_LIMITS / "job.toml"), folder)
    earlier = before.history.get("volume", [])
    assert list(done.history["volume"][: len(earlier)]) == list(earlier)
    assert done.part["limits"][0]["met"] and done.part["volume"] == pytest.approx(0.44, rel=0.1)
    if stage in ("scoring", "finished"):
        np.testing.assert_array_equal(done.level_set, stored)


def test_a_finished_released_run_stays_as_it_is(tmp_path):
    folder = shutil.copytree(STAGES / "finished", tmp_path / "run")
    before = api.read_result(folder)
    assert before.part is result.read_result(folder).part is None
    assert "Mean compliance" in hpcshape("status", folder)
    after = api.run_job(api.load_job(JOB), folder)
    assert after.summary == before.summary
    np.testing.assert_array_equal(after.level_set, before.level_set)


def test_a_released_checkpoint_without_its_result_is_verified(tmp_path):
    shutil.copy(STAGES / "finished/checkpoint.h5", tmp_path)
    assert api.run_job(api.load_job(JOB), tmp_path).part["compliance"] > 0


def test_a_campaign_leaves_a_finished_released_run_alone(tmp_path, capsys):
    shutil.copytree(STAGES / "finished", tmp_path / "entry")
    assert Campaign(Sweep(JOB, [Entry("entry", {}, [])], Cluster()), tmp_path).run(lambda: True)
    assert "entry: already finished" in capsys.readouterr().out


@pytest.mark.parametrize("setting", ["material.ersatz=1e-6", "optimizer.momentum=0.5"])
def test_a_job_that_states_another_value_is_still_refused(setting, tmp_path):
    folder = shutil.copytree(STAGES / "level_set", tmp_path / "run")
    with pytest.raises(api.InputError, match=f"these keys differ: {setting.partition('=')[0]}. "):
        starting_point(make_request(JOB, [setting], folder, None))


@pytest.mark.parametrize(
    ("key", "former"),
    [("optimizer.smoothing", 2.5), ("material.young.max_terms", 7), ("solver.max_iterations", 9)],
)
def test_any_default_may_change_after_a_run_was_stored(key, former, tmp_path):
    request = make_request(JOB, [], tmp_path, None)
    run = api.iterate_job(api.load_job(JOB), tmp_path)
    next(run)
    run.close()
    saved = checkpoint.latest_checkpoint(tmp_path)
    saved = replace(saved, job=with_value(saved.job, key, former))
    checkpoint.save_checkpoint(tmp_path, saved.job, saved.files, saved.state, saved.defaulted)
    assert flatten(starting_point(request)[0].model_dump())[key] == former
    # Had the user stated that value, leaving it out now would be a change.
    stated = [each for each in saved.defaulted if each != key]
    checkpoint.save_checkpoint(tmp_path, saved.job, saved.files, saved.state, stated)
    if key == "solver.max_iterations":
        assert starting_point(request)[0].solver.max_iterations != former
    else:
        with pytest.raises(api.InputError, match=f"these keys differ: {key}"):
            starting_point(request)
