"""The least that an iteration can cost: a numeric factorisation and a solve for each matrix.

Prints the seconds that one matrix of the leg takes.
"""

import time

from common import JOBS

from hpcshape.parallel.process import use_one_thread

use_one_thread()

import numpy as np
from mpi4py import MPI

from hpcshape.analysis.model import Model
from hpcshape.analysis.problem import Problem
from hpcshape.parallel.team import Team


def main() -> None:
    problem = Problem.load(JOBS / "leg.toml")
    model = Model(problem, Team.split(MPI.COMM_WORLD, 1))
    load_sets = model.loading.load_sets(np.zeros((1, 1)))[0]
    forces = model.solve_nominal(np.ones(len(model.mesh.cells)), load_sets).forces
    elasticity, times = model.structure.elasticity, []
    for _ in range(30):
        elasticity.matrix.scale(1.001)
        start = time.perf_counter()
        elasticity.solve(forces)
        times.append(time.perf_counter() - start)
    print(np.median(times))


if __name__ == "__main__":
    main()
