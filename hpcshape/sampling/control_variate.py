"""A cheap guess at each sample of a random material, so that the solves estimate only its error.

The guess keeps the mean material's stresses under the sample's loads. The energy at each place
then goes as the sample's softness there. That is exact where statics alone fix the stresses.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry.level_set import Shape
from hpcshape.job.sample_sizes import has_control_variate, solved_count
from hpcshape.job.schema import Job
from hpcshape.job.settings import Objective
from hpcshape.physics.batches import Samples
from hpcshape.physics.model import Model, Solved
from hpcshape.sampling.gradient import Gradient
from hpcshape.sampling.reduction import Control, Pullback, Response, respond, weighted
from hpcshape.sampling.softness import softness_of
from hpcshape.sampling.terms import Term
from hpcshape.uncertainty.risk import influence, risk

_SAMPLES_AT_ONCE = 128


@dataclass(frozen=True)
class ControlVariate:
    """What the mean material says of an iteration's samples."""

    control: Control
    mean_gradient: Floats
    """Of its risk on the many samples."""
    weights: Floats
    rows: Floats
    """`weights @ rows` are the mean material's gradients under the iteration's loads."""
    row_boxes: Indices
    """The box of `Softness` in which each entry of a row lies."""

    @classmethod
    def of(
        cls, model: Model, shape: Shape, draws: Floats, known: Response, energies: Floats
    ) -> "ControlVariate":
        """`known` is the mean material's answer to these loads, and then to `Softness.draws`.

        `energies` are each box's share of its compliance. Collective.
        """
        team, softness, count = model.team, softness_of(model.problem), len(draws)
        weights, rows = known.gradient.weights, known.gradient.rows
        assert weights is not None
        table, boxes = softness.of_own_draws, softness.boxes_of(shape.mesh.points[shape.band])
        own, factors = np.array(team.share_of(count), dtype=int), np.zeros(count)
        for block in team.in_blocks(count, _SAMPLES_AT_ONCE):
            factors[own[block]] = softness.of(draws[own[block]]) @ energies
        few, many = np.split(known.values, [count])
        few, many = few * team.over_groups(factors), many * (table @ energies)
        measure = model.problem.job.objective
        by_row = (influence(measure, many) / len(many) * weights[count:].T) @ table
        mean = (by_row[:, boxes] * rows).sum(axis=0)
        return cls(Control(few, risk(measure, many)), mean, weights[:count], rows, boxes)

    def worth_solving(self, job: Job, groups: int) -> tuple[Indices, Objective]:
        """The samples that may lie in the tail, and the measure that picks that tail from them."""
        values, objective = self.control.values, job.objective
        count = solved_count(job, len(values))
        count += -count % groups * job.sampling.fill_groups
        if count >= len(values):
            return np.arange(len(values)), objective
        tail = (1 - objective.level) * len(values)
        narrowed = objective.model_copy(update={"level": 1 - tail / count})
        return np.argsort(-values, kind="stable")[:count], narrowed

    def steadied(
        self, model: Model, plain: Gradient, draws: Floats, chosen: Indices, measure: Objective
    ) -> Gradient:
        """Each chosen sample's gradient g becomes g - h + H, which has the same mean.

        h is the guess at g, and H is the mean of such guesses on many samples. Collective.
        """
        team = model.team
        own = np.array(team.share_of(len(chosen)), dtype=int)
        factors = influence(measure, self.control.values[chosen])[own, None]
        softness, changes = softness_of(model.problem), np.zeros_like(plain.rows)
        for block in team.in_blocks(len(chosen), _SAMPLES_AT_ONCE):
            some = chosen[own[block]]
            guesses = self.weights[some] @ self.rows * softness.of(draws[some])[:, self.row_boxes]
            changes[block] = self.mean_gradient - factors[block] * guesses
        total = team.over_groups(changes.sum(axis=0))
        return replace(plain, mean=plain.mean + total / len(chosen), rows=plain.rows + changes)


def control_samples(model: Model, draws: Floats) -> Samples | None:
    """These samples' loads and many more, on the mean material, if that is of use and cheap."""
    if not has_control_variate(model.problem.job):
        return None
    samples = model.samples(np.r_[draws, softness_of(model.problem).draws], with_mean_material=True)
    return samples if samples.basis else None


def _mean_response(solved: Solved, term: Term, pullback: Pullback) -> tuple[Response, Floats]:
    """With a gradient for each sample, and with each box's share of the energy."""
    model, evaluation = solved.model, term.evaluate(solved)
    each_sample = sparse.eye_array(len(evaluation.values), format="csr")
    known = weighted(solved, term, evaluation, each_sample, pullback)
    softness = softness_of(model.problem)
    boxes = softness.boxes_of(model.mesh.centroids)
    own = np.abs(known.sensitivity) * solved.fractions * model.mesh.is_own_cell
    energies = model.mesh.halo.sum(np.bincount(boxes, own, softness.size))
    return known, energies / (energies.sum() or 1.0)


def respond_with_control(
    model: Model,
    term: Term,
    shape: Shape,
    controls: Samples,
    fractions: Floats,
    draws: Floats,
    pullback: Pullback,
    is_rough: bool,
) -> Response:
    """A sample far from CVaR's tail is not solved. Its value is the guess, scaled to the others."""
    # In a plane the factor is nearly all of the cost, and each group would need its own.
    job, is_shared = model.problem.job, model.mesh.dimension == 3
    solved = list(model.solve(fractions, controls, is_rough, is_shared))
    known = model.team.on_lead(lambda: _mean_response(solved[0], term, pullback))
    variate = ControlVariate.of(model, shape, draws, *known)
    all_of_them = np.arange(len(draws)), job.objective
    for chosen, measure in (variate.worth_solving(job, model.team.groups), all_of_them):
        terms, samples = [replace(term, measure=measure)], model.samples(draws[chosen])
        (plain,) = respond(model, terms, fractions, samples, pullback, is_rough)
        if len(chosen) == len(draws) or not _may_miss_tail(measure, plain.values):
            break
    values = variate.control.values * plain.values.sum() / variate.control.values[chosen].sum()
    values[chosen] = plain.values
    gradient = variate.steadied(model, plain.gradient, draws, chosen, measure)
    return Response(values, values, gradient, plain.sensitivity, variate.control)


def _may_miss_tail(measure: Objective, values: Floats) -> bool:
    """`values` are in the order of falling guesses, so the last should lie far from the tail."""
    return bool(influence(measure, values)[-max(len(values) // 8, 2) :].any())
