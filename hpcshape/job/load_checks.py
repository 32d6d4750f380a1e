"""Checks that a load's place can take its moment, its remote force or its pin."""

from collections.abc import Iterator

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.errors import InputError
from hpcshape.geometry.bore import Bore
from hpcshape.geometry.coupling import Coupling, moment_matrices
from hpcshape.geometry.patches import Patch
from hpcshape.job.loads import Load
from hpcshape.job.messages import Mistake
from hpcshape.job.values import is_random, mean_of


def shape_mistakes(key: str, load: Load, dimension: int) -> Iterator[Mistake]:
    """Where the load has too many or too few numbers for the domain."""
    if load.at is not None and len(load.at) != dimension:
        yield Mistake(f"{key}.at", f"needs {dimension} entries, one for each axis")
    if load.moments and load.moment_axes.shape[1] != 2 * dimension - 3:
        advice = {
            2: "the domain is plane, so give one number, anticlockwise",
            3: "in 3D give a vector, as in [0, 0, 5e5]",
        }
        yield Mistake(f"{key}.moment", advice[dimension])


def patch_mistakes(key: str, load: Load, patch: Patch, rows: Floats | None) -> Iterator[Mistake]:
    """`rows` are those of its table that can be drawn: forces, and then any moments."""
    dimension, coupling = patch.mesh.dimension, Coupling(patch)
    forces = _possible_forces(load, dimension) if rows is None else rows[:, :dimension]
    if load.bearing:
        yield from _bearing_mistakes(f"{key}.bearing", patch, forces)
        return
    moments = {}
    if load.moments:
        laws, axes = list(load.moments.values()), load.moment_axes
        mean = np.array([mean_of(law) for law in laws]) @ axes
        moments["moment"] = np.r_[mean[None], axes[[is_random(law) for law in laws]]]
    if rows is not None and rows.shape[1] > dimension:
        moments["table"] = rows[:, dimension:]
    arm = np.subtract(load.at or coupling.centroid, coupling.centroid)
    if np.linalg.norm(arm) > 2 * patch.mesh.tolerance:
        moments["at"] = forces @ moment_matrices(arm).T
    free = coupling.free_axes
    for name, each in moments.items():
        scale = np.linalg.norm(arm) * np.abs(forces).max() if name == "at" else np.abs(each).max()
        if np.abs(each @ free).max(initial=0) > 1e-6 * scale:
            is_point = free.shape[1] == len(free)
            place = "a point, which takes no moment"
            if not is_point:
                place = "a line, which takes no moment about itself"
            advice = f"the load's place is {place}; widen it to a part of the boundary"
            yield Mistake(f"{key}.{name}", advice)


def _possible_forces(load: Load, dimension: int) -> Floats:
    """The one direction that the force has, or each axis both ways if it may turn."""
    if load.force is None:
        return np.zeros((1, dimension))
    if load.spread or is_random(load.angle):
        return np.r_[np.eye(dimension), -np.eye(dimension)]
    if mean_of(load.force) == 0:
        return np.outer([1, -1], load.central_direction)
    return np.sign(mean_of(load.force)) * load.central_direction[None]


def _bearing_mistakes(key: str, patch: Patch, forces: Floats) -> Iterator[Mistake]:
    try:
        bore = Bore.fitted_to(patch)
    except InputError as error:
        yield Mistake(
            key,
            f"the load's place is not a bore: {error}; "
            "place the load on the wall of one hole, or leave this key out",
        )
        return
    # A long table has many rows, and few directions that differ by a degree or more.
    directions = forces / np.linalg.norm(forces, axis=1, keepdims=True).clip(min=1e-300)
    x, y = bore.across @ directions.T
    degrees = np.where(np.hypot(x, y) > 1e-3, np.degrees(np.arctan2(y, x)).round(), np.inf)
    distinct = directions[np.unique(degrees, return_index=True)[1]]
    if not all(bore.surrounds(patch, direction) for direction in distinct):
        yield Mistake(
            key,
            "the load's place lacks some of the half of the bore that the pin can press on; "
            "place the load on the whole bore",
        )
