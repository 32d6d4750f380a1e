"""How a part's states change with the level set, by the adjoint method on the part's own mesh.

With K u = f on the points X, and K z = dJ/du, a functional J(u, X) has the derivative

    dJ/dX at a fixed u, minus z . d(K u - f)/dX.

Only the free surface moves, by -d(phi) / |grad phi| along its normal. Loads lie on frozen material.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats
from hpcshape.fem.shape_forms import ShapeForms
from hpcshape.geometry.body import Body, skin
from hpcshape.geometry.curving import point_normals
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.outlines import easing_slopes
from hpcshape.parallel.team import add_up
from hpcshape.part.model import SolvedPart
from hpcshape.physics.problem import Problem

_LEAST_SLOPE = 0.1
"""The squared sine of the shallowest angle at which a rim is taken to meet the domain's face."""
_NEGLIGIBLE = 0.05
"""The share of a combination, in the energy norm, that the reduced states may leave out."""
_ADJOINTS_AT_ONCE = 32


@dataclass(frozen=True)
class Combinations:
    """Combination j of a batch's states is about `weights[j] @ mixing` times them."""

    weights: Floats
    mixing: Floats


class Sensitivity:
    """Derivatives are by the level set at the nodes of `shape.band`. Collective in the group."""

    def __init__(self, solved: SolvedPart, shape: Shape, margins: Floats | float = 1.0) -> None:
        model = solved.model
        self.margins = np.broadcast_to(margins, len(model.part.mesh.points))
        """By point, the factor with which a local peak counts there."""
        self.solved, self.forms = solved, ShapeForms(model.statements)
        self.motion = _surface_motion(model.problem, model.part, shape)
        """From a change of the level set to the move of each point, by point and axis."""
        energies, axes = np.linalg.eigh((solved.work + solved.work.T) / 2)
        self.energy_root = axes * np.sqrt(energies.clip(min=1e-24 * energies.max()))
        """A combination times this has the length of its energy norm."""

    def reduced(self, combinations: Floats) -> Combinations:
        """Each state costs an assembly, and a few span most of what a pin's many do."""
        scaled = combinations @ self.energy_root
        directions = scaled / np.linalg.norm(scaled, axis=1, keepdims=True)
        axes = np.linalg.svd(directions, full_matrices=False)[2]
        rests = np.cumsum(((directions @ axes.T) ** 2)[:, ::-1], axis=1).max(axis=0)
        axes = axes[: int((rests > _NEGLIGIBLE**2).sum())]
        return Combinations(scaled @ axes.T, axes @ np.linalg.inv(self.energy_root))

    def through_states(self, combined: Combinations, loads: Callable[[slice], Floats]) -> Floats:
        """This rank's share of -z . d(K u - f), for each combination u.

        `loads` gives dJ/du for some of them, by combination and this rank's unknown.
        """
        solved, model = self.solved, self.solved.model
        slopes = [
            self.forms.of_residual(state, model.body_force(load_set)) @ self.motion
            for state, load_set in zip(
                np.tensordot(combined.mixing, solved.own_displacements, 1),
                combined.mixing @ solved.batch.load_sets,
                strict=True,
            )
        ]
        found = np.zeros((len(combined.weights), self.motion.shape[1]))
        for start in range(0, len(found), _ADJOINTS_AT_ONCE):
            some = slice(start, start + _ADJOINTS_AT_ONCE)
            forces = loads(some).reshape(-1, *solved.own_displacements.shape[1:])
            with model.team.clock.phase("solves"):
                adjoints = model.mean_mounting().solve(forces).reshape(len(forces), -1)
            columns = np.ascontiguousarray(adjoints.T)
            for weights, matrix in zip(combined.weights[some].T, slopes, strict=True):
                found[some] -= (matrix.T @ columns * weights).T
        return found

    def total(self, own: Floats) -> Floats:
        return add_up(self.solved.model.team.group, own)


def _surface_motion(problem: Problem, part: Body, shape: Shape) -> sparse.csr_array:
    """A point on the rim slides within the domain's face, and one on a plane ring stays."""
    points, facets, is_bound = part.mesh.points, skin(part.mesh), part.on_domain_boundary
    normals, faces = (point_normals(points, facets[each]) for each in (~is_bound, is_bound))
    ways = normals - (normals * faces).sum(axis=1, keepdims=True) * faces
    ways /= (ways**2).sum(axis=1, keepdims=True).clip(min=_LEAST_SLOPE)
    sizes = part.prolongation @ shape.mesh.true_sizes
    ways *= easing_slopes(problem.outlines, points, sizes)[:, None]

    around = shape.mesh.to_cells[shape.cut_cells].T[shape.band]
    steepness = (
        around @ (shape.facets.areas * shape.facets.steepness) / (around @ shape.facets.areas)
    )
    hats = sparse.csr_array(part.prolongation[:, shape.band])
    depths = sparse.diags_array(-1 / (hats @ steepness).clip(min=0.25)) @ hats
    rows = np.arange(len(points)).repeat(points.shape[1])
    return sparse.csr_array(sparse.diags_array(ways.ravel()) @ sparse.csr_array(depths)[rows])
