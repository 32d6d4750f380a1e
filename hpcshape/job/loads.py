"""The tables of loads, body forces, accelerations, masses and temperatures."""

from typing import Annotated, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    model_validator,
)

from hpcshape.arrays import Floats
from hpcshape.job.places import Place
from hpcshape.job.values import (
    Flag,
    Label,
    Magnitude,
    Moment,
    PositiveAmount,
    Quantity,
    Random,
    RandomVector,
    Scalar,
    Table,
    Text,
    is_field,
    mean_of,
)

_ListOfOne = BeforeValidator(lambda value: [value] if type(value) in (int, float) else value)


class Directed(Table):
    """What acts in one load case, along a direction that may scatter."""

    angle: Quantity | None = None
    direction: list[Magnitude] | None = None
    spread: Annotated[Magnitude, Field(ge=0)] | None = None
    case: Label = ""

    @property
    def sizes(self) -> dict[str, float | Random]:
        """The key that says how strong it is, with its value."""
        given = {key: getattr(self, key, None) for key in ("force", "pressure", "g")}
        return {key: value for key, value in given.items() if value is not None}

    @property
    def varies_in_space(self) -> bool:
        return any(map(is_field, [*self.sizes.values(), self.angle]))

    @property
    def central_direction(self) -> Floats:
        """The unit vector about which the force's direction scatters."""
        if self.direction is None:
            return np.cos(np.radians(mean_of(self.angle or 0.0) - np.array([0, 90])))
        return np.array(self.direction) / np.linalg.norm(self.direction)

    def _check_direction(self, what: str) -> None:
        if (self.angle is None) == (self.direction is None):
            raise ValueError(f"{what} needs either an angle in degrees, or direction = [x, y, z]")
        if self.direction is not None and not any(self.direction):
            raise ValueError("direction has no length; give one such as [0, 0, -1]")
        if self.spread is not None and self.direction is None:
            raise ValueError("spread goes with direction; an angle takes { mean = 90, std = 10 }")


class Acceleration(Directed):
    """The inertial load on the part and its masses points along the direction."""

    g: Scalar

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self._check_direction("an acceleration")
        if self.varies_in_space:
            raise ValueError("an acceleration is one vector; leave out correlation_length")
        return self


class Force(Directed):
    """A force for each unit of the material's volume, and the base of a load."""

    force: Quantity | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        kinds = [key for key in ("force", "pressure", "table") if key in type(self).model_fields]
        given: list[str] = [key for key in kinds if getattr(self, key) is not None]
        if not given and getattr(self, "moment", None) is not None:
            given = ["moment"]
        if len(given) != 1:
            choice = f"exactly one of {', '.join(kinds)}, or a moment"
            raise ValueError(f"needs {choice if len(kinds) > 1 else kinds[0]}")
        if self.force is None and (self.angle, self.direction, self.spread) != (None,) * 3:
            raise ValueError(f"a {given[0]} has its own direction; leave out angle and direction")
        if self.force is not None:
            self._check_direction("a force")
        return self


class Load(Force, Place):
    pressure: Quantity | None = None
    table: Text | None = None
    columns: Annotated[list[Text], Field(min_length=2)] | None = None
    scale: Magnitude | None = None
    moment: Moment | None = None
    at: list[Magnitude] | None = None
    bearing: Flag | None = None

    @property
    def moments(self) -> dict[str, float | Random]:
        """The size of the moment about each of `moment_axes`, by its key."""
        if isinstance(self.moment, list):
            return {f"moment.{axis}": size for axis, size in enumerate(self.moment)}
        if isinstance(self.moment, RandomVector):
            return {"moment": self.moment.size}
        return {} if self.moment is None else {"moment": self.moment}

    @property
    def moment_axes(self) -> Floats:
        """A unit row for each of `moments`."""
        if isinstance(self.moment, RandomVector):
            return np.array([self.moment.mean]) / self.moment.size.mean
        return np.eye(len(self.moments))

    @model_validator(mode="after")
    def _has_one_resultant(self) -> Self:
        if any(map(is_field, self.moments.values())):
            raise ValueError("a moment is a total; leave out its correlation_length")
        if self.bearing and self.force is None and self.table is None:
            raise ValueError("bearing says how a force presses on a bore; give a force or a table")
        if self.at is not None and self.pressure is not None:
            raise ValueError("a pressure acts on its own surface; leave out at, or give a force")
        if (self.at is not None or self.bearing) and self.varies_in_space:
            key = "bearing" if self.bearing else "at"
            raise ValueError(f"with {key} the force is one vector; leave out correlation_length")
        return self

    @model_validator(mode="after")
    def _has_table_for_columns(self) -> Self:
        for key in ("columns", "scale"):
            if getattr(self, key) is not None and not self.table:
                raise ValueError(f'{key} needs a table, as in table = "loads.csv"')
        return self


class Mass(Place):
    """A rigid body that hangs on a surface."""

    mass: PositiveAmount
    at: list[Magnitude] | None = None
    inertia: Annotated[list[Annotated[Magnitude, Field(ge=0)]], _ListOfOne] | None = None
    rigid: Flag = False


class Temperature(Table):
    change: Scalar
    case: Label = ""
