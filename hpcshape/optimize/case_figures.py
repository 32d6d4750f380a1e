"""The part's figures under each load case's mean load."""

from typing import Any

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.part.model import PartModel
from hpcshape.physics.stress import at_quadrature, corner_strains


def case_figures(model: PartModel, displacements: Floats) -> list[dict[str, Any]]:
    """`displacements` is `model.under_mean_loads()`."""
    nodes, figures = model.part.mesh.nodes(2), []
    for name, displacement in zip(model.problem.job.cases(), displacements, strict=True):
        stress = model.peak_stress(displacement[None])
        lengths = np.linalg.norm(displacement, axis=1)
        figures.append(
            {
                "name": name,
                "peak_stress": stress.value,
                "peak_stress_at": stress.place,
                "peak_stress_near_loads": stress.near_loads,
                "peak_displacement": float(lengths.max()),
                "peak_displacement_at": nodes[lengths.argmax()].tolist(),
                "compliance": _compliance(model, displacement),
            }
        )
    return figures


def _compliance(model: PartModel, displacement: Floats) -> float:
    """The integral of 2 mu e : e + lambda tr(e)^2, which equals the work of the loads."""
    mesh, (mu, lam) = model.part.mesh, model.moduli_everywhere.nominal()
    total = 0.0
    for cells in mesh.blocks():
        strains = at_quadrature(corner_strains(mesh, displacement, cells))
        densities = 2 * mu * (strains**2).sum(axis=(1, 2)) + lam * np.einsum("qii->q", strains) ** 2
        means = densities.reshape(-1, mesh.dimension + 1).mean(axis=1)
        total += float((mesh.volumes[cells] * model.held[cells]) @ means)
    return total
