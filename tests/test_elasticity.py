import numpy as np
import pytest
from problems import SECOND_CASE, WEIGHT, leg, model_of, two_holes
from struts import truss

from hpcshape.fem.domain import Domain
from hpcshape.fem.elasticity import Elasticity
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import box_mesh
from hpcshape.job.settings import Solver
from hpcshape.sampling.response import compliances, respond_to_shape
from hpcshape.sampling.shape_derivatives import ShapeDerivatives
from hpcshape.sampling.terms import terms_of

POINT, PATCH = "load.0.box=[[1,0],[1,0]]", "load.0.box=[[0.9,0],[1,0]]"


def solid_compliances(problem, team, draws):
    solid = np.ones(len(problem.mesh.cells))
    return compliances(model_of(problem, team), solid, draws)


@pytest.mark.parametrize(
    ("load", "n", "expected"),
    [
        (POINT, 30, (86.073, 46.015, 32.368)),
        (POINT, 60, (88.896, 47.605, 34.097)),
        (POINT, 120, (91.003, 48.838, 35.638)),
        (PATCH, 60, (84.683, 41.734, 25.612)),
    ],
)
def test_the_solid_legs_compliance_matrix(team, load, n, expected):
    problem = leg(load, "load.0.force=1", "load.0.angle={mean=0,std=45}", cells=(n, 2 * n))
    xx, diagonal, yy = solid_compliances(problem, team, np.array([[0.0], [1.0], [2.0]]))
    assert (xx, diagonal - (xx + yy) / 2, yy) == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize(
    ("material", "modulus"),
    [
        ('{young=7,poisson=0.3,plane="stress"}', 7),
        ("{young=7,poisson=0.3}", 7 / 0.91),
        ("{lame_mu=2,lame_lambda=3}", 4 * 2 * 5 / 7),
        ('{lame_mu=2,lame_lambda=3,plane="stress"}', 2 * 13 / 5),
    ],
)
def test_a_bar_on_rollers_stretches_by_hookes_law(team, material, modulus):
    problem = leg(
        f"material={material}",
        'support=[{box=[[0,0],[1,0]],fix="y"},{box=[[0,0],[0,0]],fix="x"}]',
        "load=[{box=[[0,2],[1,2]],force=3,angle=90}]",
    )
    assert solid_compliances(problem, team, np.zeros((1, 0))) == pytest.approx(9 * 2 / modulus)


def test_a_hanging_bar_has_its_closed_form(team):
    problem = leg(
        "material.poisson=0",
        "support=[{box=[[0,2],[1,2]]}]",
        "load=[]",
        "body_force=[{force=3,angle=-90}]",
        cells=(10, 40),
    )
    assert solid_compliances(problem, team, np.zeros((1, 0))) == pytest.approx(9 * 8 / 3, rel=2e-4)


@pytest.mark.parametrize(("dimension", "sizes"), [(2, (8, 16, 32)), (3, (8, 16))])
def test_displacements_converge_at_second_order(team, dimension, sizes):
    mu, lam, errors = 1.0, 2.0, []
    for n in sizes:
        mesh = box_mesh([1] * dimension, [n] * dimension)
        domain = Domain(mesh, team.group)
        fixed = (mesh.points % 1 == 0).any(axis=1)[:, None].repeat(dimension, axis=1)
        solver = Elasticity(domain, fixed, 1e-3, Solver(method="direct"))
        solver.assemble(np.ones(1), np.array([mu]), np.array([lam]))
        # The force that makes u_x the product of sin(pi x_i), and the other components zero.
        places = np.pi * mesh.centroids[domain.cells]
        wave = np.sin(places).prod(axis=1, keepdims=True)
        force = -(lam + mu) * wave / np.tan(places) / np.tan(places[:, :1])
        force[:, :1] = (lam + (dimension + 1) * mu) * wave
        found = solver.solve(solver.body_load(np.pi**2 * force)[None])[0]
        found[:, 0] -= np.sin(np.pi * mesh.points[solver.nodes]).prod(axis=1)
        errors.append(np.sqrt(mesh.node_shares[solver.nodes] @ (found**2).sum(axis=1)))
    rates = -np.diff(np.log2(errors))
    assert ((rates > 1.85) & (rates < 2.15)).all(), rates


def test_the_mean_over_a_gaussian_angle_has_its_closed_form(team):
    problem = leg(POINT, "load.0.force=1", "load.0.angle={mean=70,std=30}", cells=(30, 60))
    damping = np.exp(-2 * np.radians(30) ** 2)
    cosine, sine = damping * np.cos(np.radians(140)), damping * np.sin(np.radians(140))
    expected = 86.073 * (1 + cosine) / 2 + 46.015 * sine + 32.368 * (1 - cosine) / 2
    found = solid_compliances(problem, team, problem.sampler.for_score(2**14))
    assert found.mean() == pytest.approx(expected, rel=2e-4)


def test_cases_add_their_compliances_and_loads_in_one_case_their_forces(team):
    twin = "load.1={box=[[0.95,0],[1,0]],force=10,angle=90}"
    one, cases, together = (
        solid_compliances(leg("load.0.angle=90", *more), team, np.zeros((1, 0)))[0]
        for more in ([], [twin, "load.1.case=other"], [twin])
    )
    assert (cases, together) == pytest.approx((2 * one, 4 * one))


@pytest.mark.parametrize(
    "settings",
    [
        [],
        [SECOND_CASE, WEIGHT],
        ["objective={risk='cvar',level=0.83}"],
        ["load.0.angle.correlation_length=0.3", "load.0.box=[[0.8,0],[1,0]]"],
        ["material.young={mean=3,std=1}", WEIGHT],
    ],
)
def test_the_load_basis_equals_solving_each_sample(team, settings, monkeypatch):
    problem = leg(*settings)
    model, shape = model_of(problem, team), Shape(problem.mesh, two_holes(problem.mesh))
    draws = problem.sampler.overlapping(0, 20)
    short, _ = respond_to_shape(model, terms_of(problem), shape, draws)
    monkeypatch.setattr("hpcshape.physics.batches.MAX_BASIS_INPUTS", 0)
    long, _ = respond_to_shape(model, terms_of(problem), shape, draws)
    assert short.gradient.weights is not None
    forms = ShapeDerivatives(model, shape, 6.0)
    fields = np.sin(3 * problem.mesh.points.T[[0, 1, 0]])[None]
    for found, expected in [
        (short.values, long.values),
        (short.gradient.mean, long.gradient.mean),
        (short.gradient.weights @ short.gradient.rows, long.gradient.rows),
        *zip(*(forms.spread(each.gradient, fields) for each in (short, long)), strict=True),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


def test_a_stiffness_that_only_scales_equals_a_field_without_variation(team):
    draws = np.array([[0.3, 1.2], [-1.0, -0.7]])
    scalar, field = (
        solid_compliances(leg(f"material.young={{mean=3,std=1{more}}}"), team, draws)
        for more in ("", ",correlation_length=1e9")
    )
    np.testing.assert_allclose(scalar, field, rtol=1e-7)


def test_one_rank_factors_with_cholmod(team):
    model = model_of(leg(), team)
    compliances(model, np.ones(len(model.mesh.cells)), np.zeros((1, 1)))
    assert (
        model.structure.elasticity.system._solver._solver._ksp.getPC().getFactorSolverType()
        == "cholmod"
    )


@pytest.mark.parametrize("method", ["direct", "multigrid"])
def test_leaving_the_void_out_is_the_limit_of_a_soft_void(team, method):
    def solved(*settings):
        problem = leg(*settings, cells=(20, 40))
        model, fractions = (
            model_of(problem, team),
            Shape(problem.mesh, truss(problem, 0.07)).fractions,
        )
        found = compliances(model, fractions, problem.sampler.overlapping(0, 2))
        return found, model.structure.elasticity.free.mean()

    (kept, whole), (left_out, share) = (
        solved("material.ersatz=2e-6"),
        solved(f"solver.method={method}"),
    )
    assert share < 0.5 < whole
    np.testing.assert_allclose(left_out, kept, rtol=2e-3)
