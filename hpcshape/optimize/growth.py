"""Fills a notch by letting the surface swell where its stress is too high (Mattheck, 1990).

It needs no derivative. That one fails at a notch that is far finer than the design's cells, as
where a fillet runs out on a frozen ring.
"""

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.nearest import search_tree
from hpcshape.optimize.check_samples import CheckSamples
from hpcshape.optimize.program import AIM
from hpcshape.optimize.state import Checked
from hpcshape.part.model import SolvedPart
from hpcshape.physics.problem import Problem
from hpcshape.sampling.terms import LIMITS, terms_of

_WIDTH, _DEEPEST = 1.2, 0.25
"""In cells, of a swelling. A narrower one would have notches at its own flanks."""


def swelling_of(
    solved: SolvedPart, checks: CheckSamples, values: Floats, found: Checked
) -> Floats | None:
    """None if no local limit is over the aim. Collective in the group."""
    problem, points = solved.model.problem, solved.model.part.mesh.points
    shares = np.zeros(len(points))
    rows = terms_of(problem)[LIMITS], values[LIMITS], checks.levels(values), found.utilisations
    for term, row, level, utilisation in zip(*rows, strict=True):
        if term.functional.is_local and utilisation > 1:
            heat = term.functional.heat(solved, row, level)
            shares = np.maximum(shares, heat * utilisation / heat.max())
    return swelling(problem, points, shares - AIM) if shares.any() else None


def swelling(problem: Problem, points: Floats, excesses: Floats) -> Floats:
    """The change of the level set. A point that is over by a tenth moves out a tenth of a cell."""
    mesh, change = problem.mesh, np.zeros(len(problem.mesh.points))
    tree, is_over = search_tree(mesh.points), excesses > 0
    for point, depth in zip(points[is_over], excesses[is_over].clip(max=_DEEPEST), strict=True):
        size = mesh.sizes[tree.query(point)[1]]
        near = tree.query_ball_point(point, 3 * _WIDTH * size)
        squares = ((mesh.points[near] - point) ** 2).sum(axis=1) / (_WIDTH * size) ** 2
        change[near] = np.minimum(change[near], -depth * size * np.exp(-squares))
    return np.asarray(problem.symmetriser @ change)
