"""The functionals of a job, each with the risk measure that makes one figure of its samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hpcshape.functionals import kind_of
from hpcshape.functionals.base import Evaluation, Functional, Setting
from hpcshape.functionals.frequency import FrequencyObjective
from hpcshape.functionals.own import OwnLimit, OwnObjective
from hpcshape.job.references import is_reference
from hpcshape.job.settings import Objective
from hpcshape.physics.model import Solved
from hpcshape.physics.problem import Problem
from hpcshape.uncertainty.importance import ORDINARY
from hpcshape.uncertainty.own_risk import OwnRisk
from hpcshape.uncertainty.risk import Measure, Signed, SoftTail

OBJECTIVE, LIMITS, VOLUME = 0, slice(1, -1), -1
"""Their places in every array that is by term. The first is the compliance, unless the job
minimises or maximises something else than that or the volume."""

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
    problem: Problem,
    samples: int = 1,
    exponent: int | None = None,
    is_grey: bool = False,
    penalisation: float = 1.0,
) -> list[Term]:
    """The objective, each limit, and the volume. A limit's measure stands for its quantile."""
    common = Setting(problem, is_grey=is_grey, penalisation=penalisation)
    terms = [objective_term(problem, replace(common, exponent=exponent or Functional.exponent))]
    for index, limit in enumerate(problem.job.limit):
        kind = OwnLimit if limit.functional else kind_of(limit.quantity)
        power, failing = exponent or kind.exponent, 1 - min(limit.probability, ORDINARY)
        tail = min(max(_TAIL * failing, _LEAST_TAIL / samples), 1.0)
        measure = SoftTail(1 - (max(tail, _GREY_TAIL) if is_grey else tail), power)
        region, direction = problem.limit_regions[index], tuple(limit.direction or ()) or None
        setting = replace(
            common, region=region, scale=limit.allowed, exponent=power, direction=direction
        )
        functional = OwnLimit(setting, f"limit.{index}") if limit.functional else kind(setting)
        terms.append(Term(functional, measure, limit.probability))
    return [*terms, Term(kind_of("volume")(Setting(problem)), Objective())]


def objective_term(problem: Problem, setting: Setting | None = None) -> Term:
    objective, measure = problem.job.objective, objective_measure(problem)
    if not objective.is_signed:
        return replace(compliance_term(problem), measure=measure)
    setting = setting or Setting(problem)
    own = (
        OwnObjective(setting, "objective") if objective.functional else FrequencyObjective(setting)
    )
    return Term(own, Signed(measure, objective.small))


def objective_measure(problem: Problem) -> Measure:
    """The risk measure as the job states it."""
    objective = problem.job.objective
    if not is_reference(objective.risk):
        return objective
    function = problem.files.code.named(objective.risk)
    return OwnRisk(objective.risk, function, must_be_positive=not objective.is_signed)


def compliance_term(problem: Problem) -> Term:
    """Its mean, whatever the objective is."""
    return Term(kind_of("compliance")(Setting(problem)), Objective())


def probabilities_of(terms: Sequence[Term]) -> list[float]:
    return [term.probability for term in terms]


def smoothing_length(terms: Sequence[Term]) -> float:
    """Of the deformation problem, in cells."""
    smoothing = terms[0].functional.problem.job.optimizer.smoothing
    return smoothing * min(term.functional.feature_size for term in terms)
