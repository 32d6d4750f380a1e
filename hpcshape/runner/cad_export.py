"""A run's part as a STEP solid, or as a DXF profile."""

from collections.abc import Iterable
from pathlib import Path

from hpcshape.arrays import Floats
from hpcshape.cad.brep import Cylinder, Model, Patch, Plane, UnfitError
from hpcshape.cad.checking import checked_step
from hpcshape.cad.closed_skin import across_seams
from hpcshape.cad.profile import MOST_POINTS, extruded, profile_of
from hpcshape.cad.recognition import Boundary
from hpcshape.cad.solid import solid_models
from hpcshape.errors import print_progress, print_warning
from hpcshape.geometry.contact import place_of
from hpcshape.geometry.mesh import Mesh
from hpcshape.job.formats.cad import has_exact_faces
from hpcshape.part.meshing import part_mesh
from hpcshape.physics.problem import Problem


def boundary_of(problem: Problem) -> Boundary:
    domain, corners = problem.job.domain, f"{problem.mesh.dimension}:"
    if not domain.mesh or not has_exact_faces(Path(domain.mesh)):
        return Boundary.of(problem.mesh)
    groups = problem.files.groups(domain).items()
    return Boundary.of(
        problem.mesh, [each.astype(int) for key, each in groups if key[:2] == corners]
    )


def part_dxf(problem: Problem, part: Mesh, millimetres: float) -> bytes:
    from hpcshape.cad.dxf import dxf  # ezdxf is slow to load.

    return dxf(profile_of(part, boundary_of(problem), problem.outlines), millimetres)


def part_step(
    problem: Problem,
    part: Mesh,
    level_set: Floats,
    path: Path,
    thickness: float,
    millimetres: float,
) -> bytes:
    """Raises an `UnfitError` if the part gives no valid solid."""
    if not len(part.cells):
        raise UnfitError("the design has no material")
    domain, volume, size = boundary_of(problem), part.domain_volume, problem.mesh.spacing
    tries: Iterable[Model | UnfitError]
    if part.dimension == 2:
        profiles = (profile_of(part, domain, problem.outlines, most) for most in MOST_POINTS)
        tries = (Model([extruded(each, thickness) for each in regions]) for regions in profiles)
        volume, size = volume * thickness, max(2 * size, thickness / 4)
    else:
        if (joined := across_seams(problem.mesh, level_set)) is not None:
            part = part_mesh(problem, joined).mesh
        tries = solid_models(part, domain, problem.outlines, volume)
    data, model = checked_step(tries, path, volume, size, millimetres)
    kinds = [type(face.surface) for face in model.faces]
    planes, cylinders, patches = map(kinds.count, (Plane, Cylinder, Patch))
    print_progress(
        f"faces of {path.name}: {planes:,} flat, {cylinders:,} round and {patches:,} free"
    )
    if model.deviation:
        print_progress(
            f"the free faces lie within about {model.deviation:.2g} of the part's facets"
        )
    if len(model.solids) > 1:
        print_warning(f"the part is in {len(model.solids)} pieces, so the file has as many solids")
    if model.pinholes:
        print_warning(
            f"the solid leaves out tunnels or strands finer than a cell, {model.pinholes} in all; "
            "see what that changes with hpcshape evaluate --part"
        )
    if model.released:
        print_warning(
            "the part runs out of a flat or round face at a tangent, so that face is fitted as a "
            f"free one, near {' and '.join(map(place_of, model.released))}; check any seat there"
        )
    return data
