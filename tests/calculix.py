"""Reads CalculiX's own stresses, and averages them as the part's figures are."""

import re

import numpy as np
from scipy.spatial import KDTree

from hpcshape.physics.stress import at_quadrature
from hpcshape.physics.stress_zone import cell_lengths, clear_points


def nodal_stresses(deck):
    """By step, node and component: xx, yy, zz and three shears."""
    blocks = re.findall(r"-4  STRESS.*?\n -3", deck.with_suffix(".frd").read_text(), re.DOTALL)
    rows = ([line for line in block.splitlines() if line.startswith(" -1")] for block in blocks)
    return np.array([[[float(r[i : i + 12]) for i in range(13, 85, 12)] for r in s] for s in rows])


def squared_von_mises(stress):
    normal, shear = stress[..., :3], stress[..., 3:]
    return ((normal - np.roll(normal, 1, -1)) ** 2).sum(-1) / 2 + 3 * (shear**2).sum(-1)


def peak_stresses(problem, part, deck):
    """For each case of a solid part, away from loads and supports: averaged, and at a node."""
    mesh, clear = part.mesh, np.flatnonzero(clear_points(problem, part))
    tree = KDTree(at_quadrature(mesh.points[mesh.cells]), balanced_tree=False)
    balls = tree.query_ball_point(mesh.points[clear], cell_lengths(problem, part)[clear])
    weights, peaks = np.repeat(mesh.volumes, 4), []
    for stress in nodal_stresses(deck):
        squares = squared_von_mises(at_quadrature(stress[mesh.cells]))
        averaged = max(np.average(squares[ball], weights=weights[ball]) for ball in balls)
        peaks.append([averaged, squared_von_mises(stress[clear]).max()])
    return np.sqrt(peaks).T
