"""Splits a peak into smooth pieces: one for each patch of the surface that is nearly as hot.

One norm over the whole surface tells a step nothing of the next hot spot. Regional measures do (Le,
Norato, Bruns, Ha and Tortorelli, 2010). Each patch here has the load that is worst for it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, unit
from hpcshape.geometry.nearest import search_tree

_MOST_GROUPS, _ALIKE = 6, np.cos(np.radians(20))
"""Loads whose states lie within this angle form a group. A patch may be hot under several."""
_RIVAL = 0.9
"""The share of a point's worst value from which a second group counts there."""
_EXPONENT = 20
"""Of the weights within a patch."""
_VALUES_AT_ONCE = 2**17


@dataclass(frozen=True)
class HotSpots:
    values: Floats
    loads: Indices
    """The combination under which each is hottest."""
    weights: sparse.csr_array
    """By spot and point. Those of a spot add up to one."""


def envelope(vectors: Floats, combinations: Floats) -> tuple[Floats, Indices]:
    """At each point the largest length of the combined vectors, and which combination has it.

    `vectors` are by state, point and component.
    """
    first, second = np.triu_indices(len(vectors))
    products = np.einsum("pnk,pnk->np", vectors[first], vectors[second])
    weights = (combinations[:, first] * combinations[:, second] * (2 - (first == second))).T
    values, worst = np.zeros(len(products)), np.zeros(len(products), dtype=int)
    step = max(_VALUES_AT_ONCE // len(combinations), 8)
    for start in range(0, len(products), step):
        squares = products[start : start + step] @ weights
        worst[start : start + step], values[start : start + step] = (
            squares.argmax(1),
            squares.max(1),
        )
    return np.sqrt(values.clip(min=0)), worst


def load_groups(directions: Floats) -> list[Indices]:
    """By farthest points, since a load and its opposite are alike."""
    directions = unit(directions)
    likeness = np.abs(directions @ directions[:1].T)
    while likeness.shape[1] < _MOST_GROUPS and (nearest := likeness.max(axis=1)).min() < _ALIKE:
        likeness = np.c_[likeness, np.abs(directions @ directions[nearest.argmin()])]
    return [np.flatnonzero(likeness.argmax(axis=1) == each) for each in range(likeness.shape[1])]


def hot_spots(
    vectors: Floats,
    combinations: Floats,
    groups: list[Indices],
    surface: tuple[Floats, Floats, Floats],
    floor: float,
    most: int,
) -> HotSpots:
    """At `most` so many, over the `floor`. `surface` has the places, normals and reaches."""
    points, normals, reach = surface
    found = [envelope(vectors, combinations[each]) for each in groups]
    values = np.array([each[0] for each in found])
    is_hot = (values > floor) & (values >= _RIVAL * values.max(axis=0))
    order = np.argwhere(is_hot)[np.argsort(-values[is_hot].astype(np.float32), kind="stable")]
    tree, patches = search_tree(points), list[tuple[int, int, Indices]]()
    while order.size and not 0 < len(patches) <= most:
        is_open, patches = is_hot.copy(), []
        for group, point in order:
            if is_open[group, point]:
                near = np.array(tree.query_ball_point(points[point], reach[point]))
                # The two faces of a thin member are patches of their own.
                near = near[is_open[group, near] & (normals[near] @ normals[point] >= 0)]
                is_open[group, near] = False
                patches.append((group, point, near))
        reach = reach * max((len(patches) / most) ** (1 / points.shape[1]), 1.1)
        # Faces and groups stay apart however far the patches reach.
        patches = patches[:most] if reach.min() > np.ptp(points, axis=0).max() else patches

    loads = np.array([groups[g][found[g][1][point]] for g, point, _ in patches], dtype=int)
    weights = sparse.lil_array((len(patches), len(points)))
    for spot, (load, (_, _, near)) in enumerate(zip(loads, patches, strict=True)):
        sizes = np.linalg.norm(np.tensordot(combinations[load], vectors[:, near], 1), axis=1)
        powers = (sizes / sizes.max()) ** _EXPONENT
        weights[spot, near] = powers / powers.sum()
    return HotSpots(np.array([values[g, point] for g, point, _ in patches]), loads, weights.tocsr())
