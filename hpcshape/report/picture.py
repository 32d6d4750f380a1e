"""Pictures of a design. A solid is seen from a fixed corner, with z upwards."""

import io
import warnings
from collections.abc import Iterable
from itertools import islice, product
from math import ceil, sqrt
from textwrap import shorten

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, PathPatch
from matplotlib.path import Path
from matplotlib.tri import Triangulation
from scipy import sparse
from scipy.linalg import null_space

from hpcshape.analysis.loading import Loading
from hpcshape.analysis.part_mesh import part_mesh
from hpcshape.analysis.problem import Problem
from hpcshape.analysis.resultants import resultants
from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.geometry.body import Body, body_of, outlines, skin
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.quality import area_normals
from hpcshape.store.result import Result

MATERIAL, VOID, SUPPORT, LOAD = "#22303f", "#eef1f4", "#2b7bba", "#d6452c"

_SHEET_SIZE = 100
_ARROWS = 24
_LEAST_ARM = 0.05
"""A moment is drawn if it shifts its force by this share of an arrow's length."""
VIEW = np.array([[0.82, 0.574, 0], [-0.196, 0.28, 0.94], [0.539, -0.77, 0.342]])
"""The picture's right and up, and the direction to the eye."""
_LAMPS = np.array([[-0.3, 0.45, 0.6], [0.12, -0.03, 0.22]])
"""The directions to two lamps in those axes, as long as the lamps are bright."""
_SHADES = LinearSegmentedColormap.from_list("shades", [MATERIAL, "#71869d", "#dbe5f0"])
_SHARP = np.radians([80, 35])
"""Facets meet at a sharp edge from this angle on, in the free surface and in the domain's."""


def design_png(problem: Problem, shape: Shape, title: str) -> bytes:
    """The part that is verified and exported, with its supports and loads."""
    extents = np.ptp(flattened(problem.mesh.points), axis=0)
    figure = Figure(np.clip(7 * extents / extents.max(), 3.5, 7) + 0.6)
    axes = figure.add_subplot()
    _draw_body(axes, part_mesh(problem, shape.level_set), MATERIAL)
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
    return points if points.shape[-1] == 2 else points @ VIEW[:2].T


def draw_shape(figure: Figure, shape: Shape, place: tuple[int, int, int] = (1, 1, 1)) -> Axes:
    """A small picture, for which the plain cut will do."""
    axes = figure.add_subplot(*place)
    _draw_body(axes, body_of(shape), MATERIAL)
    return axes


def _draw_body(axes: Axes, body: Body, colour: str) -> None:
    domain = body.design
    if domain.dimension == 2:
        _fill(axes, domain.oriented(), VOID)
        _fill(axes, body.mesh, colour)
    else:
        corners = np.array(list(product(*domain.bounds.T)))
        for one, other in product(corners, corners):
            if (one < other).sum() == (one != other).sum() == 1:
                axes.plot(*flattened(np.array([one, other])).T, color="#ccd3da", lw=0.7, zorder=0)
        _shade(axes, body)
    axes.use_sticky_edges = False
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.autoscale_view()


def _fill(axes: Axes, mesh: Mesh, colour: str) -> None:
    rings = (Path(np.r_[polygon, polygon[:1]], closed=True) for polygon in outlines(mesh))
    axes.add_artist(PathPatch(Path.make_compound_path(*rings), color=colour, linewidth=0))
    axes.update_datalim(mesh.points)


def _shade(axes: Axes, body: Body) -> None:
    """Paints the facets from back to front, each with the light blended between its corners."""
    if not len(body.mesh.cells):
        return
    points, facets = body.mesh.points @ VIEW.T, skin(body.mesh)
    seen = np.flatnonzero(area_normals(points, facets)[:, 2] > 0)
    seen = seen[np.argsort(points[facets[seen], 2].mean(axis=1))]
    normals = _corner_normals(points, facets, ~body.on_domain_boundary)
    light = (normals[seen] @ _LAMPS.T).clip(min=0).sum(axis=-1)
    x, y, _ = points[facets[seen].ravel()].T
    triangles = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
    axes.tripcolor(triangles, light.ravel(), shading="gouraud", cmap=_SHADES, vmin=0, vmax=1)


def _corner_normals(points: Floats, facets: Indices, is_free: Mask) -> Floats:
    """By facet, corner and axis: the mean normal of the facets there, short of any sharp edge.

    A facet with the sides a and b at the corner adds a x b / (|a| |b|)^2. That is exact on a
    sphere, however uneven the facets.
    """
    corners, count = points[facets], facets.size
    a, b = ((np.roll(corners, turn, axis=1) - corners).reshape(count, 3) for turn in (-1, 1))
    normals = np.cross(a, b) / ((a**2).sum(axis=1) * (b**2).sum(axis=1))[:, None]
    units = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    at_nodes = sparse.csr_array((np.ones(count), (facets.ravel(), np.arange(count))))
    own, other = at_nodes[facets.ravel()].nonzero()
    is_smooth = is_free[own // 3] == is_free[other // 3]
    least = np.cos(np.where(is_free[own // 3], *_SHARP))
    is_smooth &= np.einsum("px,px->p", units[own], units[other]) > least
    sums = sparse.csr_array((is_smooth.astype(float), (own, other))) @ normals
    return (sums / np.linalg.norm(sums, axis=1, keepdims=True)).reshape(-1, 3, 3)


def draw_conditions(axes: Axes, problem: Problem) -> None:
    """The supports, and each load as its mean arrow among fainter ones for a few samples."""
    mesh = problem.mesh
    held = flattened(mesh.points[problem.supported_nodes]).T
    # In a solid the marks would hide the material in front of them.
    axes.plot(*held, "s", color=SUPPORT, markersize=2.5, zorder=2 if mesh.dimension == 2 else 0)
    axes.plot(*flattened(mesh.points[problem.loaded_nodes]).T, "s", color=LOAD, markersize=2)
    draw_loads(axes, problem, flattened(np.eye(mesh.dimension)).T)


def draw_loads(axes: Axes, problem: Problem, frame: Floats) -> None:
    """Each load's force and moment, where it acts. `frame` is the picture's right and up."""
    mesh, loading = problem.mesh, Loading(problem, problem.base)
    length = 0.11 * np.ptp(mesh.bounds, axis=0).max()
    # Sobol points would take longer to load than the picture to draw. Mirrored ones are even too.
    draws = np.random.default_rng(0).standard_normal((256, problem.sampler.width))
    totals = resultants(problem, loading, loading.load_sets(np.r_[draws, -draws]))
    for load, patch, total in zip(problem.job.load, problem.patches, totals, strict=True):
        place, forces, mean = total.centre, total.forces, total.forces.mean(axis=0)
        moments = total.moments
        if load.at is not None:
            place, moments = np.array(load.at), total.moments_about(np.array(load.at))
            axes.plot(*(np.array([total.centre, place]) @ frame.T).T, ":", color=LOAD, lw=1.2)
        size = np.linalg.norm(forces, axis=1).mean()
        # The arrows push from outside or pull outwards, so that they hide no material.
        outward = patch.weights @ patch.area_normals
        pulls = mean @ (outward if outward.any() else place - mesh.bounds.mean(axis=0)) >= 0
        samples = [(each, 0.12) for each in forces[:_ARROWS] if not problem.is_certain]
        for force, alpha in [*samples, (mean, 1.0)] if size else []:
            line = place + np.outer([0, 1] if pulls else [-1, 0], length / size * force)
            _arrow(axes, line @ frame.T, alpha)
        moment, strength = moments.mean(axis=0), np.linalg.norm(moments, axis=1).mean()
        if strength > _LEAST_ARM * length * size:
            # A moment that is as often one way as the other is drawn faintly, as one sample.
            is_steady = np.linalg.norm(moment) > 0.1 * strength
            largest = moments[np.abs(moments).sum(axis=1).argmax()]
            arc = place + 0.6 * length * _arc(moment if is_steady else largest)
            _arrow(axes, arc @ frame.T, 1.0 if is_steady else 0.4)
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


def _arrow(axes: Axes, line: Floats, alpha: float) -> None:
    arrow = FancyArrowPatch(path=Path(line), arrowstyle="-|>", mutation_scale=11, clip_on=False)
    arrow.set(color=LOAD, alpha=alpha, linewidth=1.6, zorder=3)
    if np.ptp(line, axis=0).any():
        axes.add_artist(arrow)
    axes.update_datalim(line)
