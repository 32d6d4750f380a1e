"""Which indicators mark best: the error's energy in each cell, or the paper's product of norms.

Refines the mesh of a finished leg by each, and prints the compliance that each reaches. It rises
towards the true value, so at equal unknowns higher is better.
"""

import numpy as np
from accuracy import LEG, TEAM
from common import parser_for, run, table

from hpcshape.fem.libraries import fd
from hpcshape.geometry.cut import quadratic_indicator
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.refine import Refined, mark_bulk
from hpcshape.job.reading import load_job
from hpcshape.physics.model import Model
from hpcshape.physics.problem import Problem
from hpcshape.physics.structure import Structure
from hpcshape.sampling.estimates import estimate_errors
from hpcshape.sampling.response import compliances
from hpcshape.store.result import read_result

DRAWS = np.zeros((1, 1))


def main() -> None:
    folder = parser_for("accuracy", __doc__).parse_args().out / "built_in"
    run(LEG, folder)
    problem = Problem.of(load_job(LEG))
    shape, rows = Shape(problem.mesh, read_result(folder).shape.level_set), []
    for indicators in (error_energy, product_of_norms):
        refined, row = Refined.replay(problem.mesh), [indicators.__name__.replace("_", " ")]
        for _ in range(5):
            model = Model(problem, TEAM, refined)
            compliance = compliances(model, model.on_mesh(shape).fractions, DRAWS)[0]
            row.append(f"{compliance:.1f} at {model.mesh.unknowns:,}")
            refined = refined.quartered(mark_bulk(indicators(model, shape), 0.5), 0)
        rows.append(row)
    print(table(["Indicators", *(f"Round {each}" for each in range(5))], rows))


def error_energy(model: Model, shape: Shape) -> np.ndarray:
    return estimate_errors(model, shape, DRAWS, with_deformation=False).compliance


def product_of_norms(model: Model, shape: Shape) -> np.ndarray:
    """rho_K omega_K for the leg's mean load. Without a body force only the jumps are left."""
    domain, fine, linear = model.domain, model.on_mesh(shape), model.structure
    quadratic = Structure(model.problem, model.refined, domain, TEAM.clock, degree=2)
    moments = quadratic_indicator(fine.corner_values[domain.cells], domain.discontinuous_nodes(2))
    functions = []
    for structure, material in (
        (linear, fine.fractions[domain.cells]),
        (quadratic, moments.ravel()),
    ):
        structure.assemble(material, *model.moduli.nominal())
        values = structure.solve(model.loading.load_sets(DRAWS)[0]).displacements[0]
        functions.append(fd.Function(structure.elasticity.space, val=values))
    (u, dual), law = functions, linear.elasticity
    weight = dual - fd.Function(law.space).interpolate(dual)
    strain = fd.sym(fd.grad(u))
    stress = law.stiffness_factor * (2 * law.mu * strain + law.lam * fd.div(u) * fd.Identity(2))

    normal, (x, y) = fd.FacetNormal(domain.fem_mesh), fd.SpatialCoordinate(domain.fem_mesh)
    traction = fd.as_vector([0, fd.conditional(fd.And(x > 0.95, y < 1e-9), 200, 0)])
    is_free = fd.conditional(fd.And(x < 1e-9, y > 1.5), 0, 1)
    jump, gap = fd.jump(stress, normal) / 2, is_free * (traction - stress * normal)
    cell = fd.TestFunction(domain.cell_space)
    both = cell("+") + cell("-")
    jumps, inner, rim = (
        np.sqrt(np.abs(fd.assemble(form).dat.data_ro))
        for form in (
            jump**2 * both * fd.dS + gap**2 * cell * fd.ds,
            weight**2 * cell * fd.dx,
            weight("+") ** 2 * both * fd.dS + weight**2 * cell * fd.ds,
        )
    )
    root = np.sqrt(model.mesh.diameters[domain.cells])
    return np.bincount(domain.cells, jumps / root * (inner + root * rim))


if __name__ == "__main__":
    main()
