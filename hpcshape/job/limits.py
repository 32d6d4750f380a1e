"""The table of a limit, and the checks of what a job minimises."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self, TypeVar

from pydantic import Field, field_validator, model_validator

from hpcshape.arrays import Floats
from hpcshape.job.document import Document
from hpcshape.job.messages import Mistake
from hpcshape.job.places import PLACE_KEYS, MaybePlace
from hpcshape.job.references import Reference, name_of
from hpcshape.job.settings import Objective
from hpcshape.job.values import Direction, Label, Number, Positive

MOST_PROBABLE = 0.999999
FROM_BELOW = ("frequency", "buckling")
_OWN_KEYS = ("functional", "at_most", "case", "scale")

Values = TypeVar("Values", float, Floats)


def utilisation(figures: Mapping[str, Any], value: float | None = None) -> float:
    """Over 1 beyond the limit whose figures these are. It is of their own value by default."""
    share = float((figures["value"] if value is None else value) / figures["allowed"])
    return 1 / share if figures["quantity"] in FROM_BELOW else share


class Limit(MaybePlace):
    """Each key but those that say where and how it holds names a module in `functionals`."""

    stress: Positive | None = None
    displacement: Positive | None = None
    compliance: Positive | None = None
    frequency: Positive | None = None
    buckling: Positive | None = None
    direction: Direction | None = None
    functional: Reference | None = None
    at_most: Positive | None = None
    case: Label | None = None
    scale: Positive | None = None
    probability: Annotated[Number, Field(ge=0.5, le=1)] = 0.99

    @classmethod
    def quantities(cls) -> list[str]:
        others = *PLACE_KEYS, *_OWN_KEYS, "direction", "probability"
        return [key for key in cls.model_fields if key not in others]

    @property
    def quantity(self) -> str:
        """The name under which it is reported. The user's own never takes a built-in one."""
        if self.functional:
            name = name_of(self.functional)
            return f"own {name}" if name in self.quantities() else name
        return next(key for key in self.quantities() if getattr(self, key) is not None)

    @property
    def allowed(self) -> float:
        return self.at_most or float(getattr(self, self.quantity))

    @property
    def is_least(self) -> bool:
        """Whether it is a bound from below."""
        return self.quantity in FROM_BELOW

    def mirrored(self, values: Values) -> Values:
        """Inside, every limit is a bound from above: one from below sees allowed^2 / value.

        This takes values there, and back again.
        """
        return self.allowed**2 / values if self.is_least else values

    @field_validator("probability")
    @classmethod
    def _can_be_sampled(cls, value: float) -> float:
        if MOST_PROBABLE < value < 1:
            raise ValueError(f"must be at most {MOST_PROBABLE}, or 1 for every row of a load table")
        return value

    @model_validator(mode="after")
    def _has_one_quantity(self) -> Self:
        kinds = [*self.quantities(), "functional"]
        if sum(getattr(self, key) is not None for key in kinds) != 1:
            raise ValueError(
                f"needs exactly one of {', '.join(kinds)}; give each a [[limit]] of its own"
            )
        if self.functional and not self.at_most:
            raise ValueError("a functional needs its bound; add at_most, which is above 0")
        stated = [key for key in _OWN_KEYS if getattr(self, key) is not None]
        if stated and not self.functional:
            raise ValueError(f"{stated[0]} goes with a functional of your own; leave it out")
        if (self.compliance or self.is_least) and self.has_place:
            raise ValueError(f"the {self.quantity} is that of the whole part; leave out the place")
        if self.direction and not self.displacement:
            raise ValueError("direction picks a component of a displacement; leave it out")
        return self


def goal_mistakes(document: Document, objective: Objective) -> Iterator[Mistake]:
    """Whether the objective, the volume and the limits go together."""
    design, has_limits = document.get("design", {}), bool(document.get("limit"))
    if not isinstance(design, dict):
        return
    if not objective.is_volume and "volume" not in design:
        advice = ', or set objective.minimize = "volume"' * (has_limits and not objective.is_own)
        yield Mistake("design.volume", f"is missing; add it{advice}")
    if objective.is_volume and not has_limits:
        advice = "the lightest part is no part at all; add a [[limit]], such as stress = 250.0"
        yield Mistake("objective.minimize", advice)
    if objective.is_volume and objective.risk != "mean":
        advice = "the volume is not random; leave this out, and give each limit a probability"
        yield Mistake("objective.risk", advice)
    is_penalised = str(design.get("volume_control", "")).strip().lower() == "penalty"
    if is_penalised and (has_limits or objective.is_signed):
        cause = "limits need" if has_limits else "this objective needs"
        yield Mistake("design.volume_control", f"{cause} the exact control; leave this key out")
