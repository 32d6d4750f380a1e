"""The table of a limit, and the checks of what a job minimises."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from hpcshape.job.document import Document
from hpcshape.job.messages import Mistake
from hpcshape.job.places import PLACE_KEYS, Place
from hpcshape.job.settings import Objective
from hpcshape.job.values import Number, Positive

MOST_PROBABLE = 0.999999


class Limit(Place):
    """Each key but the place and the probability names a module in `functionals`."""

    stress: Positive | None = None
    displacement: Positive | None = None
    compliance: Positive | None = None
    probability: Annotated[Number, Field(ge=0.5, le=1)] = 0.99

    @classmethod
    def quantities(cls) -> list[str]:
        return [key for key in cls.model_fields if key not in (*PLACE_KEYS, "probability")]

    @property
    def quantity(self) -> str:
        return next(key for key in self.quantities() if getattr(self, key) is not None)

    @property
    def allowed(self) -> float:
        return float(getattr(self, self.quantity))

    @property
    def has_place(self) -> bool:
        return any(getattr(self, key) is not None for key in PLACE_KEYS)

    @field_validator("probability")
    @classmethod
    def _can_be_sampled(cls, value: float) -> float:
        if MOST_PROBABLE < value < 1:
            raise ValueError(f"must be at most {MOST_PROBABLE}, or 1 for every row of a load table")
        return value

    @model_validator(mode="after")
    def _is_somewhere(self) -> Self:
        if sum(getattr(self, key) is not None for key in self.quantities()) != 1:
            raise ValueError(
                f"needs exactly one of {', '.join(self.quantities())}; "
                "give each a [[limit]] of its own"
            )
        if sum(getattr(self, key) is not None for key in PLACE_KEYS) > 1:
            raise ValueError(f"has one place at most; keep one of {', '.join(PLACE_KEYS)}")
        if self.compliance and self.has_place:
            raise ValueError("the compliance is that of the whole part; leave out the place")
        return self


def goal_mistakes(document: Document, objective: Objective) -> Iterator[Mistake]:
    """Whether the objective, the volume and the limits go together."""
    design, has_limits = document.get("design", {}), bool(document.get("limit"))
    if not isinstance(design, dict):
        return
    if objective.minimize == "compliance" and "volume" not in design:
        advice = ', or set objective.minimize = "volume"' if has_limits else ""
        yield Mistake("design.volume", f"is missing; add it{advice}")
    if objective.minimize != "compliance" and not has_limits:
        advice = "the lightest part is no part at all; add a [[limit]], such as stress = 250.0"
        yield Mistake("objective.minimize", advice)
    if objective.minimize != "compliance" and objective.risk != "mean":
        advice = "the volume is not random; leave this out, and give each limit a probability"
        yield Mistake("objective.risk", advice)
    if has_limits and str(design.get("volume_control", "")).strip().lower() == "penalty":
        yield Mistake("design.volume_control", "limits need the exact control; leave this key out")
