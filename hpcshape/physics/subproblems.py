"""Smaller problems that stand in for a large one: on a coarser grid, or in a zone of its mesh."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcshape.arrays import Indices
from hpcshape.geometry.mesh import box_mesh
from hpcshape.geometry.regions import renumbered
from hpcshape.geometry.submesh import submesh
from hpcshape.physics.problem import Problem


def on_coarser_grid(problem: Problem, halvings: int) -> Problem:
    """For a box. The default thickness follows the coarser cells."""
    return _latest(problem, halvings, lambda: _on_coarser_grid(problem, halvings))


def in_zone(problem: Problem, nodes: Indices) -> Problem:
    """On the cells between the nodes. Their rim is a frozen void, so no material gets beyond."""
    nodes = np.asarray(nodes, dtype=int)
    return _latest(problem, nodes.tobytes(), lambda: _in_zone(problem, nodes))


def _latest(problem: Problem, key: object, build: Callable[[], Problem]) -> Problem:
    """The same object for the same key, since much is cached by problem. Only one is kept."""
    known: dict[object, Problem] = problem.memo.setdefault(_latest, {})
    if key not in known:
        known.clear()
        known[key] = build()
    return known[key]


def _on_coarser_grid(problem: Problem, halvings: int) -> Problem:
    domain = problem.job.domain
    assert domain.size and domain.cells
    cells = [-(-count // 2**halvings) for count in domain.cells]
    job = problem.job.model_copy(update={"domain": domain.model_copy(update={"cells": cells})})
    coarse = Problem(job, problem.files, box_mesh(domain.size, cells), whole=problem)
    vars(coarse).update(inputs=problem.inputs, sampler=problem.sampler)
    return coarse


def _in_zone(problem: Problem, nodes: Indices) -> Problem:
    mesh, is_rim = submesh(problem.mesh, nodes)
    zone = replace(problem, mesh=mesh, whole=problem, zone=nodes)
    symmetriser = problem.symmetriser[nodes][:, nodes]
    vars(zone).update(
        inputs=problem.inputs,
        sampler=problem.sampler,
        thickness_in_cells=problem.thickness_in_cells,
        symmetriser=symmetriser.multiply(1 / symmetriser.sum(axis=1)[:, None]).tocsr(),
        limit_regions=[each and renumbered(each, nodes) for each in problem.limit_regions],
        _regions={
            name: [renumbered(each, nodes) for each in problem.regions(name)]
            for name in ("support", "load", "solid", "void")
        },
    )
    vars(zone).update(void_nodes=problem.void_nodes[nodes] | zone.with_images(is_rim))
    problem.mesh.forget_operators()
    return zone
