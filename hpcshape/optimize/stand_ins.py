"""Cheap stand-ins for a part's samples: truncated fields of force, and the mean material.

A few true samples show what those leave out. The logarithm of a true value over its stand-in's is
taken as linear in the material's leading variables, plus normal noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.job.manufacture import OFFSET
from hpcshape.job.sample_sizes import has_cheap_samples
from hpcshape.optimize.limit_samples import LimitSamples, fitted_centres
from hpcshape.part.model import PartModel
from hpcshape.physics.batches import Samples
from hpcshape.physics.problem import Problem
from hpcshape.physics.rare_draws import draws_of
from hpcshape.sampling.terms import LIMITS, terms_of
from hpcshape.uncertainty.samples import Stream

_TRUE_SAMPLES, _LEADING = 32, 6
"""So many true samples fit so many variables."""
_WIDER = 1.6
"""Sixteen samples then reach three standard deviations."""
_PROBE = 1024
"""So many samples take the widest load basis that more would."""


@dataclass(frozen=True)
class StandIns:
    """Its methods are collective. Values are by limit and sample."""

    model: PartModel
    is_final: bool = True
    """Whether stress is the surface's, and not the average that the search takes."""

    def samples(self, draws: Floats) -> Samples:
        return self.model.samples(draws, not self._problem.job.only_scales)

    @cached_property
    def have_basis(self) -> bool:
        plain = LimitSamples.of(self._problem, None, _PROBE, Stream.CHECK)
        return bool(self.samples(plain.draws).basis)

    def values(self, variables: Floats) -> Floats:
        return self._values(self.samples(draws_of(self._problem, variables)))

    def centres(self) -> Floats | None:
        """Of the proposal for their own tails. None if they are too dear for one."""
        columns = _load_columns(self._problem)
        return (
            fitted_centres(self._problem, self.values, columns) if self._may_move(columns) else None
        )

    def true_centres(self) -> Floats | None:
        """The same for the true samples' tails."""
        if has_cheap_samples(self._problem.job):
            return self.centres()
        columns = sorted({*_load_columns(self._problem), *_material_columns(self._problem)})
        if not self._may_move(columns):
            return None
        return fitted_centres(
            self._problem, lambda x: self.corrected(x[:, :-1], x[:, -1]), columns, extra=1
        )

    def corrected(self, variables: Floats, noise: Floats) -> Floats:
        """What the true values might be. `noise` is standard normal."""
        slopes, scatter = self._correction
        logs = self._regressors(variables) @ slopes + np.outer(noise, scatter)
        return self.values(variables) * np.exp(logs.T)

    @cached_property
    def _correction(self) -> tuple[Floats, Floats]:
        pilot = _pilot(self._problem)
        true = self._values(self.model.whole_samples(pilot.draws))
        logs = np.log(true.clip(min=1e-150) / self.values(pilot.variables).clip(min=1e-150)).T
        regressors = self._regressors(pilot.variables)
        slopes = np.linalg.lstsq(regressors, logs, rcond=None)[0]
        squares = ((logs - regressors @ slopes) ** 2).sum(axis=0)
        return slopes, np.sqrt(squares / (len(logs) - len(slopes)))

    def _regressors(self, variables: Floats) -> Floats:
        draws = self._problem.sampler.correlated(variables)
        # A thin member loses far more by a step inwards than it gains by one outwards.
        offset = self._problem.inputs.get(OFFSET)
        squares = draws[:, offset.columns if offset else slice(0)][:, :1] ** 2
        return np.c_[np.ones(len(draws)), draws[:, _material_columns(self._problem)], squares]

    def _values(self, samples: Samples) -> Floats:
        functionals = [term.functional for term in terms_of(self._problem)[LIMITS]]
        figures = [each.of_part if self.is_final else each.in_search for each in functionals]
        return self.model.values(figures, samples)[0]

    def _may_move(self, columns: list[int]) -> bool:
        return bool(columns) and self.have_basis

    @property
    def _problem(self) -> Problem:
        return self.model.problem


def _pilot(problem: Problem) -> LimitSamples:
    """An even offset is fitted anew for each design, on few samples that reach into its tails."""
    offset, count = problem.inputs.get(OFFSET), _TRUE_SAMPLES
    if not offset or offset.expansion:
        return LimitSamples.of(problem, None, count, Stream.PROPOSAL)
    count = count // 2 if len(_material_columns(problem)) <= 1 else count
    pilot = LimitSamples.of(problem, None, count, Stream.PROPOSAL)
    pilot.variables[:, offset.columns] *= _WIDER
    return pilot


def _load_columns(problem: Problem) -> list[int]:
    """The variables that the stand-ins depend on."""
    unseen = [] if problem.job.only_scales else problem.job.matrix_keys()
    seen = [x for key, x in problem.inputs.items() if key not in unseen]
    columns = np.arange(problem.sampler.width)
    slices = [own for each in seen for own, _ in each.blend or [(each.columns, 1.0)]]
    return sorted({int(column) for each in slices for column in columns[each]})


def _material_columns(problem: Problem) -> list[int]:
    """The first variable of each modulus or spring, then the second of each field, and so on."""
    if problem.job.only_scales:
        return []
    spans = [problem.inputs[key].columns for key in problem.job.matrix_keys()]
    ranked = [(i - span.start, i) for span in spans for i in range(span.start, span.stop)]
    return [column for _, column in sorted(ranked)[:_LEADING]]
