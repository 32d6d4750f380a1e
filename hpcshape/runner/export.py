"""Exports a run's part."""

import re
from pathlib import Path

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.cad.brep import UnfitError
from hpcshape.errors import InputError, RunError, print_warning
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.pieces import held_cells
from hpcshape.job.units import millimetres_of
from hpcshape.parallel.process import require_solvers
from hpcshape.part.joints import loose_places
from hpcshape.part.meshing import part_mesh
from hpcshape.runner.cad_export import part_dxf, part_step
from hpcshape.runner.saved import SavedRun, open_saved
from hpcshape.runner.sizing_steps import sizing_steps
from hpcshape.store import exports
from hpcshape.store.abaqus import input_deck
from hpcshape.store.files import check_destination, write_atomically

_READERS = {
    **dict.fromkeys((".step", ".stp"), "a CAD program"),
    ".stl": "a slicer or a CAD program",
    ".svg": "a browser or a drawing program",
    ".dxf": "a CAD program",
    ".vtu": "ParaView",
    ".xdmf": "ParaView",
    ".inp": "CalculiX or Abaqus",
}


def export(
    folder: Path, path: Path, thickness: float | None, unit: str | None, with_sizing: bool = False
) -> str:
    """Returns the kind of program that opens the file. `unit` is that of the job's lengths."""
    suffix = path.suffix.lower()
    saved = open_saved(folder)
    job = saved.problem.job
    if thickness and job.material.thickness and not np.isclose(thickness, job.thickness):
        raise InputError(
            f"--thickness {thickness:g}: the part was verified with material.thickness = "
            f"{job.thickness:g}; leave the flag out"
        )
    thickness, millimetres = thickness or job.thickness, millimetres_of(job.units, unit)
    if suffix in (".svg", ".dxf") and saved.problem.mesh.dimension == 3:
        raise InputError(
            f"--to {path}: an outline needs a plane design; use .stl or .step for this one"
        )
    if with_sizing and suffix != ".inp":
        raise InputError(f"--sizing adds steps to a solver's deck; end {path} in .inp")
    check_destination(path, "--to", *_READERS)
    if saved.result.summary["status"] == "interrupted":
        print_warning(f"{folder} has not finished, so this is its design so far")
    if suffix == ".stl":
        write_atomically(path, _stl(saved, thickness))
    elif suffix == ".svg":
        write_atomically(path, _svg(saved, millimetres))
    elif suffix == ".dxf":
        write_atomically(path, part_dxf(saved.problem, _mesh(saved), millimetres))
    elif suffix in (".step", ".stp"):
        write_atomically(path, _step(saved, path, thickness, millimetres))
    elif suffix == ".inp":
        write_atomically(path, _deck(saved, thickness, with_sizing))
    else:
        _export_fields(saved, path)
    return _READERS[suffix]


def _mesh(saved: SavedRun) -> Mesh:
    if verified := saved.result.part:
        return Mesh(verified.points, verified.cells)
    return part_mesh(saved.problem, saved.result.shape.level_set).mesh


def _stl(saved: SavedRun, thickness: float) -> bytes:
    mesh = _mesh(saved)
    if exports.is_far_from_origin(mesh.points):
        print_warning(
            "the part lies far from the origin, so the STL is text with all its digits; "
            "a program that reads it in single precision may still distort it"
        )
    return exports.stl(mesh, thickness)


def _step(saved: SavedRun, path: Path, thickness: float, millimetres: float) -> bytes:
    try:
        return part_step(
            saved.problem, _mesh(saved), saved.result.shape.level_set, path, thickness, millimetres
        )
    except UnfitError as error:
        if (facets := path.with_suffix(".stl")).exists():
            rest = f"{facets} is left as it was, and an export to it writes the part's facets"
        else:
            write_atomically(facets, _stl(saved, thickness))
            rest = f"{facets} has the part's facets instead"
        raise RunError(
            f"--to {path}: the part gives no valid solid, since {error}. {rest}; "
            "a larger design.min_thickness or a finer mesh makes a smoother part"
        ) from None


def _svg(saved: SavedRun, millimetres: float) -> bytes:
    bounds = saved.problem.mesh.bounds
    if (origin := exports.svg_origin(bounds)).any():
        print_warning(
            f"the part lies far from the origin, so the SVG has its origin at {origin.tolist()}"
        )
    return exports.svg(_mesh(saved), bounds, millimetres)


def _deck(saved: SavedRun, thickness: float, with_sizing: bool) -> bytes:
    """The result's copy of the mesh does not say where supports and loads lie, so it is remade."""
    problem, verified = saved.problem, saved.result.part
    part = part_mesh(problem, saved.result.shape.level_set, verified.detail if verified else None)
    if verified and (
        verified.points.shape != part.mesh.points.shape
        or np.abs(verified.points - part.mesh.points).max() > problem.mesh.tolerance
    ):
        print_warning(
            "the mesh in this file differs from the verified one, which another release or machine "
            "made; its figures may differ a little"
        )
    held = held_cells(part.mesh, problem.restraints_on(part, 2))
    loose = loose_places(problem, part, held)
    if loose or not held.any():
        raise InputError(
            f"no material joins {' and '.join(loose) or 'the part'} to the supports, so no program "
            "could solve this design; let the run finish, or give it more volume"
        )
    if not held.all():
        share = part.mesh.shares[~held].sum()
        print_warning(f"no support holds {share:.2%} of the material, so the file leaves that out")
    return input_deck(problem, part, held, thickness, sizing_steps(saved) if with_sizing else ())


def _export_fields(saved: SavedRun, path: Path) -> None:
    mesh, displacements, stresses = _fields(saved)
    if np.isnan(displacements).any():
        print_warning("a load reaches no support, so the displacement and the stress are NaN")
    cases = saved.problem.job.cases()
    on_nodes: dict[str, Floats] = {}
    on_cells: dict[str, Floats] = {}
    for case, displacement, stress in zip(cases, displacements, stresses, strict=True):
        # meshio writes names into XML as they are.
        ending = "_" + re.sub(r"\W", "_", case, flags=re.ASCII) if case else ""
        while f"displacement{ending}" in on_nodes:
            ending += f"_{len(on_cells)}"
        on_nodes |= {f"displacement{ending}": displacement, f"von_mises{ending}": stress}
        on_cells[f"von_mises{ending}"] = mesh.to_cells @ stress
    exports.write_fields(path, mesh, on_nodes, on_cells)


def _fields(saved: SavedRun) -> tuple[Mesh, Floats, Floats]:
    """The part, and its displacement and stress by case and point. It is solved if it must be."""
    if verified := saved.result.part:
        return _mesh(saved), verified.displacement, verified.stress
    require_solvers()
    from mpi4py import MPI

    from hpcshape.parallel.team import Team
    from hpcshape.part.model import mean_load_fields

    part = part_mesh(saved.problem, saved.result.shape.level_set)
    return part.mesh, *mean_load_fields(saved.problem, part, Team.split(MPI.COMM_SELF, 1))
