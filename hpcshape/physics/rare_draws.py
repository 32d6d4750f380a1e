"""Draws that lie in the tail of a job's random inputs."""

from hpcshape.arrays import Floats
from hpcshape.physics.problem import Problem
from hpcshape.uncertainty.importance import ORDINARY, widening


def draws_of(problem: Problem, variables: Floats) -> Floats:
    """From independent normal variables, in which a table's unusual rows lie at the high end."""
    return _ranked(problem, problem.sampler.correlated(variables))


def widened(problem: Problem, draws: Floats, probability: float) -> Floats:
    """Samples of which the limit must hold in 99%, to hold in about this share of the true ones.

    That is exact for a limit that is linear in the draws (Bucher's asymptotic sampling, 2009).
    """
    if is_even := probability == 1:
        rows = max((len(each.by_severity) for each in problem.tables.values()), default=1)
        probability = max(1 - 0.5 / rows, ORDINARY)
    return _ranked(problem, widening(probability) * draws, is_even)


def _ranked(problem: Problem, severities: Floats, is_even: bool = False) -> Floats:
    draws = severities.copy()
    for rows in problem.tables.values():
        draws[:, rows.column] = rows.ranked(draws[:, rows.column], is_even)
    return draws
