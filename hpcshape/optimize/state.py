"""All that the next iteration needs. A checkpoint is a state written down."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry.halo import WHOLE, Halo
from hpcshape.optimize.findings import Accuracy, Verification
from hpcshape.optimize.frames import Frames

History = dict[str, Floats]


class Stage(StrEnum):
    RELAXED = "relaxed"
    LEVEL_SET = "level set"
    SCORING = "scoring"
    """The finish, the score of the model on fresh samples, and the verification of the part."""
    FINISHED = "finished"


@dataclass(frozen=True)
class Step:
    """How far an iteration moved the interface: `count` steps of `length` cells, up to `travel`."""

    length: float
    count: float
    travel: float


@dataclass(frozen=True)
class DensityState:
    calibration: Floats
    """By limit, the utilisation that a unit of the model's risk stands for."""
    plain_compliance: float = 1.0
    """The compliance without erosion or penalisation, when that was found."""
    exponent: int = 0
    """Of the peaks' norm at that time."""
    multipliers: Floats = field(default_factory=lambda: np.ones(1))
    asymptotes: Floats | None = None
    """A factor on each variable's distance to them, with the sign of its last move."""


@dataclass(frozen=True)
class Iterate:
    """The last shape that was accepted, and what the next iteration compares itself with."""

    level_set: Floats
    values: Floats
    stamp: int
    thinness: float
    """These three are its `Analysis`'."""
    descent: Floats
    """The rate at which steepest descent changes the level set at each node."""
    mean_descent: Floats
    """The mean of the last steps' `Deformation.speed`."""
    velocity: Floats
    """The deformation that was followed, momentum included, by component and node."""
    multipliers: Floats
    """Those of the null-space step, by constraint."""
    estimates: Floats
    """Those of the whole step, averaged. They rise while a limit is violated."""
    residual: float
    """Of the first-order conditions."""
    is_cut: bool
    """Whether the step from it changed the topology."""
    rejections: int = 0
    """How many steps from it have been rejected."""


@dataclass(frozen=True)
class RejectedCut:
    level_set: Floats
    """On the job's own mesh."""
    saving: float
    setback: float
    """By what shares it lowered the volume and raised the merit."""
    iteration: int


@dataclass(frozen=True)
class LevelSetState:
    iterate: Iterate | None = None
    step: Step = Step(0.0, 0.0, 0.0)
    """The last one, if there is an iterate."""
    drift: float = 0.0
    """The cells that the interface has travelled since it was last redistanced."""
    penalty: float = 0.0
    """The paper's Lambda, once it is known."""
    thickness_from: int = 0
    """The iteration from which the least thickness applies."""
    counts_from: int = 0
    """The first iteration that the stop rule looks at."""
    best: Floats | None = None
    """For a job without limits, the level set of the lowest merit."""
    setback: float = 0.0
    """By how much the iterate's merit lies above that one's."""
    cut: RejectedCut | None = None
    """The one that has come nearest to being accepted of late."""
    is_wary: bool = False
    """Whether a cut has failed its probation. Others then wait for the search to end."""


@dataclass(frozen=True)
class Checked:
    """A design whose part was solved, on the job's own mesh."""

    level_set: Floats
    objective: float
    utilisations: Floats

    @property
    def excess(self) -> float:
        """One if it meets its limits, and else the worst utilisation."""
        return max(float(self.utilisations.max()), 1.0)

    @property
    def equivalent(self) -> float:
        """Roughly the objective with which it would meet them."""
        return self.objective * self.excess


@dataclass(frozen=True)
class LimitState:
    """What the checks of the part have found. The first two arrays are by limit."""

    utilisations: Floats
    """The part's value over what is allowed: as last checked, and followed since by the model."""
    allowances: Floats
    """Factors on a check's values, for what only the verification's samples show."""
    knows_material: bool = False
    """Whether the allowances take in a random material."""
    checked_at: int = 0
    last_check: Floats | None = None
    """The utilisations at that iteration."""
    gains: Floats = field(default_factory=lambda: np.ones(1))
    """By how many per cent the part's values change, for each per cent of the model's."""
    best: Checked | None = None
    """The best design that has passed, or else the one that missed least. The run delivers it."""
    nearest: Checked | None = None
    """The one with the lowest equivalent objective, which the finish starts from."""
    equivalents: Floats = field(default_factory=lambda: np.zeros(0))
    """Of each check that the stop rule looks at."""
    rounds: int = 0
    """How many verifications have gone before. Each has its own samples, and less risk to spend."""

    def allowing(self, allowances: Floats) -> "LimitState":
        ratios = allowances / self.allowances

        def scaled(found: Checked | None) -> Checked | None:
            return found and replace(found, utilisations=found.utilisations * ratios)

        best, nearest = scaled(self.best), scaled(self.nearest)
        return replace(self, allowances=allowances, best=best, nearest=nearest)

    def with_candidate(self, found: Checked) -> "LimitState":
        return replace(
            self,
            best=min(self.best or found, found, key=lambda each: (each.excess, each.objective)),
            nearest=min(self.nearest or found, found, key=lambda each: each.equivalent),
        )


@dataclass(frozen=True)
class Shaping:
    """Its arrays are on the job's own mesh."""

    level_set: Floats
    """What to solve next."""
    ceiling: Floats
    """The highest that it may get, so that the joint zone loses nothing."""
    detail: Indices | None = None
    """That of the converged mesh, on which the last steps are made."""
    steps: int = 0
    drift: float = 0.0
    trust: float = 1.0
    """The share of a step that is made."""
    margin: float = 1.0
    """On a solid's stress, for the peaks that each new mesh has had."""
    volume: float = 0.0
    utilisation: float = 0.0
    """These two are of the last part that was solved."""
    is_over: bool = False
    objectives: Floats = field(default_factory=lambda: np.zeros(0))
    """Of the parts in a row that have been within reach of their limits."""
    residual: float | None = None
    """Of the first-order conditions, at the last step on a converged mesh."""


@dataclass(frozen=True)
class FinishState:
    base: Floats | None = None
    """The level set that is sized, on the job's own mesh."""
    tried: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    """The volume and the worst utilisation of each size."""
    is_last: bool = False
    """Whether no other base will follow."""
    is_done: bool = False
    shaping: Shaping | None = None
    """None once a sizing has taken its place."""


@dataclass(frozen=True)
class Subdomain:
    """Where the design's nodal arrays lie, if not on the job's own mesh."""

    halvings: int = 0
    """Of a box's number of cells along each axis."""
    zone: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    """The nodes of the job's mesh that are worked on, or none for all."""
    material: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    """Those of its own nodes that had material when the ranks last divided them."""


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
class Probation:
    """The search as it stood, while it tries to do without a member."""

    search: LevelSetState
    subdomain: Subdomain
    utilisations: Floats
    equivalent: float
    """Of its nearest design, which is the one to beat."""
    ending: str
    """Empty if it was still going."""
    iteration: int


@dataclass(frozen=True)
class State:
    stage: Stage
    design: Floats
    """What to solve next: nodal design variables in the density stage, and then a level set."""
    sample_size: int
    subdomain: Subdomain = field(default_factory=Subdomain)
    adaptation: Adaptation | None = None
    limits: LimitState | None = None
    """None if the job has no limits."""

    density: DensityState | None = None
    search: LevelSetState | None = None
    probation: Probation | None = None
    ending: str = ""
    """Why the level-set stage is over."""
    finish: FinishState | None = None
    scores: Floats = field(default_factory=lambda: np.zeros(0))
    """The final design's compliances on fresh samples, as far as they are known."""
    accuracy: Accuracy | None = None
    verification: Verification | None = None
    """Begun once `accuracy` is known, and whole when the run has finished."""

    relaxed_history: History = field(default_factory=dict)
    history: History = field(default_factory=dict)
    frames: Frames | None = None
    seconds: float = 0.0
    halo: Halo = field(default=WHOLE, compare=False, repr=False, metadata={"is_saved": False})
    """During the search, the arrays that lie on the subdomain are only this rank's part."""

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


def undivided(state: State) -> State:
    """Collective in the group, unless it is undivided already."""
    return state if state.halo is WHOLE else replace(by_node(state, state.halo.whole), halo=WHOLE)


def on_part(state: State, halo: Halo) -> State:
    return (
        state if state.halo is halo else replace(by_node(undivided(state), halo.share), halo=halo)
    )


def by_node(
    state: State,
    values: Callable[[Floats], Floats],
    level_sets: Callable[[Floats], Floats] | None = None,
) -> State:
    """Applies `values` to each array on the subdomain, or `level_sets` to those that are."""
    level_sets = level_sets or values
    if (density := state.density) and density.asymptotes is not None:
        density = replace(density, asymptotes=values(density.asymptotes))
    if (search := state.search) and (last := search.iterate):
        last = replace(
            last,
            level_set=level_sets(last.level_set),
            descent=values(last.descent),
            mean_descent=values(last.mean_descent),
            velocity=values(last.velocity),
        )
        search = replace(search, iterate=last)
    if search and search.best is not None:
        search = replace(search, best=level_sets(search.best))
    if adaptation := state.adaptation:
        adaptation = replace(adaptation, level_set=level_sets(adaptation.level_set))
    design = (values if state.stage == Stage.RELAXED else level_sets)(state.design)
    return replace(state, design=design, density=density, search=search, adaptation=adaptation)


def unscored(state: State, stage: Stage) -> State:
    if state.limits and state.verification:
        state = replace(state, limits=replace(state.limits, rounds=state.limits.rounds + 1))
    return replace(state, stage=stage, scores=np.zeros(0), accuracy=None, verification=None)


def resumed(state: State) -> State:
    """Back in the level-set stage, with a stop rule that counts from here."""
    assert state.search
    search = replace(state.search, counts_from=state.iteration)
    state = unscored(state, Stage.LEVEL_SET)
    limits = state.limits and replace(state.limits, equivalents=np.zeros(0))
    return replace(state, limits=limits, search=search)


def length_of(history: History) -> int:
    return len(history.get("compliance", ()))


def with_row(history: History, row: dict[str, float]) -> History:
    return {name: np.append(history.get(name, []), value) for name, value in row.items()}
