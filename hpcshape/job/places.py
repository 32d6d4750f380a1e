"""The tables that name a place in the domain."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from hpcshape.job.values import Box, Number, Positive, Table, Tags

PLACE_KEYS = ("box", "cylinder", "circle", "sphere", "tag")
_SOMEWHERE = (
    'give either box = [[x, y], [x, y]], or tag = "name", or one of cylinder, circle and sphere'
)


class Cylinder(Table):
    ends: Box
    radius: Positive

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.ends[0] == self.ends[1]:
            raise ValueError("has no length; give the centres of its two end faces as ends")
        return self


class Ball(Table):
    """A circle or a sphere."""

    center: list[Annotated[Number, Field(ge=-1e30, le=1e30)]]
    radius: Positive


class Place(Table):
    """Somewhere in the domain; on its own, a frozen region."""

    box: Box | None = None
    cylinder: Cylinder | None = None
    circle: Ball | None = None
    sphere: Ball | None = None
    tag: Tags | None = None

    @property
    def place_key(self) -> str:
        """The key that says where it is."""
        return next(key for key in PLACE_KEYS if getattr(self, key) is not None)

    @model_validator(mode="after")
    def _is_somewhere(self) -> Self:
        if sum(getattr(self, key) is not None for key in PLACE_KEYS) != 1:
            raise ValueError(_SOMEWHERE)
        return self


class MaybePlace(Place):
    """Somewhere in the domain, or all of the part."""

    @property
    def has_place(self) -> bool:
        return any(getattr(self, key) is not None for key in PLACE_KEYS)

    @model_validator(mode="after")
    def _is_somewhere(self) -> Self:
        if sum(getattr(self, key) is not None for key in PLACE_KEYS) > 1:
            raise ValueError(f"has one place at most; keep one of {', '.join(PLACE_KEYS)}")
        return self


class Around(Table):
    tag: Tags
    distance: Positive


class Solid(Place):
    """A region that stays material."""

    around: Around | None = None

    @property
    def place_key(self) -> str:
        return "around" if self.around else super().place_key

    @model_validator(mode="after")
    def _is_somewhere(self) -> Self:
        if sum(getattr(self, key) is not None for key in (*PLACE_KEYS, "around")) != 1:
            raise ValueError(f"{_SOMEWHERE}, or around = {{ tag = 1, distance = 3.0 }}")
        return self
