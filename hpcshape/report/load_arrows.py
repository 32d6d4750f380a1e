"""What the arrows of the loads show, and on which side of their places they lie."""

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.physics.loading import Loading
from hpcshape.physics.mean_load import mean_load_sets
from hpcshape.physics.problem import Problem
from hpcshape.physics.resultants import resultants
from hpcshape.store.summary import Figures

Totals = dict[int, tuple[Floats, Floats]]
"""By the index of a load, its forces and its moments about its place, by sample and axis."""

_CLOSED = 0.1
"""A surface whose normals add up to less than this share of its area goes all round."""


def load_place(problem: Problem, index: int) -> Floats:
    patch, at = problem.patches[index], problem.job.load[index].at
    return patch.weights @ patch.points if at is None else np.array(at, dtype=float)


def pulls(problem: Problem, index: int, force: Floats) -> bool:
    """Whether a force's arrow starts at its place, or else ends there.

    It pushes from outside or pulls outwards, so that it hides no material. A bore has no outside,
    and a head would not show in it.
    """
    patch = problem.patches[index]
    if problem.job.load[index].at is not None or not patch.area_normals.any():
        return bool(force @ (load_place(problem, index) - problem.mesh.bounds.mean(axis=0)) >= 0)
    outward = patch.weights @ patch.area_normals
    return bool(np.linalg.norm(outward) <= _CLOSED * patch.size or force @ outward >= 0)


def sample_totals(problem: Problem, sample: list[Figures]) -> Totals:
    """Of the loads that act in a sample that sizes a limit."""
    by_key = {each["key"]: each for each in sample}
    return {
        index: (np.array([found["force"]]), np.array([found["moment"]]))
        for index in range(len(problem.job.load))
        if (found := by_key.get(f"load.{index}"))
    }


def mean_totals(problem: Problem) -> Totals:
    loading = Loading(problem, problem.base)
    return _totals(problem, loading, mean_load_sets(problem, loading)[None])


def drawn_totals(problem: Problem) -> Totals:
    """Of a few hundred samples."""
    loading = Loading(problem, problem.base)
    # Sobol points would take longer to load than the picture to draw. Mirrored ones are even too.
    draws = np.random.default_rng(0).standard_normal((256, problem.sampler.width))
    draws = problem.sampler.correlated(np.r_[draws, -draws])
    return _totals(problem, loading, loading.load_sets(draws))


def _totals(problem: Problem, loading: Loading, load_sets: Floats) -> Totals:
    found = zip(problem.job.load, resultants(problem, loading, load_sets), strict=True)
    return {
        index: (x.forces, x.moments if load.at is None else x.moments_about(np.array(load.at)))
        for index, (load, x) in enumerate(found)
    }
