"""Draws a job's point masses, accelerations and links."""

import numpy as np
from matplotlib.axes import Axes

from hpcshape.arrays import Floats
from hpcshape.job.values import mean_of
from hpcshape.physics.problem import Problem


def draw_inertia(axes: Axes, problem: Problem, frame: Floats, colour: str, length: float) -> None:
    """`frame` is the picture's right and up, and `length` that of an arrow."""
    job, centres = problem.job, []
    for mass, patch in zip(job.mass, problem.carried_patches[len(job.load) :], strict=True):
        centres.append(np.array(mass.at or patch.weights @ patch.points))
        line = np.array([patch.weights @ patch.points, centres[-1]]) @ frame.T
        axes.plot(*line.T, ":o", color=colour, lw=1.2, markevery=[1], markersize=9, zorder=5)
    start = centres[0] if centres else problem.mesh.bounds[1] + length / 2
    for each in job.acceleration:
        end = start + np.sign(mean_of(each.g)) * 1.5 * length * each.central_direction
        axes.update_datalim([start @ frame.T, end @ frame.T])
        axes.annotate(
            f"{abs(mean_of(each.g)):g} g",
            start @ frame.T,
            end @ frame.T,
            color=colour,
            fontsize=8,
            ha="center",
            va="center",
            arrowprops={"arrowstyle": "<|-", "color": colour},
            annotation_clip=False,
        )
    for support, mount in zip(job.support, problem.mounts, strict=True):
        if support.along:
            ends = mount.centre + np.outer([-length, length], mount.directions[0]) / 2
            axes.plot(*(ends @ frame.T).T, "-.", color="#2b7bba", lw=1.2, zorder=5)
