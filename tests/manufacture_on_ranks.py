"""Run under mpiexec. Each process on a divided mesh gives what it gives on the whole one."""

import numpy as np
from mpi4py import MPI

import hpcshape as api
from hpcshape.design.density_map import Filtered
from hpcshape.design.frozen import bounds
from hpcshape.design.makeable import nearest_makeable
from hpcshape.design.manufacture.rules import tangent
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.physics.division import divided
from hpcshape.physics.offset import SurfaceLayer
from hpcshape.physics.problem import Problem


def results(problem):
    mesh, x = problem.mesh, problem.mesh.points
    wave = np.sin(7 * x[:, 0] + 4 * x[:, 1]) * np.cos(6 * x[:, -1] - x[:, 0])
    level_set = 0.12 * (wave - 0.13)
    filtered, shape = Filtered.of(problem, 0.4 + 0.3 * wave), Shape(mesh, level_set)
    found = {
        "densities": filtered.at_nodes,
        "their derivative": filtered.pull_back(np.cos(mesh.centroids.sum(axis=1))),
        "level set": nearest_makeable(problem, level_set),
        "symmetry": problem.symmetriser @ wave,
    }
    gradient = shape.areas * np.cos(5 * x[shape.band].sum(axis=1))
    if pools := tangent(problem, shape, gradient, bounds(problem)):
        found["tangent"] = shape.on_nodes(pools @ gradient)
        found["its transpose"] = shape.on_nodes(pools.T @ wave[shape.band])
    if problem.job.manufacture.offset:
        ratios = SurfaceLayer(problem, problem.base).ratios(shape.fractions)
        found["offset"] = mesh.around_nodes(ratios * shape.fractions)
    return found


for cells, design, rules in [
    ([12, 7, 7], {}, {"extrude": [0, 1, 0]}),
    ([12, 7, 7], {}, {"draw": {"direction": [1, 0, 0], "dies": 1}}),
    ([12, 7, 7], {}, {"mill": {"directions": [[1, 0, 0], [0, 1, 1]]}, "offset": 0.01}),
    ([12, 7, 7], {}, {"overhang": {"direction": [1, 0, 0], "angle": 50}}),
    ([30, 16], {}, {"overhang": {"direction": [0, 1]}}),
    ([30, 16], {}, {"min_radius": 0.15}),
    ([12, 7, 7], {}, {"min_radius": 0.2}),
    ([12, 7, 7], {"cyclic": {"count": 4, "axis": [1, 0, 0]}}, {}),
]:
    rest = len(cells) - 1
    box = api.build_job(
        {
            "domain": {"size": [2] + [1] * rest, "cells": cells},
            "design": {"volume": 0.5} | design,
            "support": [{"box": [[0] + [0] * rest, [0] + [1] * rest]}],
            "load": [{"box": [[2] + [0.4] * rest, [2] + [0.6] * rest], "pressure": 1.0}],
            "manufacture": rules,
        }
    )._problem
    # No node then lies at a point of a lattice, and no two facets are equally near to anything.
    points = box.mesh.points
    points = points + 0.03 * np.sin(np.pi * points) * np.cos(3 * points[:, ::-1] + 1)
    whole = Problem(box.job, box.files, Mesh(points, box.mesh.cells))
    part = divided(whole, MPI.COMM_WORLD, np.zeros(0, dtype=int))
    found = results(part)
    for name, values in results(whole).items():
        ours = part.mesh.halo.share(values)
        np.testing.assert_allclose(found[name], ours, atol=1e-8, err_msg=f"{name} of {rules}")
print("They agree.")
