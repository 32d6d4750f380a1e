"""The part's figures under each load case's mean load. `displacements` are those states."""

from functools import partial
from typing import Any

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.part.model import PartModel

_ROUNDING = 1e-7


def case_figures(model: PartModel, displacements: Floats) -> list[dict[str, Any]]:
    """Collective."""
    works = model.team.on_lead(partial(model.mean_work, displacements))

    def of_case(name: str, state: Floats, moved: Floats, work: float) -> dict[str, Any]:
        stress, lengths = model.peak_stress(state[None]), np.linalg.norm(moved, axis=1)
        return {
            "name": name,
            "peak_stress": stress.value,
            "peak_stress_at": stress.place,
            "peak_stress_near_loads": stress.near_loads,
            "peak_displacement": float(lengths.max()),
            "peak_displacement_at": model.part.mesh.nodes(2)[lengths.argmax()].tolist(),
            "compliance": float(work),
        }

    names = model.problem.job.cases()
    return model.team.on_root(
        lambda: list(map(of_case, names, displacements, model.moved(displacements), works))
    )


def reaction_figures(model: PartModel, displacements: Floats) -> list[dict[str, Any]]:
    """What each support puts on the part, with the moment about its own centre. Collective."""
    problem, axes, figures = model.problem, model.part.mesh.dimension, []
    if not problem.job.support:
        return []
    size = np.ptp(problem.mesh.bounds, axis=0).max()
    table = model.team.on_lead(partial(model.reactions, displacements))
    for name, rows in zip(problem.job.cases(), table, strict=True):
        as_forces = np.abs(np.c_[rows[:, :axes], rows[:, axes:] / size])
        rows = np.where(as_forces > _ROUNDING * as_forces.max(), rows, 0.0)
        for index, (mount, row) in enumerate(zip(problem.mounts, rows.tolist(), strict=True)):
            about = np.where(np.abs(mount.centre) > _ROUNDING * size, mount.centre, 0.0).tolist()
            totals = {"force": row[:axes], "moment": row[axes:], "about": about}
            figures.append({"case": name, "support": f"support.{index}"} | totals)
    return figures
