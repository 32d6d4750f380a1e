"""What the last stage finds: the accuracy of the model, and the figures of the part."""

from dataclasses import dataclass, field
from typing import Any

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.job.limits import utilisation


@dataclass(frozen=True)
class Accuracy:
    """The final design's mean compliance and its 95% interval, then two shares of it."""

    mean: float
    low: float
    high: float
    mesh_error: float
    ersatz_share: float


@dataclass(frozen=True)
class Part:
    """The mesh that was verified, and its fields under each case's mean load.

    The fields are zero in a loose piece, and NaN everywhere if a load hangs loose.
    """

    points: Floats
    cells: Indices
    displacement: Floats
    """By case, point and axis."""
    stress: Floats
    """Von Mises, by case and point."""
    detail: Indices | None = None
    """How far its surface was refined, by node of the design's mesh."""
    in_joint: Mask | None = None
    """By point: whether it lies in the joint zone, where stress is told but not limited."""
    sizing_draws: Floats | None = None
    """By limit, the random variables of the sample that sizes it."""
    sizing_displacement: Floats | None = None
    """By limit, point and axis: in that sample's worst case, and with its material."""
    sizing_stress: Floats | None = None
    """Von Mises, by limit and point, likewise."""
    is_free: Mask | None = None
    """By boundary facet: whether it lies off the domain's boundary."""
    breaks_rule: Mask | None = None
    """By boundary facet: whether it breaks a rule of manufacture."""
    vibration_modes: Floats | None = None
    """By each of the `frequencies`, point and axis. The longest displacement of each is one."""
    buckling_mode: Floats | None = None
    """By point and axis, likewise."""


@dataclass(frozen=True)
class Trial:
    """The samples on which the limits are verified."""

    centres: Floats | None
    """Of their proposal. Without any they are plain, or else every row of the tables."""
    outputs: Floats
    """The compliance and each limit's value, on the samples that have been solved."""


@dataclass(frozen=True)
class Verification:
    """What is known of the part alone. docs/part.md defines the figures."""

    part: Part
    scores: Floats
    """The part's compliances on the first of the samples that `State.scores` has."""
    volume: float
    mass: float | None
    peak_stress: float | None
    peak_displacement: float | None
    thinnest: float
    pieces: int
    loose: list[str]
    """The keys of the loads, body forces and frozen regions that reach no support."""
    compliance: float | None = None
    interval: list[float] | None = None
    peak_stress_at: list[float] | None = None
    peak_stress_near_loads: float | None = None
    buckling_factor: float | None = None
    stream: int | None = None
    """That of the samples. Earlier releases did not keep it."""
    trial: Trial | None = None
    limits: list[dict[str, Any]] = field(default_factory=list)
    """The figures of each limit, once the trial is over."""
    all_limits: list[float] | None = None
    """The probability that all hold at once, and the ends of its interval."""
    cases: list[dict[str, Any]] = field(default_factory=list)
    """The figures of each load case, under its mean load."""
    joint_zone: float | None = None
    """How far the joint zone reaches from a held or loaded surface."""
    stress_error: float | None = None
    """The estimated relative error of the stress."""
    convergence: list[dict[str, Any]] = field(default_factory=list)
    """The `unknowns` and the `stress` of each mesh in turn."""
    singular_corners: list[list[float]] = field(default_factory=list)
    """Sharp inner corners that no allowed change can round. Their stress is left out."""
    objectives: Floats | None = None
    """The values of an objective of the user's own, on the samples of `scores`."""
    objective: float | None = None
    """Their risk."""
    objective_interval: list[float] | None = None
    """Its 95% interval, if it is their mean."""
    manufacture: list[tuple[str, dict[str, Any]]] = field(default_factory=list)
    """Each rule, and its figures."""
    frequencies: list[float] | None = None
    """The lowest natural ones, in Hz, if the job has its units and a density."""
    reactions: list[dict[str, Any]] = field(default_factory=list)
    """Of each support, under each case's mean load."""

    @property
    def meets_limits(self) -> bool:
        return all(each["met"] for each in self.limits)

    @property
    def misses_a_limit(self) -> bool:
        """By the samples' own estimate. A limit that is only unproven is not missed."""
        return any(each["value"] is None or utilisation(each) > 1 for each in self.limits)

    def figures(self) -> dict[str, Any]:
        """The `part` of a summary."""
        names = "volume", "mass", "peak_stress", "peak_displacement", "thinnest", "pieces"
        further = "peak_stress_at", "peak_stress_near_loads", "buckling_factor", "limits"
        checks = (
            "cases",
            "joint_zone",
            "stress_error",
            "convergence",
            "singular_corners",
            "frequencies",
            "reactions",
        )
        figures = {"compliance": self.compliance, "compliance_interval": self.interval}
        figures |= {name: getattr(self, name) for name in (*names, *further, *checks)}
        if self.objectives is not None:
            figures |= {"objective": self.objective, "objective_interval": self.objective_interval}
        joint = self.all_limits
        rules: dict[str, Any] = {"manufacture": dict(self.manufacture)} if self.manufacture else {}
        figures |= rules
        return figures | {
            "all_limits": joint and {"reached": joint[0], "reached_interval": joint[1:]}
        }
