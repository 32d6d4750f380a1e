"""Irons the hollow kinks out of a solid's skin.

Points on a smooth surface do not make a smooth mesh: a long edge across a round strut is a groove,
and a checker's finer mesh finds a notch there. So the points move by the d that minimises

    sum over edges of max(a - a_0, 0)^2 + k * sum over points of (|d| / l)^2,

where a is an edge's hollow angle and l the length of a point's edges. It is the bending energy of
discrete shells (Grinspun and others, 2003) on the hollow side alone, so struts keep their sections.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry.curving import sides_of

_HARMLESS = np.radians(5)
"""a_0. Such a kink adds under 6% to the stress when a checker halves the cells."""
_STIFFNESS = 0.5
"""k. A lone kink goes almost wholly, and a fillet, whose edges all turn alike, mostly stays."""
_STEPS, _DAMPING, _LONGEST = 8, 0.7, 0.1
"""Of the Gauss-Newton method, whose set of kinks changes. The last is a share of l."""


def ironing(points: Floats, facets: Indices, freedom: Floats) -> Floats:
    """d, by point. `facets` face outwards, and `freedom` projects each point's move."""
    hinges, sides, moves = hinges_of(facets), sides_of(facets), np.zeros_like(points)
    hinges = hinges[freedom.any(axis=(1, 2))[hinges].any(axis=1)]
    lengths = np.full((len(points), 1), 1e-300)
    np.add.at(lengths, sides[:, 0], np.linalg.norm(np.diff(points[sides], axis=1), axis=2))
    lengths /= np.bincount(sides[:, 0], minlength=len(points)).clip(min=1)[:, None]
    for _ in range(_STEPS):
        steps = _best_moves(points + moves, moves, hinges, freedom * lengths[..., None]) - moves
        shares = np.linalg.norm(steps, axis=1, keepdims=True) / lengths
        moves += _DAMPING * steps / np.maximum(shares / _LONGEST, 1)
    return moves


def _best_moves(points: Floats, moves: Floats, hinges: Indices, scales: Floats) -> Floats:
    """d, with the angles linearised at the `points`, which have made those `moves` so far."""
    angles, slopes = hinge_angles(points, hinges)
    is_kink = angles > _HARMLESS
    if not is_kink.any():
        return moves
    hinges, slopes = hinges[is_kink], slopes[is_kink]
    excess = angles[is_kink] - _HARMLESS - np.einsum("hcx,hcx->h", slopes, moves[hinges])
    entries = np.einsum("hcij,hcj->hci", scales[hinges], slopes).ravel()
    columns = (3 * hinges[..., None] + np.arange(3)).ravel()
    rows = sparse.csr_array(
        (entries, columns, 12 * np.arange(len(hinges) + 1)), (len(hinges), points.size)
    )
    gram = sparse.csc_array(rows @ rows.T + _STIFFNESS * sparse.eye_array(len(hinges)))
    scaled = -(rows.T @ np.atleast_1d(spsolve(gram, excess))).reshape(points.shape)
    return np.asarray(np.einsum("nij,nj->ni", scales, scaled))


def hinges_of(facets: Indices) -> Indices:
    """For each edge of two triangles (a, b, c) and (b, a, d), the row (a, b, c, d)."""
    sides, wings, count = sides_of(facets), facets[:, [2, 0, 1]].ravel(), facets.max() + 1
    keys = sides.astype(np.int64) @ [[count, 1], [1, count]]
    _, one, other = np.intersect1d(*keys.T, return_indices=True)
    hinges = np.c_[sides[one], wings[one], wings[other]]
    return np.asarray(hinges[hinges[:, 0] < hinges[:, 1]])


def hinge_angles(points: Floats, hinges: Indices) -> tuple[Floats, Floats]:
    """The angles, which are positive where hollow, and their derivatives by corner and axis."""
    edge, *wings = points[hinges[:, 1:].T] - points[hinges[:, 0]]
    length = np.linalg.norm(edge, axis=1)
    normals = np.array([np.cross(edge, wings[0]), np.cross(wings[1], edge)])
    sines = np.einsum("hx,hx->h", np.cross(normals[1], normals[0]), edge) / length
    by_wing = normals * (length / (normals**2).sum(axis=2))[..., None]
    along = np.einsum("whx,hx->wh", wings, edge)[..., None] / length[:, None] ** 2
    slopes = [((along - 1) * by_wing).sum(axis=0), -(along * by_wing).sum(axis=0), *by_wing]
    return np.arctan2(sines, np.einsum("hx,hx->h", *normals)), np.stack(slopes, axis=1)
