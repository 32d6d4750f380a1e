"""Shows that a mesh file ten times as large takes about ten times as long to read."""

import argparse
import tempfile
import time
from pathlib import Path

from common import table

from hpcshape.parallel.process import use_one_thread

use_one_thread()

import meshio
import numpy as np

from hpcshape.geometry.mesh import box_mesh
from hpcshape.job.mesh_file import read_mesh_file

FORMATS = {
    "Gmsh 4.1, text": ("part.msh", {"file_format": "gmsh", "binary": False}),
    "Gmsh 4.1, binary": ("part.msh", {"file_format": "gmsh", "binary": True}),
    "Gmsh 2.2, text": ("part.msh", {"file_format": "gmsh22", "binary": False}),
    "Abaqus": ("part.inp", {}),
}


def bar(length: int) -> meshio.Mesh:
    """A bar with 600 tetrahedra for each unit of its length."""
    mesh = box_mesh([length, 10, 10], [length, 10, 10])
    ones = [np.ones(len(mesh.cells), dtype=int)]
    tags = {"gmsh:physical": ones, "gmsh:geometrical": ones}
    return meshio.Mesh(mesh.points, [("tetra", mesh.cells)], cell_data=tags)


def seconds(path: Path) -> float:
    """Processor time, which other work on the machine disturbs less."""
    start = time.process_time()
    read_mesh_file(path)
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--length", type=int, default=50, help="of the smaller bar, in cells")
    length = parser.parse_args().length
    meshes, rows = [bar(length), bar(10 * length)], []
    with tempfile.TemporaryDirectory() as folder:
        for label, (name, options) in FORMATS.items():
            times = []
            for mesh in meshes:
                meshio.write(Path(folder, name), mesh, **options)
                times.append(seconds(Path(folder, name)))
            rows.append([label, *(f"{each:.2f}" for each in times), f"{times[1] / times[0]:.1f}"])
    sizes = [f"{len(mesh.cells[0]):,} cells, s" for mesh in meshes]
    print(table(["Format", *sizes, "Ratio"], rows))


if __name__ == "__main__":
    main()
