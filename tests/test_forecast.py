"""The objective and the time left, as the console shows them."""

import numpy as np
import pytest
from commands import JOBS

from hpcshape.job.reading import load_job
from hpcshape.optimize.state import Stage, State
from hpcshape.report.forecast import seconds_left, steady_objective

COUNT = 60
TRUE = 100 + 50 * 0.9 ** np.arange(COUNT)


def state_after(count, **more):
    """A falling objective, which each iteration's samples miss by 8%."""
    objective = TRUE * np.random.default_rng(0).normal(1, 0.08, COUNT)
    history = {
        "objective": objective,
        "compliance": objective,
        "change": np.r_[0, TRUE[1:] / TRUE[:-1] - 1],
        "samples": np.full(COUNT, 8),
        "volume": np.full(COUNT, 0.3),
        "seconds": np.r_[30, np.full(COUNT - 1, 2.0)],
    }
    history = {name: values[:count] for name, values in history.items()}
    return State(Stage.LEVEL_SET, np.zeros(0), 8, history=history, **more)


def test_the_objective_follows_the_design_and_not_the_samples():
    shown = np.array([steady_objective(state_after(count + 1)) for count in range(COUNT)])
    raw = state_after(COUNT).history["objective"]
    assert np.abs(np.diff(np.log(raw / TRUE))[10:]).max() > 0.1
    assert np.abs(np.diff(np.log(shown / TRUE))[10:]).max() < 0.02
    np.testing.assert_allclose(shown[10:], TRUE[10:], rtol=0.05)


def test_the_time_left_does_not_depend_on_a_distant_last_iteration():
    def left(state, *changes):
        return seconds_left(load_job(JOBS / "leg.toml", changes), state)

    early, late = state_after(10), state_after(COUNT)
    assert left(early, "optimizer.max_iterations=4000") == left(early) > 2 * left(late) > 0
    assert left(early, "optimizer.max_iterations=13") == pytest.approx(3 * 2.0)
    assert left(early, "optimizer.tolerance=0") == pytest.approx(390 * 2.0)
