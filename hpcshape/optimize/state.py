"""All that the next iteration needs. A checkpoint is a state written down."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.optimize.frames import Frames

History = dict[str, Floats]


class Stage(StrEnum):
    RELAXED = "relaxed"
    LEVEL_SET = "level set"
    SCORING = "scoring"
    FINISHED = "finished"


@dataclass(frozen=True)
class Step:
    """How far an iteration moved the interface: `count` steps of `length` cells, up to `travel`."""

    length: float
    count: float
    travel: float


@dataclass(frozen=True)
class Visit:
    """The last shape that was solved, and what the next iteration compares itself with."""

    level_set: Floats
    merits: Floats
    mesh_stamp: int
    volume: float
    descent: Floats
    """The normal speed of steepest descent at each node."""
    velocity: Floats
    """The deformation that was followed, momentum included, by axis and node."""
    step: Step


@dataclass(frozen=True)
class Adaptation:
    """The mesh of the solves, as the edges that were split, and its last estimated errors."""

    edges: Indices
    round_ends: Indices
    level_set: Floats
    """The shape for which the errors were estimated."""
    age: float
    """How many cells the interface has moved since the mesh was built from the base mesh."""
    compliance_error: float
    deformation_error: float
    limit: str = ""
    """The key of `[mesh]` that ended refinement short of the tolerance, if one did."""

    @classmethod
    def of(
        cls, rounds: tuple[Indices, ...], level_set: Floats, age: float, errors: tuple[float, float]
    ) -> "Adaptation":
        edges = np.concatenate([np.zeros((0, 2)), *rounds]).astype(np.int32)
        return cls(
            edges, np.cumsum([len(each) for each in rounds], dtype=int), level_set, age, *errors
        )

    @property
    def rounds(self) -> tuple[Indices, ...]:
        return tuple(np.split(self.edges, self.round_ends)[:-1])


@dataclass(frozen=True)
class Accuracy:
    """The final design's mean compliance and its 95% interval, then two shares of it."""

    mean: float
    low: float
    high: float
    mesh_error: float
    ersatz_share: float


@dataclass(frozen=True)
class State:
    stage: Stage
    design: Floats
    """What to solve next: nodal densities in the relaxed stage, and a level set after it."""
    sample_size: int
    relaxed_history: History = field(default_factory=dict)
    history: History = field(default_factory=dict)
    visit: Visit | None = None
    drift: float = 0.0
    """The cells that the interface has travelled since it was last reinitialised."""
    penalty: float = 0.0
    scores: Floats = field(default_factory=lambda: np.zeros(0))
    """The final design's compliances on fresh samples, as far as they are known."""
    adaptation: Adaptation | None = None
    accuracy: Accuracy | None = None
    frames: Frames | None = None
    seconds: float = 0.0

    @property
    def mesh_rounds(self) -> tuple[Indices, ...]:
        """The bisections that make the mesh of the solves."""
        return self.adaptation.rounds if self.adaptation else ()

    @property
    def iteration(self) -> int:
        """The number of level-set iterations that are done."""
        return length_of(self.history)

    @property
    def relaxed_iteration(self) -> int:
        return length_of(self.relaxed_history)


def length_of(history: History) -> int:
    return len(history.get("compliance", ()))


def with_row(history: History, row: dict[str, float]) -> History:
    return {name: np.append(history.get(name, []), value) for name, value in row.items()}
