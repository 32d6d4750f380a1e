"""The part as an input deck for CalculiX and Abaqus: mesh, material, supports and load cases."""

import json
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.geometry.body import Body
from hpcshape.geometry.pieces import quadratic_cells
from hpcshape.geometry.regions import nodes_in
from hpcshape.physics.loading import Loading
from hpcshape.physics.mean_load import mean_load_sets
from hpcshape.physics.moduli import Moduli
from hpcshape.physics.problem import Problem

_NODE_ORDER = {2: [0, 1, 2, 3, 5, 4], 3: [0, 1, 2, 3, 4, 7, 5, 6, 8, 9]}
"""From the order of `quadratic_cells` to the deck's."""


@dataclass(frozen=True)
class SampleStep:
    """One load case of one sample."""

    remark: str
    """In ASCII, with a user's words escaped."""
    draw: Floats
    case: int


def input_deck(
    problem: Problem, part: Body, held: Mask, thickness: float, samples: Sequence[SampleStep] = ()
) -> bytes:
    """The `held` cells, with a step for each case's mean load and then for each of the `samples`.

    `thickness` is a plane part's.
    """
    mesh, job = part.mesh, problem.job
    elements = quadratic_cells(mesh)[held][:, _NODE_ORDER[mesh.dimension]]
    used, elements = np.unique(elements, return_inverse=True)
    elements = elements.reshape(held.sum(), -1)
    kind = "C3D10" if mesh.dimension == 3 else "CPS6" if job.material.plane == "stress" else "CPE6"
    lines = [
        *_comment(f"The part of the job {json.dumps(job.name)}, in the job's units."),
        "*HEADING",
        "hpcshape part",
        "*NODE, NSET=NALL",
        *(_row(node, *place) for node, place in enumerate(mesh.nodes(2)[used].tolist(), 1)),
        f"*ELEMENT, TYPE={kind}, ELSET=EALL",
        *(_row(number, *nodes) for number, nodes in enumerate((elements + 1).tolist(), 1)),
        *_section(problem, kind, thickness),
        *_supports(problem, part, used),
    ]
    loading = Loading(problem, part)
    load_sets = [*mean_load_sets(problem, loading)]
    whole = Loading(problem, part, is_whole=True) if samples else loading
    load_sets += [whole.load_sets(each.draw[None])[0, each.case] for each in samples]
    remarks = [
        f"The mean load of the case {json.dumps(case)}." if case else "Mean load."
        for case in loading.cases
    ]
    remarks += [each.remark for each in samples]
    forces = _nodal_forces(part, loading, np.array(load_sets))[:, used]
    forces *= thickness if mesh.dimension == 2 else 1
    for remark, step_forces in zip(remarks, forces, strict=True):
        lines += _step(remark, step_forces)
    return "".join(f"{line}\n" for line in lines).encode("ascii")


def _section(problem: Problem, kind: str, thickness: float) -> Iterator[str]:
    mu, lam = (float(each[0]) for each in Moduli(problem, problem.mesh.points[:1]).nominal())
    # In plane stress lambda is that of the plane law, 2 mu nu / (1 - nu).
    poisson = lam / (lam + 2 * mu) if kind == "CPS6" else lam / (2 * (lam + mu))
    young = 2 * mu * (1 + poisson)
    yield "*MATERIAL, NAME=MEAN"
    if problem.job.material.density:
        yield from ("*DENSITY", _row(problem.job.material.density))
    if kind == "CPS6":
        yield from _comment(
            "Isotropic in the plane, with no Poisson effect across it. CalculiX makes wedges of "
            "plane elements, and this keeps them in plane stress however thick they are."
        )
        yield "*ELASTIC, TYPE=ENGINEERING CONSTANTS"
        # Eight numbers must fit in one line.
        yield ", ".join(f"{value:.10g}" for value in (young, young, young, poisson, 0, 0, mu, mu))
        yield f"{mu:.10g}"
        yield from ("*ORIENTATION, NAME=PLANE", "1., 0., 0., 0., 1., 0.")
        yield "*SOLID SECTION, ELSET=EALL, MATERIAL=MEAN, ORIENTATION=PLANE"
    else:
        yield from ("*ELASTIC", _row(young, poisson), "*SOLID SECTION, ELSET=EALL, MATERIAL=MEAN")
    if kind != "C3D10":
        yield _row(thickness)


def _supports(problem: Problem, part: Body, used: Indices) -> Iterator[str]:
    for index, support, region in zip(count(), problem.job.support, problem.regions("support")):
        if (nodes := np.flatnonzero(nodes_in(region, part, 2)[used])).size:
            yield from _node_set(f"SUPPORT_{index}", nodes)
            yield "*BOUNDARY"
            for axis in support.axes(part.mesh.dimension):
                yield f"SUPPORT_{index}, {axis + 1}, {axis + 1}"


def _step(remark: str, forces: Floats) -> Iterator[str]:
    nodes, axes = np.nonzero(np.abs(forces) > 1e-14 * np.abs(forces).max())
    yield from _comment(remark)
    yield from ("*STEP", "*STATIC", "*CLOAD, OP=NEW")
    yield from map(_row, (nodes + 1).tolist(), (axes + 1).tolist(), forces[nodes, axes].tolist())
    yield from ("*NODE PRINT, NSET=NALL", "U", "*NODE FILE", "U", "*EL FILE", "S", "*END STEP")


def _nodal_forces(part: Body, loading: Loading, load_sets: Floats) -> Floats:
    """The consistent forces by load set, node of `mesh.nodes(2)` and axis."""
    mesh, d = part.mesh, part.mesh.dimension
    forces = (loading.to_nodes(2) @ load_sets.T).T.reshape(len(load_sets), -1, d)
    if (to_cells := loading.to_cells()) is not None:
        # The means over a cell of a corner's and of a midpoint's shape function.
        shares = np.repeat([2 - d, 4], [d + 1, len(mesh.edge_corners)]) / ((d + 1) * (d + 2))
        for case, load_set in zip(forces, load_sets, strict=True):
            totals = (to_cells @ load_set).reshape(-1, 1, d) * mesh.volumes[:, None, None]
            np.add.at(case, quadratic_cells(mesh), shares[:, None] * totals)
    return forces


def _node_set(name: str, nodes: Indices) -> Iterator[str]:
    yield f"*NSET, NSET={name}"
    for start in range(0, len(nodes), 8):
        yield _row(*(nodes[start : start + 8] + 1).tolist())


def _comment(text: str) -> list[str]:
    """A user's words go nowhere else, and are escaped by the caller. A long line would run on."""
    return [f"** {line}" for line in textwrap.wrap(text, 77)]


def _row(*values: float) -> str:
    return ", ".join(map(_number, values))


def _number(value: float) -> str:
    """CalculiX reads 20 characters of a number and 132 of a line, and drops the rest silently."""
    text = repr(value)
    return text if len(text) <= 20 and "e" not in text else f"{value:.12e}"
