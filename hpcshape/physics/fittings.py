"""The supports that do more than fix some values, on the nodes of one mesh."""

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.regions import nodes_in
from hpcshape.job.mounts import Mount
from hpcshape.physics.problem import Problem


def ties_on(problem: Problem, refined: Refined, degree: int) -> dict[str, tuple[Mount, Indices]]:
    """The nodes that move as rigid bodies: of pins, links and rigid masses, by their keys."""
    supports = enumerate(problem.supports_on(refined, degree) if not problem.is_clamped else ())
    ties = {f"support.{index}": each for index, each in supports if each[0].kind == "tie"}
    for index, (mass, region) in enumerate(
        zip(problem.job.mass, problem.regions("mass"), strict=True)
    ):
        if mass.rigid:
            patch = problem.home.carried_patches[len(problem.job.load) + index]
            centre, free = patch.weights @ patch.points, np.eye(3 * refined.mesh.dimension - 3)
            nodes = np.flatnonzero(nodes_in(region, refined, degree))
            ties[f"mass.{index}"] = Mount("tie", centre, free=free), nodes
    return ties


def locked_on(problem: Problem, refined: Refined, degree: int) -> Mask:
    """The values that are no unknowns of the stiffness matrix, by node and axis."""
    locked = problem.fixed_on(refined, degree)
    for _, nodes in ties_on(problem, refined, degree).values():
        locked[nodes] = True
    return locked


def spring_shares(problem: Problem, refined: Refined, degree: int, index: int) -> Floats:
    """Each node's share in the stiffness of the support with this index.

    They are those of an even traction. Where the place ends within a quadratic facet, a few would
    be negative, and the others make up for those.
    """
    patch = problem.patch_on(refined, problem.undivided.regions("support")[index])
    if not patch or patch.is_empty:
        return np.zeros(len(refined.mesh.nodes(degree)))
    shares = patch.spread(degree).sum(axis=1)
    shares[shares < 1e-12 * patch.weights.max()] = 0
    return np.asarray(shares / shares.sum() if degree == 2 else shares)
