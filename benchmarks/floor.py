"""The least that an iteration can cost: a numeric factorisation and a solve for each matrix.

Prints the seconds that one matrix of the leg takes.
"""

import argparse
import time
import timeit
from functools import partial

from common import JOBS

from hpcshape.parallel.process import use_one_thread

use_one_thread()

import numpy as np
from mpi4py import MPI

from hpcshape.parallel.team import Team
from hpcshape.physics.model import Model
from hpcshape.physics.problem import Problem


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--deformation", action="store_true", help="time two of those instead")
    problem = Problem.load(JOBS / "leg.toml")
    model = Model(problem, Team.split(MPI.COMM_WORLD, 1))
    if parser.parse_args().deformation:
        sources = np.ones((4, len(model.mesh.points)))
        deform = partial(model.deform, sources, problem.job.optimizer.smoothing)
        print(np.median(timeit.repeat(deform, number=1, repeat=50)))
        return
    (solved,) = model.solve(np.ones(len(model.mesh.cells)), model.samples(np.zeros((1, 1))))
    forces = solved.solution.forces
    elasticity, times = model.structure.elasticity, []
    for _ in range(100):
        elasticity.matrix.scale(1.001)
        start = time.perf_counter()
        elasticity.solve(forces)
        times.append(time.perf_counter() - start)
    print(np.mean(times))


if __name__ == "__main__":
    main()
