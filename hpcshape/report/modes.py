"""The reactions and the modes of a part, as a table and as pictures."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcshape.arrays import Floats
from hpcshape.geometry.mesh import Mesh
from hpcshape.optimize.findings import Part
from hpcshape.report.figures import figure, place_words
from hpcshape.report.limits import without_empty_columns
from hpcshape.report.picture import VIEW, outline_patch
from hpcshape.report.shading import LitFacets, paint
from hpcshape.store.summary import Figures

_SHOWN, _SWING = 3, 0.08
"""So many modes of vibration are drawn, each moving by this share of the part's size."""
_AT_REST = "#dde3ea"


def reaction_table(part: Figures) -> list[dict[str, str]]:
    rows = [
        {
            "Case": each["case"],
            "Support": each["support"],
            "Force": place_words(each["force"]),
            "Moment": place_words(moment) if len(moment := each["moment"]) > 1 else figure(*moment),
            "About": place_words(each["about"]),
        }
        for each in part.get("reactions") or []
    ]
    return without_empty_columns(rows)


def mode_picture(part: Part | None, figures: Figures) -> Figure | None:
    """The lowest modes of vibration, and that of buckling."""
    if not part:
        return None
    shapes = {}
    if part.vibration_modes is not None:
        modes = zip(figures["frequencies"][:_SHOWN], part.vibration_modes, strict=False)
        shapes = {f"Mode {i}: {value:.4g} Hz": x for i, (value, x) in enumerate(modes, 1)}
    if part.buckling_mode is not None:
        shapes[f"Buckling at {figures['buckling_factor']:.3g} times"] = part.buckling_mode
    if not shapes:
        return None
    columns, mesh = min(len(shapes), 2), Mesh(part.points, part.cells)
    rows = -(-len(shapes) // columns)
    width, height = np.ptp(part.points @ VIEW[:2].T if mesh.dimension == 3 else part.points, axis=0)
    picture = Figure((4.5 * columns, (0.6 + 4 * np.clip(height / width, 0.2, 1)) * rows))
    for place, (title, shape) in enumerate(shapes.items(), 1):
        axes = picture.add_subplot(rows, columns, place)
        _draw(axes, mesh, shape)
        axes.set_title(title, fontsize=10)
    return picture


def _draw(axes: Axes, mesh: Mesh, shape: Floats) -> None:
    """Moved, and coloured by how far. A plane part has its outline at rest behind it."""
    moved = Mesh(mesh.points + _SWING * np.ptp(mesh.bounds, axis=0).max() * shape, mesh.cells)
    lengths = np.linalg.norm(shape, axis=1)
    if mesh.dimension == 2:
        axes.add_artist(outline_patch(mesh, color=_AT_REST, linewidth=0, zorder=0))
        axes.update_datalim(mesh.points)
        paint(axes, moved.points[mesh.cells], colormaps["viridis"](lengths[mesh.cells]))
    else:
        facets = LitFacets.of(moved, np.ones(len(mesh.boundary_facets), dtype=bool), VIEW)
        colours = colormaps["viridis"](lengths[facets.nodes])
        colours[..., :3] *= 0.5 + 0.5 * facets.light[..., None]
        paint(axes, facets.places, colours)
    axes.autoscale_view()
    axes.set_aspect("equal")
    axes.set_axis_off()
