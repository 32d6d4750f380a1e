"""Run under mpiexec. Each rank holds its own cells and a halo, and compares with the whole mesh."""

import numpy as np
from mpi4py import MPI

import hpcshape as api
from hpcshape.design.thickness import Walls
from hpcshape.design.topology import in_one_piece, loose_loads, without_cracks, without_idle_pieces
from hpcshape.geometry.connectivity import label_pieces, weak_spots
from hpcshape.geometry.filter import Filter
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.pieces import held_cells
from hpcshape.geometry.redistance import signed_distance
from hpcshape.geometry.refine import mark_bulk
from hpcshape.geometry.transport import transport
from hpcshape.geometry.volume import with_volume
from hpcshape.physics.division import divided
from hpcshape.physics.problem import Problem

WORLD = MPI.COMM_WORLD


def of_a_ball(mesh):
    x = mesh.points
    level_set = (np.linalg.norm(x - 0.47, axis=1) - 0.31) * (2 + np.sin(3 * x[:, 0]))
    shape, smooth = Shape(mesh, level_set), Filter(mesh, 2 * mesh.sizes, 0.01 * (x[:, 0] == 0))
    by_node = {
        "filter": smooth(level_set),
        "transposed filter": smooth.transposed(mesh.node_shares * level_set) / mesh.node_shares,
        "transport": transport(mesh, level_set, 0.1 * np.cos(2 * x[:, ::-1]).T, 0.5),
        "redistancing": signed_distance(shape),
        "volume": with_volume(mesh, lambda cells: level_set + cells * mesh.sizes, 0.1),
        "cut cells": mesh.around_nodes(shape.fractions),
    }
    return by_node, {"volume": shape.volume}


def of_islands(problem):
    """Thin walls that cross the ranks' borders, in several pieces."""
    mesh, x = problem.mesh, problem.mesh.points
    level_set = 0.1 * (np.sin(9 * x[:, 0] + 4 * x[:, 1]) * np.cos(5 * x[:, -1] - x[:, 0]) + 0.33)
    shape, wave = Shape(mesh, level_set), np.cos(3 * x.sum(axis=1))
    walls, labels = Walls.of(problem, shape), label_pieces(shape)
    tangent = walls.tangent(walls.activity(-shape.areas))
    held = held_cells(mesh, problem.restraints_on(problem.base), shape.fractions > 0)
    by_node = {
        "pieces": labels,
        "held cells": mesh.around_nodes(1.0 * held),
        "idle pieces": without_idle_pieces(problem, level_set),
        "joined": in_one_piece(problem, level_set),
        "cracks": without_cracks(problem, level_set),
        "weak spots": without_cracks(problem, level_set, weak_spots),
        "walls": walls.raised(0.1),
        "tangent": shape.on_nodes(tangent @ (shape.areas * wave[shape.band])),
        "transposed tangent": shape.on_nodes(tangent.T @ wave[shape.band]),
        "mirror": problem.symmetriser @ wave,
        "transposed mirror": problem.symmetriser.T @ wave,
    }
    if mesh is problem.undivided.mesh:
        assert labels.max() > 2 and walls.missing_volume > 0 and 0 < held.mean() < shape.volume
    return by_node, {"thin": walls.missing_volume, "loose": loose_loads(problem, labels)}


def of_refinement(problem):
    refined = problem.base
    for _ in range(2):
        mesh = refined.mesh
        errors = mesh.volumes * np.sin(3 * mesh.centroids.sum(axis=1)) ** 8 * mesh.is_own_cell
        refined = refined.quartered(mark_bulk(errors, 0.2, mesh.halo), 0.0)
    mesh, (patch,) = refined.mesh, problem.patches_on(refined)
    held = held_cells(mesh, problem.restraints_on(refined), np.sin(7 * mesh.centroids[:, 0]) > -0.5)
    by_node = {
        "refined": mesh.mean_around(np.cos(mesh.points[:, 0])),
        "refined and held": mesh.around_nodes(1.0 * held),
        "load": patch.spread(1).sum(axis=1),
    }
    return mesh, (by_node, {"edges": np.vstack(refined.rounds), "unknowns": mesh.unknowns})


def compare(found, expected, mesh):
    for name, values in expected[0].items():
        ours = mesh.halo.share(values)
        np.testing.assert_allclose(found[0][name], ours, rtol=0, atol=1e-11, err_msg=name)
    for name, value in expected[1].items():
        np.testing.assert_allclose(found[1][name], value, rtol=1e-12, err_msg=name)


for cells in ([30, 14], [14, 7, 7]):
    rest = len(cells) - 1
    box = api.build_job(
        {
            "domain": {"size": [2] + [1] * rest, "cells": cells},
            "design": {"volume": 0.5, "min_thickness": 0.3, "symmetry": "x"},
            "support": [{"box": [[0] + [0] * rest, [0] + [1] * rest]}],
            "load": [
                {
                    "box": [[0.5] + [0] * rest, [1.6, 0, 0.5][: len(cells)]],
                    "force": 1.0,
                    "direction": [1] + [0] * rest,
                }
            ],
        }
    )._problem
    whole = Problem(
        box.job, box.files, Mesh(box.mesh.points + 0.05 * box.mesh.points**2, box.mesh.cells)
    )
    part = divided(whole, WORLD, np.zeros(0, dtype=int))
    assert len(part.mesh.cells) < len(whole.mesh.cells) * (1 / WORLD.size + 0.2)
    compare(of_a_ball(part.mesh), of_a_ball(whole.mesh), part.mesh)
    compare(of_islands(part), of_islands(whole), part.mesh)
    mesh, found = of_refinement(part)
    compare(found, of_refinement(whole)[1], mesh)
print("They agree.")
