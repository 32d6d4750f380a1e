"""What the optimiser asks of a process, and what the processes share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask, Operator
from hpcshape.errors import InputError
from hpcshape.geometry.lattice import Lattice, frame_along
from hpcshape.geometry.redistance import REACH
from hpcshape.physics.problem import Problem

CLEARLY = 0.3
"""In cells. A rule that the frozen regions break by less is left to the final check."""
TIE = 1e-7
"""In cells. Values that differ by less are equal, so that rounding decides nothing."""
_STEP = 0.6
"""In cells, of a lattice whose points are not the nodes. It then sees the thinnest wall."""
_ROUNDS = 3
"""Of pooling. Each can merge a pool with the next, and `enforced` mends what is left."""

Sweep = Callable[[Floats], tuple[Floats, Indices]]
"""From a level set at a lattice's points to one that keeps a rule, and the point that sets each."""


class Process(ABC):
    """A rule as a link of the density map, and as a projection of the level set.

    All arrays are by node, and all methods are collective.
    """

    key: str

    def __init__(self, problem: Problem) -> None:
        self.problem, self.spacing = problem, problem.mesh.spacing
        self.far = REACH * float((problem.whole or problem.undivided).mesh.sizes.max())
        """The level set outside the domain."""

    @abstractmethod
    def __call__(self, values: Floats) -> Floats:
        """Filtered densities that keep the rule, as a smooth function of those that need not."""

    @abstractmethod
    def pull_back(self, values: Floats, derivative: Floats) -> Floats: ...

    @abstractmethod
    def enforced(self, level_set: Floats, ceiling: Floats) -> Floats:
        """A level set that keeps the rule. What lies under the `ceiling` is frozen material."""

    def propped(self, level_set: Floats, ceiling: Floats) -> Floats:
        """With more material wherever `enforced` would drop a member."""
        return level_set

    def pools(self, level_set: Floats, table: Floats) -> Sequence["Pools"]:
        """The sets of points that the rule ties together where the level set breaks it.

        `table` has three columns: a weight, and the level set's floor and ceiling.
        """
        return []

    def narrowed(self, floor: Floats, ceiling: Floats) -> tuple[Floats, Floats]:
        """The level set's bounds, with what follows from them. Refuses those that allow no part."""
        return floor, ceiling

    def capped(self, level_set: Floats) -> Floats:
        return level_set.clip(-self.far, self.far)

    def refuse(self, place: Floats, reason: str, fix: str) -> None:
        if self.problem.whole:
            return  # A coarser grid has larger pads, and only stands in for a while.
        at = ", ".join(f"{each + 0:.4g}" for each in place.round(12))
        raise InputError(f"manufacture.{self.key}: at [{at}] {reason}; {fix}")


@dataclass(frozen=True)
class Pools:
    """Points of a lattice that have to move together, as in isotonic regression.

    Where a rule is an order among values, the nearest values that keep it come from giving each run
    of violators its weighted mean (pooling adjacent violators; Ayer and others, 1955). So a wall
    that a step would undercut moves by the mean of that step, and not by its farthest point.
    """

    lattice: Lattice
    change: Floats
    """By node, from the level set to the pooled one."""
    sources: Indices
    weights: Floats
    """By point, its share of its pool."""
    shares: Floats
    """By point, from 0 to 1: how far it takes part."""
    is_pinned: Mask
    """By point: whether a bound on one of its pool holds them all."""
    faults: Floats
    """By point, the change that the rule alone would make."""

    @classmethod
    def of(
        cls, lattice: Lattice, sweep: Sweep, values: Floats, table: Floats, shares: Floats
    ) -> "Pools":
        """`values` and `shares` are by point. `table` has the weights and both bounds, by node."""
        weights, floor, ceiling = lattice.sampled(table).T
        pooled, weights, is_bound = values, weights * shares, lattice.is_inside & (shares > 0.5)
        kept, sources = sweep(values)
        faults = kept - values
        for done in range(_ROUNDS):
            kept, sources = sweep(pooled) if done else (kept, sources)
            within = weights / np.bincount(sources, weights)[sources].clip(min=1e-300)
            means = kept - np.bincount(sources, within * (kept - values))[sources]
            under, over = np.zeros((2, len(values)))
            np.maximum.at(under, sources, (floor - means) * is_bound)
            np.maximum.at(over, sources, (means - ceiling) * is_bound)
            pooled = values + shares * (means + (under - over)[sources] - values)
        is_pinned = (under + over)[sources] > TIE * lattice.steps.min()
        change = lattice.at_nodes(pooled - values)
        return cls(lattice, change, sources, within, shares, is_pinned, faults)

    def averaging(self) -> Operator:
        """By node and node: what taking each pool's mean adds to a change of the level set."""
        lattice, (gather, means, own) = self.lattice, self._factors()

        def times(columns: Floats) -> Floats:
            values = lattice.sampled(columns)
            return lattice.at_nodes(gather @ (means @ values) - own @ values)

        def transposed(columns: Floats) -> Floats:
            values = lattice.at_nodes_transposed(columns)
            return lattice.sampled_transposed(means.T @ (gather.T @ values) - own @ values)

        return Operator(times, transposed)

    def _factors(self) -> tuple[sparse.csr_array, sparse.csr_array, sparse.dia_array]:
        """From the pools to their points, from those to the means, and the points' shares."""
        count = len(self.sources)
        is_tied = np.bincount(self.sources, (self.weights > 0) | self.is_pinned)[self.sources] > 1
        tied, weights = np.flatnonzero(is_tied), self.weights * ~self.is_pinned
        gather = sparse.csr_array((self.shares[tied], (tied, self.sources[tied])), (count, count))
        means = sparse.csr_array((weights[tied], (self.sources[tied], tied)), (count, count))
        return gather, means, sparse.diags_array(self.shares * is_tied)


def lattice_along(problem: Problem, direction: Floats, slope: float | None = None) -> Lattice:
    """Over the whole domain. Those along the axes of a box have their points at its nodes.

    With a `slope`, a step along the direction is that many times a step across it, and the first
    layer touches the domain.
    """
    frame, mesh, domain = frame_along(direction), problem.mesh, problem.job.domain
    axis = int(np.abs(frame @ direction).argmax())
    key = lattice_along, frame.round(9).tobytes(), slope and (slope, *direction)
    if key in problem.memo:
        found: Lattice = problem.memo[key]
        return found
    places = (problem.whole or problem.undivided).mesh.points @ frame.T
    low, high = places.min(axis=0), places.max(axis=0)
    steps = (high - low) / np.ceil((high - low) / (_STEP * mesh.spacing))
    if domain.size and domain.cells and (frame == np.eye(mesh.dimension)).all():
        # A plane grid has nodes in the middle of its squares too.
        steps = np.divide(domain.size, domain.cells) / (4 - mesh.dimension)
    if slope:
        ratios = np.where(np.arange(mesh.dimension) == axis, slope, 1)
        if not np.allclose(steps / ratios, steps[axis] / slope, rtol=1e-9, atol=0):
            steps = min(steps.min(), _STEP * mesh.spacing) * ratios / ratios.max()
    counts = np.ceil((high - low) / steps - 1e-6).astype(int)
    if frame[axis] @ direction < 0:
        low[axis] = high[axis] - counts[axis] * steps[axis]
    problem.memo[key] = found = Lattice.over(mesh, frame, low, steps, tuple((counts + 1).tolist()))
    return found
