"""Meshes a finished part from a STEP, STL or DXF file."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hpcshape.arrays import Indices
from hpcshape.cad.brep import Curve, Line, in_space
from hpcshape.cad.sketch import faces_within
from hpcshape.cad.step import step_sheet
from hpcshape.errors import Caution, InputError
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.surface import Triangles
from hpcshape.job.formats.cad import (
    MAX_BYTES,
    Meshing,
    has_exact_faces,
    is_cad,
    is_in_millimetres,
    mesh_cad,
    within_curves,
)
from hpcshape.job.formats.gmsh_process import GmshError
from hpcshape.job.formats.source import Source
from hpcshape.job.formats.stl import merged, read_triangles
from hpcshape.job.mesh_file import mesh_arrays
from hpcshape.job.text import check_file

_MESHINGS = {2: Meshing(60, 1e-4, as_profile=True), 3: Meshing(16, 1e-3)}
"""By dimension. Verifying refines this mesh along cubics through its points, so they must be
close enough to fix the curvature."""
_LARGEST, _SMALLEST = 4.0, 0.1
"""A part's extent over its domain's. Beyond them its unit is wrong."""


def part_from_file(
    path: Path, domain: Mesh, millimetres: float, notes: list[str]
) -> tuple[Mesh, Indices]:
    """In the domain's dimension, cell size and unit, which is so many millimetres long.

    With it come the nodes at which a plane outline is known to be smooth.
    """
    suffix, dimension = path.suffix.lower(), domain.dimension
    if suffix not in (".stl", ".dxf") and not has_exact_faces(path):
        raise InputError(f"--part {path}: give a STEP, IGES, STL or DXF file, with that suffix")
    check_file(path, MAX_BYTES)
    if dimension == 3 and not is_cad(path):
        raise _flat(path)
    own_unit = 1.0 if is_in_millimetres(path) else None
    curves = None
    if suffix == ".dxf":
        from hpcshape.cad.dxf_reading import read_dxf  # ezdxf is slow to load.

        curves, own_unit = read_dxf(path, notes)
    elif suffix == ".stl" and dimension == 2:
        curves = _outline_of_plate(path)
    scale = own_unit / millimetres if own_unit else 1.0

    def check_extent(extent: float) -> None:
        if (
            not _SMALLEST
            < (ratio := scale * extent / np.ptp(domain.bounds, axis=0).max())
            < _LARGEST
        ):
            fix = (
                "give the job's unit of length as --unit, or mend the file's"
                if own_unit
                else "export it in the job's unit of length"
            )
            raise InputError(
                f"--part {path} is {ratio:.3g} times as large as the job's domain; {fix}"
            )

    meshing = replace(_MESHINGS[dimension], check_extent=check_extent)
    size = domain.spacing / scale
    source = (
        _meshed_sketch(curves, path, size, meshing)
        if curves
        else mesh_cad(path, size, True, (), meshing)
    )
    arrays = mesh_arrays(
        replace(source, notes=[n for n in source.notes if isinstance(n, Caution)]),
        path,
        True,
        notes,
    )
    if arrays["points"].shape[1] != dimension:
        raise _flat(path)
    mesh = Mesh(scale * arrays["points"], arrays["cells"].astype(int)).oriented()
    return mesh, within_curves(arrays if dimension == 2 else {})


def _flat(path: Path) -> InputError:
    return InputError(f"--part {path} is flat, and the job is not; give a STEP or STL solid")


def _meshed_sketch(curves: list[Curve], path: Path, size: float, meshing: Meshing) -> Source:
    with TemporaryDirectory(prefix="hpcshape-") as folder:
        sheet = Path(folder) / f"{path.name}.step"
        sheet.write_bytes(step_sheet(*faces_within(curves, path)))
        try:
            return mesh_cad(sheet, size, False, (), meshing)
        except GmshError as error:
            raise InputError(
                f"Gmsh cannot mesh {path} ({error.cause}); see that its loops do not cross"
            ) from None


def _outline_of_plate(path: Path) -> list[Curve]:
    """That of its lower face."""
    points, triangles = merged(read_triangles(path))
    heights, margin = points[triangles, 2], 1e-5 * np.ptp(points, axis=0).max()
    is_low, is_high = (
        (np.abs(heights - end) <= margin).all(axis=1) for end in (heights.min(), heights.max())
    )
    shapes = Triangles.of(points, triangles)
    slanting = (shapes.areas * np.abs(shapes.normals[:, 2]))[~is_low & ~is_high].sum()
    if slanting >= 0.005 * shapes.areas[is_low].sum():
        raise InputError(
            f"--part {path}: the job is plane, and this is no plate of one thickness along z; "
            "lay it in the x-y plane, or score it under a 3D job"
        )
    sides = np.sort(triangles[is_low][:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    sides, counts = np.unique(sides, axis=0, return_counts=True)
    return [Line(*ends) for ends in in_space(points[:, :2])[sides[counts == 1]]]
