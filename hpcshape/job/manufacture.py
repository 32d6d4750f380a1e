"""The rules of the shop that a part must keep, and cyclic symmetry."""

from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from hpcshape.arrays import Floats, unit
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.symmetry import Image, interpolation, mirror_image, rotations
from hpcshape.job.messages import Mistake
from hpcshape.job.values import (
    Count,
    Magnitude,
    Number,
    Positive,
    Quantity,
    Random,
    Table,
    axes_of,
    mean_of,
)

OFFSET = "manufacture.offset"
RULES = "extrude", "draw", "mill", "overhang", "min_radius"
_LEAST_RADIUS = 0.9
"""In cells. The flat facets of a smaller hole are no longer round."""


def _has_length(vector: list[float]) -> list[float]:
    if not any(vector):
        raise ValueError("all of its entries are 0, so it points nowhere; give one as [0, 0, 1]")
    return vector


Direction = Annotated[list[Magnitude], AfterValidator(_has_length)]


class Draw(Table):
    direction: Direction
    dies: Annotated[Count, Field(ge=1, le=2)] = 2

    @property
    def directions(self) -> list[list[float]]:
        """In which the dies leave."""
        return [self.direction, [-each for each in self.direction]][: self.dies]


class Mill(Table):
    directions: Annotated[list[Direction], Field(min_length=1, max_length=26)]


class Overhang(Table):
    direction: Direction
    angle: Annotated[Number, Field(ge=10, le=80)] = 45.0


class Manufacture(Table):
    extrude: Direction | None = None
    draw: Draw | None = None
    mill: Mill | None = None
    overhang: Overhang | None = None
    min_radius: Positive | None = None
    offset: Quantity | None = None

    @property
    def typical_offset(self) -> float:
        """The size of its mean, plus its standard deviation."""
        law = self.offset or 0.0
        return abs(mean_of(law)) + (law.std if isinstance(law, Random) else 0.0)

    @property
    def moving(self) -> float | Random | None:
        """The offset, unless it is always 0."""
        return self.offset if self.typical_offset else None

    @property
    def rules(self) -> list[str]:
        return [name for name in RULES if getattr(self, name)]

    def directions(self) -> dict[str, list[list[float]]]:
        """By rule. An extrusion is the same in both senses."""
        found = {
            "extrude": Draw(direction=self.extrude).directions if self.extrude else None,
            "draw": self.draw and self.draw.directions,
            "mill": self.mill and self.mill.directions,
            "overhang": self.overhang and [self.overhang.direction],
        }
        return {name: each for name, each in found.items() if each}

    def unit_directions(self, rule: str) -> Floats:
        return unit(np.array(self.directions()[rule], dtype=float))

    @model_validator(mode="after")
    def _has_one_process(self) -> Self:
        if len(names := list(self.directions())) > 1:
            raise ValueError(f"{names[0]} and {names[1]} are two ways to make a part; keep one")
        return self


class Cyclic(Table):
    count: Annotated[Count, Field(ge=2, le=64)]
    axis: Direction | None = None
    center: list[Magnitude] | None = None

    def rotations(self, bounds: Floats) -> list[Image]:
        """All but the identity. `bounds` are the domain's."""
        centre = np.array(self.center) if self.center else bounds.mean(axis=0)
        return rotations(self.count, centre, unit(np.array(self.axis or [0.0, 0.0, 1.0])))


def manufacture_mistakes(
    manufacture: Manufacture, symmetry: str | None, cyclic: Cyclic | None, mesh: Mesh
) -> list[Mistake]:
    """Those that need no design. `design/manufacture` refuses what the frozen regions rule out."""
    return [
        *_direction_mistakes(manufacture, symmetry, cyclic, mesh),
        *_length_mistakes(manufacture, mesh),
    ]


def _direction_mistakes(
    manufacture: Manufacture, symmetry: str | None, cyclic: Cyclic | None, mesh: Mesh
) -> Iterator[Mistake]:
    mirrors = [mirror_image(mesh.bounds, axis) for axis in axes_of(symmetry or "")]
    images = {f'design.symmetry = "{symmetry}"': mirrors}
    if cyclic and (mistakes := list(_cyclic_mistakes(cyclic, mirrors, mesh))):
        yield from mistakes
    elif cyclic:
        images["design.cyclic"] = cyclic.rotations(mesh.bounds)
    for name, directions in manufacture.directions().items():
        if all(len(each) == mesh.dimension for each in directions):
            yield from _asymmetries(name, manufacture.unit_directions(name), images)
        elif name == "extrude" and mesh.dimension == 2:
            advice = "a plane part is extruded along z as it is; leave this key out"
            yield Mistake("manufacture.extrude", advice)
        elif name in ("extrude", "mill"):  # A key that is named `direction` has its own check.
            advice = f"a direction needs {mesh.dimension} entries, one for each axis"
            yield Mistake(f"manufacture.{name}", advice)


def _length_mistakes(manufacture: Manufacture, mesh: Mesh) -> Iterator[Mistake]:
    radius = manufacture.min_radius
    if radius and radius < _LEAST_RADIUS * mesh.spacing:
        yield Mistake(
            "manufacture.min_radius",
            f"cells of size {mesh.spacing:.4g} cannot resolve a radius of {radius:g}; ask for "
            f"{mesh.spacing:.3g}, or use cells of size {radius:.3g}",
        )
    elif radius and radius > (most := np.ptp(mesh.bounds, axis=0).min()):
        yield Mistake("manufacture.min_radius", f"the domain is only {most:g} across; ask for less")


def _asymmetries(
    name: str, directions: Floats, images: dict[str, list[Image]]
) -> Iterator[Mistake]:
    for key, maps in images.items():
        for image in (way for each in maps for way in directions @ each.matrix.T):
            if (directions @ image).max() < 1 - 1e-6:
                way = ", ".join(f"{each + 0:.4g}" for each in image.round(9))
                fix = "add that direction" if name == "mill" else "choose another direction"
                yield Mistake(
                    f"manufacture.{name}",
                    f"under {key} the same rule would have to hold along [{way}] too; "
                    f"{fix}, or leave the symmetry out",
                )
                return


def _cyclic_mistakes(cyclic: Cyclic, mirrors: list[Image], mesh: Mesh) -> Iterator[Mistake]:
    key, dimension = "design.cyclic", mesh.dimension
    if dimension == 2 and cyclic.axis:
        yield Mistake(f"{key}.axis", "a plane part turns about z; leave this key out")
    elif dimension == 3 and len(cyclic.axis or []) != 3:
        yield Mistake(f"{key}.axis", "give the axis as 3 numbers, such as [0, 0, 1]")
    elif cyclic.center is not None and len(cyclic.center) != dimension:
        yield Mistake(f"{key}.center", f"needs {dimension} numbers")
    elif interpolation(mesh, (turns := cyclic.rotations(mesh.bounds))[0])[1] > mesh.spacing / 2:
        centre = ", ".join(f"{each:g}" for each in cyclic.center or mesh.bounds.mean(axis=0))
        yield Mistake(
            key,
            f"the domain is not the same after a turn of {360 / cyclic.count:g} degrees about "
            f"[{centre}]; change count, axis or center",
        )
    else:
        # A mirror must take each turn to a turn, or no design but a round one has both.
        corners = np.r_[mesh.bounds, np.diag(np.ptp(mesh.bounds, axis=0)) + mesh.bounds[0]]
        for mirror in mirrors:
            turned = mirror(turns[0](mirror(corners)))
            if min(np.abs(each(corners) - turned).max() for each in turns) > mesh.spacing / 2:
                advice = "its axis must lie in each plane of design.symmetry, or be square to it"
                yield Mistake(key, f"{advice}; move it, or leave one of the two out")
                return
