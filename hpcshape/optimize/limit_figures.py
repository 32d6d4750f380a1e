"""What the verified part's samples say about each limit. docs/probability.md has the figures."""

from pathlib import Path
from typing import Any

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.job.limits import Limit
from hpcshape.optimize.drivers import drivers, likeliest
from hpcshape.optimize.limit_samples import LimitSamples
from hpcshape.physics.problem import Problem
from hpcshape.uncertainty.verdict import FIRST_RISK, Evidence, quantile, share_bounds

Figures = dict[str, Any]
_FROM_SAMPLES = (
    *("reached", "reached_interval", "at", "sizing", "worst"),
    *("proven", "samples", "samples_needed", "population", "drivers", "likeliest"),
)


def unsolved_figures(problem: Problem, limit: Limit) -> Figures:
    """They stay so if a load hangs loose."""
    return {
        "quantity": limit.quantity,
        "value": None,
        "allowed": limit.allowed,
        "met": False,
        "verdict": "fails",
        "probability": None if problem.is_certain else limit.probability,
    } | dict.fromkeys(_FROM_SAMPLES)


def limit_figures(samples: LimitSamples, limit: Limit, values: Floats, risk: float) -> Figures:
    """`risk` is this verification's chance of a false verdict. The values are `mirrored`."""
    problem, asked = samples.problem, limit.probability
    value = quantile(values, asked, samples.weights)
    found: Figures = {
        "value": limit.mirrored(value),
        "verdict": "holds" if value <= limit.allowed else "fails",
    }
    if not problem.is_certain:
        evidence = Evidence.of(values, samples.weights, limit.allowed, asked)
        reached, *interval = _reached(samples, evidence)
        found |= {"reached": reached, "reached_interval": interval, "samples": len(values)}
        if not samples.is_exact:
            found |= {"verdict": evidence.verdict(asked, risk), "proven": evidence.bounds(risk)[0]}
        if found["verdict"] == "unproven":
            found["samples_needed"] = evidence.samples_to_settle(asked, risk / 2)
        found["population"] = _population(problem, reached)
        found["drivers"] = drivers(samples, values, value)
        found["likeliest"] = likeliest(samples, values, limit.allowed, value)
        found["likeliest"]["value"] = limit.mirrored(found["likeliest"]["value"])
    return unsolved_figures(problem, limit) | found | {"met": found["verdict"] == "holds"}


def joint_figures(samples: LimitSamples, values: Floats) -> list[float] | None:
    """The probability that all limits hold at once, and the ends of its interval."""
    if samples.problem.is_certain:
        return None
    each = [
        Evidence.of(row, samples.weights, limit.allowed, limit.probability)
        for row, limit in zip(values, samples.problem.job.limit, strict=True)
    ]
    has_failed = np.any([one.has_failed for one in each], axis=0)
    return _reached(
        samples, Evidence(samples.weights, has_failed, max(x.next_weight for x in each))
    )


def worst_row(problem: Problem, limit: Limit, draws: Floats, values: Floats) -> Figures:
    """Rows count from 1, without the header. Further tables' rows are given by their names."""
    worst = int(np.argmax(values >= values.max() - 1e-8 * abs(values.max())))
    rows = {
        Path(path).name: int(each.picked(draws[[worst]])[0]) + 1
        for path, each in problem.tables.items()
    }
    table = next(iter(rows))
    found = {"row": rows.pop(table), "value": limit.mirrored(float(values[worst])), "table": table}
    return found | ({"with": rows} if rows else {})


def _reached(samples: LimitSamples, evidence: Evidence) -> list[float]:
    reached = evidence.reached
    return [reached, *((reached, reached) if samples.is_exact else evidence.bounds(FIRST_RISK))]


def _population(problem: Problem, reached: float) -> Figures | None:
    """What the shortest table would prove, if its rows were a random sample of many more."""
    if not problem.tables:
        return None
    rows = min(problem.tables.values(), key=lambda each: each.effective_count)
    count = rows.effective_count
    least = share_bounds(reached * count, count, 2 * FIRST_RISK)[0]
    return {"rows": len(rows.by_severity), "proven": least}
