"""Fills a closed surface with tetrahedra, in the first of several ways that works.

Gmsh's patches give the best cells, but on some surfaces it pinches a patch, or never ends. Then the
surface is remeshed here, and Gmsh only fills it. Where coarser triangles would cut through a thin
wall or a narrow gap, the next way keeps the shape exactly. A surface that cuts or touches itself
is cut out of a grid.
"""

from collections.abc import Iterator

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.errors import Caution, InputError
from hpcshape.geometry.contact import place_of
from hpcshape.geometry.grid_filling import filled
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.remeshing import remeshed
from hpcshape.geometry.surface import Surface
from hpcshape.job.cell_limit import check_cell_count
from hpcshape.job.formats.gmsh_process import Gmsh, GmshError
from hpcshape.job.formats.simplices import flat_cells
from hpcshape.job.formats.splitting import row_keys
from hpcshape.job.formats.stl import FEATURE_ANGLE

_LEANS = (18.0, 6.0, 0.0)
"""In degrees, how far a triangle may lean from the surface. The first gives a circle 12 edges."""
_PATIENCE, _PATIENCE_PER_TRIANGLE = 8.0, 5e-4
"""The processor's seconds in which Gmsh must have cut the surface into patches."""
_VOLUME_ERROR = 0.02


def mesh_surface(
    surface: dict[str, Floats], cell_size: float, gmsh: Gmsh, seconds: float, notes: list[str]
) -> dict[str, Floats]:
    """The answer of `cad_mesher.py` for a `closed_surface`."""
    answer = _by_gmsh(surface, cell_size, gmsh, seconds, notes)
    if answer is None:
        answer = _from_grid(surface, cell_size, gmsh)
        notes.append(
            Caution(
                f"Gmsh cannot fill {gmsh.path.name}, whose surface may cut or touch itself, so it "
                "is cut out of a grid. That rounds its edges by up to a cell, and may lose walls "
                "and gaps thinner than one; for an exact shape, repair the file."
            )
        )
    volume = Mesh(answer["points"], answer["cells"]).domain_volume
    if abs(change := volume / surface["measures"][1] - 1) > _VOLUME_ERROR:
        notes.append(
            f"The mesh has {abs(change):.1%} {'more' if change > 0 else 'less'} volume than "
            f"{gmsh.path.name}; a smaller domain.cell_size follows its shape more closely."
        )
    return answer


def _from_grid(surface: dict[str, Floats], cell_size: float, gmsh: Gmsh) -> dict[str, Floats]:
    gmsh.tell("cutting it out of a grid")
    triangles, is_turned = surface["triangles"], surface["is_turned"][surface["shells"], None]
    given = Surface(
        surface["points"], np.where(is_turned, triangles[:, ::-1], triangles), surface["faces"]
    )
    extents = np.ptp(given.points, axis=0)
    check_cell_count(6 * np.ceil(extents / cell_size).prod(), 3, cell_size, ())
    if not (found := filled(given, cell_size)):
        raise InputError(
            f"{gmsh.path} cuts or touches itself, and has no volume as thick as a cell; "
            "repair it, or give a smaller domain.cell_size"
        )
    mesh, faces = found
    groups = {f"2:{face}": mesh.boundary_facets[faces == face] for face in np.unique(faces)}
    return {"points": mesh.points, "cells": mesh.cells, "3:1": mesh.cells} | groups


def _by_gmsh(
    surface: dict[str, Floats], cell_size: float, gmsh: Gmsh, seconds: float, notes: list[str]
) -> dict[str, Floats] | None:
    part, causes = gmsh.folder / "part.npz", list[str]()
    for arrays in () if surface["is_pinched"] else _ways(surface, cell_size, gmsh):
        np.savez(part, allow_pickle=False, **arrays)
        try:
            answer = gmsh.run(part, seconds, cell_size=cell_size)
        except GmshError as error:
            causes.append(error.cause)
            continue
        mesh = Mesh(answer["points"], answer["cells"])
        if (flat := flat_cells(mesh)).size and not causes:
            causes.append("it made cells without volume")
            continue
        if flat.size:
            answer = _without(answer, flat)
            notes.append(
                f"{gmsh.path.name} has fins or walls without thickness, as at "
                f"{place_of(mesh.centroids[flat[0]])}. Their {flat.size:,} cells are left out."
            )
        if causes:
            notes.append(
                f"Gmsh cannot mesh the faces of {gmsh.path.name} anew ({causes[0]}), so the "
                "file's triangles are split and merged to the cell size instead."
            )
        return answer
    return None


def _without(answer: dict[str, Floats], cells: Indices) -> dict[str, Floats]:
    """The groups lose those cells too, and the facets that only they had."""
    rest = Mesh(answer["points"], np.delete(answer["cells"], cells, axis=0))
    kept = {3: row_keys(rest.boundary_facets), 4: row_keys(rest.cells)}
    return {
        key: each if key == "points" else each[np.isin(row_keys(each), kept[each.shape[1]])]
        for key, each in answer.items()
    }


def _ways(surface: dict[str, Floats], cell_size: float, gmsh: Gmsh) -> Iterator[dict[str, Floats]]:
    angle = np.radians(FEATURE_ANGLE)
    patience = _PATIENCE + _PATIENCE_PER_TRIANGLE * len(surface["triangles"])
    yield surface | {"angle": angle, "patience": np.array(patience)}
    given = Surface(surface["points"], surface["triangles"], surface["faces"])
    shells = np.zeros(given.labels.max() + 1, dtype=int)
    shells[given.labels] = surface["shells"]
    for lean in _LEANS:
        gmsh.tell("splitting and merging its triangles")
        new = remeshed(given, cell_size, angle, np.radians(lean))
        arrays = {"points": new.points, "triangles": new.triangles, "faces": new.labels}
        yield surface | arrays | {"shells": shells[new.labels]}
    yield surface
