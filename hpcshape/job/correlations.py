"""Correlations between random quantities, by Nataf's model (Liu and Der Kiureghian, 1986).

Each quantity is a function of one normal variable. Those are correlated by just as much as gives
the quantities themselves the stated coefficient.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.optimize import brentq

from hpcshape.arrays import Floats
from hpcshape.job.distributions import from_normal
from hpcshape.job.messages import Mistake, did_you_mean
from hpcshape.job.values import AnyCase, Number, Random, Table, Text, is_random

Laws = Mapping[str, float | Random]
_NODES = 48
"""Of the Gauss-Hermite rule."""
_ROUNDING = 1e-8


class Correlation(Table):
    between: Annotated[list[Annotated[Text, AnyCase]], Field(min_length=2, max_length=2)]
    value: Annotated[Number, Field(ge=-1, le=1)]


def normal_correlations(laws: Laws, stated: Sequence[Correlation]) -> tuple[list[str], Floats]:
    """The keys that take part, and the correlation matrix of their normal variables."""
    pairs = [each for each in stated if all(is_random(laws[key]) for key in each.between)]
    keys = [key for key in laws if any(key in each.between for each in pairs)]
    matrix = np.eye(len(keys))
    for each in pairs:
        first, second = (keys.index(key) for key in each.between)
        matrix[first, second] = matrix[second, first] = _in_normals(laws, each)
    return keys, matrix


def correlation_mistakes(laws: Laws, stated: Sequence[Correlation]) -> list[Mistake]:
    if mistakes := list(_pair_mistakes(laws, stated)):
        return mistakes
    keys, matrix = normal_correlations(laws, stated)
    sizes, axes = np.linalg.eigh(matrix)
    if not keys or sizes[0] > -_ROUNDING:
        return []
    involved = ", ".join(key for key, part in zip(keys, axes[:, 0], strict=True) if abs(part) > 0.1)
    advice = (
        f"the values between {involved} contradict each other: their matrix has the negative "
        f"eigenvalue {sizes[0]:.2g}. A pair that is not stated counts as 0, so state it too, or "
        "bring the values nearer to 0"
    )
    return [Mistake("correlation", advice)]


def _pair_mistakes(laws: Laws, stated: Sequence[Correlation]) -> Iterator[Mistake]:
    known = {k: law for k, law in laws.items() if isinstance(law, Random) and k[:6] != "table."}
    choice = ", ".join(key for key, law in known.items() if is_random(law)) or "none"
    seen: dict[frozenset[str], int] = {}
    for index, each in enumerate(stated):
        key, pair = f"correlation.{index}.between", frozenset(each.between)
        if wrong := next((name for name in each.between if name not in known), None):
            hint = f"; those of this job are {choice}"
            if wrong in laws:
                hint = "; give it a scatter, as in { mean = 10, std = 1 }"
            hint = hint if wrong in laws else did_you_mean(wrong, known) or hint
            yield Mistake(key, f"{wrong[:80]!r} is no random quantity{hint}")
        elif len(pair) == 1:
            yield Mistake(key, "names one quantity twice; name two")
        elif seen.setdefault(pair, index) != index:
            yield Mistake(key, f"correlation.{seen[pair]} has this pair already; keep one of them")
        elif len({_series(known[name]) for name in pair}) > 1:
            advice = "give both the same correlation_length, energy and max_terms"
            yield Mistake(key, f"a field can be correlated only with a field like it; {advice}")
        elif all(is_random(known[name]) for name in pair):
            low, high = (_coefficient(laws, each, end) for end in (-1, 1))
            if not low - _ROUNDING <= each.value <= high + _ROUNDING:
                reach = f"{np.ceil(1e3 * low) / 1e3:g} to {np.floor(1e3 * high) / 1e3:g}"
                advice = f"these two distributions allow only {reach}; give a value in that range"
                yield Mistake(f"correlation.{index}.value", advice)


def _series(law: Random) -> str:
    return str(law.correlation_length and (law.correlation_length, law.energy, law.max_terms))


def _in_normals(laws: Laws, stated: Correlation) -> float:
    def gap(rho: float) -> float:
        return _coefficient(laws, stated, rho) - stated.value

    ends = [end for end in (-1.0, 1.0) if end * gap(end) <= 0]
    return ends[0] if ends else float(brentq(gap, -1, 1, xtol=1e-13))


def _coefficient(laws: Laws, stated: Correlation, rho: float) -> float:
    """Pearson's, of the two quantities, if their normal variables have the correlation rho."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    weights = np.outer(weights, weights) / weights.sum() ** 2
    first, second = np.meshgrid(nodes, nodes)
    normals, scores = (first, rho * first + np.sqrt(1 - rho**2) * second), []
    for key, normal in zip(stated.between, normals, strict=True):
        law = laws[key]
        assert isinstance(law, Random)
        values = from_normal(law, normal)
        values -= (weights * values).sum()
        scores.append(values / np.sqrt((weights * values**2).sum()))
    return float((weights * scores[0] * scores[1]).sum())
