"""What a set of samples says about a design: its values, and their gradients.

This is the one place that chooses how they are solved: not at all for a geometric functional, with
the control variate, or else plainly. `Samples` takes a load basis for either where that is cheaper.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats
from hpcshape.functionals.geometric import Geometric
from hpcshape.geometry.level_set import Shape
from hpcshape.job.sample_sizes import SCORE_CONTROL_SAMPLES
from hpcshape.physics.batches import Samples, may_have_basis
from hpcshape.physics.model import Model
from hpcshape.sampling.control_variate import control_samples, respond_with_control
from hpcshape.sampling.gradient import Gradient
from hpcshape.sampling.reduction import Pullback, Response, respond
from hpcshape.sampling.terms import Term, compliance_term, probabilities_of
from hpcshape.uncertainty.samples import Stream


def respond_to_shape(
    model: Model, terms: Sequence[Term], shape: Shape, draws: Floats, is_rough: bool = False
) -> list[Response]:
    """With derivatives by the design's own cells, and by its level set at the interface."""
    fine, matrix = model.on_mesh(shape), shape.pullback
    if fine is not shape:
        matrix = (model.refined.prolongation[fine.band][:, shape.band].T @ fine.pullback).tocsc()
    fractions, pullback = fine.fractions, Pullback(matrix, shape.assembled)

    def solved(sampled: Sequence[Term]) -> list[Response]:
        if controls := control_samples(model, draws):
            (term,) = sampled
            arguments = fractions, draws, pullback, is_rough
            return [respond_with_control(model, term, shape, controls, *arguments)]
        samples = model.samples(draws, probabilities=probabilities_of(sampled))
        return respond(model, sampled, fractions, samples, pullback, is_rough)

    responses = _with_geometric(model, terms, solved, fractions, pullback)
    if fine is shape:
        return responses
    return [
        replace(each, sensitivity=np.bincount(model.refined.ancestors, each.sensitivity))
        for each in responses
    ]


def respond_to_fractions(
    model: Model,
    terms: Sequence[Term],
    fractions: Floats,
    draws: Floats,
    mass: Floats | None = None,
) -> list[Response]:
    """Each gradient is by the cells' shares of material, and has only its mean.

    Geometric functionals see the shares `mass`, if those differ from the ones that give stiffness.
    """
    samples = _for_densities(model, terms, draws)
    identity = sparse.eye_array(len(fractions), format="csc")
    everywhere, nowhere = (
        Pullback(identity, model.mesh.halo.refresh_cells),
        Pullback(identity[:0], np.asarray),
    )

    def solved(sampled: Sequence[Term]) -> list[Response]:
        if not all(t.measure.risk == "mean" and t.functional.is_self_adjoint for t in sampled):
            return respond(model, sampled, fractions, samples, everywhere, is_relaxed=True)
        # No sample's own field is then kept.
        return [
            replace(each, gradient=replace(each.gradient, mean=each.sensitivity))
            for each in respond(model, sampled, fractions, samples, nowhere, is_relaxed=True)
        ]

    return _with_geometric(model, terms, solved, fractions if mass is None else mass, everywhere)


def estimates(model: Model, terms: Sequence[Term], fractions: Floats, draws: Floats) -> Floats:
    """Each term's true value as far as the model can tell, by term and sample."""
    samples = _for_densities(model, terms, draws)
    found = (
        (each.batch, np.array([term.evaluate(each).estimates for term in terms]))
        for each in model.solve(fractions, samples, is_rough=True)
    )
    return samples.collect(found, len(terms))


def _for_densities(model: Model, terms: Sequence[Term], draws: Floats) -> Samples:
    controls = control_samples(model, draws)
    return controls or model.samples(draws, probabilities=probabilities_of(terms))


def _with_geometric(
    model: Model,
    terms: Sequence[Term],
    solved: Callable[[Sequence[Term]], list[Response]],
    fractions: Floats,
    pullback: Pullback,
) -> list[Response]:
    """All the responses, of which `solved` gives those that need states."""
    found = solved([term for term in terms if not isinstance(term.functional, Geometric)])
    count = len(found[0].values)
    for place, term in enumerate(terms):
        if isinstance(term.functional, Geometric):
            slopes = model.team.on_lead(partial(term.functional.slopes, model))
            own = slopes * model.mesh.is_own_cell
            values = np.full(count, model.mesh.halo.sum(own @ fractions))
            gradient = Gradient.exact(pullback.assembled(pullback.matrix @ own))
            found.insert(place, Response(values, values, gradient, slopes))
    return found


def compliances(
    model: Model, fractions: Floats, draws: Floats, with_mean_material: bool = False
) -> Floats:
    samples = model.samples(draws, with_mean_material)
    compliance = compliance_term(model.problem).functional
    found = (
        (each.batch, compliance.evaluate(each).values) for each in model.solve(fractions, samples)
    )
    return samples.collect(found, 1)[0]


def control_variate(model: Model, fractions: Floats, draws: Floats) -> Floats:
    """What each sample's loads add to the compliance of the mean material, beyond their mean.

    Taking it off the compliances keeps their mean, and removes most of the scatter that is due
    to the loads. It costs one factorisation, since the mean material has a load basis.
    """
    problem = model.problem
    has_basis = may_have_basis(model.loading)
    if problem.job.sampling.method != "sobol" or problem.job.only_scales or not has_basis:
        return np.zeros(len(draws))
    many = np.r_[draws, problem.sampler.fresh(Stream.CONTROL, 0, SCORE_CONTROL_SAMPLES)]
    found = compliances(model, fractions, many, with_mean_material=True)
    return found[: len(draws)] - found[len(draws) :].mean()
