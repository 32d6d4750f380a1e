"""From the file that `domain.mesh` names to a mesh of the size that `domain.cell_size` asks for."""

from pathlib import Path

from hpcshape.arrays import Floats
from hpcshape.errors import InputError
from hpcshape.geometry.mesh import Mesh
from hpcshape.job.domain import Domain
from hpcshape.job.formats.cad import is_cad, is_in_millimetres, mesh_cad
from hpcshape.job.joints import joint_notes
from hpcshape.job.memory_limit import Limits
from hpcshape.job.mesh_file import mesh_arrays, read_mesh_file
from hpcshape.job.mesh_refinement import refined_arrays


def read_domain_file(domain: Domain, limits: Limits, notes: list[str]) -> dict[str, Floats]:
    """`points`, `cells`, and each group's simplices as `CORNERS:NAME`."""
    path = Path(str(domain.mesh))
    if path.suffix.lower() == ".geo":
        raise InputError(
            f"{path} is a Gmsh script, and a job never runs one; "
            f"run gmsh -3 {path.name} yourself, and name the .msh file that it writes"
        )
    scale = domain.scale or 1.0
    if is_meshed_here := is_cad(path):
        source = mesh_cad(
            path, domain.cell_size and domain.cell_size / scale, domain.merge_nodes, limits
        )
        arrays = mesh_arrays(source, path, domain.merge_nodes, notes)
    else:
        arrays = read_mesh_file(path, domain.merge_nodes, notes)
    arrays["points"] = arrays["points"] * scale
    should_match = domain.merge_nodes and not is_meshed_here
    notes += joint_notes(Mesh(arrays["points"], arrays["cells"]), path, should_match)
    if domain.cell_size and not is_meshed_here:
        return refined_arrays(arrays, domain.cell_size, limits, notes)
    return arrays


def length_unit(domain: Domain) -> str:
    """Blank unless the domain's file states one, and is not scaled."""
    is_plain = domain.mesh and domain.scale in (None, 1)
    return "mm" if is_plain and is_in_millimetres(Path(str(domain.mesh))) else ""
