"""Opens holes and cuts idle members out, which transport cannot do. The line search judges both.

Both go by the topological derivative of the objective: material is worth its place if a hole there
would cost more than the same volume at the surface saves.
"""

import numpy as np

from hpcshape.arrays import Floats, Mask, without_rounding
from hpcshape.design.frozen import least_material, redistanced
from hpcshape.design.thickness import Walls
from hpcshape.design.topology import keeps_load_paths, without_idle_pieces
from hpcshape.geometry.connectivity import bridged_nodes, count_of, label_nodes, shares_of
from hpcshape.geometry.halo import weighted_threshold
from hpcshape.geometry.level_set import Shape
from hpcshape.optimize.analysis import Analysis
from hpcshape.physics.problem import Problem
from hpcshape.sampling.terms import OBJECTIVE, VOLUME

_CONCENTRATION = 3.0
"""A small round hole in a uniaxial stress costs three times the energy that it removes."""
_IDLE = 0.02
"""Under this share of the surface's energy, or a seventh of its stress, material does nothing."""
_LEAST_CUT = 0.15
"""In cubes of the least thickness. Less is only the tip of a corner."""
_MOST_TRIED = 6
_CLEAN = 0.1
"""A cut is clean if the walls that it leaves lack under this share of the volume that it took."""


def with_new_holes(
    problem: Problem, analysis: Analysis, level_set: Floats, share: float
) -> Floats | None:
    """Removes up to this share of the part, where its energy is lowest."""
    mesh, shape = problem.mesh, analysis.shape
    energy = problem.symmetriser @ mesh.mean_around(mesh.mean_around(_energies(analysis)))
    is_cheap = _CONCENTRATION * energy < (_at_surface(analysis) or np.inf)
    nodes = (level_set < -2 * mesh.sizes) & is_cheap & ~problem.solid_nodes
    if not mesh.any_node(nodes):
        return None
    own, energy = nodes & mesh.is_own, without_rounding(energy)
    most = weighted_threshold(mesh.halo, energy[own], mesh.node_shares[own], share * shape.volume)
    holes = problem.with_images(nodes & (energy <= most))
    return redistanced(problem, np.where(holes, -level_set, level_set))


def without_idle_members(
    problem: Problem, analysis: Analysis, level_set: Floats, is_at_limit: Mask, turn: int
) -> Floats | None:
    """The least thickness keeps a member from wasting away, so it has to be cut out.

    In turn, that is all that does nothing, or one of the members `is_at_limit` that do little.
    """
    mesh, is_solid = problem.mesh, analysis.shape.level_set < 0
    energy = mesh.largest_around(_energies(analysis) * is_solid) / (_at_surface(analysis) or np.inf)
    is_idle = is_at_limit & (_CONCENTRATION * energy < 1) if turn % 2 else energy < _IDLE
    is_idle &= is_solid & (least_material(problem).level_set > 0)
    labels = label_nodes(mesh, is_idle & ~problem.with_images(is_solid & ~is_idle))
    if not (count := count_of(mesh, labels)) or not problem.carried_patches:
        return None  # Under its own weight alone, all material does harm.
    volumes = shares_of(mesh, labels, count) * mesh.domain_volume
    order = np.argsort(-volumes.astype("float32"), kind="stable")
    least = problem.typical_thickness**mesh.dimension * _LEAST_CUT
    order = order[volumes[order] > least][:_MOST_TRIED]
    kept = None
    for label in np.roll(order, -(turn // 2)):
        before = Shape(mesh, level_set if kept is None else kept)
        cut = _cut(problem, before, problem.with_images(labels == label))
        if cut is not None and turn % 2:
            return cut
        kept = kept if cut is None else cut
    return kept


def _cut(problem: Problem, before: Shape, nodes: Mask) -> Floats | None:
    """None if that would break a load path, or leave the rest of a member too thin."""
    mesh = problem.mesh
    level_set = without_idle_pieces(problem, np.where(nodes, mesh.sizes / 2, before.level_set))
    if mesh.halo.any((nodes & mesh.is_own)[bridged_nodes(Shape(mesh, level_set), 1.0)].any()):
        return None  # The solves would not see so narrow a cut.
    if not keeps_load_paths(problem, before, Shape(mesh, level_set)):
        return None
    after = Shape(mesh, redistanced(problem, level_set))
    lacking = Walls.of(problem, after).missing_volume - Walls.of(problem, before).missing_volume
    return after.level_set if lacking < _CLEAN * (before.volume - after.volume) else None


def _energies(analysis: Analysis) -> Floats:
    """What a unit of material saves of the objective, by node. Under self-weight it may be < 0."""
    mesh, fractions = analysis.shape.mesh, analysis.shape.fractions
    sums = mesh.around_nodes(-analysis.responses[OBJECTIVE].sensitivity * fractions / mesh.shares)
    return sums / mesh.around_nodes(fractions).clip(min=1e-12)


def _at_surface(analysis: Analysis) -> float:
    """The mean of that over the interface."""
    by_objective, by_volume = analysis.shape.total(np.abs(analysis.gradients[[OBJECTIVE, VOLUME]]))
    return float(by_objective / by_volume) if by_volume else 0.0
