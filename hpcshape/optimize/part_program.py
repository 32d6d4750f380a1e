"""The job's program on a solved part, with a constraint for each piece of each limit."""

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.level_set import Shape
from hpcshape.job.limits import Limit
from hpcshape.job.schema import Job
from hpcshape.optimize.limit_figures import quantile, utilisations_of
from hpcshape.optimize.program import Linearisation, Program
from hpcshape.optimize.state import Checked, LimitState
from hpcshape.part.model import SolvedPart
from hpcshape.part.sensitivity import Sensitivity
from hpcshape.sampling.terms import COMPLIANCE, LIMITS, VOLUME, terms_of
from hpcshape.uncertainty.risk import influence, risk


def term_values(solved: SolvedPart) -> Floats:
    """By term and sample. Collective in the group."""
    return np.array([each.functional.of_part(solved)[0] for each in terms_of(solved.model.problem)])


def checked(job: Job, limits: LimitState, level_set: Floats, values: Floats) -> Checked:
    risks = values.mean(axis=1)
    risks[COMPLIANCE] = risk(job.objective, values[COMPLIANCE])
    utilisations = utilisations_of(job, values[LIMITS]) * limits.allowances
    return Checked(level_set, Program(job).reported(risks), utilisations)


def linearised(solved: SolvedPart, shape: Shape, values: Floats, factors: Floats) -> Linearisation:
    """Each limit's values count `factors` times. Collective in the group."""
    problem, job, count = solved.model.problem, solved.model.problem.job, values.shape[1]
    sensitivity, terms = Sensitivity(solved, shape), terms_of(problem)
    weights = [influence(job.objective, values[COMPLIANCE]) / count]
    weights += [_near_quantile(*each) for each in zip(values[LIMITS], job.limit, strict=True)]
    weights += [np.full(count, 1 / count)]
    pieces = [
        term.functional.linearised(sensitivity, row, each)
        for term, row, each in zip(terms, values, weights, strict=True)
    ]
    # The objective and a fixed volume are as in the search.
    risks, gradients = np.ones(len(terms)), np.zeros((len(terms), len(shape.band)))
    risks[COMPLIANCE], risks[VOLUME] = pieces[COMPLIANCE].values[0], shape.volume
    for term in (COMPLIANCE, VOLUME):
        gradients[term] = pieces[term].gradients
    plain = Program(job).linearised(risks, gradients, np.ones(len(job.limit)))
    limited = zip(pieces[LIMITS], job.limit, factors, strict=True)
    logs = np.concatenate([np.log(f * each.values / limit.allowed) for each, limit, f in limited])
    return Linearisation(
        np.r_[plain.constraints[plain.is_equality], logs],
        np.r_[plain.is_equality[plain.is_equality], np.zeros(len(logs), dtype=bool)],
        np.vstack(
            [plain.gradients[np.r_[True, plain.is_equality]]]
            + [each.gradients / each.values[:, None] for each in pieces[LIMITS]]
        ),
    )


def _near_quantile(values: Floats, limit: Limit) -> Floats:
    """Weights that give the quantile. Several samples share them, as either extreme may be it."""
    half = min(limit.probability, 1 - limit.probability) / 2
    low, level, high = (quantile(values, limit.probability + each) for each in (-half, 0, half))
    weights = 1.0 * ((values >= low) & (values <= high))
    return weights * level / (weights @ values or 1.0)
