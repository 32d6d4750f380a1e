import pickle
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from commands import JOBS, finish, start

import hpcshape

CHANGES = {
    "domain.cells": (8, 16),
    "design.volume": np.float32(0.5),
    "mesh.adapt": False,
    "optimizer": {"relaxed_iterations": 5, "max_iterations": 6},
}


def test_a_loop_that_is_left_goes_on_to_the_same_result(tmp_path):
    job = hpcshape.load_job(JOBS / "leg.toml", CHANGES)
    whole = hpcshape.run_job(hpcshape.build_job(job.to_dict()), tmp_path / "whole")
    for snapshot in hpcshape.iterate_job(job, tmp_path / "parts"):
        if snapshot.iteration == 3:
            break
    so_far = hpcshape.read_result(tmp_path / "parts")
    assert (snapshot.stage, so_far.summary["status"]) == ("level set", "interrupted")
    np.testing.assert_array_equal(snapshot.level_set(), so_far.level_set)
    np.testing.assert_array_equal(
        hpcshape.run_job(job, tmp_path / "parts").level_set, whole.level_set
    )


def test_a_wrong_job_raises_its_mistakes():
    with pytest.raises(hpcshape.InputError, match=r"design\.volume: must be below 1"):
        hpcshape.load_job(JOBS / "leg.toml", {"design.volume": 2})


def test_each_communicator_runs_its_own_job(tmp_path):
    program = f"""if True:
        import hpcshape
        from mpi4py import MPI
        volume = 0.4 + 0.1 * MPI.COMM_WORLD.rank
        changes = {CHANGES | {"design.volume": 0}} | {{"design.volume": volume}}
        job = hpcshape.load_job({str(JOBS / "leg.toml")!r}, changes)
        result = hpcshape.run_job(job, f"{{volume}}", comm=MPI.COMM_SELF)
        print(f"volume {{result.summary['volume']:.3f}}")
    """
    output = finish(start("-c", program, ranks=2, cwd=tmp_path))
    assert "volume 0.400" in output
    assert "volume 0.500" in output


def test_a_notebook_shows_the_job_the_progress_and_the_result(tmp_path, monkeypatch):
    shown = []

    def display(bundle, raw, display_id):
        shown.append(bundle)
        return SimpleNamespace(update=lambda bundle, raw: shown.append(bundle))

    shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=True))
    job = hpcshape.load_job(JOBS / "leg.toml", CHANGES | {"name": "<leg>"})
    assert "&lt;leg&gt;" in job._repr_html_() and "support.0 fixes xy" in job._repr_html_()
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "IPython", shell)
        patch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
        result = hpcshape.run_job(job, tmp_path)
    assert shown[0]["text/plain"].startswith("relaxed") and "<img" in shown[0]["text/html"]
    assert shown[-1]["text/plain"] == "finished"
    assert f"{result.part['compliance']:.6g}" in result._repr_html_()
    assert len(repr(result)) < 200 and pickle.loads(pickle.dumps(result)).summary == result.summary
