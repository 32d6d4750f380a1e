"""The tables of a job that say how it is optimised."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    field_validator,
    model_validator,
)

from hpcshape.job.places import PLACE_KEYS, MaybePlace
from hpcshape.job.references import is_reference, or_reference
from hpcshape.job.values import (
    MAX_CELLS,
    AnyCase,
    Count,
    Flag,
    Label,
    Number,
    Positive,
    SampleCount,
    Table,
)

MOST_FACTORED = 400_000
"""In unknowns. The factor of a solid part of this size takes about 2 GB."""
_LOWEST_FREQUENCY = 1e-4
"""In Hz."""


class Objective(MaybePlace):
    """Its place and its case are those of a functional of the user's own."""

    minimize: (
        Annotated[Literal["compliance", "volume", "mass"], AnyCase, or_reference("sag")] | None
    ) = "compliance"
    maximize: Annotated[Literal["frequency"], AnyCase, or_reference("stroke")] | None = None
    case: Label | None = None
    scale: Positive | None = None
    risk: Annotated[Literal["mean", "mean+std", "cvar"], AnyCase, or_reference("regret")] = "mean"
    weight: Annotated[Number, Field(ge=0, le=1000)] = 1.0
    level: Annotated[Number, Field(ge=0, le=0.9999)] = 0.9

    @property
    def functional(self) -> str | None:
        """The reference to the user's own, if that is what is minimised or maximised."""
        return next(filter(is_reference, (self.maximize, self.minimize)), None)

    @property
    def is_signed(self) -> bool:
        """Whether the optimiser sees a loss that may be negative."""
        return bool(self.functional or self.maximize)

    @property
    def is_own(self) -> bool:
        """Whether the compliance and the built-in measures say nothing of it."""
        return self.is_signed or is_reference(self.risk)

    @property
    def small(self) -> float:
        """Below this size, a change in a signed loss no longer counts as a share of it."""
        return self.scale or (1.0 if self.functional else _LOWEST_FREQUENCY)

    @property
    def is_volume(self) -> bool:
        return self.minimize in ("volume", "mass")

    @field_validator("maximize", mode="before")
    @classmethod
    def _can_be_maximised(cls, name: Any) -> Any:
        if isinstance(name, str) and name.strip().lower() != "frequency" and not is_reference(name):
            raise ValueError(
                'must be "frequency", or a Python file and a name in it, as in "model.py:stroke", '
                f"not {name[-60:]!r}"
            )
        return name

    @model_validator(mode="before")
    @classmethod
    def _without_default(cls, table: Any) -> Any:
        is_maximised = isinstance(table, dict) and table.get("maximize") is not None
        return {"minimize": None} | table if is_maximised else table

    @model_validator(mode="after")
    def _has_one_goal(self) -> Self:
        if (self.minimize is None) == (self.maximize is None):
            raise ValueError("give either minimize or maximize")
        stated = [key for key in (*PLACE_KEYS, "case", "scale") if getattr(self, key) is not None]
        if stated and not self.functional:
            raise ValueError(f"{stated[0]} goes with a functional of your own; leave it out")
        return self


class Solver(Table):
    method: Annotated[Literal["auto", "direct", "multigrid"], AnyCase] = "auto"
    tolerance: Annotated[Number, Field(ge=1e-14, le=1e-3)] = 1e-8
    max_iterations: Annotated[Count, Field(ge=1, le=10**6)] = 2000

    @property
    def rough_tolerance(self) -> float:
        """For solves that only steer. Work is still right to `tolerance`, which is its square."""
        return float(self.tolerance**0.5)

    def tolerance_if(self, is_rough: bool) -> float:
        return self.rough_tolerance if is_rough else self.tolerance

    def chosen_for(
        self, unknowns: int, dimension: int, has_few_loads: bool = False, ranks: int = 1
    ) -> "Solver":
        """In 3D a factorisation soon costs more than multigrid, unless many loads share it.

        It also gains less from more ranks.
        """
        for_few = 25_000 if ranks == 1 else 8_000
        is_large = unknowns > (
            4_000_000 if dimension == 2 else for_few if has_few_loads else 60_000
        )
        method = "multigrid" if is_large else "direct"
        return self.model_copy(update={"method": method}) if self.method == "auto" else self

    def for_part(self, unknowns: int, dimension: int, has_many_loads: bool) -> "Solver":
        """A slender part's factor is small, and a finish solves with it hundreds of times."""
        if self.method == "auto" and has_many_loads and unknowns <= MOST_FACTORED:
            return self.model_copy(update={"method": "direct"})
        return self.chosen_for(unknowns, dimension)


class Sampling(Table):
    mode: Annotated[Literal["adaptive", "fixed"], AnyCase] = "adaptive"
    method: Annotated[Literal["sobol", "monte_carlo"], AnyCase] = "sobol"
    size: SampleCount | None = None
    max_size: SampleCount | None = None
    final_size: Annotated[SampleCount, Field(ge=2)] | None = None
    control_variate: Flag = True
    fill_groups: Flag = False
    seed: Annotated[Count, Field(ge=0, lt=2**63)] = 0
    inner_product_limit: Positive = 0.6
    orthogonality_limit: Positive = 5.8

    @model_validator(mode="after")
    def _can_adapt(self) -> Self:
        if self.mode == "adaptive":
            if 1 in (self.size, self.max_size):
                raise ValueError('a variance needs a size of 2 or more; or set mode = "fixed"')
            if self.size and self.max_size and self.size > self.max_size:
                raise ValueError(f"size is above max_size; raise max_size to {self.size} or more")
        return self


class MeshControl(Table):
    adapt: Flag = False
    tolerance: Positive = 0.01
    min_size: Positive | None = None
    max_unknowns: Annotated[Count, Field(ge=1, le=MAX_CELLS)] = 400_000
    deformation_weight: Annotated[Number, Field(ge=0, le=1e6)] = 0.05
    samples: SampleCount = 4
    reset: Flag = False


class Optimizer(Table):
    max_iterations: Annotated[Count, Field(ge=0, le=1_000_000)] = 400
    tolerance: Annotated[Number, Field(ge=0)] = 5e-4
    relaxed_iterations: Annotated[Count, Field(ge=1, le=100_000)] = 120
    finish_iterations: Annotated[Count, Field(ge=0, le=100_000)] | None = None
    smoothing: Positive = 6.0
    momentum: Annotated[Number, Field(ge=0, lt=1)] = 0.8
    min_step_length: Annotated[Number, Field(gt=0, le=1)] = 0.01


class Checking(Table):
    joint_zone: Annotated[Number, Field(ge=0)] | None = None


class Analysis(Table):
    inertia_relief: Flag = False
