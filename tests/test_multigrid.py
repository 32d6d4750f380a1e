import json
import re
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from commands import finish, start
from mpi4py import MPI

from hpcshape.fem import deformation, multigrid
from hpcshape.fem.aggregation import Nodes
from hpcshape.fem.domain import Domain
from hpcshape.fem.estimators import DeformationEstimator
from hpcshape.fem.libraries import fd
from hpcshape.fem.stiffness import AssembledStiffness, times
from hpcshape.fem.system import System
from hpcshape.geometry.mesh import Mesh, box_mesh
from hpcshape.job.settings import Solver


def fork(centres):
    """Two prongs with one cell between them, which end before the far third of the box."""
    x, y, _ = centres.T
    return (x < 0.2) | ((np.abs(y - 0.53) > 0.04) & (x < 2))


def steps(cells=12, unit=1.0, young=1.0, grading=1.0, method="multigrid", comm=MPI.COMM_SELF):
    """And the work of a load that spreads the prongs. The residual is checked."""
    plain = box_mesh((3, 1, 0.5), (3 * cells, cells, cells // 2))
    points = plain.points * [1, 1, 2]
    mesh = Mesh(unit * np.c_[points[:, :2], points[:, 2] ** grading / 2], plain.cells)
    domain, carries = Domain(mesh, comm), fork(plain.centroids)
    space = fd.VectorFunctionSpace(domain.fem_mesh, "CG", 1)
    own, kept = domain.nodes(1)[: space.dof_dset.size], domain.nodes_of(space, carries)
    x, y, z = plain.points[own].T
    # Rollers hold only some of a node's unknowns.
    fixed = np.c_[x == 0, (x == 0) & (y == 0), (x == 0) & (z == 0)]
    modulus = fd.Function(domain.cell_space)
    modulus.dat.data_wo[:] = young * carries[domain.cells]
    stiffness = AssembledStiffness(space, 1, modulus, modulus, fixed)
    stiffness.update()
    nodes = Nodes.of(mesh.points[own[kept]], mesh.true_sizes[own[kept]], ~fixed[kept])
    system = System(stiffness.matrix, kept, nodes, comm, Solver(method=method))
    load = (np.c_[0 * x, np.sign(y - 0.53), x] * (kept[:, None] & ~fixed)).reshape(1, -1)
    found = system.solve(load)
    assert np.abs(times(stiffness.matrix, found) - load).max() < 1e-4
    count = system._solver._ksp.its if method == "multigrid" else 0
    return count, comm.allreduce(float(found[0] @ load[0])) * young * unit


def test_it_agrees_with_the_factor_in_any_units():
    (count, work), other = steps(), steps(unit=1e-3, young=2e11)
    assert other == pytest.approx((count, work), rel=1e-9)
    assert work == pytest.approx(steps(method="direct")[1], rel=1e-9)


def test_the_steps_hardly_grow_with_the_mesh_its_grading_or_the_levels(monkeypatch):
    count = steps()[0]
    assert count < 36
    assert steps(cells=24)[0] < 1.2 * count
    assert steps(grading=1.6)[0] < 1.4 * count
    monkeypatch.setattr(multigrid, "_MOST_FACTORED", 100)
    assert steps()[0] < 1.2 * count


def smoothing_error(comm=MPI.COMM_SELF):
    """Of each of some very unlike fields that are solved for together, over its own size."""
    plain = box_mesh((3, 1, 0.5), (36, 12, 6))
    mesh = Mesh(plain.points ** [1, 1, 1.5], plain.cells)
    x, y, _ = mesh.points.T
    sources = np.array([1e9 * np.cos(5 * x), 0 * x, 1e-6 * (x + y < 0.3), np.sin(40 * x * y)])
    found = []
    for most in (0, 10**9):
        with patch.multiple(deformation, _MOST_FACTORED=most, _MOST_SHARED=most):
            problem = deformation.Deformation(Domain(mesh, comm), 6 * mesh.sizes, Solver())
        found.append(comm.allreduce(problem.solve(sources)))
    assert not found[0][1].any()
    errors = np.abs(found[0] - found[1]).max(axis=1) / np.abs(found[1]).max(axis=1).clip(min=1e-99)
    return errors.max()


@pytest.mark.parametrize("most", [8000, 100])
def test_a_scalar_s_fields_are_each_those_of_the_factor(monkeypatch, most):
    monkeypatch.setattr(multigrid, "_MOST_FACTORED", most)
    assert 0 < smoothing_error() < 2e-3


def test_a_deformation_s_error_estimate_is_that_of_the_factor():
    mesh = box_mesh((2, 1, 1), (12, 6, 6))
    source, found = np.cos(5 * mesh.points[:, 0]), []
    for most in (0, 10**9):
        domain = Domain(mesh, MPI.COMM_SELF)
        with patch.object(deformation, "_MOST_FACTORED", most):
            problem = deformation.Deformation(domain, 2 * mesh.sizes, Solver())
        field = problem.solve(source[None] * mesh.sizes**3)[0]
        found.append(DeformationEstimator(domain, problem).estimate(source, field)[0].sum())
    assert 0 < found[0] == pytest.approx(found[1], rel=0.05)


def on_all_ranks():
    assert 0 < smoothing_error(MPI.COMM_WORLD) < 2e-3
    found = [steps(comm=MPI.COMM_WORLD)]
    multigrid._MOST_FACTORED = 1
    found.append(steps(comm=MPI.COMM_WORLD))
    if not MPI.COMM_WORLD.rank:
        print("found", json.dumps(found))


def test_ranks_change_neither_the_answer_nor_the_steps_though_one_has_no_material():
    script = "import test_multigrid; test_multigrid.on_all_ranks()"
    output = finish(start("-c", script, ranks=4, cwd=Path(__file__).parent))
    (count, work), (shared, deep) = steps(), json.loads(re.search("found (.*)", output)[1])
    assert [shared[1], deep[1]] == pytest.approx([work] * 2, rel=1e-9)
    assert shared[0] < 1.2 * count
