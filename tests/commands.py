"""Runs hpcshape as a user does, and reads its files with plain h5py."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np

from hpcshape.job.document import flatten

ROOT = Path(__file__).resolve().parents[1]
JOBS = ROOT / "jobs"

# Taken before any test starts MPI, whose variables would break mpiexec.
ENVIRONMENT = {
    "FIREDRAKE_CACHE_DIR": str(Path(sys.prefix) / ".cache"),
    **os.environ,
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    # Tests run side by side, so a rank that spins takes the core from one with work.
    "OMPI_MCA_mpi_yield_when_idle": "1",
    # Looking for a fabric takes a second of each start, and these ranks share one machine.
    "OMPI_MCA_btl": "^ofi",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def settings(*pairs):
    return [part for pair in pairs for part in ("--set", pair)]


SMALL = settings(
    "domain.cells=[12,24]",
    "load.0.box=[[0.85,0],[1,0]]",
    "design.volume=0.4",
    "mesh.adapt=false",
    "optimizer.relaxed_iterations=12",
    "optimizer.max_iterations=8",
)
RANDOM_MATERIAL = settings(
    "material.young={mean=1,std=0.2,correlation_length=0.5}",
    "sampling.size=3",
    "sampling.max_size=7",
    "sampling.inner_product_limit=0.3",
    "sampling.final_size=10",
)


def launcher(ranks):
    return ["mpiexec", "-n", str(ranks)] if ranks > 1 else []


def start(*arguments, ranks=1, **options):
    return subprocess.Popen(
        [*launcher(ranks), sys.executable, *map(str, arguments)],
        **{"env": ENVIRONMENT, "stdin": subprocess.DEVNULL} | options,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )


def finish(process, status=0, timeout=600):
    """The output of a process that must end with the status."""
    try:
        output = process.communicate(timeout=timeout)[0]
    finally:
        process.terminate()
    assert process.returncode == status, output
    return output


def call(*command, status=0, **options):
    options = {"env": ENVIRONMENT, "capture_output": True, "text": True} | options
    done = subprocess.run(list(map(str, command)), **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def hpcshape(*arguments, status=0, **options):
    output = finish(start("-m", "hpcshape", *arguments, **options), status)
    assert "Traceback" not in output, output
    return output


def start_run(folder, *arguments, **options):
    return start("-m", "hpcshape.run", "--out", folder, *arguments, **options)


def run(folder, *arguments, **options):
    return hpcshape("run", "--out", folder, *arguments, **options)


def read_until(process, text):
    seen = []
    for line in process.stdout:
        seen.append(line)
        if text in line:
            return
    raise AssertionError(f"{text!r} never came:\n{''.join(seen)}")


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return found


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def group_of(folder, name):
    with h5py.File(folder / "result.h5", "r") as file:
        return {key: values[()] for key, values in file[name].items() if "seconds" not in key}


def assert_same_run(first, second, tolerance=0.0):
    """With no tolerance, the same bits."""
    for name in ("design", "history", "relaxed_history"):
        one, other = group_of(first, name), group_of(second, name)
        assert one.keys() == other.keys()
        for key, values in one.items():
            margin = tolerance * max(np.abs(values).max(initial=0), key == "change")
            np.testing.assert_allclose(other[key], values, rtol=0, atol=margin, err_msg=key)
    scores = [summary_of(folder)["compliance"] for folder in (first, second)]
    np.testing.assert_allclose(*scores, rtol=tolerance)
    # A part is more sensitive to its outline than the model is.
    one, other = (summary_of(folder)["part"] for folder in (first, second))
    one, other = (flatten(each) for each in (one, other))
    assert one.keys() == other.keys()
    for key, value in one.items():
        if isinstance(value, str) or (tolerance and key.endswith(("_at", ".at"))):
            continue  # Of two mirror images, rounding picks the peak.
        figures = (np.array(each, dtype=float) for each in (value, other[key]))
        np.testing.assert_allclose(*figures, rtol=100 * tolerance, err_msg=key)
