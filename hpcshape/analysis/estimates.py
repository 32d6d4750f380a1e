"""The mesh errors of a shape: means over the samples, reduced across the ranks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcshape.analysis.gradients import Gradients
from hpcshape.analysis.load_basis import LoadBasis
from hpcshape.analysis.model import Model
from hpcshape.analysis.response import respond_to_shape
from hpcshape.analysis.structure import Structure
from hpcshape.arrays import Floats
from hpcshape.fem.estimators import ComplianceEstimator, DeformationEstimator
from hpcshape.geometry.cut import quadratic_indicator
from hpcshape.geometry.level_set import Shape

Scenarios = Iterator[tuple[tuple[Floats, Floats], Floats]]
"""A group's materials and load sets. A quadratic sums over them as over the samples."""


@dataclass(frozen=True)
class Estimate:
    """Each cell's error, as a share of its goal."""

    compliance: Floats
    deformation: Floats
    ersatz_share: float
    """The share of the elastic energy that the ersatz material holds."""


def estimate_errors(model: Model, shape: Shape, draws: Floats, with_deformation: bool) -> Estimate:
    """With a load basis all the samples count, and otherwise the first `mesh.samples`."""
    basis = model.load_basis(draws)
    if not basis:
        draws = draws[: model.problem.job.mesh.samples]
    with model.team.clock.phase("estimates"):
        compliance, ersatz_share = _compliance_errors(model, shape, _scenarios(model, draws, basis))
        deformation = np.zeros_like(compliance)
        if with_deformation and shape.band.size:
            deformation = _deformation_errors(model, shape, draws)
    return Estimate(compliance, deformation, ersatz_share)


def _compliance_errors(model: Model, shape: Shape, scenarios: Scenarios) -> tuple[Floats, float]:
    errors, goal, void = np.zeros(len(model.mesh.cells)), 0.0, 0.0
    estimator = None
    for moduli, load_sets in scenarios:
        if estimator is None:
            domain, linear, fine = model.domain, model.structure, model.on_mesh(shape)
            quadratic = Structure(model.problem, model.refined, domain, model.team.clock, degree=2)
            estimator = ComplianceEstimator(domain, linear.elasticity, quadratic.elasticity)
            quadratic.elasticity.confine(model.confine(fine.fractions))
            model.share_reference(fine.fractions)
            nodes = domain.discontinuous_nodes(2)
            material = quadratic_indicator(fine.corner_values[domain.cells], nodes).ravel()
        linear.assemble(fine.fractions[domain.cells], *moduli)
        quadratic.assemble(material, *moduli)
        solution = linear.solve(load_sets)
        goal += solution.work.trace()
        for forces, displacement in zip(
            quadratic.forces(load_sets)[0], solution.displacements, strict=True
        ):
            cell_errors, void_energy = estimator.estimate(forces, displacement)
            errors[domain.cells] += cell_errors
            void += void_energy
    sums = model.team.add_up(np.r_[goal, void, errors])
    return sums[2:] / sums[0], float(sums[1] / (sums[0] + sums[2:].sum()))


def _scenarios(model: Model, draws: Floats, basis: LoadBasis | None) -> Scenarios:
    if basis:
        if model.team.leads:
            yield model.moduli.nominal(), basis.load_sets
        return
    for index in model.team.work_through(len(draws)):
        yield model.moduli.of_sample(draws[index]), model.loading.load_sets(draws[[index]])[0]


def _deformation_errors(model: Model, shape: Shape, draws: Floats) -> Floats:
    response = respond_to_shape(model, shape, draws)
    rows = response.rows
    if response.weights is not None:
        # The triangular factor's few rows have the same sum of squares as all the samples' rows.
        rows = np.linalg.qr(response.weights, mode="r") @ rows if model.team.leads else rows[:0]
    errors, goal = np.zeros(len(model.mesh.cells)), 0.0
    if len(rows):
        gradients = Gradients(model, shape, held=np.zeros(0, dtype=int))
        estimator = DeformationEstimator(model.domain, model.deformation)
        for row in rows:
            sources = model.sources(gradients.of_rows(row[None])[0])
            for source, field in zip(sources, model.deform(sources), strict=True):
                cell_errors, part = estimator.estimate(source, field)
                errors[model.domain.cells] += cell_errors
                goal += part
    sums = model.team.add_up(np.r_[goal, errors])
    return sums[1:] / (sums[0] or 1.0)
