"""The job's program on a solved part, with a constraint for each piece of each limit."""

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.level_set import Shape
from hpcshape.optimize.check_samples import CheckSamples
from hpcshape.optimize.program import Linearisation, Program
from hpcshape.part.model import SolvedPart
from hpcshape.part.sensitivity import Sensitivity
from hpcshape.sampling.terms import LIMITS, OBJECTIVE, VOLUME, terms_of
from hpcshape.uncertainty.risk import influence, risk
from hpcshape.uncertainty.verdict import quantile


def term_values(solved: SolvedPart) -> Floats:
    """By term and sample. Collective in the group."""
    return np.array([each.functional.of_part(solved)[0] for each in terms_of(solved.model.problem)])


def local_heats(solved: SolvedPart, checks: CheckSamples, values: Floats) -> list[Floats]:
    """Of each local limit, by point. Collective in the group."""
    terms = terms_of(solved.model.problem)[LIMITS]
    limited = zip(terms, values[LIMITS], checks.levels(values), strict=True)
    return [t.functional.heat(solved, *row) for t, *row in limited if t.functional.is_local]


def linearised(
    sensitivity: Sensitivity, shape: Shape, checks: CheckSamples, values: Floats, factors: Floats
) -> Linearisation:
    """Each limit's values count `factors` times. Collective in the group."""
    problem, count = sensitivity.solved.model.problem, values.shape[1]
    job, terms = problem.job, terms_of(problem)
    measure, plain_values = terms[OBJECTIVE].measure, values[OBJECTIVE, : checks.plain]
    for_objective = influence(measure, plain_values) / checks.plain
    limited = zip(values[LIMITS], checks.aims(values), checks.levels(values), strict=True)
    weights = [np.pad(for_objective, (0, count - checks.plain))]
    weights += [_near_quantile(checks.weighted.weights, *each) for each in limited]
    weights += [np.full(count, 1 / count)]
    pieces = [
        term.functional.linearised(sensitivity, row, each)
        for term, row, each in zip(terms, values, weights, strict=True)
    ]
    # The objective and a fixed volume are as in the search.
    risks, gradients = np.ones(len(terms)), np.zeros((len(terms), len(shape.band)))
    risks[OBJECTIVE], risks[VOLUME] = risk(measure, plain_values), shape.volume
    for term in (OBJECTIVE, VOLUME):
        gradients[term] = pieces[term].gradients
    plain = Program(job).linearised(risks, gradients, np.ones(len(job.limit)))
    scaled = zip(pieces[LIMITS], job.limit, factors, strict=True)
    logs = np.concatenate([np.log(f * each.values / limit.allowed) for each, limit, f in scaled])
    return Linearisation(
        np.r_[plain.constraints[plain.is_equality], logs],
        np.r_[plain.is_equality[plain.is_equality], np.zeros(len(logs), dtype=bool)],
        np.vstack(
            [plain.gradients[np.r_[True, plain.is_equality]]]
            + [each.gradients / each.values[:, None] for each in pieces[LIMITS]]
        ),
    )


def _near_quantile(weights: Floats, values: Floats, probability: float, level: float) -> Floats:
    """Weights that give its `level`. Several samples share them, as either extreme may be it."""
    half = min(probability, 1 - probability) / 2
    low, high = (quantile(values, probability + each, weights) for each in (-half, half))
    weights = weights * ((values >= low) & (values <= high))
    return weights * level / (weights @ values or 1.0)
