"""The rules of manufacture in words, and a picture of where a part breaks them."""

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from hpcshape.arrays import unit
from hpcshape.geometry.mesh import Mesh
from hpcshape.optimize.findings import Part
from hpcshape.report.figures import place_words
from hpcshape.report.picture import LOAD, VIEW, outline_patch
from hpcshape.report.rule_words import FAULTS
from hpcshape.store.summary import Figures

_SOUND = "#aebccb"
_FROM_BELOW = VIEW * [[-1], [1], [-1]]


def rule_table(part: Figures) -> list[dict[str, str]]:
    return [
        {
            "Rule": rule,
            "Surface that breaks it": f"{each['share']:.2%} {FAULTS[rule]}",
            "Most of it at": place_words(each["at"]) if each["at"] else "",
            "Verdict": "holds" if each["met"] else "BROKEN",
        }
        for rule, each in (part.get("manufacture") or {}).items()
    ]


def breach_picture(part: Part | None) -> Figure | None:
    """None unless some facet breaks a rule. A solid is seen from two opposite corners."""
    if not part or part.breaks_rule is None or not part.breaks_rule.any():
        return None
    mesh, is_broken, figure = Mesh(part.points, part.cells), part.breaks_rule, Figure((9, 4))
    corners = mesh.points[mesh.boundary_facets]
    frames = [np.eye(2)] if mesh.dimension == 2 else [VIEW, _FROM_BELOW]
    for axes, frame in zip(figure.subplots(1, len(frames), squeeze=False)[0], frames, strict=True):
        places = corners @ frame.T
        if mesh.dimension == 2:
            axes.add_artist(outline_patch(mesh, color=_SOUND, linewidth=0))
            axes.add_collection(LineCollection(list(places[is_broken]), color=LOAD, linewidth=3))
        else:
            facing = unit(mesh.boundary_normals) @ frame[2]
            seen = np.flatnonzero(facing > 0)
            seen = seen[np.argsort(places[seen, :, 2].mean(axis=1))]
            colours = np.where(is_broken[seen, None], to_rgb(LOAD), to_rgb(_SOUND))
            colours *= 0.55 + 0.45 * facing[seen, None]
            axes.add_collection(PolyCollection(list(places[seen, :, :2]), color=colours, lw=0.2))
        axes.update_datalim(places[..., :2].reshape(-1, 2))
        axes.autoscale_view()
        axes.set_aspect("equal")
        axes.set_axis_off()
    return figure
