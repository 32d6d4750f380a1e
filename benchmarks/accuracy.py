"""Checks the error estimates, and weighs an adaptive mesh against a uniform fine one."""

from dataclasses import replace
from pathlib import Path

from common import JOBS, parser_for, run, table

from hpcshape.parallel.process import use_one_thread

use_one_thread()

import numpy as np
from mpi4py import MPI

from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.starts import holes
from hpcshape.job.reading import load_job
from hpcshape.optimize.adaptation import adapt
from hpcshape.parallel.team import Team
from hpcshape.physics.model import Model, Models
from hpcshape.physics.problem import Problem
from hpcshape.sampling.estimates import estimate_errors
from hpcshape.sampling.response import compliances, respond_to_shape
from hpcshape.sampling.shape_derivatives import ShapeDerivatives
from hpcshape.sampling.terms import terms_of
from hpcshape.store.result import read_result

LEG = JOBS / "leg.toml"
TEAM = Team.split(MPI.COMM_WORLD, 1)
UNIFORM = ["mesh.adapt=false", "domain.cells=[180,360]"]


def main() -> None:
    parser = parser_for("accuracy", __doc__)
    parser.add_argument("--contest", action="store_true", help="also optimise on both meshes")
    out = (options := parser.parse_args()).out
    run(LEG, out / "built_in")
    problem = Problem.of(load_job(LEG))
    x, y = problem.mesh.points.T
    shapes = {
        "the paper's holes": holes(problem.mesh),
        "a slanted bar": np.abs(1.7 * x + y - 1.75) / 2 - 0.17,
        "the optimised leg": read_result(out / "built_in").shape.level_set,
    }
    header = ["Shape", "Compliance: estimate", "true", "Deformation: estimate", "true"]
    print(
        table(header, ([name, *effectivity(problem, each)] for name, each in shapes.items())),
        flush=True,
    )
    if options.contest:
        print(table(["Run", "Unknowns", "True error", "Mean compliance", "Seconds"], contest(out)))


def reference(problem: Problem, shape: Shape, tolerance: float = 6e-4) -> float:
    """The compliance on a mesh that is graded to the tolerance, plus its estimated error."""
    control = {"adapt": True, "tolerance": tolerance, "min_size": 1e-5, "max_unknowns": 700_000}
    mesh = problem.job.mesh.model_copy(update=control | {"deformation_weight": 0.0})
    models = Models(replace(problem, job=problem.job.model_copy(update={"mesh": mesh})), TEAM)
    found = adapt(models, None, shape.level_set, draws_of(problem))[0]
    return compliance(models.of(found.rounds), shape) * (1 + found.compliance_error)


def draws_of(problem: Problem) -> np.ndarray:
    return problem.sampler.for_score(problem.job.sampling.final_size)


def compliance(model: Model, shape: Shape) -> float:
    return compliances(model, model.on_mesh(shape).fractions, draws_of(model.problem)).mean()


def effectivity(problem: Problem, level_set: np.ndarray) -> list[str]:
    shape, model = Shape(problem.mesh, level_set), Model(problem, TEAM)
    estimate = estimate_errors(model, shape, draws_of(problem), with_deformation=True)
    response, _ = respond_to_shape(model, terms_of(problem), shape, draws_of(problem))
    rows = np.linalg.qr(response.gradient.weights, mode="r") @ response.gradient.rows
    derivatives = ShapeDerivatives(model, shape, 6.0).of_rows(rows)
    finer = Refined.replay(problem.mesh)
    for _ in range(2):
        finer = finer.quartered(np.ones(len(finer.mesh.cells), dtype=bool), 0)
    goals = [
        np.vdot(derivatives, m.smooth(derivatives, 6.0))
        for m in (model, Model(problem, TEAM, finer))
    ]
    errors = [
        estimate.compliance.sum(),
        reference(problem, shape, 3e-3) / response.values.mean() - 1,
        estimate.deformation.sum(),
        goals[1] / goals[0] - 1,
    ]
    return [f"{error:.2%}" for error in errors]


def contest(out: Path) -> list[list[str]]:
    """Whole optimisations, each judged by the error of its own final compliance."""
    rows = []
    for name, settings in (("uniform", UNIFORM), ("adaptive", ["mesh.tolerance=0.0045"])):
        summary = run(LEG, out / name, settings)
        result = read_result(out / name)
        exact = reference(Problem.of(load_job(LEG, settings)), result.shape)
        error = exact / summary["compliance"] - 1
        unknowns = result.history["dofs"].max()
        rows.append(
            [name, f"{unknowns:,}", f"{error:.2%}", f"{exact:.0f}", f"{summary['seconds']:.0f}"]
        )
    return rows


if __name__ == "__main__":
    main()
