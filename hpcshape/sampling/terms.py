"""The functionals of a job, each with the risk measure that makes one figure of its samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hpcshape.functionals import kind_of
from hpcshape.functionals.base import Evaluation, Functional, Setting
from hpcshape.job.settings import Objective
from hpcshape.physics.model import Solved
from hpcshape.physics.problem import Problem
from hpcshape.uncertainty.importance import ORDINARY
from hpcshape.uncertainty.risk import Measure, SoftTail

COMPLIANCE, LIMITS, VOLUME = 0, slice(1, -1), -1
"""Their places in every array that is by term."""

_TAIL = 2.5
"""The mean of a normal tail this many times as likely as a failure lies near the quantile."""
_LEAST_TAIL = 4
"""In samples."""
_GREY_TAIL = 0.1
"""A narrow tail jumps from one extreme load to another, and a layout cannot form."""


@dataclass(frozen=True)
class Term:
    functional: Functional
    measure: Measure
    probability: float = 0.0
    """That of its limit. Above 99% it sees widened samples, of which 99% must hold."""

    def evaluate(self, solved: Solved) -> Evaluation:
        rare = solved.batch.rare.get(self.probability)
        return self.functional.evaluate(replace(solved, batch=rare) if rare else solved)


def terms_of(
    problem: Problem, samples: int = 1, exponent: int | None = None, is_grey: bool = False
) -> list[Term]:
    """The compliance, each limit, and the volume. A limit's measure stands for its quantile."""
    terms = [Term(kind_of("compliance")(Setting(problem)), problem.job.objective)]
    for limit, region in zip(problem.job.limit, problem.limit_regions, strict=True):
        kind = kind_of(limit.quantity)
        power, failing = exponent or kind.exponent, 1 - min(limit.probability, ORDINARY)
        tail = min(max(_TAIL * failing, _LEAST_TAIL / samples), 1.0)
        measure = SoftTail(1 - (max(tail, _GREY_TAIL) if is_grey else tail), power)
        setting = Setting(problem, region, limit.allowed, power, is_grey)
        terms.append(Term(kind(setting), measure, limit.probability))
    return [*terms, Term(kind_of("volume")(Setting(problem)), Objective())]


def probabilities_of(terms: Sequence[Term]) -> list[float]:
    return [term.probability for term in terms]


def smoothing_length(terms: Sequence[Term]) -> float:
    """Of the deformation problem, in cells."""
    smoothing = terms[0].functional.problem.job.optimizer.smoothing
    return smoothing * min(term.functional.feature_size for term in terms)
