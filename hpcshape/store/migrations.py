"""Brings the contents of an older checkpoint to today's format, one version at a time."""

from typing import Any

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.job.defaults import defaulted_in_format_1
from hpcshape.optimize.state import Stage

Header = dict[str, Any]
Arrays = dict[str, Floats]


def migrated(header: Header, arrays: Arrays, version: int) -> tuple[Header, Arrays]:
    for step in (_from_format_1, _from_format_2, _from_format_3)[version - 1 :]:
        header, arrays = step(header, arrays)
    return header, arrays


def _from_format_1(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """It verified no part, and did not say which keys were defaults."""
    return header | {"defaulted": defaulted_in_format_1(header["job"])}, arrays


def _from_format_2(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Its iterate had another name."""
    arrays = {name.replace("visit.", "iterate.", 1): values for name, values in arrays.items()}
    return header, arrays


def _from_format_3(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """One state served all stages. The design and the history stay, and the step starts anew."""
    job, old = header["job"], header["state"]
    history = dict(zip(old["history"], arrays["history"], strict=True))
    done = len(history.get("compliance", ()))
    state = old | {"subdomain": {"halvings": old.get("halvings", 0)}}
    arrays = arrays | {
        "design": arrays.get("iterate.level_set", arrays["design"]),
        "subdomain.zone": arrays.get("zone", np.zeros(0, dtype=int)),
    }
    if old.get("standing"):
        state["limits"] = _limits(job, old["standing"], arrays, history)
    if old["stage"] == Stage.RELAXED:
        state["density"], arrays["density.calibration"] = {}, np.ones(len(job.get("limit", ())))
        return header | {"state": state}, arrays

    had_thickness = old.get("limited_at") is not None
    state["search"] = {"penalty": old["penalty"], "counts_from": done}
    if job["design"]["initial"] in ("holes", "solid") and not had_thickness:
        state["search"]["thickness_from"] = job["optimizer"]["relaxed_iterations"] // 2
    if old["stage"] != Stage.LEVEL_SET:
        is_cut_off = done >= job["optimizer"]["max_iterations"]
        state["ending"] = "max_iterations" if is_cut_off else "converged"
    if old["stage"] == Stage.SCORING and job.get("limit"):
        state["verification"] = None  # Its samples had no weights.
    if old["stage"] == Stage.SCORING and not (had_thickness or "limits.best.level_set" in arrays):
        # Those scores were of a shape that was thickened on delivery.
        state |= {
            "accuracy": None,
            "verification": None,
            "finish": {} if job.get("limit") else None,
        }
        arrays["scores"] = np.zeros(0)
    return header | {"state": state}, arrays


def _limits(job: Header, standing: Header, arrays: Arrays, history: Arrays) -> Header:
    """Adds its arrays to `arrays`."""
    limits = {"rounds": standing["rounds"], "knows_material": bool(history)}
    for name in ("utilisations", "allowances"):
        arrays[f"limits.{name}"] = arrays[f"standing.{name}"]
    if best := standing["incumbent"]:
        if job["objective"]["minimize"] != "compliance":
            # It held the volume itself, and not its share. The history has that at the same check.
            worst = arrays["standing.incumbent.utilisations"].max()
            best = {"objective": history["volume"][np.abs(history["utilisation"] - worst).argmin()]}
        for kept in ("best", "nearest"):
            limits[kept] = best
            for name in ("level_set", "utilisations"):
                arrays[f"limits.{kept}.{name}"] = arrays[f"standing.incumbent.{name}"]
    return limits
