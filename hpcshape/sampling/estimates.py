"""The mesh errors of a shape: means over the samples, reduced across the ranks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.fem.estimators import DeformationEstimator, StateEstimator
from hpcshape.geometry.cut import quadratic_indicator
from hpcshape.geometry.level_set import Shape
from hpcshape.physics.batches import Samples
from hpcshape.physics.model import Model, Solved
from hpcshape.physics.structure import Structure
from hpcshape.sampling.gradient import Gradient
from hpcshape.sampling.response import respond_to_shape
from hpcshape.sampling.shape_derivatives import ShapeDerivatives
from hpcshape.sampling.terms import Term, compliance_term, smoothing_length
from hpcshape.uncertainty.risk import influence, risk

Goal = Sequence[tuple[Term, float]]
"""Terms with their weights, which add up to one. The objective comes first."""


@dataclass(frozen=True)
class Estimate:
    """Each cell's error, as a share of its goal. A rank has only those of its own cells."""

    compliance: Floats
    """Or of the weighted terms, if they were given."""
    deformation: Floats
    ersatz_share: float
    """The share of the elastic energy that the ersatz material holds."""
    totals: tuple[float, float]
    """Of both errors, over the whole mesh."""


def estimate_errors(
    model: Model, shape: Shape, draws: Floats, with_deformation: bool, goal: Goal = ()
) -> Estimate:
    """With a load basis all the samples count, and otherwise the first `mesh.samples`."""
    goal = goal or [(compliance_term(model.problem), 1.0)]
    samples = model.samples(draws).at_most(model.problem.job.mesh.samples)
    with model.team.clock.phase("estimates"):
        errors, ersatz_share = _state_errors(model, shape, samples, goal)
        deformation = np.zeros_like(errors)
        if with_deformation and model.mesh.halo.any(shape.band.size):
            deformation = _deformation_errors(model, shape, samples.draws, goal)
    first, second = model.mesh.halo.sum(np.array([errors.sum(), deformation.sum()])).tolist()
    return Estimate(errors, deformation, ersatz_share, (first, second))


def _state_errors(model: Model, shape: Shape, samples: Samples, goal: Goal) -> tuple[Floats, float]:
    """A quadratic's mean over a load basis' samples is its sum over the basis' load sets."""
    others = [(term, weight) for term, weight in goal if not term.functional.is_self_adjoint]
    # A row for the compliance and for each other term: its value, and then the cells' errors.
    table, void = np.zeros((1 + len(others), 1 + len(model.mesh.cells))), 0.0
    estimator, fine = None, model.on_mesh(shape)
    for solved in model.solve(fine.fractions, samples):
        if estimator is None:
            domain, linear = model.domain, model.structure
            quadratic = Structure(model.problem, model.refined, domain, model.team.clock, degree=2)
            estimator = StateEstimator(domain, linear.elasticity, quadratic.elasticity)
            quadratic.elasticity.confine(solved.carries)
            nodes = domain.discontinuous_nodes(2)
            material = quadratic_indicator(fine.corner_values[domain.cells], nodes).ravel()
        quadratic.assemble(material, *solved.moduli, solved.batch.draw)
        error_of = partial(_error, estimator, quadratic)
        adjoints = [_adjoints(solved, term, quadratic) for term, _ in others]
        values = np.array([value for value, _, _ in adjoints]) / model.team.group.size
        table[:, 0] += np.r_[solved.solution.work.trace(), values]
        for index, displacement in enumerate(solved.solution.displacements):
            forces = quadratic.forces(solved.batch.load_sets[[index]])[0][0]
            error = error_of(forces, displacement)
            table[0, 1 + domain.cells] += estimator.energy(error)
            void += estimator.void_energy(displacement, error)
            for row, (_, loads, states) in zip(table[1:], adjoints, strict=True):
                dual_error = error_of(loads[index], states[index])
                row[1 + domain.cells] += estimator.product(error, dual_error)
    table, weights = model.team.over_groups(table), [weight for _, weight in others]
    own = np.r_[model.team.over_groups(np.array(void)), table[0].sum(), table[:, 0]]
    void, energy, *values = model.mesh.halo.sum(own)
    shares = np.abs(table[:, 1:]) / np.array(values)[:, None]
    return np.r_[1 - sum(weights), weights] @ shares, float(void / energy)


def _error(
    estimator: StateEstimator, quadratic: Structure, forces: Floats, state: Floats
) -> Floats:
    if quadratic.is_plain:
        return estimator.error(forces, state)
    if relief := quadratic.mounting.relief:
        forces = relief.balanced(forces[None])[0]
    return estimator.error_within(forces, state)


def _adjoints(solved: Solved, term: Term, quadratic: Structure) -> tuple[float, Floats, Floats]:
    """The term's risk on the batch, and each state's quadratic adjoint load and linear adjoint."""
    found, linear = term.evaluate(solved), solved.model.structure
    weights = influence(term.measure, found.values) / len(found.values)
    adjoints = linear.adjoints(found.adjoint_loads(weights, linear.statements))
    loads = found.adjoint_loads(weights, quadratic.statements)
    return risk(term.measure, found.values), loads, adjoints


def _deformation_errors(model: Model, shape: Shape, draws: Floats, goal: Goal) -> Floats:
    responses = respond_to_shape(model, [term for term, _ in goal], shape, draws)
    factors = [
        weight / risk(term.measure, response.values)
        for (term, weight), response in zip(goal, responses, strict=True)
    ]
    gradient = Gradient.sum_of([each.gradient for each in responses], np.array(factors))
    rows = gradient.rows
    if gradient.weights is not None:
        # The triangular factor's few rows have the same sum of squares as all the samples' rows.
        rows = np.linalg.qr(gradient.weights, mode="r") @ rows if model.team.leads else rows[:0]
    errors, total = np.zeros(len(model.mesh.cells)), 0.0
    if len(rows):
        cells = smoothing_length([term for term, _ in goal])
        derivatives = ShapeDerivatives(model, shape, cells)
        estimator = DeformationEstimator(model.domain, model.deformation(cells))
        for row in rows:
            sources = model.sources(derivatives.of_rows(row[None])[0])
            for source, field in zip(sources, model.deform(sources, cells), strict=True):
                cell_errors, part = estimator.estimate(source, field)
                errors[model.domain.cells] += cell_errors
                total += part
    sums = model.team.over_groups(np.r_[total, errors])
    return sums[1:] / (model.mesh.halo.sum(sums[0]) or 1.0)
