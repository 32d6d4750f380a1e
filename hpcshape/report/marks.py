"""Draws places on a mesh, each in a colour and with a label where it can be seen."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.geometry.body import skin
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.quality import area_normals
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.regions import GroupRegion

_PLAIN = "#d5dbe2"
_LAMP = np.array([-0.3, 0.3, 0.9])
_PIXELS = 1024
_FONT = 8
_MAX_DOTS = 3000
_MAX_LETTERS = 28


@dataclass(frozen=True)
class Mark:
    label: str
    colour: str
    simplices: Indices
    """Cells, facets or edges to paint, by their nodes."""
    dots: Floats


@dataclass(frozen=True, eq=False)
class View:
    """A mesh as the eye sees it."""

    mesh: Mesh
    """It is oriented."""
    frame: Floats
    """The picture's right and up, and in 3D the direction to the eye."""

    @cached_property
    def points(self) -> Floats:
        return self.mesh.points @ self.frame.T

    @cached_property
    def triangles(self) -> Indices:
        """Those that face the eye, from back to front."""
        if self.mesh.dimension == 2:
            return self.mesh.cells
        facets = skin(self.mesh)
        facets = facets[area_normals(self.points, facets)[:, 2] > 0]
        return facets[np.argsort(self.points[facets, 2].mean(axis=1))]

    @cached_property
    def _pixels(self) -> Indices:
        """By row and column, the triangle in front, or -1. Each is painted with its number."""
        figure = Figure((1, 1), dpi=_PIXELS, facecolor="black")
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 1), ylim=(0, 1))
        axes.set_axis_off()
        digits = 256 ** np.arange(3)
        colours = np.arange(1, len(self.triangles) + 1)[:, None] // digits % 256 / 255
        corners = self._on_canvas(self.points)[self.triangles]
        axes.add_collection(PolyCollection(list(corners), fc=colours, lw=0, antialiased=False))
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3] @ digits - 1

    def _on_canvas(self, points: Floats) -> Floats:
        flat = self.points[:, :2]
        return (points[:, :2] - flat.min(axis=0)) / np.ptp(flat, axis=0)

    def sees(self, places: Floats) -> Mask:
        """Whether nothing hides each of the places, which are in the view's own axes."""
        if self.mesh.dimension == 2:
            return np.ones(len(places), dtype=bool)
        columns, rows = (self._on_canvas(places) * _PIXELS).astype(int).clip(0, _PIXELS - 1).T
        front = self._pixels[_PIXELS - 1 - rows, columns]
        triangles = self.triangles[front]
        normals = area_normals(self.points, triangles)
        heights = np.einsum("px,px->p", places - self.points[triangles[:, 0]], normals)
        slack = np.linalg.norm(normals, axis=1) * 2 * np.ptp(self.points, axis=0).max() / _PIXELS
        return (front < 0) | (heights >= -slack)


def draw_marks(panels: list[Axes], views: list[View], marks: list[Mark]) -> None:
    """Paints the marks in each view. The later ones lie on top."""
    for axes, view in zip(panels, views, strict=True):
        _paint(axes, view, marks)
        axes.set_aspect("equal")
        axes.set_axis_off()
        axes.margins(0.08)
        axes.autoscale_view()


def label_marks(panels: list[Axes], views: list[View], marks: list[Mark]) -> None:
    """Each in the view that shows most of it. One that no view shows is dashed, and says so.

    The panels must have their final limits, since the labels keep clear of each other
    and of the arrows.
    """
    for axes in panels:
        axes.apply_aspect()
    taken = [_arrow_boxes(axes) for axes in panels]
    for mark in marks:
        shown = [_visible_places(view, mark) for view in views]
        best = int(np.argmax([len(each) for each in shown]))
        flat, is_seen = shown[best], bool(len(shown[best]))
        if not is_seen:
            flat = _places(views[best], mark.simplices, mark.dots)[:, :2]
        anchor = flat[np.linalg.norm(flat - flat.mean(axis=0), axis=1).argmin()]
        _label(panels[best], mark, anchor, is_seen, taken[best])


def _arrow_boxes(axes: Axes) -> list[Floats]:
    """Small boxes along the panel's arrows, each a centre and half a size in points."""
    lines = [
        line
        for each in axes.patches
        if each.get_alpha() == 1
        for line in each.get_path().interpolated(4).to_polygons(closed_only=False)
    ]
    places = axes.transData.transform(np.concatenate([np.zeros((0, 2)), *lines]))
    return [np.array([place, [3, 3]]) for place in places * 72 / axes.figure.dpi]


def _places(view: View, simplices: Indices, dots: Floats) -> Floats:
    return np.r_[view.points[simplices].mean(axis=1), dots @ view.frame.T]


def _visible_places(view: View, mark: Mark) -> Floats:
    is_area = mark.simplices.shape[1] > 2
    places = _places(
        view, view.triangles[_painted(view, mark)] if is_area else mark.simplices, mark.dots
    )
    return places[view.sees(places), :2]


def _painted(view: View, mark: Mark) -> Indices:
    """The view's triangles that lie in the mark."""
    near = np.flatnonzero(np.isin(view.triangles, mark.simplices).all(axis=1))
    if not near.size or mark.simplices.shape[1] < 3:
        return near[:0]
    return near[GroupRegion(mark.simplices).holds(Refined.replay(view.mesh), view.triangles[near])]


def _paint(axes: Axes, view: View, marks: list[Mark]) -> None:
    colours = np.tile(to_rgb(_PLAIN), (len(view.triangles), 1))
    for mark in marks:
        colours[_painted(view, mark)] = to_rgb(mark.colour)
        if mark.simplices.shape[1] == 2:
            ends = view.points[mark.simplices]
            lines = ends[view.sees(ends.mean(axis=1)), :, :2]
            axes.add_collection(LineCollection(list(lines), color=mark.colour, lw=3, zorder=2))
        dots = mark.dots[:: len(mark.dots) // _MAX_DOTS + 1] @ view.frame.T
        seen, size = view.sees(dots), 5 if len(dots) < 10 else 2
        for chosen, alpha in ((seen, 1.0), (~seen, 0.6 if len(dots) < 10 else 0.12)):
            axes.plot(*dots[chosen, :2].T, "o", color=mark.colour, ms=size, mew=0, alpha=alpha)
    if view.mesh.dimension == 3:
        normals = area_normals(view.points, view.triangles)
        light = (normals @ _LAMP / np.linalg.norm(normals, axis=1)).clip(min=0)
        colours *= 0.55 + 0.45 * light[:, None].clip(max=1)
    corners = list(view.points[view.triangles, :2])
    axes.add_collection(PolyCollection(corners, fc=colours, ec=colours, lw=0.3, zorder=1))


def _label(axes: Axes, mark: Mark, anchor: Floats, is_seen: bool, taken: list[Floats]) -> None:
    """Beside the anchor, at the nearest spot that the boxes in `taken` leave free."""
    text = mark.label if len(mark.label) <= _MAX_LETTERS else f"{mark.label[: _MAX_LETTERS - 1]}…"
    text += "" if is_seen else " (hidden)"
    at = axes.transData.transform(anchor) * 72 / axes.figure.dpi
    half = np.array([0.33 * _FONT * len(text) + 3, 0.8 * _FONT])
    turns = np.radians(45 + 30 * np.arange(12))
    offsets = np.array(
        [
            (half + gap) * [np.cos(turn), np.sin(turn)]
            for gap, turn in product(range(9, 120, 9), turns)
        ]
    )
    boxes = np.reshape(taken, (-1, 2, 2))
    gaps = np.abs((at + offsets)[:, None] - boxes[:, 0]) - half - boxes[:, 1]
    offset = offsets[(gaps < 0).all(axis=2).sum(axis=1).argmin()]
    taken += [np.array([at + offset, half]), np.array([at, [2, 2]])]
    line = "-" if is_seen else "--"
    axes.plot(*anchor, "o", color="black", ms=2, zorder=4, scalex=False, scaley=False)
    axes.annotate(
        text,
        tuple(anchor),
        tuple(offset),
        textcoords="offset points",
        ha="center",
        va="center",
        fontsize=_FONT,
        parse_math=False,
        bbox={"boxstyle": "round,pad=0.2", "fc": "white", "ec": mark.colour, "lw": 1.2, "ls": line},
        arrowprops={"arrowstyle": "-", "lw": 0.6, "ls": line, "shrinkA": 0, "shrinkB": 0},
        annotation_clip=False,
        zorder=5,
    )
