"""Pictures of a design. A solid is seen from a fixed corner, with z upwards."""

import io
import warnings
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, PathPatch
from matplotlib.path import Path
from scipy.linalg import null_space

from hpcshape.arrays import Floats
from hpcshape.geometry.body import Body, body_of, outlines
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.part.meshing import part_mesh
from hpcshape.physics.problem import Problem
from hpcshape.report.inertia_marks import draw_inertia
from hpcshape.report.load_arrows import drawn_totals, load_place, pulls, sample_totals
from hpcshape.report.marks import View
from hpcshape.report.shading import LitFacets, paint
from hpcshape.store.summary import Figures

MATERIAL, VOID, SUPPORT, LOAD = "#22303f", "#eef1f4", "#2b7bba", "#d6452c"

_ARROWS, _FEW_NODES = 24, 100
_LEAST_ARM = 0.05
"""A moment is drawn if it shifts its force by this share of an arrow's length."""
VIEW = np.array([[0.82, 0.574, 0], [-0.196, 0.28, 0.94], [0.539, -0.77, 0.342]])
"""The picture's right and up, and the direction to the eye."""
_SHADES = LinearSegmentedColormap.from_list("shades", [MATERIAL, "#71869d", "#dbe5f0"])


def design_png(problem: Problem, shape: Shape, title: str) -> bytes:
    """The part that is verified and exported, with its supports and loads."""
    extents = np.ptp(flattened(problem.mesh.points), axis=0)
    figure = Figure(np.clip(7 * extents / extents.max(), 3.5, 7) + 0.6)
    axes = figure.add_subplot()
    _draw_body(axes, part_mesh(problem, shape.level_set), MATERIAL)
    draw_conditions(axes, problem, VIEW if problem.mesh.dimension == 3 else np.eye(2))
    axes.set_title(title, parse_math=False, fontsize=11)
    return as_png(figure)


def as_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    # A job's name may have letters that the font lacks.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        figure.savefig(image, format="png", dpi=130, bbox_inches="tight")
    return image.getvalue()


def flattened(points: Floats) -> Floats:
    return points if points.shape[-1] == 2 else points @ VIEW[:2].T


def draw_shape(figure: Figure, shape: Shape, place: tuple[int, int, int] = (1, 1, 1)) -> Axes:
    """A small picture, for which the plain cut will do."""
    axes = figure.add_subplot(*place)
    _draw_body(axes, body_of(shape), MATERIAL)
    return axes


def _draw_body(axes: Axes, body: Body, colour: str) -> None:
    draw_domain(axes, body.design, VIEW)
    if body.design.dimension == 2:
        axes.add_artist(outline_patch(body.mesh, color=colour, linewidth=0))
    elif len(body.mesh.cells):
        facets = LitFacets.of(body.mesh, ~body.on_domain_boundary, VIEW)
        paint(axes, facets.places, _SHADES(facets.light))
    axes.autoscale_view()


def draw_domain(axes: Axes, domain: Mesh, frame: Floats) -> None:
    """The room that the design had: a pale area, or in 3D the edges of its box."""
    if domain.dimension == 2:
        axes.add_artist(outline_patch(domain.oriented(), color=VOID, linewidth=0))
        axes.update_datalim(domain.points)
    else:
        corners = np.array(list(product(*domain.bounds.T)))
        for one, other in product(corners, corners):
            if (one < other).sum() == (one != other).sum() == 1:
                edge = np.array([one, other]) @ frame[:2].T
                axes.plot(*edge.T, color="#ccd3da", lw=0.7, zorder=0)
    axes.use_sticky_edges = False
    axes.set_aspect("equal")
    axes.set_axis_off()


def outline_patch(mesh: Mesh, **style: Any) -> PathPatch:
    rings = (Path(np.r_[polygon, polygon[:1]], closed=True) for polygon in outlines(mesh))
    return PathPatch(Path.make_compound_path(*rings), **style)


def draw_conditions(
    axes: Axes,
    problem: Problem,
    frame: Floats,
    colours: tuple[str, str] = (SUPPORT, LOAD),
    view: View | None = None,
    sample: list[Figures] | None = None,
) -> None:
    """The supports, and the loads as in `draw_loads`.

    With a `view`, the loaded nodes that it hides are left out.
    """
    (support, load), flat = colours, problem.mesh.points @ frame[:2].T
    # In a solid the marks would hide the material in front of them.
    layer = 2 if problem.mesh.dimension == 2 else 0
    axes.plot(
        *flat[problem.held_on(problem.base)].T, "s", color=support, markersize=2.5, zorder=layer
    )
    carried = [patch.nodes for patch in problem.carried_patches]
    nodes = np.unique(np.concatenate([np.zeros(0, dtype=int), *carried]))
    loaded = problem.mesh.points[nodes] @ frame.T
    loaded = loaded[view.sees(loaded)] if view else loaded
    # Large marks on a fine mesh would cover the stress under them.
    size = 0.7 if view and len(nodes) > _FEW_NODES else 2
    axes.plot(*loaded[:, :2].T, "s", color=load, markersize=size, mew=size / 2)
    draw_loads(axes, problem, frame[:2], load, sample)


def draw_loads(
    axes: Axes,
    problem: Problem,
    frame: Floats,
    colour: str = LOAD,
    sample: list[Figures] | None = None,
) -> None:
    """Each load's force and moment, where it acts. `frame` is the picture's right and up.

    They are those of the `sample`, or else the mean among fainter arrows for a few samples.
    """
    length = 0.11 * np.ptp(problem.mesh.bounds, axis=0).max()
    draw_inertia(axes, problem, frame, colour, length)
    totals = drawn_totals(problem) if sample is None else sample_totals(problem, sample)
    for index, (forces, moments) in totals.items():
        patch, place = problem.patches[index], load_place(problem, index)
        if problem.job.load[index].at is not None:
            centre = patch.weights @ patch.points
            axes.plot(*(np.array([centre, place]) @ frame.T).T, ":", color=colour, lw=1.2)
        size, mean = np.linalg.norm(forces, axis=1).mean(), forces.mean(axis=0)
        # A pushing arrow stops short, or its head would be lost among the marks of the load.
        ends = [0, 1] if pulls(problem, index, mean) else [-1.08, -0.08]
        is_spread = sample is None and not problem.is_certain
        samples = [(each, 0.12) for each in forces[:_ARROWS] if is_spread]
        for force, alpha in [*samples, (mean, 1.0)] if size else []:
            line = place + np.outer(ends, length / size * force)
            _arrow(axes, line @ frame.T, colour, alpha)
        moment, strength = moments.mean(axis=0), np.linalg.norm(moments, axis=1).mean()
        if strength > _LEAST_ARM * length * size:
            # A moment that is as often one way as the other is drawn faintly, as one sample.
            is_steady = np.linalg.norm(moment) > 0.1 * strength
            largest = moments[np.abs(moments).sum(axis=1).argmax()]
            arc = place + 0.6 * length * _arc(moment if is_steady else largest)
            _arrow(axes, arc @ frame.T, colour, 1.0 if is_steady else 0.4)
    axes.autoscale_view()


def _arc(moment: Floats) -> Floats:
    """Most of a unit circle, which runs the way that the moment turns."""
    if len(moment) == 1:
        plane = np.diag([1, np.sign(moment[0])])
    else:
        first = null_space(moment[None])[:, 0]
        plane = np.array([first, np.cross(moment / np.linalg.norm(moment), first)])
    angles = np.linspace(0, 1.6 * np.pi, 25)
    return np.c_[np.cos(angles), np.sin(angles)] @ plane


def _arrow(axes: Axes, line: Floats, colour: str, alpha: float) -> None:
    arrow = FancyArrowPatch(path=Path(line), arrowstyle="-|>", mutation_scale=11, clip_on=False)
    arrow.set(color=colour, alpha=alpha, linewidth=1.6, zorder=3)
    if np.ptp(line, axis=0).any():
        axes.add_artist(arrow)
    axes.update_datalim(line)
