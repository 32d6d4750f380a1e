"""Small meshes, and measures of what is read from them."""

import subprocess
from math import factorial

import numpy as np
from commands import ENVIRONMENT

from hpcshape.job.mesh_file import read_mesh_file


def run_gmsh(folder, script, options="", dimension=2, name="part.msh"):
    (folder / "part.geo").write_text(script + "\n")
    command = ["gmsh", f"-{dimension}", "part.geo", "-o", name, *options.split()]
    subprocess.run(command, cwd=folder, check=True, capture_output=True, env=ENVIRONMENT)
    return folder / name


def read(path, **options):
    """The arrays, and the notes as one text."""
    notes = []
    return read_mesh_file(path, notes=notes, **options), " ".join(notes)


def measure(arrays, key):
    """The total length, area or volume of these simplices."""
    corners = arrays["points"][arrays[key]]
    spans = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.linalg.det(spans @ spans.transpose(0, 2, 1))).sum() / factorial(len(spans[0]))


def measures(arrays):
    return {key: round(measure(arrays, key), 9) for key in arrays if ":" in key}


def boundary(arrays):
    """The facets that have one cell. None may have more than two."""
    cells = np.sort(arrays["cells"], axis=1)
    facets = np.concatenate([np.delete(cells, each, axis=1) for each in range(cells.shape[1])])
    facets, counts = np.unique(facets, axis=0, return_counts=True)
    assert counts.max() <= 2
    return facets[counts == 1]


def surface(arrays):
    return measure(arrays | {"boundary": boundary(arrays)}, "boundary")
