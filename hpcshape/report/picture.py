"""Pictures of a design."""

import io
import warnings
from collections.abc import Iterable
from itertools import islice
from math import ceil, sqrt
from textwrap import shorten

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from hpcshape.analysis.problem import Problem
from hpcshape.geometry.level_set import Shape
from hpcshape.job.schema import Random
from hpcshape.store.result import Result
from hpcshape.uncertainty.quantities import mean_of

MATERIAL, VOID, SUPPORT, LOAD = "#22303f", "#eef1f4", "#2b7bba", "#d6452c"
_SHEET_SIZE = 100


def design_png(problem: Problem, shape: Shape, title: str) -> bytes:
    width, height = np.ptp(shape.mesh.bounds, axis=0)[:2]
    figure = Figure(np.clip(7 * np.array([width, height]) / max(width, height), 3.5, 7) + 0.6)
    axes = draw_shape(figure, shape)
    draw_conditions(axes, problem)
    axes.set_title(title, parse_math=False, fontsize=11)
    return as_png(figure)


def sheet_png(designs: Iterable[tuple[str, Result]], count: int) -> bytes:
    """The first designs of a campaign side by side, each with its label and its compliance."""
    count = min(count, _SHEET_SIZE)
    columns = min(count, max(4, ceil(sqrt(count))))
    rows = ceil(count / columns)
    figure = Figure((2.8 * columns, 3.2 * rows), layout="constrained")
    for place, (label, result) in enumerate(islice(designs, count)):
        axes = draw_shape(figure, result.shape, (rows, columns, place + 1))
        title = f"{shorten(label, 110)}\ncompliance {result.summary['compliance']:.5g}"
        axes.set_title(title.replace(", ", "\n", 2), parse_math=False, fontsize=8)
    return as_png(figure)


def as_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        # A job's name may have letters that the font lacks.
        warnings.simplefilter("ignore", UserWarning)
        figure.savefig(image, format="png", dpi=130, bbox_inches="tight")
    return image.getvalue()


def draw_shape(figure: Figure, shape: Shape, place: tuple[int, int, int] = (1, 1, 1)) -> Axes:
    axes = figure.add_subplot(*place)
    mesh, depth = shape.mesh, np.abs(shape.level_set).max() + shape.mesh.spacing
    triangles = Triangulation(mesh.points[:, 0], mesh.points[:, 1], mesh.cells)
    axes.tricontourf(triangles, shape.level_set, levels=[-depth, 0, depth], colors=[MATERIAL, VOID])
    axes.use_sticky_edges = False
    axes.set_aspect("equal")
    axes.set_axis_off()
    return axes


def draw_conditions(axes: Axes, problem: Problem) -> None:
    """The supports, and each load as an arrow with fainter ones a deviation to each side."""
    mesh = problem.mesh
    axes.plot(*mesh.points[problem.supported_nodes].T, "s", color=SUPPORT, markersize=3)
    axes.plot(*mesh.points[problem.loaded_nodes].T, "s", color=LOAD, markersize=2)
    length = 0.11 * np.ptp(mesh.bounds, axis=0).max()
    for load, patch in zip(problem.job.load, problem.patches_on(mesh), strict=True):
        place = patch.weights @ patch.points
        spread = load.angle.std if isinstance(load.angle, Random) else 0.0
        for offset in (-spread, spread, 0.0):
            angle = np.radians(mean_of(load.angle) + offset)
            arrow = np.copysign(length, mean_of(load.force)) * np.array(
                [np.cos(angle), np.sin(angle)]
            )
            # The arrow pushes from outside or pulls outwards, so that it hides no material.
            tail = place if arrow @ (place - mesh.bounds.mean(axis=0)) > 0 else place - arrow
            style = {"arrowstyle": "-|>", "color": LOAD, "alpha": 0.35 if offset else 1, "lw": 1.6}
            axes.annotate(
                "", tuple(tail + arrow), tuple(tail), arrowprops=style, annotation_clip=False
            )
            axes.update_datalim([tail, tail + arrow])
    axes.autoscale_view()
