"""Exports a run's design."""

import re
from pathlib import Path

from hpcshape.arrays import Floats
from hpcshape.errors import InputError, print_warning
from hpcshape.geometry.body import body_of
from hpcshape.geometry.level_set import Shape
from hpcshape.parallel.process import require_solvers
from hpcshape.runner.saved import SavedRun, open_saved
from hpcshape.store import exports
from hpcshape.store.files import check_destination, write_atomically

_READERS = {
    ".stl": "a slicer or a CAD program",
    ".svg": "a browser or a drawing program",
    ".dxf": "a CAD program",
    ".vtu": "ParaView",
    ".xdmf": "ParaView",
}


def export(folder: Path, path: Path, thickness: float) -> str:
    """Returns the kind of program that opens the file."""
    suffix = path.suffix.lower()
    saved = open_saved(folder)
    shape = saved.result.shape
    if suffix in (".svg", ".dxf") and shape.mesh.dimension == 3:
        raise InputError(f"--to {path}: an outline needs a plane design; use .stl for this one")
    check_destination(path, "--to", *_READERS)
    if saved.result.summary["status"] == "interrupted":
        print_warning(f"{folder} has not finished, so this is its design so far")
    if suffix == ".stl":
        write_atomically(path, exports.stl(body_of(shape).mesh, thickness))
    elif suffix == ".svg":
        write_atomically(path, exports.svg(body_of(shape).mesh, shape.mesh.bounds))
    elif suffix == ".dxf":
        write_atomically(path, exports.dxf(body_of(shape).mesh))
    else:
        _export_fields(saved, path)
    return _READERS[suffix]


def _export_fields(saved: SavedRun, path: Path) -> None:
    require_solvers()
    from mpi4py import MPI

    from hpcshape.analysis.fields import mean_load_fields
    from hpcshape.analysis.model import Models
    from hpcshape.parallel.team import Team

    model = Models(saved.problem, Team.split(MPI.COMM_SELF, 1)).of(saved.result.refinement)
    shape = Shape(saved.problem.mesh, saved.result.shape.level_set)
    body = body_of(model.on_mesh(shape))
    on_nodes: dict[str, Floats] = {}
    on_cells: dict[str, Floats] = {}
    for case, displacement, stress in zip(
        model.loading.cases, *mean_load_fields(model, shape), strict=True
    ):
        # meshio writes names into XML as they are.
        ending = "_" + re.sub(r"\W", "_", case, flags=re.ASCII) if case else ""
        ending += f"_{len(on_nodes)}" if f"displacement{ending}" in on_nodes else ""
        on_nodes[f"displacement{ending}"] = body.prolongation @ displacement
        on_cells[f"von_mises{ending}"] = stress[body.ancestors]
    exports.write_fields(path, body.mesh, on_nodes, on_cells)
