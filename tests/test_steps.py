"""The constrained steps, on small problems whose answers are known."""

import numpy as np
import pytest
from scipy.optimize import minimize

from hpcshape.optimize.box_qp import solve_box_qp
from hpcshape.optimize.mma import mma_step
from hpcshape.optimize.null_space import (
    null_space_multipliers,
    range_space_multipliers,
    wanted_changes,
)
from hpcshape.optimize.program import Linearisation

LOADS = np.array([[61.0, 37, 19, 7, 1], [1, 7, 19, 37, 61], [1, 1, 1, 1, 1]])


def beam(x, count, is_equality=False):
    """Svanberg's cantilever of five sections, and two more limits of which one is slack."""
    sums = LOADS[:count] @ x**-3.0
    gradients = np.vstack([np.ones(5) / x.sum(), -3 * LOADS[:count] * x**-4.0 / sums[:, None]])
    return Linearisation(np.log(sums), np.full(count, is_equality), gradients)


def optimum(count):
    limits = {"type": "ineq", "fun": lambda x: -beam(x, count).constraints}
    options = {"constraints": limits, "bounds": [(1, 10)] * 5, "tol": 1e-12}
    return minimize(np.sum, np.full(5, 5.0), method="SLSQP", **options).x


@pytest.mark.parametrize("count", [1, 3])
def test_mma_finds_the_lightest_beam(count):
    x, multipliers = np.full(5, 5.0), np.ones(count)
    for _ in range(60):
        move, multipliers = mma_step(beam(x, count), 0.3 * x, 1 - x, 10 - x, multipliers)
        x = x + move
    np.testing.assert_allclose(x, optimum(count), rtol=1e-4)
    assert multipliers.sum() == pytest.approx(1 / 3, rel=1e-4) and (multipliers[2:] == 0).all()
    if count == 1:
        assert 0.0624 * x.sum() == pytest.approx(1.340, abs=5e-4)  # Svanberg, 1987


def test_mma_keeps_an_equality_that_the_objective_would_leave_below():
    x, gradients = np.ones(3), np.array([[1.0, 2, 3], [1, 1, 1]])
    functions = Linearisation(np.zeros(1), np.ones(1, dtype=bool), gradients)
    move, multipliers = mma_step(functions, x, -x / 100, x / 100, np.ones(1))
    assert multipliers[0] < 0 and move[0] > 0 > move[2] and abs(move.sum()) < 1e-3


@pytest.mark.parametrize(("count", "start"), [(1, 8.0), (3, 8.0), (3, 3.0)])
def test_the_null_space_step_finds_it_from_a_slack_or_a_violated_start(count, start):
    x = np.full(5, start)
    for _ in range(400):
        functions = beam(x, count)
        gradients, length = functions.gradients, 20.0
        gram = gradients @ gradients.T
        multipliers = null_space_multipliers(functions, gram)
        along = -length * np.r_[1, multipliers] @ gradients
        excess = gradients[1:] @ along - wanted_changes(functions, 1.0)
        most = np.full(count, 1e3)
        back = range_space_multipliers(functions, gram, excess, length * multipliers, most)
        x = x + along - back @ gradients[1:]
    np.testing.assert_allclose(x, optimum(count), rtol=1e-4)


def test_the_quadratic_program_meets_its_optimality_conditions():
    rng = np.random.default_rng(0)
    for _ in range(50):
        factor, slope = (
            rng.normal(size=(4, 6)) * 10.0 ** rng.integers(-2, 3, (4, 1)),
            rng.normal(size=4),
        )
        low, high = -rng.random(4) * (rng.random(4) < 0.5), rng.random(4) * (rng.random(4) < 0.8)
        x = solve_box_qp(factor @ factor.T, slope, low, high)
        gradient = factor @ factor.T @ x + slope
        np.testing.assert_allclose((x - gradient).clip(low, high), x, atol=1e-5)
