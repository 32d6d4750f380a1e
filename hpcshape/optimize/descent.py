"""The direction that the optimiser follows, and how much the samples disagree about it."""

from dataclasses import dataclass

import numpy as np

from hpcshape.analysis.gradients import Gradients
from hpcshape.arrays import Floats
from hpcshape.job.schema import Job
from hpcshape.optimize.appraisal import Appraisal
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


def find_descent(job: Job, appraisal: Appraisal, gradients: Gradients) -> Descent:
    """Each sample's gradient is its own plus a part that all share, or is projected alike."""
    shape, scale = appraisal.shape, appraisal.scale
    rows = [shape.pullback @ by_cells for by_cells in (appraisal.shared, shape.mesh.shares)]
    derivatives = gradients.of_rows(np.array([appraisal.response.gradient * scale, *rows]))
    fields = gradients.model.team.on_lead(lambda: gradients.model.smooth(derivatives))
    mean, shared, growth = fields
    gram = np.einsum("axn,bxn->ab", derivatives, fields)
    multiplier = float(-(gram[0, 2] + gram[1, 2]) / gram[2, 2]) if gram[2, 2] else 0.0

    is_exact = job.design.volume_control == "exact"
    followed = mean + shared + (multiplier * growth if is_exact else 0)
    ratios = 0.0, 0.0
    if len(appraisal.response.compliances) > 1:
        squares, products = gradients.spread(
            appraisal.response, np.array([followed, shared, growth])
        )
        along, with_shared, with_growth = products * scale
        squares = squares * scale**2 + 2 * with_shared + gram[1, 1]
        if is_exact and gram[2, 2]:
            squares -= (with_growth + gram[1, 2]) ** 2 / gram[2, 2]
        limits = job.sampling.inner_product_limit, job.sampling.orthogonality_limit
        ratios = variance_ratios(squares, along + np.vdot(derivatives[1], followed), *limits)
        tail = (1 - job.objective.level) * len(squares)
        if job.objective.risk == "cvar" and tail < _LEAST_TAIL:
            # With next to no samples in the tail, their variance says nothing.
            ratios = max(ratios[0], _LEAST_TAIL / tail), ratios[1]
    return Descent(-followed, growth, derivatives[2], multiplier, ratios)
