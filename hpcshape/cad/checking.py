"""Gives out a STEP file only once OpenCASCADE has read it back, and Gmsh has filled it."""

from collections.abc import Iterable
from pathlib import Path

from hpcshape.cad.brep import Model, UnfitError
from hpcshape.cad.step import step_solids
from hpcshape.job.formats.gmsh_process import GmshError, gmsh_for

_VOLUME_ERROR = 0.01
_SECONDS, _SECONDS_PER_FACE = 120, 0.5
"""Some twenty times what Gmsh takes, so that only a hang runs out of time."""


def checked_step(
    tries: Iterable[Model | UnfitError],
    path: Path,
    volume: float,
    cell_size: float,
    millimetres: float,
) -> tuple[bytes, Model]:
    """The first of the tries that is valid and has this volume. Else the first fault is raised."""
    faults = []
    for model in tries:
        if isinstance(model, UnfitError):
            faults.append(model)
            continue
        data = step_solids(model.solids, millimetres, max(2 * model.gap, 1e-6 * cell_size))
        try:
            _check(data, model, path, volume * millimetres**3, cell_size * millimetres)
        except UnfitError as error:
            faults.append(error)
        else:
            return data, model
    raise faults[0]


def _check(data: bytes, model: Model, path: Path, volume: float, cell_size: float) -> None:
    """Faces that leave a gap, or cut through each other, cannot be filled."""
    with gmsh_for(path) as gmsh:
        (copy := gmsh.folder / "part.step").write_bytes(data)
        try:
            facts = gmsh.run(
                copy,
                _SECONDS + _SECONDS_PER_FACE * len(model.faces),
                cell_size=cell_size,
                precision=1e-3,
            )
        except GmshError as error:
            raise UnfitError(f"Gmsh cannot fill it ({error.cause})") from None
    if facts["dimension"] != 3 or facts["bodies"] != len(model.solids) or facts["loose"]:
        raise UnfitError("its faces do not close")
    if abs(error_share := facts["measures"][1] / volume - 1) > _VOLUME_ERROR:
        raise UnfitError(f"its volume would be off by {error_share:+.1%}")
