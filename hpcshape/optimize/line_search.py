"""Judges a new shape against the last one, on the same samples and the same mesh."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.optimize.analysis import Analysis, risks_of
from hpcshape.optimize.program import Program
from hpcshape.optimize.state import Iterate, State
from hpcshape.sampling.terms import LIMITS, VOLUME

_SETBACK = 0.015
"""A strict test would stall on the noise of cut cells and redistancing, which is under this."""
_VIOLATION = {False: 0.7, True: 0.15}
"""Its weight after a step, and after a cut, whose kinks the next steps straighten for little."""
_MOST_DOUBLINGS = 3
"""Each rejection doubles the setback, since no step passes the closing of a hole smoothly."""


@dataclass(frozen=True)
class Verdict:
    analysis: Analysis
    """Of the new shape, or of the last one if the new one was rejected."""
    change: float
    """In the merit since the last iteration. It is a logarithm, and so a relative change."""
    ratios: Floats
    """Each term's risk over the last iteration's."""
    is_rejected: bool = False
    setback: float = 0.0
    """By how much a rejected shape would have raised the merit."""

    @property
    def improved(self) -> bool:
        return self.change <= 0 and not self.is_rejected


def line_search(
    program: Program,
    analysed: Callable[[Floats], Analysis],
    new: Analysis,
    state: State,
    shared: Indices,
) -> Verdict:
    """One trial in each iteration: the next step is longer if it improved, and else shorter."""
    own, unchanged, old = state.search, np.ones(len(new.terms)), None
    if not own or not (last := own.iterate) or state.iteration == own.thickness_from:
        return Verdict(new, 0.0, unchanged)
    if shared.size and last.values[0, 0, shared].any() and last.stamp == new.stamp:
        tables = last.values[..., shared], new.values[..., shared]
    else:
        old = analysed(last.level_set)
        tables = old.values, new.values
    before, after = (risks_of(new.terms, each) for each in tables)
    change = _merit_change(program, state, last, before, after, new.thinness)
    setback = _SETBACK * 2 ** min(last.rejections, _MOST_DOUBLINGS)
    # Members break while a start of the wrong volume is on its way to the right one.
    setback += 2 * abs(np.log(after[VOLUME] / before[VOLUME]))
    if last.is_cut and program.job.design.initial == "relaxed":
        setback = 0.0  # A cut is made only for its gain.
    if not change <= setback:
        return Verdict(old or analysed(last.level_set), 0.0, unchanged, True, change)
    return Verdict(new, change, after / before)


def _merit_change(
    program: Program, state: State, last: Iterate, before: Floats, after: Floats, thinness: float
) -> float:
    """The merit is the Lagrangian with the last multipliers, plus two exact penalties.

    A thin wall is charged for the volume that it lacks. A violated limit is charged as far as its
    multiplier falls short of one, which is about what it costs to mend by adding material.
    """
    change = program.change(before, after, last.multipliers)
    change += max(program.weights(after, last.multipliers)[VOLUME], 0) * (thinness - last.thinness)
    if not state.limits:
        return float(change)
    old = state.limits.utilisations
    growth = np.log((old * (after / before)[LIMITS]).max(initial=1) / old.max(initial=1))
    shortfall = max(1 - last.multipliers[~program.is_equality].sum(), 0)
    return float(change + _VIOLATION[last.is_cut] * shortfall * growth)
