"""Solid blocks under real supports and loads, and their verified figures."""

import numpy as np

import hpcshape as api
from hpcshape.optimize.case_figures import case_figures, reaction_figures
from hpcshape.part.model import part_model

YOUNG, DENSITY, EXPANSION = 2e5, 8e-6, 1e-5
LENGTH, HEIGHT, DEPTH = 200.0, 10.0, 6.0
AREA, INERTIA = HEIGHT * DEPTH, DEPTH * HEIGHT**3 / 12
UNITS = {"length": "mm", "force": "N", "mass": "kg"}


def bar(dimension=2, cells=(20, 2, 2), material=None, **tables):
    """In mm, N and kg. A plane one is a plate of the solid one's depth."""
    steel = {"young": YOUNG, "poisson": 0.0, "density": DENSITY, "expansion": EXPANSION}
    steel |= {"plane": "stress", "thickness": DEPTH} if dimension == 2 else {}
    return api.build_job(
        {
            "units": UNITS,
            "domain": {
                "size": [LENGTH, HEIGHT, DEPTH][:dimension],
                "cells": list(cells[:dimension]),
            },
            "material": steel | (material or {}),
            "design": {"volume": 0.7},
        }
        | tables
    )._problem


def section(x, dimension=2):
    return {"box": [[x, 0, 0][:dimension], [x, HEIGHT, DEPTH][:dimension]]}


def line(x, y, dimension=2):
    """A point of a plate, and a line across a solid."""
    return {"box": [[x, y, 0][:dimension], [x, y, DEPTH][:dimension]]}


def vector(x, y, dimension=2):
    return [x, y, 0][:dimension]


def solid(problem, team):
    return part_model(problem, team, -np.ones(len(problem.mesh.points)))


def figures(problem, team):
    """Of each case and each reaction, for the solid domain."""
    model = solid(problem, team)
    states = model.under_mean_loads()
    return case_figures(model, states), reaction_figures(model, states)


def round_place(x, d):
    if d == 2:
        return {"circle": {"center": [x, HEIGHT / 2], "radius": HEIGHT / 2}}
    return {"cylinder": {"ends": [[x, HEIGHT / 2, z] for z in (0, DEPTH)], "radius": HEIGHT / 2}}
