"""The samples on which the optimiser judges a part. The verification draws others."""

from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.job.sample_sizes import has_cheap_samples
from hpcshape.optimize.limit_samples import LEAST_WEIGHTED, LimitSamples, exact_count
from hpcshape.optimize.program import Program
from hpcshape.optimize.stand_ins import StandIns
from hpcshape.part.model import PartModel
from hpcshape.physics.batches import Samples
from hpcshape.sampling.terms import LIMITS, OBJECTIVE, objective_term
from hpcshape.uncertainty.risk import risk
from hpcshape.uncertainty.samples import Stream

_WEIGHTED, _PLAIN, _FINAL_FACTOR = 2048, 2048, 4
"""With a load basis. The weighted ones then give a quantile to about a thousandth."""
_MOST_ROWS, _DEAR = 16384, 256
_AS_GOOD_AS_ALL = 2**24


@dataclass(frozen=True)
class CheckSamples:
    """Stand-ins. Values are by term and sample."""

    samples: Samples
    weighted: LimitSamples
    plain: int
    """So many come first and are plain. The objective has only those."""

    @classmethod
    def of(
        cls, model: PartModel, is_final: bool = False, is_averaged: bool = False
    ) -> "CheckSamples":
        """Collective. `is_averaged` says that stress is, as in the search."""
        problem, stand_ins = model.problem, StandIns(model, not is_averaged)
        if problem.is_certain:
            weighted, plain = LimitSamples.every(problem), 1
        elif not stand_ins.have_basis:
            weighted, plain = LimitSamples.of(problem, None, _DEAR, Stream.CHECK), _DEAR
        else:
            count = _WEIGHTED * _FINAL_FACTOR**is_final
            if (exact_count(problem) or np.inf) <= _MOST_ROWS:
                weighted = LimitSamples.every(problem)
            else:
                weighted = LimitSamples.of(problem, stand_ins.centres(), count, Stream.CHECK)
            plain = max(_PLAIN, problem.job.sampling.size or 0)
            weighted = weighted.after(
                LimitSamples.of(problem, None, plain, Stream.CONTROL).variables
            )
        return cls(stand_ins.samples(weighted.draws), weighted, plain)

    def aims(self, values: Floats) -> list[float]:
        """What the stand-ins leave out of a proof is left to `allowances`."""
        job = self.weighted.problem.job
        count = job.sampling.final_size if has_cheap_samples(job) else _AS_GOOD_AS_ALL
        return self.weighted.aims(values[LIMITS], count or 1)

    def levels(self, values: Floats) -> Floats:
        return self.weighted.levels(values[LIMITS], self.aims(values))

    def measured(self, values: Floats) -> tuple[float, Floats]:
        """The objective's cost, and the utilisations."""
        job, risks = self.weighted.problem.job, values[:, : self.plain].mean(axis=1)
        measure = objective_term(self.weighted.problem).measure
        risks[OBJECTIVE] = risk(measure, values[OBJECTIVE, : self.plain])
        return Program(job).cost(risks), self.levels(values) / [x.allowed for x in job.limit]


def allowances(model: PartModel, is_final: bool) -> Floats:
    """By limit, the factor from a check's level to the one that true samples can prove.

    Collective. It takes a few of those samples.
    """
    problem, stand_ins = model.problem, StandIns(model, is_final)
    count, size = problem.job.sampling.final_size or 1, _DEAR
    size = _WEIGHTED * _FINAL_FACTOR if stand_ins.have_basis else size
    centres = stand_ins.true_centres() if count >= LEAST_WEIGHTED else None
    true = LimitSamples.of(problem, centres, size, Stream.CHECK)
    noise = np.random.default_rng([problem.sampler.seed, Stream.CHECK]).standard_normal(size)
    values = stand_ins.corrected(true.variables, noise)
    own = LimitSamples.of(problem, stand_ins.centres(), size, Stream.CHECK)
    plain = stand_ins.values(own.variables)
    levels = own.levels(plain, own.aims(plain, _AS_GOOD_AS_ALL))
    wanted = true.levels(values, true.aims(values, count))
    return np.divide(wanted, levels, out=np.ones_like(levels), where=levels > 0)
