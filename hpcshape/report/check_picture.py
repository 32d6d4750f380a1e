"""The picture of `hpcshape check`: a job's places, and the groups of its file."""

from collections.abc import Iterator

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from hpcshape.arrays import Floats
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.node_sets import spanned
from hpcshape.geometry.regions import covering_nodes, nodes_in
from hpcshape.physics.problem import Problem
from hpcshape.report.inventory import Group, printable
from hpcshape.report.marks import Mark, View, draw_marks, label_marks
from hpcshape.report.picture import LOAD, SUPPORT, VIEW, as_png, draw_loads

_FROZEN = {"solid": "#55657a", "void": "#f2d98c"}
_MAX_DRAWN = 150
_PALETTE = [
    to_hex(colormaps["tab20"](i)) for i in [*range(0, 20, 2), *range(1, 20, 2)] if i // 2 != 7
]
"""Without the greys, which are for what is in no group."""


def check_png(mesh: Mesh, groups: list[Group], problem: Problem | None) -> bytes:
    """A row for the job if it is valid, and rows for the groups. A solid is seen from two sides."""
    mesh = mesh.oriented()
    frames = [np.eye(2)] if mesh.dimension == 2 else [VIEW, VIEW * [[-1], [1], [-1]]]
    views = [View(mesh, frame) for frame in frames]
    rows = [(title, views, marks) for title, marks in _group_rows(mesh, groups)]
    if problem:
        kept = mesh.cells[~problem.void_nodes[mesh.cells].all(axis=1) | (mesh.dimension == 2)]
        carved = [View(Mesh(mesh.points, kept), frame) for frame in frames]
        rows.insert(0, (problem.job.name, carved, _place_marks(problem)))
    extents = np.ptp(views[0].points[:, :2], axis=0)
    width, height = np.clip(7 * extents / extents.max(), 3, 7) + 0.6
    figure = Figure((width * len(views), height * len(rows)))
    spacing = {"left": 0, "right": 1, "bottom": 0, "top": 0.95, "wspace": 0.05, "hspace": 0.15}
    grid = figure.subplots(len(rows), len(views), squeeze=False, gridspec_kw=spacing)
    for index, (title, seen, marks) in enumerate(rows):
        panels = list(grid[index])
        draw_marks(panels, seen, marks)
        for axes, frame, side in zip(
            panels, frames, ("", ", from the opposite corner"), strict=False
        ):
            if problem and index == 0:
                draw_loads(axes, problem, frame[:2])
            _draw_axes(axes, frame)
            axes.set_title(title + side, parse_math=False, fontsize=11)
        label_marks(panels, seen, marks)
    return as_png(figure)


def _group_rows(mesh: Mesh, groups: list[Group]) -> list[tuple[str, list[Mark]]]:
    """Cells have a row of their own, since they would cover the faces and may share numbers."""
    cells = [each for each in groups if each.simplices.shape[1] > mesh.dimension]
    others = [each for each in groups if each.simplices.shape[1] <= mesh.dimension]
    if others and all(len(each.simplices) == len(mesh.cells) for each in cells):
        cells = []
    rows = []
    kinds = "Faces, edges and node sets" if mesh.dimension == 3 else "Edges and node sets"
    for title, chosen in ((kinds, others), ("Groups of cells", cells)):
        # The small ones are painted last, so that they show where groups overlap.
        drawn = sorted(chosen[:_MAX_DRAWN], key=lambda each: -len(np.unique(each.simplices)))
        marks = [
            _group_mark(mesh, *pair) for pair in zip(drawn, _colours(mesh, drawn), strict=True)
        ]
        cut = f" (the first {_MAX_DRAWN})" * (len(chosen) > _MAX_DRAWN)
        rows += [(title + cut, marks)] if marks else []
    return rows


def _colours(mesh: Mesh, groups: list[Group]) -> Iterator[str]:
    """For each group the least used colour that no group next to it has."""
    at_nodes = np.zeros((len(mesh.points), len(_PALETTE)), dtype=bool)
    uses = np.zeros(len(_PALETTE), dtype=int)
    for group in groups:
        nodes = np.unique(group.simplices)
        chosen = (uses + len(groups) * at_nodes[nodes].any(axis=0)).argmin()
        at_nodes[nodes, chosen] = True
        uses[chosen] += 1
        yield _PALETTE[chosen]


def _group_mark(mesh: Mesh, group: Group, colour: str) -> Mark:
    label, simplices = printable(" ".join(group.names)), group.simplices
    if simplices.shape[1] > 1:
        return Mark(label, colour, simplices, mesh.points[:0])
    return Mark(label, colour, spanned(mesh, simplices[:, 0])[0], mesh.points[simplices[:, 0]])


def _place_marks(problem: Problem) -> list[Mark]:
    mesh, base, facets, marks = problem.mesh, problem.base, problem.mesh.boundary_facets, []
    for name, colour in _FROZEN.items():
        for key, regions in problem.frozen(name).items():
            nodes = covering_nodes(regions, mesh)
            cells = mesh.cells[nodes[mesh.cells].all(axis=1)]
            nodes[cells] = False
            marks.append(Mark(key, colour, cells, mesh.points[nodes]))
    for index, region in enumerate(problem.regions("support")):
        nodes = nodes_in(region, base)
        held = facets[region.holds(base, facets) & nodes[facets].all(axis=1)]
        support = problem.job.support[index]
        kind = "spring" if support.stiffness else "link" if support.along else support.kind
        label = f"support.{index}{f', {kind}' * (kind != 'clamp')}"
        marks.append(Mark(label, SUPPORT, held, mesh.points[nodes]))
    for index, region in enumerate(problem.regions("mass")):
        dots = mesh.points[problem.carried_patches[len(problem.patches) + index].nodes]
        marks.append(Mark(f"mass.{index}", LOAD, facets[region.holds(base, facets)], dots))
    # Several cases often load one place, and then share a label.
    sharing: dict[bytes, list[int]] = {}
    for index, patch in enumerate(problem.patches):
        sharing.setdefault(patch.points.tobytes(), []).append(index)
    for indices in sharing.values():
        region, patch = problem.regions("load")[indices[0]], problem.patches[indices[0]]
        loaded = facets[region.holds(base, facets) & bool(patch.size)]
        dots = patch.points
        if patch.size:
            # The points crowd along a round border.
            dots = dots[np.unique(np.round(3 * dots / mesh.spacing), axis=0, return_index=True)[1]]
        marks.append(Mark(f"load.{', '.join(map(str, indices))}", LOAD, loaded, dots))
    return marks


def _draw_axes(axes: Axes, frame: Floats) -> None:
    """The directions of x, y and z, in the panel's corner."""
    for letter, direction in zip("xyz", frame[:2].T, strict=False):
        axes.annotate(
            letter,
            (0, 0),
            tuple(26 * direction),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=8,
            color="#66707c",
            arrowprops={"arrowstyle": "<-", "color": "#66707c", "shrinkA": 0, "shrinkB": 0},
        )
