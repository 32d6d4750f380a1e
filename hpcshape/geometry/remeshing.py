"""Gives a closed surface well-shaped triangles of a given size.

This is the isotropic remeshing of Botsch and Kobbelt: split the edges longer than 4/3 of the size,
collapse those shorter than 4/5 of it, flip edges and smooth. It needs no parametrisation, so it
takes a surface of any topology. Here a point moves only within a plane, so that all points stay on
the given surface, and flat faces and sharp edges stay exact. Each pass makes many changes that
share no triangle.
"""

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.geometry.surface import Surface, Triangles, components, dot, lengths_of

_LONG, _SHORT = 4 / 3, 4 / 5
_FINEST, _DETAIL_LEAN = 0.25, 2.7
"""A triangle narrower than this many sizes may lean this many times as far, or a small fillet
would be all needles."""
_NEGLIGIBLE = 1e-4
"""In sizes, a distance that counts as the rounding of the file's numbers."""
_SAG = 0.07
"""A curve's distance from its chord, over the chord's length, with 12 chords to a circle."""
_FAIR_SINE = 0.3
_MOST_PASSES = 200


def remeshed(surface: Surface, size: float, feature_angle: float, lean: float) -> Surface:
    """The borders between labels, and bends of over `feature_angle`, stay edges.

    A new triangle's normal may differ by `lean` from the surface's normals at its corners. With 0,
    the shape does not change at all. The angles are in radians.
    """
    patches = _with_planes_apart(surface, size)
    labels = np.zeros(patches.labels.max() + 1, dtype=int)
    labels[patches.labels] = surface.labels
    editor = _Editor(size, feature_angle)
    surface = editor.flipped(editor.collapsed(patches, _NEGLIGIBLE))
    while (is_long := surface.lengths > _LONG * size).any():
        surface = split(surface, is_long & (surface.lengths > surface.lengths.max() / 2))
        surface = editor.flipped(surface)
    editor.allow(lean, surface)
    for _ in range(_MOST_PASSES):
        count = len(surface.triangles)
        surface = editor.snapped(editor.collapsed(surface, _SHORT))
        surface = editor.smoothed(editor.flipped(surface))
        if len(surface.triangles) >= 0.9995 * count:
            break
    for _ in range(5):
        surface = editor.flipped(editor.smoothed(surface))
    used, triangles = np.unique(surface.triangles, return_inverse=True)
    return Surface(surface.points[used], triangles.reshape(-1, 3), labels[surface.labels])


def split_to(surface: Surface, size: float) -> Surface:
    """With no edge longer than the size. Any number of triangles may meet at an edge."""
    while (is_long := surface.lengths > size).any():
        surface = split(surface, is_long & (surface.lengths > surface.lengths.max() / 2))
    return surface


def _with_planes_apart(surface: Surface, size: float) -> Surface:
    """Each wide plane gets a label of its own, so that it keeps its outline beside a fillet."""
    own, beyond = np.arange(len(surface.starts)) // 3, surface.twins // 3
    is_level = (surface.bends > np.cos(1e-3)) & (surface.labels[own] == surface.labels[beyond])
    planes = components(np.c_[own, beyond][is_level], len(surface.triangles))
    outlines = np.bincount(planes[own], surface.lengths * (planes[own] != planes[beyond]))
    is_wide = np.bincount(planes, surface.shapes.areas) > _FINEST * size * outlines
    labels = np.where(is_wide[planes], surface.labels.max() + 1 + planes, surface.labels)
    return Surface(surface.points, surface.triangles, labels)


def split(surface: Surface, is_marked: Mask) -> Surface:
    """Halves the marked half-edges, the longest of each triangle first."""
    _, firsts, numbers = np.unique(surface.keys[is_marked], return_index=True, return_inverse=True)
    halved = np.flatnonzero(is_marked)[firsts]
    new = (surface.points[surface.starts[halved]] + surface.points[surface.ends[halved]]) / 2
    middles: Indices = np.full(len(is_marked), -1)
    middles[is_marked] = len(surface.points) + numbers
    middles, triangles, labels = middles.reshape(-1, 3), surface.triangles, surface.labels
    points = np.r_[surface.points, new]
    while (is_cut := (middles >= 0).any(axis=1)).any():
        corners, marks = triangles[is_cut], middles[is_cut]
        lengths = lengths_of(points[corners[:, [1, 2, 0]]] - points[corners])
        turned = (np.where(marks >= 0, lengths, -1).argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(corners, turned, axis=1).T
        ab, bc, ca = np.take_along_axis(marks, turned, axis=1).T
        none = np.full(len(a), -1)
        triangles = np.r_[triangles[~is_cut], np.c_[a, ab, c], np.c_[ab, b, c]]
        middles = np.r_[middles[~is_cut], np.c_[none, none, ca], np.c_[none, bc, none]]
        labels = np.r_[labels[~is_cut], labels[is_cut], labels[is_cut]]
    return Surface(points, triangles, labels)


class _Editor:
    """Changes that keep the shape. Until `allow` is called, they keep it exactly."""

    def __init__(self, size: float, feature_angle: float) -> None:
        self._size, self._sharp = size, np.cos(feature_angle)
        self._negligible, self._lean = _NEGLIGIBLE * size, 0.0
        self._keys, self._normals = np.zeros(1, dtype=int), np.zeros((1, 3))
        self._on_crease: Mask | None = None
        self._random = np.random.default_rng(0)

    def allow(self, lean: float, surface: Surface) -> None:
        """Keeps this surface's normal at each point, for each label that the point has."""
        self._on_crease = np.bincount(surface.starts, surface.bends < self._sharp) > 0
        keys = np.repeat(surface.labels, 3).astype(np.int64) << 32 | surface.starts
        self._keys, numbers = np.unique(keys, return_inverse=True)
        back = surface.points[surface.apexes] - surface.points[surface.starts]
        angles = np.arctan2(lengths_of(np.cross(surface.steps, back)), dot(surface.steps, back))
        normals = np.repeat(surface.shapes.normals, 3, axis=0) * angles[:, None]
        sums = _sums(numbers, normals, len(self._keys))
        self._normals, self._lean = sums / lengths_of(sums).clip(min=1e-300)[:, None], lean

    def collapsed(self, surface: Surface, shorter_than: float) -> Surface:
        """Moves the starts of some short half-edges onto their ends. The length is in sizes."""
        is_short = surface.lengths < shorter_than * self._size
        is_tiny, is_feature = surface.lengths < self._negligible, self._features(surface)
        if self._lean:
            # Across a narrow strip, the next point may be far away.
            is_short |= np.repeat(surface.shapes.sines < _FAIR_SINE / 2, 3)
        edges = np.flatnonzero(is_short & (self._may_slide(surface, is_feature) | is_tiny))
        around, owners = surface.leaving(surface.starts[edges])
        target = surface.ends[edges][owners]

        def anywhere(is_so: Mask) -> Mask:
            return np.bincount(owners, is_so, len(edges)) > 0

        # With a third neighbour in common, the collapse would pinch the surface.
        common = np.bincount(owners, surface.has_edges(target, surface.ends[around]), len(edges))
        valences = np.bincount(surface.starts)
        is_fine = (common == 2) & (valences[surface.apexes[edges]] > 3)
        worst = np.ones(len(edges))
        np.minimum.at(worst, owners, surface.shapes.sines[around // 3])
        stays = (surface.ends[around] != target) & (surface.apexes[around] != target)
        around, owners, target = around[stays], owners[stays], target[stays]
        corners = np.c_[target, surface.ends[around], surface.apexes[around]]
        old, new = around // 3, Triangles.of(surface.points, corners)
        rise = dot(surface.steps[edges][owners], surface.shapes.normals[old])
        fits = self._fits(surface, old, corners, new, rise)
        fits &= new.longest <= surface.shapes.longest[old].clip(min=1.2 * _LONG * self._size)
        fits &= new.sines >= (0.7 * worst[owners]).clip(max=_FAIR_SINE)
        edges = edges[is_fine & (~anywhere(~fits) | is_tiny[edges])]
        claims, owners = surface.leaving(np.c_[surface.starts[edges], surface.ends[edges]].ravel())
        edges = edges[self._apart(surface.lengths[edges], claims // 3, owners // 2)]
        numbers = np.arange(len(surface.points))
        numbers[surface.starts[edges]] = surface.ends[edges]
        kept = np.ones(len(surface.triangles), dtype=bool)
        kept[edges // 3] = kept[surface.twins[edges] // 3] = False
        return Surface(surface.points, numbers[surface.triangles[kept]], surface.labels[kept])

    def flipped(self, surface: Surface, passes: int = 3) -> Surface:
        """Flips edges where that raises the least angle of their two triangles."""
        shapes, twins = surface.shapes, surface.twins
        own, beyond = np.arange(len(twins)) // 3, twins // 3
        # A triangle without a height lies along its longest side, so it joins the one beyond.
        is_line = (shapes.heights[own] < self._negligible) & (shapes.sines[own] < 1e-3)
        is_line &= surface.lengths >= shapes.longest[own]
        is_worse = shapes.sines[own] <= shapes.sines[beyond]
        edges = np.flatnonzero(is_worse & (is_line | ~self._features(surface)))
        a, b = surface.starts[edges], surface.ends[edges]
        c, d = surface.apexes[edges], surface.apexes[twins[edges]]
        own, beyond, halves = own[edges], beyond[edges], (np.c_[c, a, d], np.c_[d, b, c])
        larger = np.where(shapes.areas[own] > shapes.areas[beyond], own, beyond)
        rise = dot(surface.points[c] - surface.points[d], shapes.normals[larger])
        is_better = (c != d) & ~surface.has_edges(c, d)
        for corners in halves:
            new = Triangles.of(surface.points, corners)
            is_better &= self._fits(surface, larger, corners, new, rise)
            is_better &= new.sines > 1.001 * shapes.sines[own]
        span = lengths_of(surface.points[c] - surface.points[d])
        is_better &= span <= surface.lengths[edges].clip(min=_LONG * self._size)
        chosen = np.flatnonzero(is_better)
        chosen = chosen[np.unique(surface.key_of(c, d)[chosen], return_index=True)[1]]
        claims, owners = np.r_[own[chosen], beyond[chosen]], np.tile(np.arange(len(chosen)), 2)
        chosen = chosen[self._apart(shapes.sines[own[chosen]], claims, owners)]
        if not len(chosen):
            return surface
        triangles, labels = surface.triangles.copy(), surface.labels.copy()
        for rows, corners in zip((own, beyond), halves, strict=True):
            triangles[rows[chosen]] = corners[chosen]
            labels[rows[chosen]] = surface.labels[larger[chosen]]
        surface = Surface(surface.points, triangles, labels)
        return self.flipped(surface, passes - 1) if passes > 1 else surface

    def snapped(self, surface: Surface) -> Surface:
        """Moves a point that lies beside a feature onto it, which removes the needle between."""
        shapes, is_feature = surface.shapes, self._features(surface)
        is_thin = (shapes.heights < _FINEST * self._size / 4) & (shapes.sines < _FAIR_SINE / 2)
        is_base = np.repeat(is_thin, 3) & (surface.lengths >= np.repeat(shapes.longest, 3))
        is_free = np.bincount(surface.starts, is_feature)[surface.apexes] == 0
        edges = np.flatnonzero(is_feature & is_base & is_free & bool(self._lean))
        a, b, c = surface.starts[edges], surface.ends[edges], surface.apexes[edges]
        d, steps = surface.apexes[surface.twins[edges]], surface.steps[edges]
        shares = dot(surface.points[c] - surface.points[a], steps) / dot(steps, steps)
        goals = surface.points[a] + shares.clip(0.2, 0.8)[:, None] * steps
        around, owners = surface.leaving(c)
        corners = np.c_[len(surface.points) + owners, surface.ends[around], surface.apexes[around]]
        new, old = Triangles.of(np.r_[surface.points, goals], corners), around // 3
        is_fine = (dot(new.normals, shapes.normals[old]) > 0.8) & (
            new.sines > shapes.sines[old] / 2
        )
        harms = np.bincount(owners, ~is_fine & (old != edges[owners] // 3), len(edges))
        chosen = np.flatnonzero((harms == 0) & (c != d) & ~surface.has_edges(c, d))
        own, beyond = edges // 3, surface.twins[edges] // 3
        claims, owners = surface.leaving(np.c_[c, d][chosen].ravel())
        chosen = chosen[self._apart(shapes.sines[own[chosen]], claims // 3, owners // 2)]
        points, triangles = surface.points.copy(), surface.triangles.copy()
        points[c[chosen]], labels = goals[chosen], surface.labels.copy()
        triangles[own[chosen]] = np.c_[c, a, d][chosen]
        triangles[beyond[chosen]] = np.c_[d, b, c][chosen]
        labels[own[chosen]] = labels[beyond[chosen]]
        return Surface(points, triangles, labels)

    def smoothed(self, surface: Surface) -> Surface:
        """Moves points that lie within a plane to the centroid of their triangles."""
        is_bent = self._features(surface) | (surface.bends < np.cos(1e-3))
        inner = np.setdiff1d(surface.starts, surface.starts[is_bent])
        around, owners = surface.leaving(inner)
        old, shapes = around // 3, surface.shapes
        offsets = surface.points[surface.triangles[old]] - surface.points[inner[owners], None]
        moments = _sums(owners, offsets.mean(axis=1) * shapes.areas[old, None], len(inner))
        areas = np.bincount(owners, shapes.areas[old], len(inner))
        goals = surface.points[inner] + moments / areas[:, None]
        corners = np.c_[len(surface.points) + owners, surface.ends[around], surface.apexes[around]]
        new = Triangles.of(np.r_[surface.points, goals], corners)
        before, after = np.ones((2, len(inner)))
        np.minimum.at(before, owners, shapes.sines[old])
        np.minimum.at(after, owners, new.sines * np.sign(dot(new.normals, shapes.normals[old])))
        chosen = np.flatnonzero(after > before)
        claims, owners = surface.leaving(inner[chosen])
        chosen = chosen[self._apart(before[chosen], claims // 3, owners)]
        points = surface.points.copy()
        points[inner[chosen]] = goals[chosen]
        return Surface(points, surface.triangles, surface.labels)

    def _features(self, surface: Surface) -> Mask:
        labels = np.repeat(surface.labels, 3)
        is_crease = surface.bends < self._sharp
        if self._on_crease is not None:
            # A bend that has only come from coarser triangles is none of the part's.
            is_crease &= self._on_crease[surface.starts] & self._on_crease[surface.ends]
        return (labels != labels[surface.twins]) | is_crease

    def _may_slide(self, surface: Surface, is_feature: Mask) -> Mask:
        """By half-edge. A point of a feature may only move along it, and a corner not at all."""
        counts = np.bincount(surface.starts, is_feature)[surface.starts]
        may_slide = counts == 0
        along = np.flatnonzero(is_feature & (counts == 2))
        pairs = along[np.argsort(surface.starts[along], kind="stable")].reshape(-1, 2)
        one, other = surface.steps[pairs.T]
        is_gentle = -dot(one, other) >= self._sharp * surface.lengths[pairs].prod(axis=1)
        chords = lengths_of(one - other)
        sags = (_SAG * chords * bool(self._lean)).clip(min=self._negligible)
        may_slide[pairs[is_gentle & (lengths_of(np.cross(one, other)) <= sags * chords)]] = True
        return may_slide

    def _fits(
        self, surface: Surface, old: Indices, corners: Indices, new: Triangles, rise: Floats
    ) -> Mask:
        """Whether new triangles may replace old ones, above whose planes they `rise`."""
        turn = dot(new.normals, surface.shapes.normals[old])
        is_same = (np.abs(rise) <= self._negligible) & (turn > np.cos(0.05))
        if not self._lean:
            return is_same
        keys = surface.labels[old, None].astype(np.int64) << 32 | corners
        rows = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        leans = dot(self._normals[rows], new.normals[:, None]) * (self._keys[rows] == keys)
        finest = _FINEST * self._size
        is_detail = (new.heights < finest) & (surface.shapes.heights[old] < finest / 2)
        allowed = np.cos(self._lean * np.where(is_detail, _DETAIL_LEAN, 1))
        return is_same | ((leans.min(axis=1) >= allowed) & (turn > 0.5))

    def _apart(self, costs: Floats, claims: Indices, owners: Indices) -> Mask:
        """Changes of which no two claim one triangle, the cheap ones first, by Luby's method."""
        # Without the noise, a row of rising costs would take a round for each change.
        ranks = np.argsort(np.argsort(costs * self._random.uniform(1, 1.5, len(costs))))
        chosen, count = np.zeros(len(costs), dtype=bool), claims.max(initial=0) + 1
        while len(owners):
            best = np.full(count, len(costs))
            np.minimum.at(best, claims, ranks[owners])
            wins = np.bincount(owners, best[claims] != ranks[owners], len(costs))[owners] == 0
            chosen[owners[wins]] = True
            is_taken = np.bincount(claims[wins], minlength=count) > 0
            is_open = np.bincount(owners, is_taken[claims], len(costs))[owners] == 0
            claims, owners = claims[is_open], owners[is_open]
        return chosen


def _sums(numbers: Indices, vectors: Floats, count: int) -> Floats:
    return np.column_stack([np.bincount(numbers, column, count) for column in vectors.T])
