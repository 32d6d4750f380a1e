"""Displacements and stresses, on the whole mesh."""

import numpy as np

from hpcshape.analysis.model import Model
from hpcshape.analysis.moduli import Moduli
from hpcshape.analysis.stress import von_mises
from hpcshape.analysis.structure import Solution
from hpcshape.arrays import Floats
from hpcshape.geometry.level_set import Shape
from hpcshape.parallel.team import add_up

_MOSTLY_MATERIAL = 0.5
"""A cell with less has a stress that depends on the ersatz material."""


def peaks(model: Model, shape: Shape, draws: Floats) -> Floats:
    """Each sample's largest displacement and von Mises stress in the material, on all ranks."""
    fine, found = model.on_mesh(shape), np.zeros((len(draws), 2))
    moduli = Moduli(model.problem, model.mesh.centroids)
    for index, solution in model.solve_each(fine.fractions, draws):
        displacements = _gathered(model, solution)
        if model.problem.job.material.only_scales:
            # It was solved with the mean material, under loads over the root of its scale.
            displacements /= np.sqrt(moduli.scales(draws[[index]]))
        stresses = _cell_stresses(model, displacements, *moduli.of_sample(draws[index]))
        found[index] = (
            np.linalg.norm(displacements[:, fine.level_set < 0], axis=-1).max(initial=0),
            stresses[:, fine.fractions >= _MOSTLY_MATERIAL].max(initial=0),
        )
    return model.team.add_up(found) / model.team.group.size


def _cell_stresses(model: Model, displacements: Floats, mu: Floats, lam: Floats) -> Floats:
    """The material's own stress, by case and cell."""
    mesh = model.mesh
    slopes = displacements[:, mesh.cells].swapaxes(-1, -2) @ mesh.hat_gradients
    strain = (slopes + slopes.swapaxes(-1, -2)) / 2
    return von_mises(strain, mu, lam, model.problem.job.material.plane == "stress")


def _gathered(model: Model, solution: Solution) -> Floats:
    whole = np.zeros((len(solution.displacements), *model.mesh.points.shape))
    whole[:, model.structure.elasticity.nodes] = solution.displacements
    return add_up(model.team.group, whole)
