"""A part's skin as a closed surface, on which exactly two triangles meet at each edge."""

import numpy as np

from hpcshape.arrays import Floats, Mask
from hpcshape.cad.brep import UnfitError
from hpcshape.cad.layout import following
from hpcshape.geometry.body import skin
from hpcshape.geometry.contact import place_of
from hpcshape.geometry.curving import point_normals
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.pieces import pieces_of
from hpcshape.geometry.surface import Surface, components
from hpcshape.job.formats.stl import triangles_at_edges

_BEYOND = 0.01, 0.04, 0.15
"""In facets. Two meshes of one curved face leave such slits, and may be no thicker themselves."""
_FILM = 0.4
"""In cells. The part's mesh would not keep a thinner layer."""


def closed_skin(part: Mesh) -> Surface:
    """Labelled by the part's piece."""
    surface = Surface(part.points, skin(part), pieces_of(part)[part.boundary[0]])
    if (triangles_at_edges(surface) != 2).any():
        kept = ~_in_seams(part, surface)
        surface = Surface(part.points, surface.triangles[kept], surface.labels[kept])
    if (is_wrong := triangles_at_edges(surface) != 2).any():
        place = place_of(part.points[surface.starts[is_wrong.argmax()]])
        raise UnfitError(f"it touches itself along an edge at {place}")
    # Where two sheets touch at a point, each gets its own.
    own = np.arange(len(surface.starts))
    fans = components(np.c_[own, following(surface.twins)], len(own))
    points = part.points[surface.starts[np.unique(fans, return_index=True)[1]]]
    return Surface(points, fans.reshape(-1, 3), surface.labels)


def across_seams(domain: Mesh, level_set: Floats) -> Floats | None:
    """The level set with material on both sides of a seam wherever one side has it, as it would
    be on matching meshes. None if that changes nothing."""
    surface = Surface(domain.points, skin(domain.oriented()), domain.boundary[0])
    if (triangles_at_edges(surface) == 2).all():
        return None
    nodes = np.unique(seams := surface.triangles[_in_seams(domain, surface)])
    ahead = point_normals(domain.points, seams)[nodes] * domain.true_sizes[nodes, None]
    cells, hats, _ = domain.locate(domain.points[nodes] + _BEYOND[-1] * ahead)
    nodes = nodes[(level_set[domain.cells[cells]] * hats).sum(axis=1) < 0]
    if (level_set[nodes] < 0).all():
        return None
    joined = level_set.copy()
    joined[nodes] = np.minimum(joined[nodes], -_FILM * domain.true_sizes[nodes])
    return joined


def _in_seams(part: Mesh, surface: Surface) -> Mask:
    """Bodies that were meshed apart may share a face's rim but not its triangles. Those form
    sheets that have material before them too."""
    own, shapes = np.arange(len(surface.starts)), surface.shapes
    is_plain = triangles_at_edges(surface) == 2
    sheets = components(np.c_[own, surface.twins][is_plain] // 3, len(surface.triangles))
    middles, steps = (
        surface.points[surface.triangles].mean(axis=1),
        shapes.longest[:, None] * shapes.normals,
    )
    gaps = [part.locate(middles + share * steps, tries=(16,))[2] for share in _BEYOND]
    is_covered = np.min(gaps, axis=0) <= part.tolerance
    return np.asarray(2 * np.bincount(sheets, is_covered) > np.bincount(sheets))[sheets]
