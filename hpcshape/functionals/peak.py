"""The largest length of a vector that is linear in the displacement, such as a stress.

The search takes a norm of it (`peak_norm`), and the finish its hot spots (`hot_spots`).
"""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.fem.shape_forms import Vector
from hpcshape.fem.statements import Hooke
from hpcshape.functionals.base import Evaluation, Functional, Pieces
from hpcshape.functionals.hot_spots import envelope, hot_spots, load_groups
from hpcshape.functionals.peak_norm import PeakNorm
from hpcshape.geometry.body import skin
from hpcshape.geometry.curving import point_normals
from hpcshape.geometry.regions import nodes_in
from hpcshape.parallel.team import highest
from hpcshape.part.model import SolvedPart
from hpcshape.part.sensitivity import Sensitivity
from hpcshape.physics.batches import Batch
from hpcshape.physics.model import Solved

_VALUES_AT_ONCE = 2**15
"""So many fit in the processor's cache."""
_HOT = 0.75
"""The share of what is allowed that a point may reach in one step of the finish."""
_SPOT = {True: 1.0, False: 10.0}
"""The reach of a hot spot in cells, by whether the peak is local."""
_MOST_SPOTS = {True: 288, False: 12}
"""Each takes a solve. It is by whether the matrix is factored."""


class Peak(Functional):
    modulus_power = 0
    """At a given displacement, the vector grows with this power of the material's stiffness."""
    grey_power = 1.0
    """g for a design of densities."""

    @staticmethod
    @abstractmethod
    def vector(u: Any, law: Hooke) -> Any:
        """x(u), in UFL."""

    @property
    def statement(self) -> Vector:
        """`vector`, or what the setting makes of it."""
        return self.vector

    def states(self, solved: Solved | SolvedPart) -> Floats:
        """The u that it takes, on this rank's nodes. It is the elastic part, without heat's own."""
        return solved.own_displacements

    @property
    def singular_nodes(self) -> Mask:
        """Where the limit does not apply, since the peak there may be infinite.

        They enter the norm by log(1 + q^(p/2)). So the design does not neglect them, and one that
        it cannot relieve counts no more than a node at the limit does.
        """
        return np.zeros(len(self.problem.mesh.points), dtype=bool)

    def estimates(self, peaks: Floats, means: Floats) -> Floats:
        """Of a sample's true value, from its largest node and its p-th power mean."""
        return peaks

    def evaluate(self, solved: Solved) -> Evaluation:
        with solved.model.team.clock.phase("assembly"):
            norm = PeakNorm(self, solved)
        return Evaluation(norm.values, norm.estimates, norm.derivatives, norm.adjoint_loads)

    def of_part(self, solved: SolvedPart) -> tuple[Floats, Indices]:
        nodes = self.own_share(solved, self.counted_nodes(solved))
        vectors, pairs = self._at_nodes(solved)[:, nodes], zip(*solved.batch.pairs, strict=True)
        squares = [(vectors[a] * vectors[b]).sum(axis=1) for a, b in pairs]
        return self.largest(solved, np.array(squares), nodes)

    def heat(self, solved: SolvedPart, values: Floats, level: float) -> Floats:
        heat, points = np.zeros(len(solved.model.part.mesh.points)), self._counted_points(solved)
        combinations = self._combinations(
            solved.batch, (values <= level) & (values >= _HOT * level)
        )
        heat[points] = envelope(self._at_nodes(solved)[:, points], combinations)[0]
        return heat

    def linearised(self, sensitivity: Sensitivity, values: Floats, weights: Floats) -> Pieces:
        """The peak is the largest over the samples that stay within that level."""
        solved, forms, floor = sensitivity.solved, sensitivity.forms, _HOT * self.setting.scale
        part, points = solved.model.part, self._counted_points(solved)
        margins = sensitivity.margins[points, None] ** self.is_local
        is_kept = values <= weights @ values * (1 + 1e-9)
        is_kept &= values * margins.max(initial=1) > floor
        combinations, means = self._combinations(solved.batch, is_kept), self._at_nodes(solved)
        means, nothing = (
            means[:, : len(part.mesh.points)],
            np.zeros((0, sensitivity.motion.shape[1])),
        )
        if not is_kept.any() or not points.size:
            return Pieces(np.zeros(0), nothing)
        normals = point_normals(part.mesh.points, skin(part.mesh))[points]
        reach = _SPOT[self.is_local] * (part.prolongation @ self.problem.mesh.sizes)[points]
        spots = hot_spots(
            means[:, points] * margins,
            combinations,
            load_groups(combinations @ sensitivity.energy_root),
            (part.mesh.points[points], normals, reach),
            floor,
            _MOST_SPOTS[solved.model.is_factored],
        )
        if not spots.values.size:
            return Pieces(spots.values, nothing)

        # The derivative of each spot's logarithm by the vector, by spot, point and component.
        entries, size = spots.weights.tocoo(), means.shape[2]
        spot, point = entries.row, points[entries.col]
        vectors = np.einsum("ea,aek->ek", combinations[spots.loads[spot]], means[:, point])
        slopes = vectors * (entries.data / (vectors**2).sum(axis=1).clip(min=1e-300))[:, None]
        places = spot.repeat(size), (point[:, None] * size + np.arange(size)).ravel()
        by_means = sparse.csr_array((slopes.ravel(), places), (len(spots.values), means[0].size))

        combined = sensitivity.reduced(combinations[spots.loads])
        to_loads = sparse.csr_array(by_means @ forms.at_points(self.statement).T)
        own = sensitivity.through_states(combined, lambda some: to_loads[some].toarray())
        by_own = by_means[:, (forms.own_points[:, None] * size + np.arange(size)).ravel()]
        for shares, mixing in zip(combined.weights.T, combined.mixing, strict=True):
            state, mean = (np.tensordot(mixing, each, 1) for each in (self.states(solved), means))
            direct = by_own @ forms.of_means(self.statement, state, mean) @ sensitivity.motion
            own += shares[:, None] * direct.toarray()
        return Pieces(spots.values, spots.values[:, None] * sensitivity.total(own))

    def counted_nodes(self, solved: SolvedPart) -> Mask:
        """The part's quadratic nodes to which it applies."""
        return self.within_place(solved)

    def _counted_points(self, solved: SolvedPart) -> Indices:
        return np.flatnonzero(self.counted_nodes(solved)[: len(solved.model.part.mesh.points)])

    def _at_nodes(self, solved: SolvedPart) -> Floats:
        """The vector by state, node and component."""
        if (key := (type(self), self.statement)) not in solved.at_nodes:
            field = solved.model.statements.field(self.statement)
            own = np.array([field.at_nodes(each) for each in self.states(solved)])
            solved.at_nodes[key] = solved.model.gathered(own)
        return solved.at_nodes[key]

    def _combinations(self, batch: Batch, chosen: Mask) -> Floats:
        """Of the states' vectors, for each case of the chosen samples."""
        factors = batch.scales[chosen, None, None] ** (self.modulus_power - 0.5)
        return (batch.coefficients[chosen] * factors).reshape(-1, len(batch.load_sets))

    def within_place(self, solved: SolvedPart) -> Mask:
        """The part's quadratic nodes in the limit's place, or else in the cells that it touches."""
        part, region = solved.model.part, self.setting.region
        if region is None:
            return np.ones(len(part.mesh.points) + len(part.mesh.edges), dtype=bool)
        if not (inside := nodes_in(region, part, 2)).any():
            inside[part.mesh.cells[region.touched_cells(self.problem.mesh)[part.ancestors]]] = True
        return inside

    @staticmethod
    def own_share(solved: SolvedPart, nodes: Mask) -> Indices:
        """Those that this rank searches for a peak."""
        group = solved.model.team.group
        return np.array_split(np.flatnonzero(nodes), group.size)[group.rank]

    def largest(
        self, solved: SolvedPart, squares: Floats, nodes: Indices
    ) -> tuple[Floats, Indices]:
        """Each sample's peak and its node, of all the group's `nodes`. Collective in the group.

        `squares` are by pair of states and node.
        """
        batch, group = solved.batch, solved.model.team.group
        values, places = np.zeros(len(batch.indices)), np.full(len(batch.indices), -1)
        for samples, weights in self.runs(batch, len(nodes)) if len(nodes) else ():
            each = (weights @ squares).reshape(len(samples), -1)
            best = each.argmax(axis=1)
            values[samples] = np.sqrt(each[np.arange(len(samples)), best].clip(min=0))
            places[samples] = nodes[best % len(nodes)]
        return highest(group, values, places)

    def runs(
        self, batch: Batch, nodes: int, chosen: Indices | None = None
    ) -> Iterator[tuple[Indices, Floats]]:
        """A few samples at a time, with a row of pair weights for each one's each case."""
        chosen = np.arange(len(batch.indices)) if chosen is None else chosen
        step = max(_VALUES_AT_ONCE // (nodes * batch.coefficients.shape[1] or 1), 4)
        for start in range(0, len(chosen), 64 * step):
            block = chosen[start : start + 64 * step]
            weights = batch.pair_weights(block)
            weights *= batch.scales[block, None, None] ** (2 * self.modulus_power - 1.0)
            for first in range(0, len(block), step):
                some = slice(first, first + step)
                yield block[some], weights[some].reshape(-1, weights.shape[2])
