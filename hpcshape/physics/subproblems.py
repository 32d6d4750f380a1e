"""Smaller problems that stand in for a large one: on a coarser grid, in a zone, or on a part."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcshape.arrays import Indices, Mask
from hpcshape.geometry.mesh import Mesh, box_mesh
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
    zone = _inheriting(replace(problem, mesh=mesh, whole=problem, zone=nodes), problem, nodes)
    symmetriser = problem.mirroring[nodes][:, nodes]
    vars(zone).update(mirroring=symmetriser.multiply(1 / symmetriser.sum(axis=1)[:, None]).tocsr())
    vars(zone).update(void_nodes=problem.void_nodes[nodes] | zone.with_images(is_rim))
    zone.memo[rim] = is_rim
    problem.mesh.forget_operators()
    return zone


def rim(problem: Problem) -> Mask:
    """The nodes of a zone that have cells outside it."""
    undivided = problem.undivided
    nodes = undivided.memo.get(rim, np.zeros(len(undivided.mesh.points), dtype=bool))
    return problem.mesh.halo.share(nodes)


def on_part(problem: Problem, part: Mesh) -> Problem:
    """On one rank's part of its mesh."""
    divided = _inheriting(replace(problem, mesh=part, part_of=problem), problem, part.numbers)
    vars(divided).update(
        _outlines=problem._outlines,
        outlines=problem.outlines,
        void_nodes=problem.void_nodes[part.numbers],
        solid_nodes=problem.solid_nodes[part.numbers],
    )
    return divided


def _inheriting(child: Problem, problem: Problem, nodes: Indices) -> Problem:
    vars(child).update(
        inputs=problem.inputs,
        sampler=problem.sampler,
        thickness_in_cells=problem.thickness_in_cells,
        limit_regions=[each and renumbered(each, nodes) for each in problem.limit_regions],
        _regions={
            name: [renumbered(each, nodes) for each in problem.regions(name)]
            for name in ("support", "load", "mass", "solid", "void")
        },
    )
    return child
