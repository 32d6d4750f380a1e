"""The part's natural frequencies, and the factor on its mean loads at which it buckles."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.fem.eigenvalues import Search
from hpcshape.part.model import PartModel
from hpcshape.physics.modes import buckling_modes, vibration_modes
from hpcshape.physics.stress import at_quadrature, corner_strains

_FREQUENCIES = 6


@dataclass(frozen=True)
class Modes:
    """With the mean material and masses."""

    values: list[float]
    shapes: Floats
    """By mode, point and axis. The longest displacement of each is one."""


def natural_frequencies(model: PartModel) -> Modes:
    """The lowest few, in Hz. Collective."""

    def found() -> Modes:
        search, forms = Search("frequency", _FREQUENCIES), model.statements
        held = 1.0 * model.held[forms.domain.cells]
        return _gathered(model, *vibration_modes(model.mean_mounting(), forms, held, search))

    return model.team.on_lead(found)


def lowest_buckling(model: PartModel, displacements: Floats) -> Modes | None:
    """The lowest positive linear buckling factor of any case, or None if none buckles. Collective.

    `displacements` is `model.under_mean_loads()`. A factor counts only while it leaves the root
    mean square of the strain under 1. Past that the theory has long failed, and the slight
    compression beside a clamp would give even a tie rod a factor.
    """
    team, lowest = model.team, None

    def of_case(displacement: Floats, floor: float) -> Modes | None:
        mounting, forms = model.mean_mounting(), model.statements
        held, state = 1.0 * model.held[forms.domain.cells], displacement[mounting.elasticity.nodes]
        found = buckling_modes(mounting, forms, held, state, Search("buckling", floor=floor))
        return _gathered(model, *found) if len(found[0]) else None

    for displacement in displacements:
        team.stop_if_asked()
        if strain := team.on_root(partial(_typical_strain, model, displacement)):
            # A case that is clearly safer than an earlier one is given up early.
            floor = max(1 / lowest.values[0], strain) if lowest else strain
            lowest = team.on_lead(partial(of_case, displacement, floor)) or lowest
    return lowest


def _gathered(model: PartModel, values: Floats, own: Floats) -> Modes:
    shapes = model.gathered(own)[:, : len(model.part.mesh.points)]
    lengths = np.linalg.norm(shapes, axis=2).max(axis=1)
    return Modes(values.tolist(), shapes / lengths[:, None, None].clip(min=1e-300))


def _typical_strain(model: PartModel, displacement: Floats) -> float:
    """The root of the mean of e : e over the cells that were solved."""
    mesh = model.part.mesh
    squares = (at_quadrature(corner_strains(mesh, displacement)) ** 2).reshape(len(mesh.cells), -1)
    means = squares.sum(axis=1) / (mesh.dimension + 1)
    return float(np.sqrt(np.average(means, weights=mesh.volumes * model.held)))
