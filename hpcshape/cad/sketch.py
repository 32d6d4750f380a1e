"""Joins loose curves in the x-y plane into faces with holes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.interpolate import BSpline

from hpcshape.arrays import Floats, Indices
from hpcshape.cad.brep import UP, Arc, Curve, Face, Line, Loop, Plane
from hpcshape.errors import InputError
from hpcshape.geometry.contact import place_of
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.surface import components, dot

_GAP = 2e-5
"""Over the sketch's extent, the gap that drawing programs leave by rounding."""
_SAMPLES = 33


def faces_within(curves: list[Curve], path: Path) -> tuple[list[Face], float]:
    """And the gap that was closed. A loop inside an odd number of others is a hole."""
    paths = np.array([_samples(curve) for curve in curves])
    gap = _GAP * float(np.ptp(paths, axis=(0, 1)).max())
    marks = paths[:, [0, -1, _SAMPLES // 2]].reshape(-1, 3)
    pairs = search_tree(marks).query_pairs(gap, output_type="ndarray")
    numbers = components(pairs, len(marks)).reshape(-1, 3)
    # A curve may be drawn twice, or have no length.
    kept = np.unique(np.c_[np.sort(numbers[:, :2]), numbers[:, 2]], axis=0, return_index=True)[1]
    kept = np.sort(kept[np.ptp(numbers[kept], axis=1) > 0])
    places = marks[np.unique(numbers, return_index=True)[1]]
    ends = numbers[kept, :2]
    counts = np.bincount(ends.ravel())
    if not len(kept):
        raise InputError(f"{path} has no curve with a length; draw the part's outline in it")
    for is_wrong, fault in ((counts == 1, "is open"), (counts > 2, "branches")):
        if is_wrong.any():
            raise InputError(
                f"{path}: the outline {fault} at {place_of(places[is_wrong.argmax(), :2])}; "
                "leave only closed loops, or put the other lines on a layer that is switched off"
            )
    loops, polygons = list[Loop](), []
    for chain in _chains(ends):
        loops.append([(_with_ends(curves[kept[k]], *places[ends[k]]), way) for k, way in chain])
        polygons.append(np.concatenate([paths[kept[k], :: 1 if way else -1] for k, way in chain]))
    return _nested(loops, polygons), gap


def _samples(curve: Curve) -> Floats:
    shares = np.linspace(0, 1, _SAMPLES)[:, None]
    if isinstance(curve, Line):
        return np.asarray(curve.start + shares * (curve.end - curve.start))
    if isinstance(curve, Arc):
        first, last = curve.start - curve.centre, curve.end - curve.centre
        second = np.cross(curve.axis, first)
        angles = shares * (np.arctan2(last @ second, last @ first) % (2 * np.pi) or 2 * np.pi)
        return np.asarray(curve.centre + np.cos(angles) * first + np.sin(angles) * second)
    return np.asarray(
        BSpline(curve.knots, curve.points, 3)(curve.knots[0] + shares[:, 0] * np.ptp(curve.knots))
    )


def _chains(ends: Indices) -> list[list[tuple[int, bool]]]:
    """Each curve's row, and whether it runs forwards. Two ends lie at each place."""
    pairs, others = np.argsort(ends.ravel(), kind="stable").reshape(-1, 2), np.zeros(ends.size, int)
    others[pairs] = pairs[:, ::-1]
    chains, is_used = [], np.zeros(len(ends), dtype=bool)
    for row in range(len(ends)):
        chain, entry = [], 2 * row
        while not is_used[entry // 2]:
            is_used[entry // 2] = True
            chain.append((entry // 2, entry % 2 == 0))
            entry = int(others[entry ^ 1])
        chains += [chain] * bool(chain)
    return chains


def _with_ends(curve: Curve, start: Floats, end: Floats) -> Curve:
    if isinstance(curve, Line):
        return Line(start, end)
    if isinstance(curve, Arc):
        return Arc.near(start, end, curve.centre, curve.axis)
    return replace(curve, points=np.array([start, *curve.points[1:-1], end]))


def _nested(loops: list[Loop], polygons: list[Floats]) -> list[Face]:
    areas = np.array(
        [np.cross(each - each[0], np.roll(each, -1, 0) - each[0])[:, 2].sum() for each in polygons]
    )
    probes, around = np.array([each[_SAMPLES // 2] for each in polygons]), []
    for polygon in polygons:
        rays = polygon - probes[:, None]
        later = np.roll(rays, -1, axis=1)
        turns = np.arctan2(np.cross(rays, later)[..., 2], dot(rays, later)).sum(axis=1)
        around.append(np.abs(turns) > np.pi)
    is_within = np.transpose(around) & (np.abs(areas) > np.abs(areas)[:, None])
    is_hole = is_within.sum(axis=1) % 2 == 1
    owners = np.where(is_within, np.abs(areas), np.inf).argmin(axis=1)
    turned = [
        loop if (area < 0) == hole else [(curve, not way) for curve, way in loop[::-1]]
        for loop, area, hole in zip(loops, areas, is_hole, strict=True)
    ]
    return [
        Face(
            Plane(polygons[outer][0], UP),
            [turned[each] for each in (outer, *np.flatnonzero(is_hole & (owners == outer)))],
        )
        for outer in np.flatnonzero(~is_hole)
    ]
