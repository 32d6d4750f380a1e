"""The direction that the optimiser follows, and how much the samples disagree about it."""

from dataclasses import dataclass

import numpy as np

from hpcshape.analysis.gradients import Gradients
from hpcshape.arrays import Floats
from hpcshape.job.schema import Job
from hpcshape.optimize.appraisal import Appraisal
from hpcshape.optimize.thickness_limit import ThicknessLimit
from hpcshape.uncertainty.statistics import variance_ratios

_LEAST_TAIL = 2


@dataclass(frozen=True)
class Descent:
    """Deformation fields, by axis and node, and the two tests of the sample size."""

    field: Floats
    """The steepest descent of the merit, volume term included."""
    growth: Floats
    """The steepest ascent of the volume."""
    volume_derivative: Floats
    multiplier: float
    """The merit that one more unit of volume would save."""
    ratios: tuple[float, float]

    def at_constant_volume(self, field: Floats) -> Floats:
        """The field without its part along `growth`."""
        rate = np.vdot(self.volume_derivative, self.growth)
        return (
            field - self.growth * np.vdot(self.volume_derivative, field) / rate if rate else field
        )


def find_descent(
    job: Job, appraisal: Appraisal, gradients: Gradients, thickness_share: float
) -> Descent:
    """A sample's gradient is that of its merit. At an exact volume all are projected alike."""
    shape, model = appraisal.shape, gradients.model
    shared = shape.pullback @ appraisal.shared
    if thickness_share:
        price = (
            appraisal.penalty * (shape.volume - job.design.volume) if appraisal.penalty else None
        )
        with model.team.clock.phase("transport"):
            limit = ThicknessLimit.on(model.problem, shape, thickness_share)
            shared = shared + limit.reaction(appraisal.response.gradient, price)
    response = appraisal.response.transformed(appraisal.scale, shared)
    rows = np.array([response.gradient, shape.pullback @ shape.mesh.shares])
    derivatives = gradients.of_rows(rows)
    mean, growth = model.team.on_lead(lambda: model.smooth(derivatives))
    rate = np.vdot(derivatives[1], growth)
    multiplier = float(-np.vdot(derivatives[0], growth) / rate) if rate else 0.0

    is_projected = job.design.volume_control == "exact" and rate != 0
    followed = mean + multiplier * growth if is_projected else mean
    ratios = 0.0, 0.0
    if len(response.compliances) > 1:
        squares, (along, with_growth) = gradients.spread(response, np.array([followed, growth]))
        if is_projected:
            squares = squares - with_growth**2 / rate
        limits = job.sampling.inner_product_limit, job.sampling.orthogonality_limit
        ratios = variance_ratios(squares, along, *limits)
        tail = (1 - job.objective.level) * len(squares)
        if job.objective.risk == "cvar" and tail < _LEAST_TAIL:
            # With next to no samples in the tail, their variance says nothing.
            ratios = max(ratios[0], _LEAST_TAIL / tail), ratios[1]
    return Descent(-followed, growth, derivatives[1], multiplier, ratios)
