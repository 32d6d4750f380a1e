"""The samples' inputs in the job's units, and which of them take a limit to its bound."""

import numpy as np

from hpcshape.arrays import Floats, without_rounding
from hpcshape.job.values import is_random
from hpcshape.optimize.limit_samples import LimitSamples
from hpcshape.physics.problem import Problem

_LEAST_TAIL = 32
_LEAST_SHIFT = 0.05
"""In variances. Under this, the tail is like all other samples, and no input drives it."""


def input_values(problem: Problem, draws: Floats) -> dict[str, Floats]:
    """By key and sample. A table gives its row, from 1, and a field its series' normal terms."""
    found: dict[str, Floats] = {}
    for key, name in _names(problem).items():
        each = problem.inputs[key]
        if rows := problem.tables.get(key.removeprefix("table.")):
            found[name] = rows.picked(draws) + 1
        elif each.expansion:
            found[name] = draws[:, each.columns]
        else:
            found[name] = each.at(problem.mesh.points[:1])(draws)[:, 0]
    return found


def drivers(samples: LimitSamples, values: Floats, level: float) -> dict[str, float]:
    """Each input's share, the largest first, in how the samples from the `level` up stand out.

    That is the square of its normal variable's mean there, plus what its variance has gained. For a
    linear limit the shares are the importance factors of the first-order reliability method.
    """
    problem, weights = samples.problem, samples.weights
    if not samples.is_exact:
        level = min(level, np.sort(values)[-min(_LEAST_TAIL, len(values) // 2 + 1)])
    in_tail = values >= level - 1e-9 * abs(level)
    normals, weights = problem.sampler.correlated(samples.variables[in_tail]), weights[in_tail]
    weights = weights / weights.sum()
    means, noise = weights @ normals, 0 if samples.is_exact else weights @ weights
    gains, shifts = (weights @ (normals - means) ** 2 - 1).clip(min=0), {}
    for key, name in _names(problem).items():
        each = problem.inputs[key]
        # Over a field's many terms, chance gains in their variances would add up.
        shift = (means**2 - noise + gains * (not each.expansion))[each.columns].sum()
        shifts[name] = max(float(shift), 0.0)
    if (total := sum(shifts.values())) < _LEAST_SHIFT:
        return {}
    shares = {name: round(shift / total, 3) for name, shift in shifts.items()}
    return dict(sorted(shares.items(), key=lambda each: -each[1]))


def likeliest(
    samples: LimitSamples, values: Floats, allowed: float, level: float
) -> dict[str, object]:
    """The most probable sample that fails, or if none does, that reaches the `level`."""
    problem, draws = samples.problem, samples.draws
    rarity = np.zeros(len(values))
    for each in problem.inputs.values():
        rarity += (samples.variables[:, each.columns] ** 2).sum(axis=1) * (not each.expansion)
    for rows in problem.tables.values():
        own = -2 * np.log(rows.weights[rows.picked(draws)])
        rarity += own - samples.variables[:, rows.column] ** 2
    chosen = np.flatnonzero(
        values > allowed if values.max() > allowed else values >= level - 1e-9 * abs(level)
    )
    sample = chosen[np.lexsort((-without_rounding(values[chosen]), rarity[chosen].round(7)))[0]]
    inputs = input_values(problem, draws[[sample]])
    scalars = {name: each[0].item() for name, each in inputs.items() if each.ndim == 1}
    return {"sample": int(sample), "value": float(values[sample]), "inputs": scalars}


def _names(problem: Problem) -> dict[str, str]:
    """Of the random inputs. A table's key holds its path, so it takes its first load's name."""
    loads = reversed(list(enumerate(problem.job.load)))
    tables = {f"table.{load.table}": f"load.{index}.table" for index, load in loads}
    return {key: tables.get(key, key) for key, x in problem.inputs.items() if is_random(x.law)}
