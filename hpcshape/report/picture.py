"""Pictures of a design. A solid is seen from a fixed corner, with z upwards."""

import io
import warnings
from collections.abc import Iterable
from itertools import islice, product
from math import ceil, sqrt
from textwrap import shorten

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from hpcshape.analysis.loading import Loading
from hpcshape.analysis.problem import Problem
from hpcshape.arrays import Floats
from hpcshape.geometry.body import body_of, skin
from hpcshape.geometry.level_set import Shape
from hpcshape.store.result import Result

MATERIAL, VOID, SUPPORT, LOAD, SKIN = "#22303f", "#eef1f4", "#2b7bba", "#d6452c", "#b4c4d6"

_SHEET_SIZE = 100
_ARROWS = 24
_VIEW = np.array([[0.82, 0.574, 0], [-0.196, 0.28, 0.94], [0.539, -0.77, 0.342]])
"""The picture's right and up, and the direction to the eye."""


def design_png(problem: Problem, shape: Shape, title: str, colour: str = MATERIAL) -> bytes:
    extents = np.ptp(flattened(shape.mesh.points), axis=0)
    figure = Figure(np.clip(7 * extents / extents.max(), 3.5, 7) + 0.6)
    axes = draw_shape(figure, shape, colour=colour)
    draw_conditions(axes, problem)
    if colour != MATERIAL:
        axes.plot(
            *flattened(problem.mesh.points[problem.solid_nodes]).T,
            ".",
            color=MATERIAL,
            zorder=1.5,
            markersize=2,
        )
    axes.set_title(title, parse_math=False, fontsize=11)
    return as_png(figure)


def job_png(problem: Problem) -> bytes:
    """The domain less its frozen voids, with its frozen material, supports and loads."""
    shape = Shape(problem.mesh, np.where(problem.void_nodes, 1e-3, -1.0))
    return design_png(problem, shape, problem.job.name, SKIN)


def sheet_png(designs: Iterable[tuple[str, Result]], count: int) -> bytes:
    """The first designs of a campaign side by side, each with its label and its compliance."""
    count = min(count, _SHEET_SIZE)
    columns = min(count, max(4, ceil(sqrt(count))))
    rows = ceil(count / columns)
    figure = Figure((2.8 * columns, 3.2 * rows), layout="constrained")
    for place, (label, result) in enumerate(islice(designs, count)):
        axes = draw_shape(figure, result.shape, (rows, columns, place + 1))
        mean = result.summary["compliance"]
        title = f"{shorten(label, 110)}\n{f'compliance {mean:.5g}' if mean else 'not finished'}"
        axes.set_title(title.replace(", ", "\n", 2), parse_math=False, fontsize=8)
    return as_png(figure)


def as_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    # A job's name may have letters that the font lacks.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        figure.savefig(image, format="png", dpi=130, bbox_inches="tight")
    return image.getvalue()


def flattened(points: Floats) -> Floats:
    return points if points.shape[-1] == 2 else points @ _VIEW[:2].T


def draw_shape(
    figure: Figure, shape: Shape, place: tuple[int, int, int] = (1, 1, 1), colour: str = MATERIAL
) -> Axes:
    axes, mesh = figure.add_subplot(*place), shape.mesh
    if mesh.dimension == 2:
        depth = np.abs(shape.level_set).max() + mesh.spacing
        triangles = Triangulation(mesh.points[:, 0], mesh.points[:, 1], mesh.cells)
        axes.tricontourf(triangles, shape.level_set, [-depth, 0, depth], colors=[colour, VOID])
    else:
        _draw_solid(axes, shape)
    axes.use_sticky_edges = False
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.autoscale_view()
    return axes


def _draw_solid(axes: Axes, shape: Shape) -> None:
    corners = np.array(list(product(*shape.mesh.bounds.T)))
    for one, other in product(corners, corners):
        if (one < other).sum() == (one != other).sum() == 1:
            axes.plot(*flattened(np.array([one, other])).T, color="#ccd3da", lw=0.7, zorder=0)
    body = body_of(shape).mesh
    faces = body.points[skin(body)] @ _VIEW.T
    normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
    faces, normals = faces[normals[:, 2] > 0], normals[normals[:, 2] > 0]
    light = normals @ [-0.15, 0.5, 0.85] / np.linalg.norm(normals, axis=1)
    order = np.argsort(faces[..., 2].mean(axis=1))
    colours = (0.3 + 0.7 * light[order, None].clip(0, 1)) * to_rgb(SKIN)
    axes.add_collection(PolyCollection(list(faces[order, :, :2]), color=colours, linewidths=0.3))


def draw_conditions(axes: Axes, problem: Problem) -> None:
    """The supports, and each load as its mean arrow among fainter ones for a few samples."""
    mesh = problem.mesh
    held = flattened(mesh.points[problem.supported_nodes]).T
    # In a solid the marks would hide the material in front of them.
    axes.plot(*held, "s", color=SUPPORT, markersize=2.5, zorder=2 if mesh.dimension == 2 else 0)
    axes.plot(*flattened(mesh.points[problem.loaded_nodes]).T, "s", color=LOAD, markersize=2)
    length = 0.11 * np.ptp(mesh.bounds, axis=0).max()
    # Sobol points would take longer to load than the picture to draw. Mirrored ones are even too.
    draws = np.random.default_rng(0).standard_normal((512, problem.sampler.width))
    resultants = Loading(problem, problem.base).resultants(np.r_[draws, -draws])
    for patch, forces in zip(problem.patches, resultants, strict=True):
        place, mean = patch.weights @ patch.points, forces.mean(axis=0)
        scale = length / (np.linalg.norm(forces, axis=1).mean() or 1.0)
        # The arrows push from outside or pull outwards, so that they hide no material.
        outward = patch.weights @ patch.area_normals
        pulls = mean @ (outward if outward.any() else place - mesh.bounds.mean(axis=0)) >= 0
        for force, alpha in [*((each, 0.12) for each in forces[:_ARROWS]), (mean, 1.0)]:
            tail, head = flattened(place + np.outer([0, 1] if pulls else [-1, 0], scale * force))
            style = {"arrowstyle": "-|>", "color": LOAD, "alpha": alpha, "lw": 1.6}
            axes.annotate("", tuple(head), tuple(tail), arrowprops=style, annotation_clip=False)
            axes.update_datalim([tail, head])
    axes.autoscale_view()
