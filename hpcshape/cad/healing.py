"""Cures for patches that fold: at a fin, in a crevice, on a sliver, or beside a tangent face."""

from dataclasses import replace

import numpy as np

from hpcshape.arrays import Floats, Mask, unit
from hpcshape.cad import layout
from hpcshape.cad.brep import Cylinder, Exact
from hpcshape.cad.fitting import Goal
from hpcshape.geometry.curving import point_normals
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.remeshing import split
from hpcshape.geometry.surface import Surface, lengths_of

_REACH = 1.0
"""In cells, around a fold."""
_SMOOTHINGS = 12
_AROUND, _FINEST = 0.6, 0.15
"""An edge is halved if a fold lies within so much of its length, down to so many cells."""
_ONE_SIDED = 0.7
"""The length of a face's mean normal across its axis. Half of a bore has 0.64."""


def rounded_at(goal: Goal, folds: Floats, cell_size: float) -> Surface:
    """Its skin, smoothed around the folds. A bore and its seat keep their outlines."""
    skin, in_bore = goal.skin, _in_bores(goal.skin, goal.surfaces)
    gaps = search_tree(folds).query(skin.points)[0] / cell_size
    umbrella, points = layout.umbrella_of(skin), skin.points
    shares = (1 - (gaps / _REACH) ** 2).clip(min=0)[:, None] / 2
    from_bores = search_tree(skin.points[skin.triangles[in_bore].ravel()]).query(points)[0]
    shares[from_bores < _REACH * cell_size] = 0
    for _ in range(_SMOOTHINGS):
        points = layout.tethered(skin, points + shares * (umbrella @ points), cell_size)
    return layout.on_faces(replace(skin, points=points), goal.surfaces)


def finer_at(coarse: Surface, goal: Goal, folds: Floats, cell_size: float) -> Surface:
    """The layout with its edges halved around the folds, and its points there on the goal."""
    tree, lengths = search_tree(folds), coarse.lengths
    gaps = tree.query((coarse.points[coarse.starts] + coarse.points[coarse.ends]) / 2)[0]
    is_near = gaps < np.maximum(_AROUND * lengths, _REACH * cell_size / 2)
    fine = split(coarse, is_near & layout.beside_free(coarse) & (lengths > _FINEST * cell_size))
    points, is_moved = fine.points.copy(), tree.query(fine.points)[0] < _REACH * cell_size
    is_moved[len(coarse.points) :] = True
    is_moved &= ~layout.junctions(fine)
    normals = point_normals(points, fine.triangles[fine.labels == 0])
    is_inner = is_moved & normals.any(axis=1)
    creases = np.flatnonzero(layout.borders(fine) & (fine.labels.repeat(3) == 0))
    is_inner[fine.starts[creases]] = False
    points[is_inner] = goal.facets.nearest(points[is_inner], normals[is_inner])[0]
    for edge in creases[is_moved[fine.starts[creases]]]:
        crease, own = goal.creases[fine.labels[fine.twins[edge] // 3]], [fine.starts[edge]]
        points[own] = crease.nearest(points[own], fine.steps[[edge]])[0]
    return layout.on_faces(layout.without_ears(replace(fine, points=points)), goal.surfaces)


def merged_at(
    skin: Surface, surfaces: list[Exact | None], folds: Floats, cell_size: float
) -> Surface:
    """Of the faces beside each fold that are not exact, the smallest joins the free surface."""
    # Neighbouring folds count once, as their first.
    firsts = search_tree(folds).query_ball_point(folds, 2 * _REACH * cell_size)
    for fold in folds[np.unique([min(each) for each in firsts])]:
        pieces, gaps = layout.regions(skin), lengths_of(skin.points - fold)[skin.triangles]
        is_open = layout.are_free(skin, surfaces) & (skin.labels > 0)
        if (near := pieces[is_open & (gaps.min(axis=1) < _REACH * cell_size)]).size:
            smallest = near[np.bincount(pieces, skin.shapes.areas)[near].argmin()]
            labels = np.where(pieces == smallest, 0, skin.labels)
            skin = layout.tidied(replace(skin, labels=labels), cell_size)
    return skin


def released(
    skin: Surface, surfaces: list[Exact | None], place: Floats, cell_size: float
) -> Surface | None:
    """With the nearest exact face within a cell of the place as free surface. A bore is kept."""
    pieces = layout.regions(skin)
    is_open = ~layout.are_free(skin, surfaces) & ~_in_bores(skin, surfaces)
    gaps = np.where(is_open, lengths_of(skin.points[skin.triangles].mean(axis=1) - place), np.inf)
    if gaps.min() > cell_size:
        return None
    labels = np.where(pieces == pieces[gaps.argmin()], 0, skin.labels)
    return layout.tidied(replace(skin, labels=labels), cell_size)


def _in_bores(skin: Surface, surfaces: list[Exact | None]) -> Mask:
    """By triangle."""
    pieces, shapes = layout.regions(skin), skin.shapes
    axes = np.array([each.axis if isinstance(each, Cylinder) else np.zeros(3) for each in surfaces])
    radial = np.cross(axes[skin.labels], shapes.normals)
    radial = np.where(axes[skin.labels].any(axis=1)[:, None], unit(radial), shapes.normals)
    facings = np.c_[*(np.bincount(pieces, shapes.areas * each) for each in radial.T)]
    is_bore = lengths_of(facings) < _ONE_SIDED * np.bincount(pieces, shapes.areas)
    return np.asarray(is_bore[pieces] & ~layout.are_free(skin, surfaces))
