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
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from hpcshape.arrays import Floats, Mask
from hpcshape.geometry.mesh import Mesh
from hpcshape.part.meshing import part_mesh
from hpcshape.physics.problem import Problem
from hpcshape.report.marks import View
from hpcshape.report.picture import MATERIAL, draw_conditions, draw_domain, outline_patch
from hpcshape.report.shading import LitFacets, contour_edges, paint
from hpcshape.store.result import Result
from hpcshape.store.summary import limits_of, part_of

CAPTION = (
    "The colours show each point's stress under the mean load, and the peak is under that load too."
    " The peak and stress limits are averages over one cell, away from loads and supports."
)
COLOURS = ListedColormap(colormaps["turbo"](np.linspace(0.08, 0.9, 256))).with_extremes(
    over="#8c0a1e"
)
_INK, _GROUND = "#111820", "#6b7785"
"""For loads and supports, whose usual red and blue would pass for stresses."""
_BANDS, _FINE_ENOUGH = 48, 5000
_AMBIENT = 0.38
_LEADERS = 0.11, 0.17, 0.24, 0.32
"""How far a label may lie from its ring, as shares of the view. The nearest free place wins."""


@dataclass(frozen=True)
class Spot:
    label: str
    place: Floats


@dataclass(frozen=True, eq=False)
class StressField:
    mesh: Mesh
    values: Floats
    """By point: the largest over the cases, under the mean loads."""
    top: float
    """Where the colours end. Corners and clamps go far beyond it, and would wash out the rest."""
    allowed: float | None
    spots: list[Spot]

    @classmethod
    def of(cls, result: Result) -> "StressField | None":
        """None without a verified part, and if a load hangs loose or nothing is stressed."""
        part, figures = result.part, part_of(result.summary)
        if part is None or not np.isfinite(part.stress).all() or not part.stress.any():
            return None
        values, limits = part.stress.max(axis=0), limits_of(result.summary)
        top = figures.get("peak_stress") or np.quantile(values[values > 0], 0.99)
        allowed = min((x["allowed"] for x in limits if x["quantity"] == "stress"), default=None)
        if allowed and 0.5 <= allowed / top <= 2:
            top = allowed
        spots = [
            Spot(f"limit {index} missed: {limit['value']:.4g}", np.array(limit["at"]))
            for index, limit in enumerate(limits)
            if not limit["met"] and limit["at"] and limit["value"] is not None
        ]
        if place := figures.get("peak_stress_at"):
            spots.insert(0, Spot(f"peak {figures['peak_stress']:.4g}", np.array(place)))
        return cls(Mesh(part.points, part.cells), values, float(top), allowed, _merged(spots))

    def colours(self, values: Floats) -> Floats:
        return np.asarray(COLOURS(values / self.top))

    @cached_property
    def _surface(self) -> Floats:
        return self.mesh.points[self.mesh.boundary_facets].mean(axis=1)

    def surface_near(self, place: Floats) -> Floats:
        """A spot lies a little inside the material. It counts as seen if one of these points is."""
        return self._surface[np.argsort(np.linalg.norm(self._surface - place, axis=1))[:3]]


def _merged(spots: list[Spot]) -> list[Spot]:
    """One for each place. Without randomness a stress limit is worst just where the peak is."""
    labels: dict[tuple[float, ...], list[str]] = {}
    for spot in spots:
        labels.setdefault(tuple(spot.place), []).append(spot.label)
    return [Spot("; ".join(each), np.array(place)) for place, each in labels.items()]


def draw_stress(
    panels: list[Axes], frames: list[Floats], problem: Problem, result: Result, field: StressField
) -> None:
    """A view in each panel. A frame is its right and up, and in 3D the direction to the eye."""
    is_free = _free_facets(problem, result, field.mesh) if field.mesh.dimension == 3 else None
    for axes, frame in zip(panels, frames, strict=True):
        view = View(field.mesh, frame)
        draw_domain(axes, problem.mesh, frame)
        if is_free is None:
            _draw_plane(axes, field)
        else:
            _draw_solid(axes, field, LitFacets.of(field.mesh, is_free, frame))
            edges = list(contour_edges(view))
            axes.add_collection(LineCollection(edges, color=_INK, lw=0.55, zorder=1.5))
        draw_conditions(axes, problem, frame, (_GROUND, _INK), view)
        _mark(axes, field, view)


def draw_scale(axes: Axes, field: StressField, cases: int) -> None:
    """The colour bar. Its top has a tick, and so has the stress limit."""
    scale = ScalarMappable(Normalize(0, field.top), COLOURS)
    is_capped = field.values.max() > field.top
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
    worst = f", worst of {cases} cases" * (cases > 1)
    axes.yaxis.set_label_text(f"Von Mises stress{worst}", fontsize=9)
    axes.yaxis.set_label_position("left")
    axes.spines[:].set_linewidth(0.5)


def _draw_plane(axes: Axes, field: StressField) -> None:
    triangles = Triangulation(field.mesh.points[:, 0], field.mesh.points[:, 1], field.mesh.cells)
    # The lowest band starts below 0, or a loose piece would be left blank.
    levels = np.r_[-1e-9, np.linspace(0, 1, _BANDS + 1)[1:]]
    axes.tricontourf(triangles, field.values / field.top, levels, cmap=COLOURS, extend="max")
    axes.add_artist(outline_patch(field.mesh, fill=False, edgecolor=MATERIAL, linewidth=0.5))
    axes.use_sticky_edges = False


def _draw_solid(axes: Axes, field: StressField, facets: LitFacets) -> None:
    corners = np.dstack([facets.places, field.values[facets.nodes], facets.light])
    # A blend of two distant colours is not on the scale, so large facets are split.
    while 0 < len(corners) < _FINE_ENOUGH:
        nodes = np.concatenate([corners, (corners + np.roll(corners, -1, axis=1)) / 2], axis=1)
        corners = nodes[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, 3, 4)
    colours = field.colours(corners[..., 2])
    colours[..., :3] *= (_AMBIENT + (1.05 - _AMBIENT) * corners[..., 3:]).clip(max=1)
    paint(axes, corners[..., :2], colours)


def _free_facets(problem: Problem, result: Result, mesh: Mesh) -> Mask:
    """Which boundary facets are off the domain's. All are, if today's mesher cuts another part."""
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
    for spot in field.spots:
        is_seen = view.sees(field.surface_near(spot.place) @ view.frame.T).any()
        anchor = view.frame[:2] @ spot.place
        lines = spot.label.split("; ") + ["(hidden here)"] * (not is_seen)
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
