"""Verifies the limits, on samples that have had no part in any decision."""

from dataclasses import replace

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.job.sample_sizes import has_cheap_samples
from hpcshape.optimize.findings import Trial, Verification
from hpcshape.optimize.limit_figures import joint_figures, limit_figures, worst_row
from hpcshape.optimize.limit_samples import LEAST_WEIGHTED, exact_count, trial_samples, trial_size
from hpcshape.optimize.sizing_samples import with_sizing_samples
from hpcshape.optimize.stand_ins import StandIns
from hpcshape.part.model import PartModel
from hpcshape.physics.rare_draws import draws_of
from hpcshape.sampling.terms import LIMITS, Term, compliance_term, terms_of

_MOST_DEAR_ROWS = 64


def begun(model: PartModel, found: Verification) -> Verification:
    """With all the samples if a load basis gives them, and else with none. Collective."""
    problem, stand_ins = model.problem, StandIns(model)
    is_weighted = not exact_count(problem) and trial_size(problem) >= LEAST_WEIGHTED
    centres = stand_ins.true_centres() if is_weighted else None
    found = replace(found, trial=Trial(centres, np.zeros((1 + len(problem.job.limit), 0))))
    if has_cheap_samples(problem.job) and (problem.is_certain or stand_ins.have_basis):
        return continued(model, found, trial_samples(problem, found).draws)
    return found


def continued(model: PartModel, found: Verification, draws: Floats) -> Verification:
    """With these further samples. Collective."""
    assert found.trial
    terms = [compliance_term(model.problem), *terms_of(model.problem)[LIMITS]]
    figures = [term.functional.of_part for term in terms]
    outputs = _told(terms, model.values(figures, model.whole_samples(draws))[0])
    return replace(found, trial=replace(found.trial, outputs=np.c_[found.trial.outputs, outputs]))


def judged(model: PartModel, found: Verification, risk: float) -> Verification:
    """Once all its samples are solved. Collective."""
    assert found.trial
    problem, values = model.problem, found.trial.outputs[1:]
    samples = trial_samples(problem, found)
    limits = [
        limit_figures(samples, limit, row, risk)
        for limit, row in zip(problem.job.limit, values, strict=True)
    ]
    if problem.tables:
        draws, by_row = (samples.draws, values) if samples.is_exact else _each_row(model)
        rows = zip(limits, problem.job.limit, by_row, strict=True)
        limits = [each | {"worst": worst_row(problem, x, draws, row)} for each, x, row in rows]
    found = replace(found, limits=limits, all_limits=joint_figures(samples, values))
    return with_sizing_samples(model, found, samples.draws)


def _each_row(model: PartModel) -> tuple[Floats, Floats]:
    """Draws and values for each row. Other tables are at their extreme, and all else central."""
    problem, stand_ins, blocks = model.problem, StandIns(model), []
    centre = np.zeros(problem.sampler.width)
    for rows in problem.tables.values():
        centre[rows.column] = rows.severities[-1]
    for rows in problem.tables.values():
        severities = rows.severities[0 if stand_ins.have_basis else -_MOST_DEAR_ROWS :]
        blocks.append(np.tile(centre, (len(severities), 1)))
        blocks[-1][:, rows.column] = severities
    variables = np.vstack(blocks)
    return draws_of(problem, variables), _told(
        terms_of(problem)[LIMITS], stand_ins.values(variables)
    )


def _told(terms: list[Term], values: Floats) -> Floats:
    return np.array([term.functional.told(row) for term, row in zip(terms, values, strict=True)])
