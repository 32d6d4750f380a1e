"""Optimises varied jobs from a seeded generator with default settings, and counts the good ones.

Half seek the least mass, half state a thickness, every sixth is 3D and every seventh is a warm
start. A limit is a multiple of what the solid domain has, so each job can be met.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from common import parser_for, run, table

from hpcshape.job.document import as_toml

Tables = dict[str, Any]
UNITS = [(1.0, 1.0, 1.0), (2.5, 7e4, 200.0), (0.004, 2.1e11, 5e5)]
"""The size of a cell, Young's modulus and a force."""
MARGINS = {"compliance": (2.8, 5.0), "displacement": (2.8, 5.0), "stress": (1.6, 2.6)}


def plane_layout(rng: np.random.Generator) -> tuple[list[int], Tables, list[list[float]], float]:
    """The cells, the supports and voids, the load's box and its angle. Lengths are in cells."""
    kind = rng.choice(["cantilever", "bridge", "ell", "tower", "lug"])
    x, y = (int(rng.integers(*each)) for each in ((60, 90), (28, 40)))
    if kind == "bridge":
        feet = [{"box": [[0, 0], [5, 0]]}, {"box": [[x - 5, 0], [x, 0]], "fix": "y"}]
        left = int(rng.integers(x // 4, x // 2))
        return [x, y], {"support": feet}, [[left, y], [left + 8, y]], -90.0
    if kind == "ell":
        x = int(rng.integers(48, 64))
        arm = int(0.4 * x)
        tables = {"support": [{"box": [[0, x], [arm, x]]}], "void": [{"box": [[arm, arm], [x, x]]}]}
        return [x, x], tables, [[x, arm - 9], [x, arm - 2]], -90.0
    if kind == "tower":
        top = [[y // 2 - 3, x], [y // 2 + 3, x]]
        return [y, x], {"support": [{"box": [[0, 0], [y, 0]]}]}, top, float(rng.uniform(-70, 0))
    tables: Tables = {"support": [{"box": [[0, 0], [0, y]]}]}
    if kind == "lug":
        bolts = [{"center": [8, at], "radius": 3} for at in (8, y - 8)]
        tables = {"support": [{"circle": each} for each in bolts]}
        tables["solid"] = [{"circle": each | {"radius": 5}} for each in bolts]
    elif rng.random() < 0.5:
        tables["void"] = [{"circle": {"center": [x / 2, y / 2], "radius": y / 7}}]
    low = int(rng.integers(0, y - 6))
    return [x, y], tables, [[x, low], [x, low + 6]], float(rng.uniform(-110, -50))


def job_of(number: int, seed: int) -> Tables:
    """All but its limits, which need a solve."""
    rng = np.random.default_rng([seed, number])
    cell, young, force = UNITS[rng.integers(len(UNITS))]
    is_solid, spread = number % 6 == 5, float(rng.choice([0, 10, 20]))
    if is_solid:
        cells = [int(rng.integers(*each)) for each in ((24, 32), (12, 16), (12, 16))]
        x, y, z = cells
        places = {"support": [{"box": [[0, 0, 0], [0, y, z]]}]}
        low = int(rng.integers(0, z - 4))
        load = {"box": [[x, y // 2 - 2, low], [x, y // 2 + 2, low + 4]], "spread": spread}
        load["direction"] = [float(rng.uniform(-0.5, 0.5)), 0.0, -1.0]
    else:
        cells, places, box, angle = plane_layout(rng)
        load = {"box": box, "angle": {"mean": angle, "std": spread} if spread else angle}
    loads = [load | {"force": force}]
    if rng.random() < 0.3:
        loads[0]["force"] = {"mean": force, "std": 0.15 * force, "distribution": "lognormal"}
    if rng.random() < 0.25:
        pull = [1.0, 0.3, 0.3][: len(cells)]
        loads.append({"box": load["box"], "force": force / 2, "direction": pull, "case": "pull"})
    job = in_units(places | {"load": loads}, cell)
    job["domain"] = {"size": [cell * each for each in cells], "cells": cells}
    job["material"] = {"young": young} | ({} if is_solid else {"plane": "stress"})
    job["design"] = {"volume": round(float(rng.uniform(0.28, 0.45)) - 0.08 * is_solid, 3)}
    if (number // 2 + number // 12) % 2:
        job["design"]["min_thickness"] = cell * (3.0 if is_solid else float(rng.uniform(3, 4)))
    if (number + number // 6) % 2:
        job["objective"] = {"minimize": "volume"}
    return job


def in_units(value: Any, cell: float, is_length: bool = False) -> Any:
    if isinstance(value, dict):
        lengths = "box", "center", "radius"
        return {key: in_units(each, cell, key in lengths) for key, each in value.items()}
    if isinstance(value, list):
        return [in_units(each, cell, is_length) for each in value]
    return cell * value if is_length else value


def with_limits(job: Tables, rng: np.random.Generator, folder: Path) -> Tables:
    names = rng.choice(list(MARGINS), size=1 + (rng.random() < 0.25), replace=False).tolist()
    limits = [{name: 1e30} for name in names]
    for limit in limits:
        if "displacement" in limit and rng.random() < 0.5:
            limit["box"] = job["load"][0]["box"]
    solid = job | {"limit": limits, "design": {"initial": "solid"}}
    found = run(written(solid, folder), folder, ["optimizer.max_iterations=0"])["part"]["limits"]
    for limit, name, each in zip(limits, names, found, strict=True):
        limit[name] = each["value"] * float(rng.uniform(*MARGINS[name]))
    design = {key: value for key, value in job["design"].items() if key != "volume"}
    return job | {"limit": limits, "design": design}


def written(job: Tables, folder: Path) -> Path:
    folder.parent.mkdir(parents=True, exist_ok=True)
    path = folder.with_suffix(".toml")
    path.write_text("".join(f"{key} = {as_toml(value)}\n" for key, value in job.items()))
    return path


def warm_started(job: Tables, folder: Path) -> Tables:
    """From the design for the job as it is, with a quarter more force or a sixth less volume."""
    run(written(job, folder), folder)
    job = json.loads(json.dumps(job))
    job["design"]["initial"] = str(folder.resolve() / "result.h5")
    if "volume" in job["design"]:
        job["design"]["volume"] *= 5 / 6
    for limit in job.get("limit", ()):
        name = next(iter(limit))
        limit[name] /= 1.25 ** (2 if name == "compliance" else 1)
    return job


def share_of(limit: Tables) -> float:
    """A part whose load hangs loose has no value."""
    return np.inf if limit["value"] is None else float(limit["value"] / limit["allowed"])


def faults_of(summary: Tables) -> list[str]:
    shares = [share_of(each) for each in summary["part"]["limits"]]
    is_binding = str(summary["governed_by"]).startswith("limit")
    faults = {
        summary["status"]: summary["status"] != "converged",
        "pieces": summary["part"]["pieces"] != 1,
        "over": max(shares, default=0) > 1,
        "soft": (summary["part"]["compliance"] or np.inf) > 1.25 * summary["compliance"],
        "slack": is_binding and max(shares) < 0.98,
    }
    return [name for name, is_so in faults.items() if is_so]


def main() -> None:
    parser = parser_for("varied_jobs", __doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", type=int, nargs="+", default=range(30), help="the jobs' numbers")
    options, rows = parser.parse_args(), []
    for number in options.only:
        job, folder = job_of(number, options.seed), options.out / f"job_{number}"
        if "objective" in job:
            rng = np.random.default_rng([options.seed, number, 1])
            job = with_limits(job, rng, folder.with_name(f"solid_{number}"))
        if number % 7 == 3:
            job = warm_started(job, folder.with_name(f"cold_{number}"))
        summary = run(written(job, folder), folder)
        part, thickness = summary["part"], job["design"].get("min_thickness")
        limits = (f"{each['quantity']} {share_of(each):.1%}" for each in part["limits"])
        rows.append(
            [
                f"{number}, {len(job['domain']['cells'])}D"
                + ", warm" * ("initial" in job["design"]),
                f"{part['volume']:.4f}",
                ", ".join(limits),
                summary["governed_by"] or "",
                f"{part['thinnest'] / thickness:.0%}" if thickness else "",
                f"{summary['residual']:.2f}",
                summary["iterations"],
                round(summary["seconds"]),
                ", ".join(faults_of(summary)),
            ]
        )
        print(*rows[-1], sep=" | ", file=sys.stderr)
    header = ["Job", "Volume", "Limits", "Governed by", "Thinnest", "Residual", "Iterations"]
    print(table([*header, "Seconds", "Faults"], rows))
    print(f"{sum(not row[-1] for row in rows)} of {len(rows)} have no fault.")


if __name__ == "__main__":
    main()
