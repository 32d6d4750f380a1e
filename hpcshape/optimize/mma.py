"""The method of moving asymptotes (Svanberg, 1987), for any number of constraints.

Each function, with value f and derivative g, is replaced by a convex one of the move d:

    f + sum of max(g, 0) s d / (s - d) - max(-g, 0) s d / (s + d),

where s is each variable's distance to its asymptotes. With P and Q the Lagrangian's sums of
max(g, 0) and max(-g, 0), the best move is s (sqrt Q - sqrt P) / (sqrt Q + sqrt P). The multipliers
maximise the dual function, by Newton's method.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from hpcshape.arrays import Floats
from hpcshape.geometry.halo import WHOLE, Halo
from hpcshape.optimize.box_qp import solve_box_qp
from hpcshape.optimize.program import MOST_MULTIPLIER, Linearisation

_NEWTON_STEPS, _TOLERANCE = 60, 1e-12
_MOST_FOR_LIMIT = 3.0
"""Mass goes about as one over a limit. With a far higher multiplier, a corner that no material can
relieve would fill the domain."""
_CONVEXITY = 1e-3
"""Svanberg's share of |g| that both sides get, so that each function is strictly convex."""


def mma_step(
    functions: Linearisation,
    distances: Floats,
    low: Floats,
    high: Floats,
    multipliers: Floats,
    halo: Halo = WHOLE,
) -> tuple[Floats, Floats]:
    """The move within `low` and `high`, and its multipliers. Those that are given are a guess.

    Each rank has its own variables.
    """
    low, high = np.maximum(low, -0.9 * distances), np.minimum(high, 0.9 * distances)
    signs = np.ones(len(functions.gradients))
    while True:
        gradients, values = signs[:, None] * functions.gradients, signs[1:] * functions.constraints
        floor = (
            _CONVEXITY * np.abs(gradients)
            + 1e-12 * halo.max(np.abs(gradients).max(axis=1))[:, None]
        )
        parts = gradients.clip(min=0) + floor, (-gradients).clip(min=0) + floor
        dual = _Dual(
            values,
            *parts,
            distances,
            low,
            high,
            np.where(functions.is_equality, MOST_MULTIPLIER, _MOST_FOR_LIMIT),
            halo,
        )
        found = dual.maximised(np.abs(multipliers))
        move, reached, _ = dual.at(found)
        # An equality is the inequality on whichever side the move would leave it.
        turns = functions.is_equality & (found == 0) & (reached < 0) & (signs[1:] > 0)
        if not turns.any():
            return move, signs[1:] * found
        signs[1:][turns] = -1


@dataclass(frozen=True)
class _Dual:
    """`rising` and `falling` are by function and variable, the objective first."""

    values: Floats
    rising: Floats
    falling: Floats
    distances: Floats
    low: Floats
    high: Floats
    most: Floats
    halo: Halo

    def at(self, multipliers: Floats) -> tuple[Floats, Floats, tuple[Floats, Floats]]:
        """The best move, the constraints there, which are the dual's gradient, and P and Q."""
        weights, s = np.r_[1, multipliers], self.distances
        sums = weights @ self.rising, weights @ self.falling
        up, down = np.sqrt(sums[0]), np.sqrt(sums[1])
        move = (s * (down - up) / (down + up + 1e-300)).clip(self.low, self.high)
        rise, fall = s * move / (s - move), s * move / (s + move)
        return (
            move,
            self.values + self.halo.sum(self.rising[1:] @ rise - self.falling[1:] @ fall),
            sums,
        )

    def maximised(self, multipliers: Floats) -> Floats:
        for _ in range(_NEWTON_STEPS):
            move, slope, sums = self.at(multipliers)
            # Far from its maximum the dual is nearly flat, so a step at most triples a multiplier.
            most = np.minimum(2 * multipliers + 1, self.most - multipliers)
            step = solve_box_qp(self._curvature(move, *sums), -slope, -multipliers, most)
            if slope @ step <= _TOLERANCE**2 or np.abs(step).max() <= _TOLERANCE:
                break
            if self._slope(1.0, multipliers, step) < -0.5 * slope @ step:
                step *= brentq(self._slope, 0, 1, (multipliers, step), xtol=1e-14, rtol=1e-2)
            multipliers = (multipliers + step).clip(min=0)
        return multipliers

    def _slope(self, length: float, multipliers: Floats, step: Floats) -> float:
        return float(self.at((multipliers + length * step).clip(min=0))[1] @ step)

    def _curvature(self, move: Floats, rising: Floats, falling: Floats) -> Floats:
        """Minus the dual's Hessian. Only the variables between their bounds add to it."""
        s, is_free = self.distances, (self.low < move) & (move < self.high)
        up, down = s / (s - move), s / (s + move)
        slopes = self.rising[1:] * up**2 - self.falling[1:] * down**2
        second = 2 * (rising * up**3 + falling * down**3) / s
        return self.halo.sum(slopes * (is_free / second.clip(min=1e-300)) @ slopes.T)
