"""Writes and reads CAD files with Gmsh's OpenCASCADE, in a process of its own."""

import json
import os
import sys
from importlib.util import find_spec

import pytest
from commands import call

WRITE = """import gmsh, sys
gmsh.initialize(); gmsh.open("part.geo")
if sys.argv[1].endswith("stl"): gmsh.model.mesh.generate(2)
gmsh.write(sys.argv[1])"""
READ = """import gmsh, json, sys, numpy as np
gmsh.initialize(); gmsh.option.setNumber("General.Terminal", 0)
model = gmsh.model; model.occ.importShapes(sys.argv[1]); model.occ.synchronize()
kinds = {face: model.getType(2, face) for _, face in model.getEntities(2)}
def middle(face): return np.mean(model.getParametrizationBounds(2, face), axis=0)
kinks, points = [0], []
for _, edge in model.getEntities(1):
    faces = model.getAdjacencies(1, edge)[0]
    if [kinds[each] for each in faces] == ["BSpline surface"] * 2:
        places = np.linspace(*np.ravel(model.getParametrizationBounds(1, edge)), 9)[1:-1]
        on_faces = {each: model.reparametrizeOnSurface(1, edge, places, each) for each in faces}
        one, other = (model.getNormal(*each).reshape(-1, 3) for each in on_faces.items())
        kinks.append(np.degrees(np.arccos((one * other).sum(axis=1).clip(-1, 1))).max())
        points += model.getValue(1, edge, places).reshape(-1, 3).tolist()
print(json.dumps({
    "volumes": [model.occ.getMass(*each) for each in model.getEntities(3)],
    "kinds": list(kinds.values()),
    "radii": sorted(1 / abs(model.getCurvature(2, face, middle(face))[0])
                    for face, kind in kinds.items() if kind == "Cylinder"),
    "kink": max(kinks),
    "seam_points": points,
}))"""


def need_gmsh():
    if not find_spec("gmsh"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the extra cad is not installed")


def drawn(folder, shapes, name="part.step"):
    need_gmsh()
    (folder / "part.geo").write_text(f'SetFactory("OpenCASCADE");\n{shapes}\n')
    call(sys.executable, "-c", WRITE, name, cwd=folder)
    return folder / name


def solid_in(path):
    """In millimetres. The `kink` is the largest between two free faces, in degrees."""
    return json.loads(call(sys.executable, "-c", READ, path).splitlines()[0])
