"""The table that says where material may be."""

from math import prod
from typing import Annotated, Self

from pydantic import (
    Field,
    model_validator,
)

from hpcshape.job.values import (
    MAX_CELLS,
    Count,
    Flag,
    Positive,
    Table,
    Text,
)


class Domain(Table):
    size: Annotated[list[Positive], Field(min_length=2, max_length=3)] | None = None
    cells: list[Annotated[Count, Field(ge=1)]] | None = None
    mesh: Text | None = None
    cell_size: Positive | None = None
    merge_nodes: Flag = True
    scale: Positive | None = None

    @model_validator(mode="after")
    def _is_box_or_mesh(self) -> Self:
        if [self.size is None, self.cells is None] != [bool(self.mesh)] * 2:
            raise ValueError('give either size and cells, or mesh = "part.msh"')
        if self.size and self.cells is not None:
            if self.cell_size:
                raise ValueError("cell_size goes with mesh; for a box, change cells instead")
            if self.scale:
                raise ValueError("scale goes with mesh; for a box, change size instead")
            if len(self.cells) != len(self.size):
                raise ValueError(f"cells needs {len(self.size)} numbers, as size has")
            if 2 * len(self.cells) * prod(self.cells) > MAX_CELLS:
                raise ValueError(f"this gives more than {MAX_CELLS:,} simplices; use fewer cells")
            widths = [side / count for side, count in zip(self.size, self.cells, strict=True)]
            if max(widths) > 1000 * min(widths):
                raise ValueError("the cells are over 1,000 times as long as wide; even them out")
        return self
