"""What the rest of hpcshape knows of a functional: a value and a derivative for each sample."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices
from hpcshape.fem.statements import Statements
from hpcshape.geometry.regions import Region
from hpcshape.part.model import SolvedPart
from hpcshape.part.sensitivity import Sensitivity
from hpcshape.physics.model import Solved
from hpcshape.physics.problem import Problem

Derivatives = Iterator[tuple[Floats, Floats]]
"""Pairs of a column and a row. Their outer products add up to a matrix of derivatives."""


@dataclass(frozen=True)
class Setting:
    """Where a functional applies, and how the optimiser wants it to be read."""

    problem: Problem
    region: Region | None = None
    scale: float = 1.0
    """The value that is allowed, or any other of the right size."""
    exponent: int = 8
    """Of the norm that stands for a maximum. It is even."""
    is_grey: bool = False
    """Whether the design is one of densities."""
    penalisation: float = 1.0
    """Their power that gives a cell's share of the stiffness."""
    direction: tuple[float, ...] | None = None
    """Of the one component that counts."""


@dataclass(frozen=True)
class Evaluation:
    """A functional on one batch of the model's samples. Its values are the same on all ranks."""

    values: Floats
    """By sample. They are smooth in the design."""
    estimates: Floats
    """The true values, as far as the model can tell. An objective's are the compliances."""
    derivatives: Callable[[sparse.csr_array], Derivatives]
    """For weights W, the derivative of W @ values by the share of material in this rank's cells."""
    adjoint_loads: Callable[[Floats, Statements], Floats]
    """For weights w, the derivative of w @ values by each state, as forces in the given space."""


@dataclass(frozen=True)
class Pieces:
    """A figure of a part, as the largest of some smooth ones. Those far below may be left out."""

    values: Floats
    gradients: Floats
    """By piece and node of the band."""


class Functional(ABC):
    """A figure of a design, and positive if it is limited. Methods are collective in a group.

    A new one derives from `Geometric`, `Quadratic`, `Peak` or `Modal`, and states itself in UFL.
    """

    is_self_adjoint = False
    """Whether its states are its adjoints. Each sample's own derivative is then cheap."""
    feature_size = 1.0
    """Of the shapes that it asks for, against those that stiffness does."""
    exponent = 12
    """Of the norm that stands for its maximum in the level-set stage."""
    is_local = False
    """Whether it turns on the fine shape of the surface. The finish shapes and refines that."""
    is_flattered_by_grey = False
    """Whether a grey sheet does far better than any part of its mass, unless it is penalised."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.problem = setting, setting.problem

    @abstractmethod
    def evaluate(self, solved: Solved) -> Evaluation: ...

    @abstractmethod
    def of_part(self, solved: SolvedPart) -> tuple[Floats, Indices]:
        """Each sample's true value, and the node of `mesh.nodes(2)` that has it, or else -1."""

    def told(self, values: Floats) -> Floats:
        """What the user is told for values of `of_part`, if the optimiser sees others."""
        return values

    def in_search(self, solved: SolvedPart) -> tuple[Floats, Indices]:
        """`of_part`, without what the finish will mend."""
        return self.of_part(solved)

    @abstractmethod
    def linearised(self, sensitivity: Sensitivity, values: Floats, weights: Floats) -> Pieces:
        """`weights @ values`, where the values are those of `of_part`."""

    def heat(self, solved: SolvedPart, values: Floats, level: float) -> Floats:
        """At each of the part's points, the most that a sample whose value is within the `level`
        has there. It is zero unless the functional is a peak."""
        return np.zeros(len(solved.model.part.mesh.points))
