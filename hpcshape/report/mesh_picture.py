"""A picture of the optimiser's mesh, where its cells differ enough in size to be worth one."""

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.refine import Refined
from hpcshape.physics.problem import Problem
from hpcshape.report.marks import View
from hpcshape.report.picture import MATERIAL, VIEW
from hpcshape.store.result import Result

_GRADED = 2
"""A mesh is graded if its large cells are this many times as long as its small ones."""


def mesh_picture(problem: Problem, result: Result) -> Figure | None:
    if result.refinement:
        adapted = Refined.replay(result.shape.mesh, result.refinement)
        mesh, title = adapted.mesh, f"Adapted during the run, to {adapted.mesh.unknowns:,} unknowns"
        in_material = (adapted.prolongation @ result.shape.level_set)[mesh.cells].min(axis=1) < 0
        if mesh.dimension == 3 and in_material.any():
            # The domain's own surface would hide the cells that were refined.
            return _drawn(Mesh(mesh.points, mesh.cells[in_material]), f"{title}; the part's cells")
        return _drawn(mesh, title)
    if problem.job.domain.mesh and _is_graded(problem.mesh):
        return _drawn(problem.mesh, f"From the job's file, with {problem.mesh.unknowns:,} unknowns")
    return None


def _is_graded(mesh: Mesh) -> bool:
    small, large = np.quantile(mesh.true_sizes, [0.05, 0.95])
    return bool(large > _GRADED * small)


def _drawn(mesh: Mesh, title: str) -> Figure:
    view = View(mesh.oriented(), VIEW if mesh.dimension == 3 else np.eye(2))
    corners, flat = mesh.points[view.triangles], view.points[view.triangles, :2]
    sizes = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    width, height = np.ptp(flat, axis=(0, 1))
    figure = Figure((8, np.clip(7 * height / width, 2.5, 6)), layout="compressed")
    axes = figure.add_subplot(aspect="equal")
    cells = PolyCollection(list(flat), cmap="YlGnBu_r", edgecolor=MATERIAL, linewidth=0.1)
    cells.set(array=sizes, norm=LogNorm(sizes.min(), 1.01 * sizes.max()))
    axes.add_collection(cells)
    axes.autoscale_view()
    axes.set_axis_off()
    axes.set_title(title, fontsize=10)
    ticks = np.geomspace(sizes.min(), sizes.max(), 4)
    bar = figure.colorbar(cells, ticks=ticks, format="%.2g", shrink=0.7, label="Longest edge")
    bar.ax.yaxis.set_minor_locator(NullLocator())
    return figure
