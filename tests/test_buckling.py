"""Buckling factors against Euler's load, a dense solver and CalculiX."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from commands import ENVIRONMENT, call, finish, start
from mpi4py import MPI
from problems import leg, leg_3d, two_holes
from scipy.linalg import eigh

from hpcshape.fem import eigenvalues
from hpcshape.fem.eigenvalues import Pencil, Search, largest_eigenpairs
from hpcshape.parallel.team import Team
from hpcshape.part.meshing import part_mesh
from hpcshape.part.model import PartModel
from hpcshape.part.modes import lowest_buckling
from hpcshape.store.abaqus import input_deck

YOUNG, LENGTH, WIDTH, DEPTH = 7.0, 2.0, 0.08, 0.12
EULER = np.pi**2 * YOUNG * WIDTH**3 / 12 / (2 * LENGTH) ** 2
"""Of a column that is clamped at one end and free at the other, for each unit of its depth."""


def column(*loads, method="direct", young=YOUNG, unit=1):
    """A load is a force and an angle, and has a case of its own."""
    top = f"box=[[0,{LENGTH * unit}],[{WIDTH * unit},{LENGTH * unit}]]"
    tables = [f"{{{top},force={f},angle={a},case='{n}'}}" for n, (f, a) in enumerate(loads)]
    return leg(
        f"domain.size=[{WIDTH * unit},{LENGTH * unit}]",
        f"material={{young={young},plane='stress'}}",
        f"support=[{{box=[[0,0],[{WIDTH * unit},0]]}}]",
        f"load=[{','.join(tables)}]",
        f"solver.method='{method}'",
        cells=(2, 24),
    )


def column_3d(method):
    return leg_3d(
        f"domain.size=[{WIDTH},{DEPTH},{LENGTH}]",
        f"material.young={YOUNG}",
        "support=[{box=[[0,0,0],[1,1,0]]}]",
        f"load=[{{box=[[0,0,{LENGTH}],[1,1,{LENGTH}]],force=1,direction=[0,0,-1]}}]",
        f"solver.method='{method}'",
        cells=(2, 2, 20),
    )


def model_of(problem, team, level_set=None):
    level_set = -np.ones(len(problem.mesh.points)) if level_set is None else level_set
    return PartModel(problem, part_mesh(problem, level_set), team)


def buckling_factor(model, displacements):
    return (found := lowest_buckling(model, displacements)) and found.values[0]


def largest_eigenvalue(pencil, start, floor):
    return next(iter(largest_eigenpairs(pencil, start, Search("buckling", floor=floor))[0]), None)


def factor_of(problem, team, level_set=None):
    model = model_of(problem, team, level_set)
    return buckling_factor(model, model.under_mean_loads())


@pytest.mark.parametrize("method", ["direct", "multigrid"])
def test_a_column_buckles_at_eulers_load(team, method):
    assert factor_of(column((1, -90), method=method), team) == pytest.approx(EULER, rel=0.02)
    assert factor_of(column_3d(method), team) == pytest.approx(EULER * DEPTH, rel=0.02)


@pytest.mark.parametrize("method", ["direct", "multigrid"])
def test_a_tie_rod_does_not_buckle(team, method):
    assert factor_of(column((1, 90), method=method), team) is None


@pytest.mark.parametrize("order", [1, -1])
def test_the_weakest_case_counts(team, order):
    loads = [(100, 90), (1, -90), (1.05, -90), (0.3, -90)][::order]
    alone = factor_of(column((1, -90)), team)
    assert factor_of(column(*loads), team) == pytest.approx(alone / 1.05, rel=1e-4)


@pytest.mark.parametrize("method", ["direct", "multigrid"])
def test_units_do_not_matter(team, method):
    plain = factor_of(column((1, -90), method=method), team)
    other = column((1e8, -90), method=method, young=YOUNG * 1e11, unit=1e-3)
    assert factor_of(other, team) == pytest.approx(plain, rel=1e-4)


@pytest.mark.parametrize("method", ["direct", "multigrid"])
def test_a_strut_is_found_beside_a_tie_that_carries_far_more_and_a_loose_piece(team, method):
    def factor(pull):
        problem = leg(
            "domain.size=[0.8,2]",
            "support=[{box=[[0,0],[1,0]]}]",
            "load=[{box=[[0,2],[0.1,2]],force=1,angle=-90},"
            f"{{box=[[0.7,2],[0.8,2]],force={pull},angle=90}}]",
            f"solver.method='{method}'",
            cells=(8, 16),
        )
        x, y = problem.mesh.points.T
        island = np.hypot(x - 0.4, y - 1) - 0.14
        return factor_of(problem, team, np.minimum(0.299 - np.abs(x - 0.4), island))

    euler = np.pi**2 / (1 - 0.3**2) * 0.101**3 / 12 / 4**2
    assert [factor(1), factor(300)] == pytest.approx([euler] * 2, rel=0.02)


@pytest.mark.parametrize("size", [5, 300])
def test_the_largest_of_close_eigenvalues_is_found_with_a_rough_inverse(size):
    generator = np.random.default_rng(size)
    modes = generator.standard_normal((size, size)) + 3 * size**0.5 * np.eye(size)
    values = np.r_[1, 0.98, 0.95, -40 / np.arange(1, size - 2) ** 2]
    a, b = modes @ np.diag(values) @ modes.T, modes @ modes.T
    rough = np.linalg.inv(modes @ np.diag(generator.uniform(1, 10, size)) @ modes.T)
    pencil = Pencil(lambda x: x @ a, lambda x: x @ b, lambda x: x @ rough, MPI.COMM_SELF)
    start, exact = generator.standard_normal((2, size)), eigh(a, b, eigvals_only=True)[-1]
    assert largest_eigenvalue(pencil, start, 0.01) == pytest.approx(exact, rel=1e-3)
    assert largest_eigenvalue(pencil, start, 1.01) is None


def test_a_search_that_does_not_converge_says_so(monkeypatch, capsys):
    values, start = np.linspace(0, 1, 200), np.random.default_rng(0).standard_normal((2, 200))
    pencil = Pencil(lambda x: x * values, np.copy, np.copy, MPI.COMM_SELF)
    largest_eigenvalue(pencil, start, 0.01)
    assert not capsys.readouterr().err
    monkeypatch.setattr(eigenvalues, "_MOST_STEPS", 11)
    assert largest_eigenvalue(pencil, start, 0.01) < 0.999
    assert "did not converge in 11 steps" in capsys.readouterr().err


def test_a_load_with_a_mean_of_zero_has_no_factor(team):
    assert factor_of(column(("{mean=0,std=600}", -90)), team) is None


def test_calculix_finds_the_same_factor(need, team, tmp_path):
    need("ccx")
    problem = leg_3d(
        "load.0={box=[[0.7,0.2,0],[1,0.6,0]],force=1e-4,direction=[0,0,1]}",
        "domain.size=[1,0.4,2]",
        cells=(6, 2, 10),
    )
    model = model_of(problem, team, two_holes(problem.mesh))
    deck = input_deck(problem, model.part, model.held, 1.0).decode()
    (tmp_path / "part.inp").write_text(deck.replace("*STATIC", "*BUCKLE\n4, 1e-6"))
    call("ccx", "part", cwd=tmp_path)
    table = (tmp_path / "part.dat").read_text().partition("B U C K L I N G")[2]
    factors = [float(each) for each in re.findall(r"^ +\d+ +(0\.\d+E.\d+)$", table, re.MULTILINE)]
    found = buckling_factor(model, model.under_mean_loads())
    assert found == pytest.approx(min(factors), rel=2e-3)


def on_layouts():
    """Run on two ranks: each one's factors when they share the mesh, and when they do not."""
    shared, apart = (Team.split(MPI.COMM_WORLD, size) for size in (2, 1))
    found = [factor_of(column((1, -80), (0.5, -90)), team) for team in (shared, apart)]
    found = MPI.COMM_WORLD.gather([*found, factor_of(column_3d("multigrid"), shared)])
    if found:
        print("factors", json.dumps(found))


def test_all_layouts_agree(team):
    strict = ENVIRONMENT | {"PYOP2_SPMD_STRICT": "1"}
    script = "import test_buckling; test_buckling.on_layouts()"
    output = finish(start("-c", script, ranks=2, cwd=Path(__file__).parent, env=strict))
    first, second = json.loads(re.search("factors (.*)", output)[1])
    assert first == second
    assert first[:2] == pytest.approx([factor_of(column((1, -80), (0.5, -90)), team)] * 2, rel=1e-8)
    assert first[2] == pytest.approx(factor_of(column_3d("direct"), team), rel=1e-4)
