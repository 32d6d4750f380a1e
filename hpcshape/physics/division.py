"""Divides a problem between the ranks of a group."""

from typing import Any

import numpy as np
from mpi4py import MPI

from hpcshape.arrays import Indices
from hpcshape.fem.star_forest import local_part
from hpcshape.parallel.team import Team
from hpcshape.physics.problem import Problem
from hpcshape.physics.subproblems import on_part

_MEASURES = "true_sizes", "spacing", "boundary", "domain_volume"


def share_measures(problem: Problem, team: Team) -> None:
    """The first rank finds what a part must know of the whole mesh, and tells the others."""

    def measured() -> tuple[dict[str, Any], Any]:
        found = {name: getattr(problem.mesh, name) for name in _MEASURES}, problem.mirroring
        problem.mesh.forget_operators()
        return found

    of_mesh, vars(problem)["mirroring"] = team.on_root(measured)
    vars(problem.mesh).update(of_mesh)


def divided(problem: Problem, group: MPI.Comm, material: Indices) -> Problem:
    """On this rank's part. The nodes with `material` count more, so that the work is even."""
    if group.size == 1:
        return problem
    is_material = np.zeros(len(problem.mesh.points), dtype=bool)
    is_material[material] = True
    part = on_part(problem, local_part(problem.mesh, group, is_material))
    problem.mesh.forget_operators()
    return part
