"""The total force and moment of each load and body force, in one sample."""

from typing import Any

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.rigid import twists
from hpcshape.physics.batches import Samples
from hpcshape.physics.loading import Loading
from hpcshape.physics.problem import Problem
from hpcshape.physics.resultants import resultants

_ROUNDING = 1e-9


def load_figures(problem: Problem, part: Mesh, sample: Samples) -> list[dict[str, Any]]:
    """`sample` has one draw, and its loading is on the `part`."""
    loading, totals = Loading(problem, problem.base, sample.is_whole), []
    found = resultants(problem, loading, loading.load_sets(sample.draws))
    for load, total in zip(problem.job.load, found, strict=True):
        about = total.centre if load.at is None else np.array(load.at, dtype=float)
        totals.append((total.forces[0], total.moments_about(about)[0], about))
    totals += _body_totals(problem, part, sample)
    size, figures = np.ptp(part.bounds, axis=0).max(), []
    for (key, each), (force, moment, about) in zip(
        problem.job.forces().items(), totals, strict=True
    ):
        noise = _ROUNDING * max(np.abs(force).max(), np.abs(moment).max() / size)
        figures.append(
            {
                "key": key,
                "case": each.case,
                "force": _without_noise(force, noise),
                "moment": _without_noise(moment, noise * size),
                "about": _without_noise(about, _ROUNDING * size),
            }
        )
    return figures


def _body_totals(
    problem: Problem, part: Mesh, sample: Samples
) -> list[tuple[Floats, Floats, Floats]]:
    """Of each body force and acceleration: its force, its moment, and the part's centroid."""
    loading, totals = sample.loading, []
    if (to_cells := loading.to_cells()) is None:
        return []
    coefficients = loading.load_sets(sample.draws)[0].sum(axis=0)
    centre = np.average(part.centroids, axis=0, weights=part.volumes)
    places, to_nodes = np.r_[part.centroids, part.points], loading.to_nodes(1)
    for key in list(problem.job.forces())[len(problem.job.load) :]:
        own = coefficients * loading.columns_of(key)
        forces = np.r_[to_cells @ own * part.volumes.repeat(part.dimension), to_nodes @ own]
        total = twists(places, centre).reshape(-1, forces.size) @ forces * problem.job.thickness
        totals.append((total[: part.dimension], total[part.dimension :], centre))
    return totals


def _without_noise(values: Floats, noise: float) -> list[float]:
    return [float(each) if abs(each) > noise else 0.0 for each in values]
