"""A shape's terms on an iteration's samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.design.thickness import Walls
from hpcshape.geometry.level_set import Shape
from hpcshape.physics.model import Model
from hpcshape.sampling.gradient import Gradient
from hpcshape.sampling.reduction import Response
from hpcshape.sampling.response import respond_to_shape
from hpcshape.sampling.terms import Term
from hpcshape.uncertainty.risk import risk


@dataclass(frozen=True)
class Analysis:
    shape: Shape
    terms: Sequence[Term]
    responses: Sequence[Response]
    stamp: int
    """Values with the same stamp come from the same mesh and estimator, and can be compared."""
    walls: Walls | None
    """None while the least thickness does not apply."""

    @classmethod
    def of(
        cls, model: Model, terms: Sequence[Term], level_set: Floats, draws: Floats, has_walls: bool
    ) -> "Analysis":
        """Collective."""
        shape = Shape(model.problem.mesh, level_set)
        responses = respond_to_shape(model, terms, shape, draws, is_rough=True)
        with model.team.clock.phase("transport"):
            walls = Walls.of(model.problem, shape) if has_walls else None
        stamp = model.mesh.stamp + bool(responses[0].control)
        return cls(shape, terms, responses, stamp, walls)

    @cached_property
    def values(self) -> Floats:
        """By term, kind and sample, as `risks_of` takes them."""
        table = np.ones((len(self.terms), 3, len(self.responses[0].values)))
        for rows, each in zip(table, self.responses, strict=True):
            rows[0] = each.values
            if each.control and each.control.values.any():
                rows[1], rows[2] = each.control.values, each.control.risk
        return table

    @cached_property
    def risks(self) -> Floats:
        return risks_of(self.terms, self.values)

    @property
    def gradients(self) -> Floats:
        """Of the risks, by term and node of the shape's band."""
        return np.array([each.gradient.mean for each in self.responses])

    @property
    def thinness(self) -> float:
        """The volume that walls under the least thickness lack, as a share of the part's."""
        return self.walls.missing_volume / self.shape.volume if self.walls else 0.0

    def samples_of(self, weights: Floats) -> Gradient:
        """The gradient of the sum of the weights times the risks' logarithms, sample by sample."""
        return Gradient.sum_of([each.gradient for each in self.responses], weights / self.risks)


def risks_of(terms: Sequence[Term], values: Floats) -> Floats:
    """Each term has three rows: its values, a control variate's, and the risk of that on many more.

    The samples estimate only the ratio of the true risk to the control's. Without one it is 1.
    """
    risks = []
    for term, (true, few, many) in zip(terms, values, strict=True):
        # The user's own measure need not take a row of ones to one.
        control = risk(term.measure, few) if (few != 1).any() else 1.0
        risks.append(max(risk(term.measure, true) * many[0] / (control or many[0]), 1e-300))
    return np.array(risks)
