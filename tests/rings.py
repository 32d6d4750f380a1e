"""A small part with a bore."""

import numpy as np

from hpcshape.geometry.mesh import Mesh, box_mesh
from hpcshape.job.files import Files
from hpcshape.job.reading import build_job
from hpcshape.physics.problem import Problem

CENTRE = np.array([3.0, -2.0, 0.5])


def ring(dimension, load, around=40, **tables):
    """A ring of radii 1 and 3 about `CENTRE`, held at its rim, with uneven cells."""
    counts = [4, around, 3][:dimension]
    unit = box_mesh([1] * dimension, counts)
    u = unit.points.T
    turn = 2 * np.pi * u[1] + 0.3 * np.sin(2 * np.pi * u[1] + 1)
    points = np.c_[3 ** u[0] * np.cos(turn), 3 ** u[0] * np.sin(turn), u[-1] ** 1.5 - 0.5]
    points = (points + CENTRE)[:, :dimension]
    _, first, number = np.unique(
        points.round(9) + 0.0, axis=0, return_index=True, return_inverse=True
    )
    mesh, u = Mesh(points[first], number[unit.cells]).oriented(), unit.points[first]
    facets = mesh.boundary_facets
    inner, outer = ((u[facets, 0] == side).all(axis=1) for side in (0, 1))
    is_upper = mesh.points[facets, 1].mean(axis=1) > CENTRE[1]
    groups = {"bore": inner, "rim": outer, "upper": inner & is_upper, "all": ~outer}
    arrays = {"points": mesh.points, "cells": mesh.cells}
    arrays |= {f"{dimension}:{name}": facets[kept] for name, kept in groups.items()}
    files = Files.stored_with({"domain.mesh": "/ring.msh"}, {"domain.mesh": arrays})
    job = {
        "domain": {"mesh": "/ring.msh"},
        "design": {"volume": 0.6},
        "support": [{"tag": "rim"}],
        "load": [{"tag": "bore"} | load],
    }
    return Problem.of(build_job(job | tables, "ring.toml", files=files), files)


def ring_hole(mesh):
    """The level set of a hole between the bore and the rim."""
    return 0.63 - np.linalg.norm(mesh.points[:, :2] - CENTRE[:2] - [2.2, 0.1], axis=1)
