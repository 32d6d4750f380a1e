"""Reduces the solved samples, over all ranks, to each term's values and gradient."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats
from hpcshape.errors import InputError
from hpcshape.functionals.base import Evaluation
from hpcshape.physics.batches import Samples
from hpcshape.physics.model import Model, Solved
from hpcshape.sampling.gradient import Gradient
from hpcshape.sampling.terms import Term
from hpcshape.uncertainty.risk import influence

_SUBSETS = 4
"""Where each sample would need an adjoint of its own, this many subsets show the variance."""


@dataclass(frozen=True)
class Pullback:
    """Takes derivatives by the fractions to derivatives by the design's variables."""

    matrix: sparse.csc_array
    assembled: Callable[[Floats], Floats]
    """From what each rank's own cells give each variable, to the sum. Collective in the group."""

    def of_rows(self, rows: Floats) -> Floats:
        return np.ascontiguousarray(self.assembled(rows.T).T)


@dataclass(frozen=True)
class Control:
    """A control variate's values on an iteration's samples, and its risk on many more."""

    values: Floats
    risk: float


@dataclass(frozen=True)
class Response:
    """What a set of samples says about one term, for one design."""

    values: Floats
    estimates: Floats
    """See `Evaluation`."""
    gradient: Gradient
    """Of the term's risk, by the variables of the pullback."""
    sensitivity: Floats
    """By each cell's share of material: a self-adjoint functional's mean's derivative, and about
    the risk's for any other."""
    control: Control | None = None


def respond(
    model: Model,
    terms: Sequence[Term],
    fractions: Floats,
    samples: Samples,
    pullback: Pullback,
    is_rough: bool = True,
    is_relaxed: bool = False,
) -> list[Response]:
    """Collective."""
    solved, size = model.solve(fractions, samples, is_rough), len(samples.draws)
    if samples.basis:
        are_cheap = all(term.functional.is_self_adjoint for term in terms)
        sampling = model.problem.job.sampling
        may_grow = sampling.mode == "adaptive" and size < (sampling.max_size or size)
        count = 1 if is_relaxed else size if are_cheap else min(size, _SUBSETS if may_grow else 1)
        responses = model.team.on_lead(
            lambda: [_at_once(each, term, count, pullback) for each in solved for term in terms]
        )
    else:
        responses = _sample_by_sample(model, samples, solved, terms, pullback)
    if not responses[0].estimates.max() > 0:
        raise InputError(
            "load: the loads do no work, since they cancel or push only where a support holds; "
            "move them, or put them in different cases"
        )
    return responses


def _at_once(solved: Solved, term: Term, count: int, pullback: Pullback) -> Response:
    """All the samples are in this batch. Runs of them make up the `count` gradients."""
    evaluation = term.evaluate(solved)
    size = len(evaluation.values)
    places = np.arange(size) * count // size, np.arange(size)
    weights = sparse.csr_array((influence(term.measure, evaluation.values) * count / size, places))
    return weighted(solved, term, evaluation, weights, pullback)


def weighted(
    solved: Solved,
    term: Term,
    evaluation: Evaluation,
    weights: sparse.csr_array,
    pullback: Pullback,
) -> Response:
    """With a gradient for each row of the samples' weights."""
    model, (count, size) = solved.model, weights.shape
    own_pullback = pullback.matrix[:, model.domain.cells]
    for_mean = sparse.csr_array(np.full((1, size), term.functional.is_self_adjoint / size))
    columns, rows, (mean, total) = [], [], np.zeros((2, len(model.domain.cells)))
    for column, row in evaluation.derivatives(sparse.vstack([weights, for_mean], format="csr")):
        mean += (column[-1] if term.functional.is_self_adjoint else column[:-1].mean()) * row
        if count == 1:
            total += column[0] * row
        else:
            columns.append(column[:-1])
            rows.append(own_pullback @ row)
    mixing = np.array(columns or [np.ones(1)]).T
    whole = pullback.of_rows(np.array(rows or [own_pullback @ total]))
    sensitivity = model.in_all_cells(mean)
    gradient = Gradient(mixing.mean(axis=0) @ whole, count, whole, mixing)
    return Response(evaluation.values, evaluation.estimates, gradient, sensitivity)


def _sample_by_sample(
    model: Model,
    samples: Samples,
    solved: Iterable[Solved],
    terms: Sequence[Term],
    pullback: Pullback,
) -> list[Response]:
    team, cells, count = model.team, model.domain.cells, len(samples.draws)
    own, own_pullback = team.share_of(count), pullback.matrix[:, cells].tocsr()
    found, totals = [], np.zeros((len(terms), len(cells)))
    rows, whole = (
        np.zeros((len(terms), len(own), own_pullback.shape[0])),
        sparse.eye_array(1).tocsr(),
    )
    for place, each in enumerate(solved):
        evaluations = [term.evaluate(each) for term in terms]
        found.append((each.batch, np.vstack([[e.values, e.estimates] for e in evaluations])))
        for number, evaluation in enumerate(evaluations):
            by_cell = sum(column[0] * row for column, row in evaluation.derivatives(whole))
            rows[number, place] = own_pullback @ by_cell
            totals[number] += by_cell
    responses = []
    table = samples.collect(found, 2 * len(terms)).reshape(len(terms), 2, count)
    for term, (values, estimates), total, own_rows in zip(terms, table, totals, rows, strict=True):
        in_cells = team.over_groups(total / count)
        sensitivity, mean = model.in_all_cells(in_cells), own_pullback @ in_cells
        if term.measure.risk != "mean":
            # A sample's influence is known only now that all are solved.
            weights = influence(term.measure, values)
            own_rows *= weights[own, None]
            sensitivity = sensitivity * weights.mean()
            mean = team.over_groups(own_rows.sum(axis=0) / count)
        gradient = Gradient(pullback.assembled(mean), count, pullback.of_rows(own_rows))
        responses.append(Response(values, estimates, gradient, sensitivity))
    return responses
