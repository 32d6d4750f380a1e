"""Solves the deformation problems, and tests the sample size on the gradient that is followed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.level_set import Shape
from hpcshape.optimize.analysis import Analysis
from hpcshape.optimize.mobility import mobility_of
from hpcshape.optimize.null_space import null_space_multipliers
from hpcshape.optimize.program import Linearisation, Program
from hpcshape.physics.model import Model
from hpcshape.sampling.shape_derivatives import ShapeDerivatives
from hpcshape.sampling.terms import smoothing_length
from hpcshape.uncertainty.statistics import variance_ratios

_LEAST_TAIL = 2
"""In samples. With fewer in CVaR's tail, their variance says nothing."""


@dataclass(frozen=True)
class Descent:
    """Fields are deformations as `ShapeDerivatives` has them."""

    shape: Shape
    forms: ShapeDerivatives
    functions: Linearisation
    fields: Floats
    """The gradient of the objective and of each constraint."""
    gram: Floats
    multipliers: Floats
    at_limit: Floats
    """By node, from 0 to 1: whether the least thickness holds the surface there."""

    @cached_property
    def field(self) -> Floats:
        """The steepest descent that keeps the active constraints."""
        return -np.tensordot(np.r_[1, self.multipliers], self.fields, 1)

    @cached_property
    def speed(self) -> Floats:
        """The rate at which that changes the level set, by node. It is zero off the band."""
        return self.shape.on_nodes(self.forms.changes(self.field[None])[0])

    def residual(self, mean_speed: Floats) -> float:
        """Of the first-order conditions: the Lagrangian's gradient over the objective's, in norm.

        Samples and hot spots change from one iteration to the next, so it counts only as far as the
        last steps' `mean_speed` bears it out.
        """
        shape, weights = self.shape, np.r_[1, self.multipliers]
        # The walls may take all of the objective's gradient, but not its part along an even offset.
        whole = max(self.gram[0, 0], self.forms.even_square(self.functions.gradients[0]))
        now, mean = (shape.root_mean_square(each[shape.band]) for each in (self.speed, mean_speed))
        square = max(weights @ self.gram @ weights, 0)
        return float(np.sqrt(square / whole) * min(mean / now, 1)) if now else 0.0


def find_descent(
    model: Model, analysis: Analysis, functions: Linearisation, estimates: Floats | None
) -> Descent:
    """Collective. The multipliers' `estimates` say which bounds and walls are active."""
    shape, gradients = analysis.shape, functions.gradients
    if estimates is None:
        # Those that balance an even offset of the whole surface.
        totals = shape.total(gradients)
        estimates = null_space_multipliers(functions, np.outer(totals, totals))
    with model.team.clock.phase("transport"):
        mobility, at_limit = mobility_of(model.problem, analysis, functions, estimates)
    forms = ShapeDerivatives(model, shape, smoothing_length(analysis.terms), mobility)
    fields = model.team.on_lead(lambda: forms.gradients(gradients))
    gram = shape.products(forms.projected(gradients), forms.changes(fields))
    gram = (gram + gram.T) / 2
    multipliers = null_space_multipliers(functions, gram)
    return Descent(shape, forms, functions, fields, gram, multipliers, at_limit)


def sample_tests(program: Program, analysis: Analysis, descent: Descent) -> tuple[float, float]:
    """The paper's two ratios. At an exact volume all samples are projected alike. Collective."""
    job = program.job
    gradient = analysis.samples_of(program.weights(analysis.risks, descent.multipliers))
    if gradient.count < 2:
        return 0.0, 0.0
    fields = np.array([-descent.field, descent.fields[-1]])
    squares, (along, with_volume) = descent.forms.spread(gradient, fields)
    if program.fixes_volume and descent.gram[-1, -1]:
        squares = squares - with_volume**2 / descent.gram[-1, -1]
    limits = job.sampling.inner_product_limit, job.sampling.orthogonality_limit
    ratios = variance_ratios(squares, along, *limits)
    tail = (1 - job.objective.level) * analysis.values.shape[2]
    if job.objective.risk == "cvar" and tail < _LEAST_TAIL:
        return max(ratios[0], _LEAST_TAIL / tail), ratios[1]
    return ratios
