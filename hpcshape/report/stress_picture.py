"""The verified part, coloured by its von Mises stress, with its worst places marked."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from hpcshape.arrays import Floats, Mask
from hpcshape.geometry.mesh import Mesh
from hpcshape.part.meshing import part_mesh
from hpcshape.physics.problem import Problem
from hpcshape.report.load_states import LoadState, Spot
from hpcshape.report.marks import View
from hpcshape.report.picture import MATERIAL, draw_conditions, draw_domain, outline_patch
from hpcshape.report.shading import LitFacets, contour_edges, paint
from hpcshape.store.result import Result
from hpcshape.store.summary import Figures, limits_of, part_of

COLOURS = ListedColormap(colormaps["turbo"](np.linspace(0.08, 0.9, 256))).with_extremes(
    over="#8c0a1e"
)
_INK, _GROUND = "#111820", "#6b7785"
"""For loads and supports, whose usual red and blue would pass for stresses."""
_BANDS, _FINE_ENOUGH = 48, 5000
_AMBIENT = 0.38
_LEADERS = 0.11, 0.17, 0.24, 0.32
"""How far a label may lie from its ring, as shares of the view. The nearest free place wins."""


def allowed_stress(summary: Figures) -> float | None:
    limits = limits_of(summary)
    return min((each["allowed"] for each in limits if each["quantity"] == "stress"), default=None)


def top_stress(summary: Figures, state: LoadState) -> float:
    """Where the colours end. Corners and clamps go far beyond it, and would wash out the rest."""
    told = [each.value for each in state.spots if each.quantity == "stress" and each.value]
    if state.is_mean:
        # The cases' mean loads share one scale, so that they can be compared.
        told.append(part_of(summary).get("peak_stress") or 0)
    stressed, allowed = state.stress[state.stress > 0], allowed_stress(summary)
    top = max(told, default=0) or (np.quantile(stressed, 0.99) if stressed.size else 1)
    return float(allowed if allowed and 0.5 <= allowed / top <= 2 else top)


@dataclass(frozen=True, eq=False)
class StressField:
    mesh: Mesh
    state: LoadState
    top: float
    allowed: float | None
    in_joint: Floats
    """By point: 1 in the joint zone, and 0 outside it or if the result does not have it."""
    singular_corners: Floats

    @classmethod
    def of(cls, result: Result, state: LoadState) -> "StressField":
        part, summary = result.part, result.summary
        assert part, "a load state comes from a part"
        corners = part_of(summary).get("singular_corners") or []
        return cls(
            Mesh(part.points, part.cells),
            state,
            top_stress(summary, state),
            allowed_stress(summary),
            np.zeros(len(part.points)) if part.in_joint is None else part.in_joint.astype(float),
            np.reshape(corners, (-1, part.points.shape[1])),
        )

    def colours(self, values: Floats) -> Floats:
        return np.asarray(COLOURS(values / self.top))

    @cached_property
    def _surface(self) -> Floats:
        return self.mesh.points[self.mesh.boundary_facets].mean(axis=1)

    def surface_near(self, place: Floats) -> Floats:
        """A spot lies a little inside the material. It counts as seen if one of these points is."""
        return self._surface[np.argsort(np.linalg.norm(self._surface - place, axis=1))[:3]]


def _labels(spots: list[Spot]) -> dict[tuple[float, ...], list[str]]:
    """By place. A picture of the stress has no ring for the largest displacement."""
    labels: dict[tuple[float, ...], list[str]] = {}
    for spot in spots:
        if spot.quantity == "stress" or spot.limit is not None:
            labels.setdefault(tuple(spot.place), []).append(spot.label)
    return labels


def draw_stress(
    panels: list[Axes],
    frames: list[Floats],
    problem: Problem,
    field: StressField,
    is_free: Mask | None,
) -> None:
    """A view in each panel. A frame is its right and up, and in 3D the direction to the eye.

    `is_free` comes from `free_facets`.
    """
    for axes, frame in zip(panels, frames, strict=True):
        view = View(field.mesh, frame)
        draw_domain(axes, problem.mesh, frame)
        if is_free is None:
            _draw_plane(axes, field)
        else:
            _draw_solid(axes, field, view, LitFacets.of(field.mesh, is_free, frame))
            edges = list(contour_edges(view))
            axes.add_collection(LineCollection(edges, color=_INK, lw=0.55, zorder=1.5))
        draw_conditions(axes, problem, frame, (_GROUND, _INK), view, field.state.loads)
        corners = field.singular_corners @ frame.T
        for colour, width in (("white", 3.2), (_INK, 1.4)):
            axes.plot(*corners[view.sees(corners), :2].T, "x", c=colour, ms=7, mew=width, zorder=4)
        _mark(axes, field, view)


def draw_scale(axes: Axes, field: StressField) -> None:
    """The colour bar. Its top has a tick, and so has the stress limit."""
    scale = ScalarMappable(Normalize(0, field.top), COLOURS)
    is_capped = field.state.stress.max() > field.top
    bar = axes.figure.colorbar(scale, cax=axes, extend="max" if is_capped else "neither")
    named = {field.top: f"{field.top:.4g}"}
    if field.allowed and field.allowed <= field.top:
        named[field.allowed] = f"{field.allowed:g} limit"
    ticks = {
        float(tick): f"{tick:.4g}"
        for tick in MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(0, field.top)
        if tick < field.top and all(abs(tick - each) > 0.05 * field.top for each in named)
    }
    bar.set_ticks(list(ticks | named), labels=list((ticks | named).values()), fontsize=9)
    axes.yaxis.set_label_text("Von Mises stress", fontsize=9)
    axes.yaxis.set_label_position("left")
    axes.spines[:].set_linewidth(0.5)


def _draw_plane(axes: Axes, field: StressField) -> None:
    triangles = Triangulation(field.mesh.points[:, 0], field.mesh.points[:, 1], field.mesh.cells)
    # The lowest band starts below 0, or a loose piece would be left blank.
    levels = np.r_[-1e-9, np.linspace(0, 1, _BANDS + 1)[1:]]
    axes.tricontourf(triangles, field.state.stress / field.top, levels, cmap=COLOURS, extend="max")
    _hatch(axes, field.mesh.points[field.mesh.cells], field.in_joint[field.mesh.cells])
    axes.add_artist(outline_patch(field.mesh, fill=False, edgecolor=MATERIAL, linewidth=0.5))
    axes.use_sticky_edges = False


def _draw_solid(axes: Axes, field: StressField, view: View, facets: LitFacets) -> None:
    corners = np.dstack([facets.places, field.state.stress[facets.nodes], facets.light])
    # A blend of two distant colours is not on the scale, so large facets are split.
    while 0 < len(corners) < _FINE_ENOUGH:
        corners = _quartered(corners)
    colours = field.colours(corners[..., 2])
    colours[..., :3] *= (_AMBIENT + (1.05 - _AMBIENT) * corners[..., 3:]).clip(max=1)
    paint(axes, corners[..., :2], colours)
    _hatch(axes, view.points[facets.nodes], field.in_joint[facets.nodes], view)


def _hatch(axes: Axes, places: Floats, in_joint: Floats, view: View | None = None) -> None:
    """The joint zone, up to the midpoints of the edges that leave it. Both are by corner."""
    corners = _quartered(np.dstack([places, in_joint])[in_joint.any(axis=1)])
    places = corners[corners[..., -1].mean(axis=1) > 0.5, :, :-1]
    places = places[view.sees(places.mean(axis=1))] if view else places
    if len(places):
        zone = Path.make_compound_path_from_polys(places[..., :2])
        axes.add_artist(PathPatch(zone, fill=False, lw=0, ec="white", hatch="/////", zorder=1))


def _quartered(corners: Floats) -> Floats:
    """By triangle, corner and any values that are linear in a triangle."""
    nodes = np.concatenate([corners, (corners + np.roll(corners, -1, axis=1)) / 2], axis=1)
    return nodes[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, *corners.shape[1:])


def free_facets(problem: Problem, result: Result, mesh: Mesh) -> Mask | None:
    """Which of a solid's facets are off the domain's. All are, if today's mesher differs."""
    if mesh.dimension == 2:
        return None
    if result.part and result.part.is_free is not None:
        return result.part.is_free
    body = part_mesh(problem, result.shape.level_set)
    if np.array_equal(body.mesh.cells, mesh.cells):
        return ~body.on_domain_boundary
    return np.ones(len(mesh.boundary_facets), dtype=bool)


def _mark(axes: Axes, field: StressField, view: View) -> None:
    """A ring at each spot. Its label goes where the least material, and no other label, is."""
    flat = view.points[:, :2]
    low, high = np.array([axes.get_xlim(), axes.get_ylim()]).T
    size = (high - low).max()
    turns, taken = np.radians(45 + 30 * np.arange(12)), list[Floats]()
    offsets = np.concatenate([r * np.c_[1.3 * np.cos(turns), np.sin(turns)] for r in _LEADERS])
    for place, labels in _labels(field.state.spots).items():
        is_seen = view.sees(field.surface_near(np.array(place)) @ view.frame.T).any()
        anchor = view.frame[:2] @ place
        lines = labels + ["(hidden here)"] * (not is_seen)
        line = "-" if is_seen else "--"
        half = size * np.array([0.007 * max(map(len, lines)) + 0.03, 0.02 + 0.013 * len(lines)])
        costs = [
            (np.abs(flat - centre) < half).all(axis=1).mean()
            + sum((np.abs(other - centre) < 2 * half).all() for other in taken)
            + 5 * (half + np.maximum(low - centre, centre - high)).clip(min=0).sum() / size
            for centre in anchor + size * offsets
        ]
        taken.append(anchor + size * offsets[np.argmin(costs)])
        for colour, width in (("white", 3.2), (_INK, 1.4)):
            ring: dict[str, Any] = {"edgecolors": colour, "linewidths": width, "linestyles": line}
            axes.scatter(
                anchor[0], anchor[1], 170, facecolors="none", zorder=4, clip_on=False, **ring
            )
        axes.annotate(
            "\n".join(lines),
            tuple(anchor),
            tuple(taken[-1]),
            ha="center",
            va="center",
            fontsize=9,
            bbox={"boxstyle": "round,pad=0.3", "fc": "white", "ec": _INK, "lw": 0.8, "ls": line},
            arrowprops={"arrowstyle": "-", "lw": 0.9, "ls": line, "shrinkA": 0, "shrinkB": 7},
            annotation_clip=False,
            zorder=5,
        )
