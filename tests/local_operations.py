"""Run under mpiexec. Each rank holds its own cells and a halo, and compares with the whole mesh."""

import numpy as np
from mpi4py import MPI

from hpcshape.fem.star_forest import local_part
from hpcshape.geometry.filter import Filter
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh, box_mesh
from hpcshape.geometry.redistance import signed_distance
from hpcshape.geometry.transport import transport
from hpcshape.geometry.volume import with_volume


def operations(mesh):
    """Those by node, those by cell, and a sum."""
    x = mesh.points
    level_set = (np.linalg.norm(x - 0.47, axis=1) - 0.31) * (2 + np.sin(3 * x[:, 0]))
    shape, smooth = Shape(mesh, level_set), Filter(mesh, 2 * mesh.sizes, 0.01 * (x[:, 0] == 0))
    by_node = {
        "filter": smooth(level_set),
        "transposed filter": smooth.transposed(mesh.node_shares * level_set) / mesh.node_shares,
        "transport": transport(mesh, level_set, 0.1 * np.cos(2 * x[:, ::-1]).T, 0.5),
        "redistancing": signed_distance(shape),
        "volume": with_volume(mesh, lambda cells: level_set + cells * mesh.sizes, 0.1),
    }
    return by_node, shape.fractions, shape.volume


for cells in ([30, 14], [14, 7, 7]):
    box = box_mesh([2, 1, 1][: len(cells)], cells)
    whole = Mesh(box.points + 0.05 * box.points**2, box.cells)
    part, nodes, held = local_part(whole, MPI.COMM_WORLD)
    assert len(held) < len(whole.cells) * (1 / MPI.COMM_WORLD.size + 0.2)
    (expected, fractions, volume), found = operations(whole), operations(part)
    for name, values in expected.items():
        np.testing.assert_allclose(found[0][name], values[nodes], rtol=0, atol=1e-11, err_msg=name)
    np.testing.assert_array_equal(found[1], fractions[held])
    np.testing.assert_allclose(found[2], volume, rtol=1e-13)
print("They agree.")
