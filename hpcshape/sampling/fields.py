"""The model's largest displacements and stresses."""

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.level_set import Shape
from hpcshape.physics.model import Model, Solved
from hpcshape.physics.moduli import Moduli
from hpcshape.physics.stress import von_mises

_MOSTLY_MATERIAL = 0.5
"""A cell with less has a stress that depends on the ersatz material."""


def peaks(model: Model, shape: Shape, draws: Floats) -> Floats:
    """Each sample's largest displacement and von Mises stress in the material, on all ranks."""
    fine, samples = model.on_mesh(shape), model.samples(draws)
    moduli = Moduli(model.problem, model.mesh.centroids)

    def of_batch(solved: Solved) -> Floats:
        batch, found = solved.batch, []
        basis, moved = (_gathered(model, x) for x in (solved.solution.displacements, solved.moved))
        for index, weights, scale in zip(
            batch.indices, batch.coefficients, batch.scales, strict=True
        ):
            displacements = np.tensordot(weights / np.sqrt(scale), basis, 1)
            stresses = _cell_stresses(model, displacements, *moduli.of_sample(draws[index]))
            displacements = np.tensordot(weights / np.sqrt(scale), moved, 1)
            reach = np.linalg.norm(displacements[:, fine.level_set < 0], axis=-1).max(initial=0)
            found.append([reach, stresses[:, fine.fractions >= _MOSTLY_MATERIAL].max(initial=0)])
        return np.asarray(model.mesh.halo.max(np.transpose(found)))

    solved = model.solve(fine.fractions, samples)
    return samples.collect(((each.batch, of_batch(each)) for each in solved), 2).T


def _cell_stresses(model: Model, displacements: Floats, mu: Floats, lam: Floats) -> Floats:
    """The material's own stress, by case and cell."""
    mesh = model.mesh
    slopes = displacements[:, mesh.cells].swapaxes(-1, -2) @ mesh.hat_gradients
    strain = (slopes + slopes.swapaxes(-1, -2)) / 2
    return von_mises(strain, mu, lam, model.problem.job.material.plane == "stress")


def _gathered(model: Model, own: Floats) -> Floats:
    nodal = np.zeros((len(model.mesh.points), len(own), model.mesh.dimension))
    nodal[model.structure.elasticity.nodes] = own.swapaxes(0, 1)
    return model.mesh.halo.assembled(nodal).swapaxes(0, 1)
