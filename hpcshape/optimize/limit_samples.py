"""The weighted samples on which a part's limits are judged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.job.limits import MOST_PROBABLE
from hpcshape.job.random_checks import MOST_COMBINATIONS
from hpcshape.optimize.findings import Verification
from hpcshape.physics.problem import Problem
from hpcshape.physics.rare_draws import draws_of
from hpcshape.uncertainty.importance import Proposal, fitted_proposal, widening
from hpcshape.uncertainty.samples import Sampler, Stream
from hpcshape.uncertainty.verdict import FIRST_RISK, aimed_probability, quantile, tail_level

LEAST_WEIGHTED, ENOUGH_WEIGHTED = 128, 512
"""Fewer samples than the first are plain ones, since their weights would say too little of their
own spread. The second prove any probability, where a few variables drive the limit."""


@dataclass(frozen=True)
class LimitSamples:
    """Values are by limit and sample."""

    problem: Problem
    variables: Floats
    """Independent and standard normal, as `draws_of` takes them."""
    weights: Floats
    is_exact: bool = False
    """Whether they are all that there can be: every row of the tables, or one certain sample."""

    @classmethod
    def of(
        cls, problem: Problem, centres: Floats | None, count: int, stream: int
    ) -> "LimitSamples":
        """Plain ones, without the `centres` of a proposal."""
        sampler = Sampler(problem.sampler.seed, problem.sampler.width + 1, problem.sampler.method)
        proposal = Proposal(np.zeros((1, problem.sampler.width)))
        if centres is not None:
            proposal = Proposal(centres, widening(max(_sampled_probabilities(problem))))
        return cls(problem, *proposal.drawn(sampler.for_score(count, stream)))

    @classmethod
    def every(cls, problem: Problem) -> "LimitSamples":
        """In the order of the tables' rows, for a job that has an `exact_count`."""
        tables = list(problem.tables.values())
        counts = [len(each.by_severity) for each in tables]
        variables, weights = np.zeros((prod(counts), len(tables))), np.ones(prod(counts))
        for rows, picks in zip(tables, np.indices(counts), strict=True):
            ranks = np.argsort(rows.by_severity)[picks.ravel()]
            variables[:, rows.column] = rows.severities[ranks]
            weights *= rows.weights[rows.by_severity[ranks]]
        return cls(problem, variables, weights, is_exact=True)

    @cached_property
    def draws(self) -> Floats:
        return draws_of(self.problem, self.variables)

    def after(self, plain: Floats) -> "LimitSamples":
        """With these variables first, which have no weight."""
        weights = np.r_[np.zeros(len(plain)), self.weights]
        return replace(self, variables=np.r_[plain, self.variables], weights=weights)

    def aims(self, values: Floats, count: int, risk: float = FIRST_RISK) -> list[float]:
        """With which probability each limit must hold, for `count` fresh samples to prove its own.

        Where they cannot, or need not, it is the limit's own.
        """
        asked, counts = [limit.probability for limit in self.problem.job.limit], self.weights > 0
        if exact_count(self.problem):
            return asked
        return [
            aimed_probability(row[counts], self.weights[counts], probability, count, risk)
            or probability
            for row, probability in zip(values, asked, strict=True)
        ]

    def levels(self, values: Floats, aims: Sequence[float]) -> Floats:
        """The value that each limit stays within, with the probability that it aims at."""
        counts, pairs = self.weights > 0, zip(values, aims, strict=True)
        if exact_count(self.problem):
            return np.array(
                [quantile(row[counts], aim, self.weights[counts]) for row, aim in pairs]
            )
        return np.array([tail_level(row[counts], self.weights[counts], aim) for row, aim in pairs])


def exact_count(problem: Problem) -> int | None:
    """How many different samples there are, if the verification solves them all."""
    counts = [len(each.by_severity) for each in problem.tables.values()]
    is_few = prod(counts) <= max([MOST_COMBINATIONS, *counts])
    return prod(counts) if is_few and len(counts) == problem.sampler.width else None


def trial_size(problem: Problem) -> int:
    return exact_count(problem) or problem.job.sampling.final_size or 1


def trial_samples(problem: Problem, found: Verification) -> LimitSamples:
    assert found.trial and found.stream is not None
    if exact_count(problem):
        return LimitSamples.every(problem)
    return LimitSamples.of(problem, found.trial.centres, trial_size(problem), found.stream)


def fitted_centres(
    problem: Problem, values_of: Callable[[Floats], Floats], columns: Sequence[int], extra: int = 0
) -> Floats:
    """Those of a proposal, which moves only these columns of the variables.

    `values_of` takes all the variables, and so many `extra` ones after them.
    """
    width = problem.sampler.width
    moved = [*columns, *range(width, width + extra)]

    def among_all(some: Floats) -> Floats:
        variables = np.zeros((len(some), width + extra))
        variables[:, moved] = some
        return variables

    generator = np.random.default_rng([problem.sampler.seed, Stream.PROPOSAL])
    proposal = fitted_proposal(
        lambda some: values_of(among_all(some)),
        _sampled_probabilities(problem),
        len(moved),
        generator,
    )
    return among_all(proposal.centres)[:, :width]


def _sampled_probabilities(problem: Problem) -> list[float]:
    return [min(limit.probability, MOST_PROBABLE) for limit in problem.job.limit]
