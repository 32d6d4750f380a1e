"""Reads CalculiX's own stresses."""

import re

import numpy as np
from scipy.spatial import KDTree


def nodal_stresses(deck):
    """By step, node and component: xx, yy, zz and three shears."""
    blocks = re.findall(r"-4  STRESS.*?\n -3", deck.with_suffix(".frd").read_text(), re.DOTALL)
    rows = ([line for line in block.splitlines() if line.startswith(" -1")] for block in blocks)
    return np.array([[[float(r[i : i + 12]) for i in range(13, 85, 12)] for r in s] for s in rows])


def squared_von_mises(stress):
    normal, shear = stress[..., :3], stress[..., 3:]
    return ((normal - np.roll(normal, 1, -1)) ** 2).sum(-1) / 2 + 3 * (shear**2).sum(-1)


def surface_peak(deck, mesh, zone):
    """Over the steps and the surface's points, farther than `zone` from a held or loaded node."""
    text = deck.read_text()
    lists = re.findall(r"^\*NSET.*\n([^*]*)", text, flags=re.MULTILINE)
    joints = [int(each) for each in re.findall(r"\d+", "".join(lists))]
    for forces in re.findall(r"^\*CLOAD.*\n([^*]*)", text, flags=re.MULTILINE):
        joints += [int(line.split(",")[0]) for line in forces.splitlines()]
    surface = np.unique(mesh.boundary_facets)
    distances = KDTree(mesh.nodes(2)[np.array(joints) - 1]).query(mesh.points[surface])[0]
    return np.sqrt(squared_von_mises(nodal_stresses(deck)[:, surface[distances > zone]]).max())


def totals(deck):
    """Each printed set's total force, in the order of the steps."""
    found = re.findall(r"total force.*\n\s*\n(.*)", deck.with_suffix(".dat").read_text())
    return np.array([line.split() for line in found], dtype=float)


def displacements(deck):
    """By static step, node and axis."""
    text = deck.with_suffix(".dat").read_text().partition("B U C K")[0].partition("E I G E N")[0]
    blocks = re.findall(r"displacements.*\n\s*\n((?: +\d+ .*\n)+)", text)
    return np.array([np.loadtxt(block.splitlines())[:, 1:] for block in blocks])


def buckling_factors(deck):
    text = deck.with_suffix(".dat").read_text().partition("B U C K L I N G")[2]
    return [float(each) for each in re.findall(r"^ +\d+ +(0\.\d+E.\d+)$", text, re.MULTILINE)]


def frequencies(deck):
    """In Hz."""
    text = deck.with_suffix(".dat").read_text().partition("E I G E N V A L U E   O U T P U T")[2]
    rows = re.findall(r"^ +\d+((?: +\S+E\S+){4})$", text.partition("P A R T")[0], re.MULTILINE)
    return [float(row.split()[2]) for row in rows]
