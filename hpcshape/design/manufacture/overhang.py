"""Printing: each layer rests on the one below, and leans out by no more than an angle allows."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import expit

from hpcshape.arrays import Floats, Indices
from hpcshape.design.manufacture.cavities import drained
from hpcshape.design.manufacture.process import CLEARLY, TIE, Pools, Process, lattice_along
from hpcshape.physics.problem import Problem

_POWER = 30
"""Of the smooth maximum and minimum."""
_RECOVERY, _SOLID, _WIDTH = 0.05, 0.55, 0.04
"""Above about that density a layer may be denser than the last by this share. The filter leaves a
thin member grey, and all that it bears would be so too."""
_FIRM = 0.2, 0.4
"""In cells, the depths between which a support comes to bear more than itself. So no hair props up
a member."""
_SKIN = 0.3
"""In cells. It is about half of the thinnest member's depth."""
_FAINT = 1e-3
"""Added to each density, so that its powers stay within floating point."""


class Printing(Process):
    """Langelaar's layer-wise filter (2016), on a lattice whose steps have the overhang's slope.

    A point's supports are the one below it, and that one's neighbours in their layer:

        rho'(x) = min(rho(x), the largest rho' of its supports).

    So nothing starts in mid-air. Along the diagonals of a solid's lattice the angle is steeper than
    asked, by up to 10 degrees.
    """

    key = "overhang"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        rule = problem.job.manufacture.overhang
        assert rule
        direction, angle = problem.job.manufacture.unit_directions(self.key)[0], rule.angle
        self._lattice = lattice = lattice_along(problem, direction, np.tan(np.radians(angle)))
        self._rise = lattice.steps[lattice.axis_of(direction)] * np.cos(np.radians(angle))
        numbers = lattice.layers(np.arange(len(lattice.is_inside)), direction)
        self._layers = numbers.reshape(len(numbers), -1)
        # Beyond the lattice's sides a point has itself as its neighbour, which adds no support.
        places = np.arange(numbers[0].size).reshape(numbers[0].shape)
        self._supports = np.array([
            places.ravel(),
            *(
                places.take(np.arange(count) + shift, axis, mode="clip").ravel()
                for axis, count in enumerate(places.shape)
                for shift in (-1, 1)
            ),
        ])  # fmt: skip

    def __call__(self, values: Floats) -> Floats:
        lattice = self._lattice
        printed = lattice.sampled(values.clip(min=0)) + _FAINT
        for below, above in pairwise(self._layers):
            printed[above] = self._layer(printed[above], printed[below])[0]
        return lattice.at_nodes(printed - _FAINT)

    def pull_back(self, values: Floats, derivative: Floats) -> Floats:
        lattice, layers, slopes = self._lattice, self._layers, []
        printed = lattice.sampled(values.clip(min=0)) + _FAINT
        for below, above in pairwise(layers):
            printed[above], *found = self._layer(printed[above], printed[below])
            slopes.append((below, above, *found))
        adjoint = np.array(lattice.at_nodes_transposed(derivative))
        for below, above, by_own, by_supports in reversed(slopes):
            adjoint[below] += np.bincount(
                self._supports.ravel(), (by_supports * adjoint[above]).ravel()
            )
            adjoint[above] *= by_own
        return lattice.sampled_transposed(adjoint)

    def _layer(self, own: Floats, below: Floats) -> tuple[Floats, Floats, Floats]:
        """Its densities, and their slopes by those that are wanted and by each support's.

        The maximum is Lehmer's mean, sum rho^(p + 1) / sum rho^p, and the minimum a norm with the
        exponent -p. Unlike Langelaar's, they let an even grey neither fade nor grow.
        """
        supports, powers = below[self._supports], (below**_POWER)[self._supports]
        powers /= powers.sum(axis=0)
        mean = (powers * supports).sum(axis=0)
        is_solid = expit((mean - _SOLID) / _WIDTH)
        most = mean * (1 + _RECOVERY * is_solid)
        slope = 1 + _RECOVERY * is_solid * (1 + mean * (1 - is_solid) / _WIDTH)
        printed = (own**-_POWER + most**-_POWER) ** (-1 / _POWER)
        by_own, by_most = (printed / [own, most]) ** (_POWER + 1)
        return printed, by_own, by_most * slope * powers * (1 + _POWER * (1 - mean / supports))

    def enforced(self, level_set: Floats, ceiling: Floats) -> Floats:
        """What has no support goes, but frozen material gets one. So does the powder a way out."""
        lattice, far = self._lattice, self.far
        level_set = drained(self.problem, level_set, ceiling)
        values = lattice.sampled(level_set, far)
        propped = self._with_props(values, lattice.sampled(self.capped(ceiling), far))
        return level_set + lattice.at_nodes(self._swept(propped)[0] - values)

    def propped(self, level_set: Floats, ceiling: Floats) -> Floats:
        """All but the skin counts as frozen."""
        core = np.minimum(ceiling, level_set + _SKIN * self.problem.mesh.sizes)
        return np.minimum(self.enforced(level_set, core), core)

    def pools(self, level_set: Floats, table: Floats) -> Sequence[Pools]:
        lattice = self._lattice
        values = lattice.sampled(level_set, self.far)
        return [Pools.of(lattice, self._swept, values, table, 1.0 * lattice.is_inside)]

    def _swept(self, values: Floats) -> tuple[Floats, Indices]:
        """phi'(x) = max(phi(x), m), with m the least phi' of its supports.

        Above material the depth may also grow, as fast as it does behind a face at the angle.
        Otherwise all that stands on a thin member would be as shallow as that is.
        """
        kept, sources = values.copy(), np.arange(len(values))
        for below, above in pairwise(self._layers):
            best = self._best(kept, below)
            firmness = np.interp(-kept[best] / self.spacing, _FIRM, (0, 1))
            deeper = kept[best] + firmness * (kept[below] - self._rise - kept[best])
            allowed, best = (
                np.minimum(kept[best], deeper),
                np.where(deeper < kept[best], below, best),
            )
            is_held = (allowed >= kept[above] - TIE * self.spacing) & self._lattice.is_inside[best]
            sources[above] = np.where(is_held, sources[best], above)
            kept[above] = np.maximum(kept[above], allowed)
        return kept, sources

    def _best(self, values: Floats, below: Indices) -> Indices:
        """For each point above this layer, its deepest support."""
        ranks = np.rint(values[below] / (TIE * self.spacing))[self._supports]
        return np.asarray(below[np.take_along_axis(self._supports, ranks.argmin(0)[None], 0)[0]])

    def _with_props(self, values: Floats, frozen: Floats) -> Floats:
        """With material down from each frozen point, along the way that lacks the least."""
        is_needed = frozen < 0
        if not (is_needed & ((kept := self._swept(values)[0]) >= 0)).any():
            return values
        layers, lacking = (
            self._layers,
            np.where(self._lattice.is_inside, values.clip(min=0), 1e6 * self.spacing),
        )
        lacking[lacking > 0] += self.spacing / 10
        for below, above in pairwise(layers):
            lacking[above] += lacking[self._best(lacking, below)]
        is_needed &= lacking < 1e6 * self.spacing
        for above, below in zip(layers[:0:-1], layers[-2::-1], strict=True):
            is_needed[self._best(lacking, below)[is_needed[above] & (kept[above] >= 0)]] = True
        is_prop, depths = is_needed & (frozen >= 0), np.empty(len(values))
        # A line of points may pass between the nodes, so their neighbours go with it.
        depths[layers] = np.where(is_prop[layers][:, self._supports].any(axis=1), _FIRM[0], -np.inf)
        depths[is_prop] = _FIRM[1]
        return np.where(self._lattice.is_inside, np.minimum(values, -depths * self.spacing), values)

    def narrowed(self, floor: Floats, ceiling: Floats) -> tuple[Floats, Floats]:
        lattice, far = self._lattice, self.far
        most = self._swept(lattice.sampled(self.capped(floor), far))[0]
        clash = np.minimum(most, -lattice.sampled(self.capped(ceiling), far))
        if clash.max() > CLEARLY * self.spacing:
            layers = self._layers.ravel()
            self.refuse(
                lattice.points(layers[(clash[layers] > CLEARLY * self.spacing).argmax()]),
                "the part must have material, and nothing in the domain can hold that up",
                "choose another direction or a lower angle, or leave room below it",
            )
        return floor, ceiling
