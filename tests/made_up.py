"""Results whose figures and fields are known, since no run made them."""

from dataclasses import replace

import numpy as np
from commands import ROOT
from problems import two_holes

from hpcshape.geometry.level_set import Shape
from hpcshape.optimize.findings import Part
from hpcshape.part.meshing import part_mesh
from hpcshape.store.result import read_result
from hpcshape.store.summary import limits_of

OLD = read_result(ROOT / "tests/data/version_1/result.h5")
HELD = {
    "quantity": "stress",
    "allowed": 100.0,
    "value": 98.0,
    "met": True,
    "probability": 0.99,
    "reached": 0.9925,
    "reached_interval": [0.9901, 0.9944],
    "at": [0.1, 0.2],
}
CERTAIN = dict.fromkeys(("probability", "reached", "reached_interval"))
MISSED = HELD | CERTAIN | {"quantity": "displacement", "allowed": 0.5, "value": 0.6, "met": False}
CONVERGED = {
    "joint_zone": 0.3,
    "stress_error": 0.031,
    "convergence": [{"unknowns": 1200, "stress": 64.0}, {"unknowns": 5400, "stress": 80.0}],
    "singular_corners": [[0.1, 1.0]],
}


def sized(limit, force=(3.0, 4.0), sample=7, case="", **more):
    """With the sample that sizes it, which results have from format 3 on."""
    about = [1.0] + [0.0] * (len(force) - 1)
    moment = [0.0] * (2 * len(force) - 3)
    load = {"key": f"load.{int(bool(case))}", "case": case, "force": list(force)}
    loads = [load | {"moment": moment, "about": about}]
    sizing = {"sample": sample, "case": case, "stiffness": 1.0, "loads": loads}
    return limit | {"sizing": sizing | more}


def summary_with(*limits, **figures):
    part = {
        "compliance": 3.0,
        "compliance_interval": [2.9, 3.1],
        "volume": 0.25,
        "mass": 0.38,
        "peak_stress": 80.0,
        "peak_stress_at": [0.1, 1.6],
        "peak_stress_near_loads": 150.0,
        "peak_displacement": 0.4,
        "thinnest": 0.1,
        "pieces": 1,
        "buckling_factor": 2.5,
        "limits": list(limits),
    }
    status = "converged" if all(each["met"] for each in limits) else "infeasible"
    return OLD.summary | {"status": status, "minimize": "volume", "part": part | figures}


def result_with(problem, summary):
    """In the last case the stress rises from 0 at the floor to 100 at the top, and in any other
    to 40. Under a load that sizes a limit it falls from 100 to 0. The joint zone is below 0.3."""
    level_set = two_holes(problem.mesh)
    mesh = part_mesh(problem, level_set).mesh
    heights, cases = mesh.points[:, -1], len(problem.job.cases())
    stress = np.outer([20] * (cases - 1) + [50], heights)
    part = Part(mesh.points, mesh.cells, np.zeros((cases, *mesh.points.shape)), stress)
    if any("sizing" in each for each in limits_of(summary)):
        count = len(limits_of(summary))
        part = replace(
            part,
            in_joint=heights < 0.3,
            sizing_stress=np.tile(100 - 50 * heights, (count, 1)),
            sizing_displacement=np.zeros((count, *mesh.points.shape)),
        )
    shape, unknown = Shape(problem.mesh, level_set), {"frames": {}, "refinement": (), "history": {}}
    return replace(OLD, shape=shape, part=part, summary=summary, scores=np.zeros(0), **unknown)
