"""Milling: a straight tool reaches every point of the void from one of several sides."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.ndimage import binary_dilation, binary_erosion

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.design.manufacture.process import CLEARLY, TIE, Pools, Process, lattice_along
from hpcshape.geometry.lattice import Lattice
from hpcshape.physics.problem import Problem

_POWER = 12
"""Of the norm along a line. A lower one shares the derivative more widely, and overshoots more."""
_GROWTH = 2.5
"""A shadow darkens by e to this power across the domain. An even grey one would stand in for the
holes that the rule forbids, and no small step would lead away from it."""
_FAINT = 1e-3
"""Added to each density, so that its powers stay within floating point."""


class Milling(Process):
    """What no tool reaches stays material. For the tools' unit directions d_i,

        phi'(x) = max over i of the least phi(x + t d_i) for t >= 0.

    For densities, the largest along each line is a p-norm, and the least over the lines a norm
    with the exponent -2 p. That follows Langelaar (2019), who adds up along the lines.
    """

    key = "mill"
    blocked = "every tool would have to pass through frozen material to clear the void"
    fix = "add a direction that reaches it, or move the frozen region"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        directions = problem.job.manufacture.unit_directions(self.key)
        # Each way runs from the tool into the part.
        self._ways = [(lattice_along(problem, each), -each) for each in directions]

    def __call__(self, values: Floats) -> Floats:
        return _least(self._shadows(values)[0]) - _FAINT

    def pull_back(self, values: Floats, derivative: Floats) -> Floats:
        shadows, by_way = self._shadows(values)
        weights = derivative * (_least(shadows) / shadows) ** (2 * _POWER + 1)
        total = np.zeros(len(values))
        for (lattice, way), weight, (own, norms) in zip(self._ways, weights, by_way, strict=True):
            behind = lattice.at_nodes_transposed(weight) * norms ** (1 - _POWER)
            fading = _fading(lattice, way)
            behind = _accumulated(np.add, lattice, -way, behind / fading) * fading
            total += lattice.sampled_transposed(behind * own ** (_POWER - 1))
            total += weight * ~lattice.is_reached
        return total

    def _shadows(self, values: Floats) -> tuple[Floats, list[tuple[Floats, Floats]]]:
        """By way and node; and for each way, the densities and their norms at its points."""
        values, shadows, by_way = values.clip(min=0) + _FAINT, [], []
        for lattice, way in self._ways:
            own, fading = lattice.sampled(values, _FAINT), _fading(lattice, way)
            sums = _accumulated(np.add, lattice, way, own**_POWER * fading) / fading
            norms = sums ** (1 / _POWER)
            shadows.append(np.where(lattice.is_reached, lattice.at_nodes(norms), values))
            by_way.append((own, norms))
        return np.array(shadows), by_way

    def enforced(self, level_set: Floats, ceiling: Floats) -> Floats:
        best: dict[Lattice, Floats] = {}
        for (lattice, _), fills in zip(self._ways, self._fills(level_set), strict=True):
            best[lattice] = np.maximum(best.get(lattice, fills), fills)
        return np.asarray(
            level_set + np.max([each.at_nodes(x) for each, x in best.items()], axis=0)
        )

    def pools(self, level_set: Floats, table: Floats) -> Sequence[Pools]:
        """A hidden point belongs to the tools that come nearest to clearing it."""
        fills, tie, found = self._fills(level_set), TIE * self.spacing, []
        for index, (lattice, way) in enumerate(self._ways):
            pairs = zip(self._ways, fills, strict=True)
            here = np.array(
                [
                    x if other is lattice else lattice.sampled(other.at_nodes(x))
                    for (other, _), x in pairs
                ]
            )
            is_best = here >= here.max(axis=0) - tie
            shares = np.where(here[index] >= -tie, 1, is_best[index] / is_best.sum(axis=0))
            values = lattice.sampled(level_set, self.far)
            sweep = partial(self._swept, lattice, way)
            found.append(Pools.of(lattice, sweep, values, table, shares * lattice.is_inside))
        return found

    def _fills(self, level_set: Floats) -> list[Floats]:
        """By way and point of its lattice, the change that each tool alone would need."""
        fills = []
        for lattice, way in self._ways:
            values = lattice.sampled(level_set, self.far)
            fills.append(_accumulated(np.minimum, lattice, way, values) - values)
        return fills

    def _swept(self, lattice: Lattice, way: Floats, values: Floats) -> tuple[Floats, Indices]:
        least, sources = _accumulated(np.minimum, lattice, way, values), np.arange(len(values))
        lows, numbers = lattice.layers(least, way), lattice.layers(sources, way)
        for layer in range(1, len(lows)):
            is_hidden = lows[layer] >= lows[layer - 1] - TIE * self.spacing
            numbers[layer] = np.where(is_hidden, numbers[layer - 1], numbers[layer])
        return least, sources

    def narrowed(self, floor: Floats, ceiling: Floats) -> tuple[Floats, Floats]:
        """A void that the solid domain would hide gets the shortest way out, as a frozen void."""
        most, least, cell = self.capped(floor), self.capped(ceiling), self.spacing
        sights = [self._sight(lattice, way, most, least) for lattice, way in self._ways]
        for index, (lattice, way) in enumerate(self._ways):
            wanted = lattice.sampled(most, -self.far).clip(max=cell / 2)
            wanted[self._hollows(lattice, sights)] = cell / 2
            points = np.flatnonzero(wanted > -cell)
            in_most, in_least, lengths = self._seen_from(lattice.points(points), sights)
            clash = np.minimum(wanted[points], -in_least.max(axis=0))
            if clash.max(initial=0) > CLEARLY * cell:
                self.refuse(lattice.points(points[clash.argmax()]), self.blocked, self.fix)
            is_open, is_free = np.array([in_most, in_least]) >= wanted[points] - TIE * cell
            choice = np.where(is_free, lengths, np.inf).argmin(axis=0)
            chosen = points[~is_open.any(axis=0) & is_free[index] & (choice == index)]
            corridors = np.zeros(len(wanted))
            corridors[chosen] = wanted[chosen] + cell
            corridors = lattice.at_nodes(_accumulated(np.maximum, lattice, -way, corridors))
            floor = np.where(corridors > 0, np.maximum(floor, corridors - cell), floor)
        return floor, ceiling

    def _sight(self, lattice: Lattice, way: Floats, most: Floats, least: Floats) -> Floats:
        """From each point to a tool: the lowest of both level sets, and the first's material."""
        solid, frozen = lattice.sampled(most, self.far), lattice.sampled(least, self.far)
        lengths = lattice.steps[lattice.axis_of(way)] * (solid < 0)
        fields = (np.minimum, solid), (np.minimum, frozen), (np.add, lengths)
        return np.array([_accumulated(operation, lattice, way, each) for operation, each in fields])

    def _seen_from(self, places: Floats, sights: list[Floats]) -> Floats:
        """By the three figures of a `_sight`, way and place."""
        pairs = zip(self._ways, sights, strict=True)
        return np.stack([each[:, lattice.nearest(places)] for (lattice, _), each in pairs], axis=1)

    def _hollows(self, lattice: Lattice, sights: list[Floats]) -> Mask:
        """The points outside the domain that it hides, where they are more than a skin."""
        is_outside = ~lattice.is_inside.reshape(lattice.shape)
        places, is_hidden = lattice.points(np.flatnonzero(is_outside)), is_outside.copy()
        is_hidden[is_outside] = self._seen_from(places, sights)[0].max(axis=0) < 0
        is_hidden[is_outside] &= self._in_blank(places)
        core = is_hidden & binary_erosion(is_outside, border_value=1)
        return np.asarray(binary_dilation(core, mask=is_hidden, iterations=2).ravel())

    def _in_blank(self, places: Floats) -> Mask:
        """The tools cut the part out of the box around the domain."""
        (low, high), margin = self.problem.mesh.bounds, self.problem.mesh.tolerance
        return np.asarray(((places >= low - margin) & (places <= high + margin)).all(axis=1))


def _accumulated(operation: np.ufunc, lattice: Lattice, way: Floats, values: Floats) -> Floats:
    found = np.empty_like(values)
    operation.accumulate(lattice.layers(values, way), axis=0, out=lattice.layers(found, way))
    return found


def _fading(lattice: Lattice, way: Floats) -> Floats:
    """By point, exp(-p g t), with t from 0 to 1 along the way."""
    found = np.empty(len(lattice.is_inside))
    layers = lattice.layers(found, way)
    layers.T[:] = np.exp(-_POWER * _GROWTH * np.linspace(0, 1, len(layers)))
    return found


def _least(shadows: Floats) -> Floats:
    return np.asarray((shadows ** (-2 * _POWER)).sum(axis=0) ** (-1 / (2 * _POWER)))
