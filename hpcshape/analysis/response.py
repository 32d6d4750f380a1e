"""Solves a set of samples on their groups of ranks, and reduces the results."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hpcshape.analysis.load_basis import LoadBasis
from hpcshape.analysis.model import MAX_BASIS_INPUTS, Model
from hpcshape.arrays import Floats
from hpcshape.errors import InputError
from hpcshape.geometry.level_set import Shape
from hpcshape.parallel.team import add_up
from hpcshape.uncertainty.risk import influence
from hpcshape.uncertainty.samples import Stream

_CONTROL_SAMPLES = 2**15


@dataclass(frozen=True)
class Response:
    """What a set of samples says about one shape.

    `sensitivity` is the mean compliance's derivative by each cell's share of material, and
    `gradient` is the risk's derivative by the variables of the pullback. `rows` are this group's
    parts of the latter: its own samples' derivatives, each times its influence on the risk, or
    else the derivatives that `weights` combines into those of all the samples.
    """

    compliances: Floats
    sensitivity: Floats
    gradient: Floats
    rows: Floats
    weights: Floats | None = None

    def transformed(self, scale: float, shared: Floats) -> "Response":
        """With each sample's derivative times `scale`, plus one that all of them share."""
        if self.weights is None:
            rows, weights = self.rows * scale + shared, None
        else:
            rows = np.vstack([self.rows * scale, shared])
            weights = np.c_[self.weights, np.ones(len(self.weights))]
        return replace(self, gradient=self.gradient * scale + shared, rows=rows, weights=weights)


def respond_to_shape(model: Model, shape: Shape, draws: Floats) -> Response:
    """With derivatives by the design's own cells, and by its level set at the interface."""
    fine = model.on_mesh(shape)
    if fine is shape:
        return respond(model, shape.fractions, draws, shape.pullback)
    pullback = model.refined.prolongation[fine.band][:, shape.band].T @ fine.pullback
    response = respond(model, fine.fractions, draws, pullback.tocsc())
    return replace(response, sensitivity=np.bincount(model.refined.ancestors, response.sensitivity))


def risk_sensitivity(model: Model, fractions: Floats, draws: Floats) -> tuple[Floats, Floats]:
    """The compliances, and the risk's derivative by each cell's share of material."""
    if model.problem.job.objective.risk == "mean":
        response = respond(model, fractions, draws, sparse.csc_array((0, len(fractions))))
        return response.compliances, response.sensitivity
    response = respond(model, fractions, draws, sparse.eye_array(len(fractions), format="csc"))
    return response.compliances, response.gradient


def control_variate(model: Model, fractions: Floats, draws: Floats) -> Floats:
    """What each sample's loads add to the compliance of the mean material, beyond their mean.

    Taking it off the compliances keeps their mean, and removes most of the scatter that is due
    to the loads. It costs one factorisation, since the mean material has a load basis.
    """
    problem, loading = model.problem, model.loading
    has_basis = sum(loading.widths) <= MAX_BASIS_INPUTS
    if problem.job.sampling.method != "sobol" or problem.job.material.only_scales or not has_basis:
        return np.zeros(len(draws))

    def deviations() -> Floats:
        many = np.r_[draws, problem.sampler.fresh(Stream.CONTROL, 0, _CONTROL_SAMPLES)]
        basis = LoadBasis.spanning(loading.load_sets(many), loading.widths)
        found = _combined(model, fractions, basis)
        return found[: len(draws)] - found[len(draws) :].mean()

    return model.team.on_lead(deviations)


def _combined(model: Model, fractions: Floats, basis: LoadBasis) -> Floats:
    work = add_up(model.team.group, model.solve_nominal(fractions, basis.load_sets).work)
    return ((basis.coefficients @ work) * basis.coefficients).sum(axis=(1, 2))


def compliances(model: Model, fractions: Floats, draws: Floats) -> Floats:
    if basis := model.load_basis(draws):
        return model.team.on_lead(lambda: _combined(model, fractions, basis))
    found = np.zeros(len(draws))
    for index, solution in model.solve_each(fractions, draws):
        found[index] = solution.work.trace()
    return model.team.add_up(found)


def respond(model: Model, fractions: Floats, draws: Floats, pullback: sparse.csc_array) -> Response:
    """`pullback` takes derivatives by the fractions to derivatives by the design's variables."""
    if basis := model.load_basis(draws):
        response = model.team.on_lead(lambda: _by_basis(model, fractions, basis, pullback))
    else:
        response = _sample_by_sample(model, fractions, draws, pullback)
    if not response.compliances.max() > 0:
        raise InputError(
            "load: the loads do no work, since they cancel or push only where a support holds; "
            "move them, or put them in different cases"
        )
    return response


def _sample_by_sample(
    model: Model, fractions: Floats, draws: Floats, pullback: sparse.csc_array
) -> Response:
    team, cells, own = model.team, model.domain.cells, model.team.share_of(len(draws))
    own_pullback = pullback[:, cells].tocsr()
    found, total = np.zeros(len(draws)), np.zeros(len(cells))
    rows = np.zeros((len(own), pullback.shape[0]))
    for row, (index, solution) in enumerate(model.solve_each(fractions, draws)):
        cases = range(len(solution.forces))
        sensitivity = sum(model.structure.sensitivity(solution, case, case) for case in cases)
        found[index], rows[row] = solution.work.trace(), own_pullback @ sensitivity
        total += sensitivity
    sums = team.add_up(np.r_[found, model.in_all_cells(total / len(draws))])
    found, mean = np.split(sums, [len(draws)])
    objective, gradient = model.problem.job.objective, pullback @ mean
    if objective.risk != "mean":
        rows *= influence(objective, found)[own, None]
        gradient = team.add_up(rows.sum(axis=0) / len(draws))
    return Response(found, mean, gradient, add_up(team.group, rows))


def _by_basis(
    model: Model, fractions: Floats, basis: LoadBasis, pullback: sparse.csc_array
) -> Response:
    cells, group = model.domain.cells, model.team.group
    own_pullback = pullback[:, cells].tocsr()
    solution = model.solve_nominal(fractions, basis.load_sets)
    weights, total = basis.pair_weights, np.zeros(len(cells))
    rows = np.zeros((weights.shape[1], pullback.shape[0]))
    for row, (first, second) in enumerate(zip(*basis.pairs, strict=True)):
        if first == second or rows.size:
            sensitivity = model.structure.sensitivity(solution, first, second)
            rows[row] = own_pullback @ sensitivity
            total += sensitivity * (first == second)
    found, rows = weights @ add_up(group, solution.work)[basis.pairs], add_up(group, rows)
    weights = weights * influence(model.problem.job.objective, found)[:, None]
    mean = add_up(group, model.in_all_cells(total))
    return Response(found, mean, weights.mean(axis=0) @ rows, rows, weights)
