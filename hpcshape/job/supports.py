"""The table of a support."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from hpcshape.job.places import Place
from hpcshape.job.values import (
    Amount,
    AnyCase,
    Axes,
    Direction,
    Label,
    Random,
    Scalar,
    axes_of,
    mean_of,
)


class Support(Place):
    fix: Axes | None = None
    kind: Annotated[Literal["clamp", "pin", "roller"], AnyCase] = "clamp"
    along: Direction | None = None
    stiffness: list[Amount] | None = None
    displacement: list[Scalar] | None = None
    case: Label | None = None

    def axes(self, dimension: int) -> list[int]:
        return [axis for axis in axes_of(self.fix or "xyz") if axis < dimension]

    @property
    def quantities(self) -> dict[str, float | Random]:
        lists = {"stiffness": self.stiffness, "displacement": self.displacement}
        return {f"{key}.{i}": x for key, each in lists.items() for i, x in enumerate(each or ())}

    @property
    def keeps_material(self) -> bool:
        """Whether the design may not let go of it. Half a pin or half a spring is another one."""
        return self.kind == "pin" or bool(self.stiffness or self.displacement)

    @model_validator(mode="before")
    @classmethod
    def _link_is_a_pin(cls, table: object) -> object:
        return {"kind": "pin"} | table if isinstance(table, dict) and table.get("along") else table

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if self.along and self.kind != "pin":
            raise ValueError('along makes a link of a pin; set kind = "pin", or leave along out')
        if self.fix and self.kind != "clamp":
            raise ValueError(f"a {self.kind} has its own directions; leave out fix")
        if self.stiffness is not None and (self.fix or self.kind != "clamp"):
            raise ValueError(
                "a spring holds each axis by its stiffness, which may be 0; leave out fix and kind"
            )
        if self.stiffness is not None and not any(map(mean_of, self.stiffness)):
            raise ValueError("a spring without any stiffness holds nothing; give it one")
        if self.case is not None and self.displacement is None:
            raise ValueError("a support holds in every case; case goes with displacement")
        return self
