"""A job as a nonlinear program in its terms' risks R. The steps see nothing else of it.

    least compliance:   minimise log R_compliance             with log(R_volume / V) = 0
    the user's own:     the same, with its risk made positive as `Signed` does
    least volume:       minimise log R_volume + e log R_compliance
    each limit:         log(utilisation / aim) <= 0

Logarithms have no units. The paper's penalty replaces the equality by Lambda (R_volume - V)^2 / 2,
which is added to the compliance.
"""

from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats, Mask
from hpcshape.job.schema import Job
from hpcshape.uncertainty.risk import signed_value

MOST_MULTIPLIER = 100.0
"""A constraint that costs over this many per cent of the objective for each per cent is out
of reach. The bound keeps the steps finite while the constraints contradict each other."""
AIM = 0.99
"""The utilisation that the steps aim at. The part differs from what the model foretells by 1%."""
_STIFFNESS = 0.03
"""e. It gives a path to loads that no limit looks at, and picks the stiffest of equally light
parts. It must stay under the multiplier of a limit that the thickness makes nearly slack."""


@dataclass(frozen=True)
class Linearisation:
    """The objective and the constraints at a design. A constraint holds if it is not positive."""

    constraints: Floats
    is_equality: Mask
    gradients: Floats
    """By function and design variable, the objective first."""


@dataclass(frozen=True)
class Program:
    """Arrays by term hold the objective, each limit, and the volume.

    Its constraints are the limits, and then any fixed volume. `penalty` is the paper's Lambda, and
    `stiffness` is e.
    """

    job: Job
    penalty: float = 0.0
    stiffness: float = _STIFFNESS

    @property
    def fixes_volume(self) -> bool:
        return bool(self.job.fixed_volume and not self.penalty)

    @property
    def is_equality(self) -> Mask:
        return np.arange(len(self.job.limit) + self.fixes_volume) == len(self.job.limit)

    def reported(self, risks: Floats) -> float:
        """What the job minimises or maximises, in its own units."""
        own = self.job.objective
        if not own.is_signed:
            return self.cost(risks)
        return signed_value(float(risks[0]), own.small) * (-1 if own.maximize else 1)

    def cost(self, risks: Floats) -> float:
        """A positive figure that falls as that improves."""
        volume = self.job.fixed_volume
        return float(
            risks[0] + self.penalty * (risks[-1] - volume) ** 2 / 2 if volume else risks[-1]
        )

    def objective(self, risks: Floats) -> float:
        weight = 0 if self.job.fixed_volume else self.stiffness
        return float(np.log(self.cost(risks)) + weight * np.log(risks[0]))

    def constraints(self, risks: Floats, utilisations: Floats) -> Floats:
        volume = [risks[-1] / (self.job.fixed_volume or 1)] * self.fixes_volume
        return np.log(np.r_[utilisations / AIM, volume].clip(min=1e-12))

    def jacobian(self, risks: Floats) -> Floats:
        """By function and term, the derivative by the logarithm of the term's risk."""
        rows = np.eye(1 + len(self.is_equality), len(risks))
        if volume := self.job.fixed_volume:
            by_volume = self.penalty * (risks[-1] - volume) * risks[-1]
            rows[0, [0, -1]] = np.array([risks[0], by_volume]) / self.cost(risks)
        else:
            rows[0, [0, -1]] = self.stiffness, 1
        return rows

    def linearised(self, risks: Floats, gradients: Floats, utilisations: Floats) -> Linearisation:
        """`gradients` are those of the risks, by term and design variable."""
        constraints = self.constraints(risks, utilisations)
        return Linearisation(
            constraints, self.is_equality, self.jacobian(risks) / risks @ gradients
        )

    def weights(self, risks: Floats, multipliers: Floats) -> Floats:
        """By term, the Lagrangian's derivative by the logarithm of its risk."""
        return np.r_[1, multipliers] @ self.jacobian(risks)

    def change(self, before: Floats, after: Floats, multipliers: Floats) -> float:
        """Of the Lagrangian, from one design's risks to another's."""
        constraints = self.jacobian(after)[1:] @ np.log(after / before)
        return self.objective(after) - self.objective(before) + float(multipliers @ constraints)
