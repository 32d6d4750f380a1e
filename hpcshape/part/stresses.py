"""The stresses that are reported of a part."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.geometry.body import skin
from hpcshape.geometry.curving import hollow_angles
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.refine import Refined
from hpcshape.part.joints import Joints
from hpcshape.physics.moduli import Moduli
from hpcshape.physics.problem import Problem
from hpcshape.physics.stress import (
    at_points,
    at_quadrature,
    corner_strains,
    deviator_map,
    von_mises,
)
from hpcshape.physics.stress_zone import cell_lengths, clear_points

NOTCH = 0.65
"""What a kink adds to the stress for each radian, as measured on a bracket with halved cells."""
_KINKS = np.radians([10, 70])
"""The first adds 11%, which a checker allows. Beyond the second the rule no longer holds."""
_ALLOWED, _BLUNT = 1.07, np.radians(20)
"""On a thin rim a kink has added a quarter more than `NOTCH` says. A sharper one is no reason to
fatten the whole part further."""
_BALLS_AT_ONCE = 4096


def stress_at_points(problem: Problem, mesh: Mesh, held: Mask, displacements: Floats) -> Floats:
    """Von Mises by case and point, of the strain that is averaged over the point's cells.

    `displacements` is by case, node of `mesh.nodes(2)` and axis. `held` cells were solved.
    """
    mu, lam = Moduli(problem, problem.mesh.points[:1]).nominal()
    strains = (at_points(mesh, partial(_strains, mesh, held, each)) for each in displacements)
    is_plane_stress = problem.job.material.plane == "stress"
    return np.array([von_mises(each, mu, lam, is_plane_stress) for each in strains])


def _strains(mesh: Mesh, held: Mask, displacement: Floats, cells: slice) -> Floats:
    return corner_strains(mesh, displacement, cells) * held[cells, None, None, None]


def stress_scatter(problem: Problem, mesh: Mesh, held: Mask, displacements: Floats) -> Floats:
    """At each point, by what share its cells' stresses differ from their mean, over the states."""
    moduli = Moduli(problem, problem.mesh.points[:1]).nominal()
    matrix = deviator_map(mesh.dimension, *moduli, problem.job.material.plane == "stress")[0]

    def with_squares(displacement: Floats, cells: slice) -> Floats:
        deviators = np.tensordot(
            _strains(mesh, held, displacement, cells), matrix, ((2, 3), (1, 2))
        )
        return np.dstack([(deviators**2).sum(axis=2), deviators])

    of_cells, of_means = np.zeros((2, len(mesh.points)))
    for displacement in displacements:
        means = at_points(mesh, partial(with_squares, displacement))
        of_cells += means[:, 0]
        of_means += (means[:, 1:] ** 2).sum(axis=1)
    return np.sqrt(((of_cells - of_means) / of_cells.clip(min=1e-300)).clip(min=0))


def notch_factors(mesh: Mesh) -> Floats:
    """By point, what a checker's finer mesh would add at a solid's sharper kinks."""
    if mesh.dimension == 2:
        return np.ones(len(mesh.points))
    angles = hollow_angles(mesh.points, skin(mesh))
    return np.asarray(1 + NOTCH * (angles.clip(*_KINKS) - _KINKS[0]))


def kink_reserve(mesh: Mesh, on_domain: Mask, heats: Sequence[Floats]) -> float:
    """The factor on those stresses that leaves a checker's finer mesh no more than `_ALLOWED`.

    It is for the kinks of the boundary facets `on_domain`, which are neither ironed nor moved.
    """
    if mesh.dimension == 2 or not on_domain.any():
        return 1.0
    angles = hollow_angles(mesh.points, skin(mesh)[on_domain])
    factors = (1 + NOTCH * angles.clip(max=_BLUNT)) / _ALLOWED
    return max([1.0, *(float((x * factors).max() / x.max()) for x in heats if x.any())])


@dataclass(frozen=True)
class PeakStress:
    """Of all the cases. The first two are None if all of the surface lies in the joint zone."""

    value: float | None
    place: list[float] | None
    near_loads: float | None

    @classmethod
    def of(cls, mesh: Mesh, joints: Joints, stresses: Floats) -> "PeakStress":
        """`stresses` are by case and point."""
        stress = stresses.max(axis=0)
        near = float(stress[joints.in_joint].max()) if joints.in_joint.any() else None
        if not joints.is_limited.any():
            return cls(None, None, near)
        point = np.flatnonzero(joints.is_limited)[stress[joints.is_limited].argmax()]
        return cls(float(stress[point]), mesh.points[point].tolist(), near)


class StressAverages:
    """The root mean square of von Mises' stress over the material in a ball around each point.

    The search goes by this, and leaves smaller notches to the finish. The ball's radius is one
    cell. Unlike a plain mean, the square is a quadratic form in the loads.
    """

    def __init__(self, problem: Problem, part: Refined, held: Mask) -> None:
        self._problem, self._mesh, self._held = problem, part.mesh, held
        self.size, self.is_clear = len(part.mesh.points), clear_points(problem, part)
        self._balls = _ball_means(part.mesh, cell_lengths(problem, part))

    def squares(
        self, displacements: Floats, mu: Floats, lam: Floats, pairs: tuple[Indices, Indices]
    ) -> Floats:
        """The stress's bilinear form, by pair of displacements and point.

        The moduli are by cell, or one for all.
        """
        mesh, is_plane_stress = self._mesh, self._problem.job.material.plane == "stress"
        matrices = deviator_map(mesh.dimension, mu, lam, is_plane_stress)
        matrices = matrices.reshape(*matrices.shape[:2], -1).swapaxes(1, 2)
        vectors = []
        for displacement in displacements:
            strains = corner_strains(mesh, displacement).reshape(*mesh.cells.shape, -1)
            vectors.append(at_quadrature(strains * self._held[:, None, None] @ matrices))
        products = (
            np.einsum("qk,qk->q", vectors[a], vectors[b]) for a, b in zip(*pairs, strict=True)
        )
        return np.array([self._balls @ each for each in products])


def _ball_means(mesh: Mesh, radii: Floats) -> sparse.csr_array:
    """The matrix from values at `at_quadrature`'s points to their means around the mesh's."""
    tree, blocks = search_tree(at_quadrature(mesh.points[mesh.cells])), []
    weights = np.repeat(mesh.volumes, mesh.dimension + 1)
    for start in range(0, len(radii), _BALLS_AT_ONCE):
        some = slice(start, start + _BALLS_AT_ONCE)
        # A ball in a stretched cell must still reach that cell's nearest point.
        reach = np.maximum(radii[some], 1.001 * tree.query(mesh.points[some])[0])
        balls = tree.query_ball_point(mesh.points[some], reach)
        members, ends = np.concatenate(balls), np.cumsum([0, *map(len, balls)])
        block = sparse.csr_array((weights[members], members, ends), (len(balls), len(weights)))
        blocks.append(sparse.diags_array(1 / block.sum(axis=1)) @ block)
    return sparse.vstack(blocks, format="csr")
