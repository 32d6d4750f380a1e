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
        return np.asarray(level_set + self._fills(level_set).max(axis=0))

    def pools(self, level_set: Floats, table: Floats) -> Sequence[Pools]:
        """A point belongs to the tools that come nearest to clearing it."""
        fills, tie = self._fills(level_set), TIE * self.spacing
        is_best = fills >= fills.max(axis=0) - tie
        shares = np.where(fills >= -tie, 1, is_best / is_best.sum(axis=0))
        return [
            Pools.of(
                lattice,
                partial(self._swept, lattice, way),
                lattice.sampled(level_set, self.far),
                table,
                lattice.sampled(share),
            )
            for (lattice, way), share in zip(self._ways, shares, strict=True)
        ]

    def _fills(self, level_set: Floats) -> Floats:
        """By way and node, the change that each tool alone would need."""
        fills = []
        for lattice, way in self._ways:
            values = lattice.sampled(level_set, self.far)
            fills.append(lattice.at_nodes(_accumulated(np.minimum, lattice, way, values) - values))
        return np.array(fills)

    def _swept(self, lattice: Lattice, way: Floats, values: Floats) -> tuple[Floats, Indices]:
        least, sources = _accumulated(np.minimum, lattice, way, values), np.arange(len(values))
        lows, numbers = lattice.layers(least, way), lattice.layers(sources, way)
        for layer in range(1, len(lows)):
            is_hidden = lows[layer] >= lows[layer - 1] - TIE * self.spacing
            numbers[layer] = np.where(is_hidden, numbers[layer - 1], numbers[layer])
        return least, sources

    def narrowed(self, floor: Floats, ceiling: Floats) -> tuple[Floats, Floats]:
        """A void that the solid domain would hide gets the shortest way out, as a frozen void."""
        far, tie = self.far, TIE * self.spacing
        most, least = self.capped(floor), self.capped(ceiling)
        fields = []
        for lattice, way in self._ways:
            solid, frozen = lattice.sampled(most, far), lattice.sampled(least, far)
            step = lattice.steps[lattice.axis_of(way)]
            fields.append([
                _accumulated(np.minimum, lattice, way, solid),
                _accumulated(np.minimum, lattice, way, frozen),
                _accumulated(np.add, lattice, way, step * (solid < 0)),
            ])  # fmt: skip
        for index, (lattice, way) in enumerate(self._ways):
            wanted = lattice.sampled(most, -far)
            wanted[self._hollows(lattice, fields)] = self.spacing / 2
            points = np.flatnonzero(wanted > -self.spacing)
            is_open, is_free, lengths = self._seen_from(lattice.points(points), fields)
            is_open, is_free = (
                each >= wanted[points].clip(max=self.spacing / 2) - tie
                for each in (is_open, is_free)
            )
            clearance = self._seen_from(lattice.points(points), fields)[1].max(axis=0)
            clash = np.minimum(wanted[points], -clearance)
            if clash.max(initial=0) > CLEARLY * self.spacing:
                self.refuse(lattice.points(points[clash.argmax()]), self.blocked, self.fix)
            choice = np.where(is_free, lengths, np.inf).argmin(axis=0)
            chosen = points[~is_open.any(axis=0) & is_free[index] & (choice == index)]
            corridors = np.zeros(len(wanted))
            corridors[chosen] = wanted[chosen] + self.spacing
            corridors = lattice.at_nodes(_accumulated(np.maximum, lattice, -way, corridors))
            floor = np.where(corridors > 0, np.maximum(floor, corridors - self.spacing), floor)
        return floor, ceiling

    def _hollows(self, lattice: Lattice, fields: list[list[Floats]]) -> Mask:
        """The points outside the domain that it hides, where they are more than a skin."""
        outside = np.flatnonzero(~lattice.is_inside)
        points, is_hidden = lattice.points(outside), np.zeros(len(lattice.is_inside), dtype=bool)
        is_hidden[outside] = self._seen_from(points, fields)[0].max(axis=0) < 0
        is_hidden[outside] &= self._in_blank(points)
        is_hidden = is_hidden.reshape(lattice.shape)
        core = is_hidden & binary_erosion(~lattice.is_inside.reshape(lattice.shape), border_value=1)
        return np.asarray(binary_dilation(core, mask=is_hidden, iterations=2).ravel())

    def _in_blank(self, points: Floats) -> Mask:
        """The tools cut the part out of the box around the domain."""
        low, high = self.problem.mesh.bounds
        return np.asarray(
            ((points >= low - 1e-6 * self.spacing) & (points <= high + 1e-6 * self.spacing)).all(
                axis=1
            )
        )

    def _seen_from(self, points: Floats, fields: list[list[Floats]]) -> Floats:
        """Each way's fields at these places, by field, way and place."""
        pairs = zip(self._ways, fields, strict=True)
        found = [[each[lattice.nearest(points)] for each in own] for (lattice, _), own in pairs]
        return np.swapaxes(found, 0, 1)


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
