"""Nodes that lie at one place and are not merged."""

import numpy as np
import pytest

from hpcshape.fem.domain import Domain
from hpcshape.fem.libraries import fd
from hpcshape.geometry.mesh import Mesh, box_mesh
from hpcshape.geometry.pieces import quadratic_cells


@pytest.mark.parametrize("degree", [1, 2])
def test_each_face_of_a_slit_keeps_its_own_nodes(team, degree):
    whole = box_mesh([4, 1], [4, 2])
    on_slit = np.flatnonzero((whole.points[:, 1] == 0.5) & (whole.points[:, 0] > 1))
    upper = np.arange(len(whole.points))
    upper[on_slit] = len(upper) + np.arange(len(on_slit))
    cells = np.where(whole.centroids[:, 1:] > 0.5, upper[whole.cells], whole.cells)
    mesh = Mesh(np.r_[whole.points, whole.points[on_slit]], cells)
    domain = Domain(mesh, team.group)
    theirs = fd.FunctionSpace(domain.fem_mesh, "CG", degree).cell_node_list
    ours = mesh.cells if degree == 1 else quadratic_cells(mesh)
    found = domain.nodes(degree)[theirs]
    assert sorted(np.sort(found).tolist()) == sorted(np.sort(ours).tolist())
