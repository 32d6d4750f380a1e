"""The tables of loads and body forces."""

from typing import Annotated, Self

from pydantic import (
    Field,
    model_validator,
)

from hpcshape.job.places import Place
from hpcshape.job.values import (
    Label,
    Magnitude,
    Quantity,
    Random,
    Table,
    Text,
    is_field,
)


class Force(Table):
    """A force for each unit of the material's volume, and the base of a load."""

    force: Quantity | None = None
    angle: Quantity | None = None
    direction: list[Magnitude] | None = None
    spread: Annotated[Magnitude, Field(ge=0)] | None = None
    case: Label = ""

    @property
    def sizes(self) -> dict[str, float | Random]:
        """The key that says how strong it is, with its value."""
        given = {key: getattr(self, key, None) for key in ("force", "pressure")}
        return {key: value for key, value in given.items() if value is not None}

    @property
    def varies_in_space(self) -> bool:
        return any(map(is_field, [*self.sizes.values(), self.angle]))

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        kinds = [key for key in ("force", "pressure", "table") if key in type(self).model_fields]
        given = [key for key in kinds if getattr(self, key) is not None]
        if len(given) != 1:
            raise ValueError(f"needs {'exactly one of ' * (len(kinds) > 1)}{', '.join(kinds)}")
        if self.force is None and (self.angle, self.direction, self.spread) != (None,) * 3:
            raise ValueError(f"a {given[0]} has its own direction; leave out angle and direction")
        if self.force is not None and (self.angle is None) == (self.direction is None):
            raise ValueError("a force needs either an angle in degrees, or direction = [x, y, z]")
        if self.direction is not None and not any(self.direction):
            raise ValueError("direction has no length; give one such as [0, 0, -1]")
        if self.spread is not None and self.direction is None:
            raise ValueError("spread goes with direction; an angle takes { mean = 90, std = 10 }")
        return self


class Load(Force, Place):
    pressure: Quantity | None = None
    table: Text | None = None
    columns: Annotated[list[Text], Field(min_length=2)] | None = None

    @model_validator(mode="after")
    def _has_table_for_columns(self) -> Self:
        if self.columns and not self.table:
            raise ValueError('columns needs a table, as in table = "loads.csv"')
        return self
