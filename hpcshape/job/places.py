"""The tables that name a place in the domain."""

from typing import Self

from pydantic import (
    model_validator,
)

from hpcshape.job.values import (
    Axes,
    Box,
    Label,
    Table,
    axes_of,
)


class Place(Table):
    """Somewhere in the domain; on its own, a frozen region."""

    box: Box | None = None
    tag: Label | None = None

    @model_validator(mode="after")
    def _is_somewhere(self) -> Self:
        if (self.box is None) == (self.tag is None):
            raise ValueError('give either box = [[x, y], [x, y]], or tag = "name"')
        return self


class Support(Place):
    fix: Axes | None = None

    def axes(self, dimension: int) -> list[int]:
        return [axis for axis in axes_of(self.fix or "xyz") if axis < dimension]
