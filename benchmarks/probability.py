"""What a proof costs the lightest leg in mass, and whether 1e8 plain samples bear it out."""

import time
from unittest import mock

import numpy as np
from common import JOBS, parser_for, table
from mpi4py import MPI

from hpcshape.optimize.loop import optimise
from hpcshape.optimize.shapes import best_shape, initial_state
from hpcshape.optimize.state import State
from hpcshape.parallel.team import Team
from hpcshape.part.model import part_model
from hpcshape.physics.problem import Problem
from hpcshape.sampling.terms import LIMITS, terms_of

PLAIN, AT_ONCE = 10**8, 10**6


def plain_failures(problem: Problem, team: Team, state: State) -> int:
    """Of the stress limit. It is the force times a function of the angle, which is tabulated."""
    assert state.verification
    level_set, detail = best_shape(problem, state).level_set, state.verification.part.detail
    part, angles = part_model(problem, team, level_set, detail), np.linspace(-7, 7, 4001)
    stress = terms_of(problem)[LIMITS][0].functional
    values = part.values([stress.of_part], part.samples(np.c_[angles, 0 * angles]))[0][0]
    force = problem.inputs["load.0.force"].at(problem.mesh.points[:1])
    generator, failures = np.random.default_rng(1), 0
    for _ in range(PLAIN // AT_ONCE):
        draws = generator.standard_normal((AT_ONCE, 2))
        found = (
            np.interp(draws[:, 0], angles, values) * force(draws)[:, 0] / force(0 * draws[:1])[0]
        )
        failures += int((found > problem.job.limit[0].allowed).sum())
    return failures


def main() -> None:
    parser = parser_for("probability", __doc__)
    parser.add_argument("--probabilities", type=float, nargs="+", default=[0.99, 0.999999])
    team, rows = Team.split(MPI.COMM_WORLD, 1), []
    for probability in parser.parse_args().probabilities:
        settings = [f"limit.{index}.probability={probability}" for index in (0, 1)]
        problem, start = Problem.load(JOBS / "leg_lightest.toml", settings), time.process_time()
        states = optimise(problem, team, initial_state(problem))
        searched = next(state for state in states if state.ending)
        *_, state = states
        seconds = time.process_time() - start
        # The same search, finished at the bare limit. Another search would find another layout.
        with mock.patch("hpcshape.optimize.limit_samples.aimed_probability", return_value=None):
            bare = next(
                x for x in optimise(problem, team, searched) if x.finish and x.finish.is_done
            )
        assert state.verification
        limit, volume = state.verification.limits[0], best_shape(problem, state).volume
        rows.append(
            [
                probability,
                f"{state.ending}, {limit['verdict']}",
                f"{volume:.4f}",
                f"{volume / best_shape(problem, bare).volume - 1:+.1%}",
                f"{1 - limit['reached']:.2e}",
                f"{plain_failures(problem, team, state) / PLAIN:.2e}",
                round(seconds),
            ]
        )
    header = ["Probability", "Outcome", "Volume", "Against the bare limit", "Told to fail"]
    print(table([*header, "Fails in 1e8 plain samples", "Seconds"], rows))


if __name__ == "__main__":
    main()
