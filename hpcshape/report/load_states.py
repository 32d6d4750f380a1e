"""The part under each load that is worth a picture, with the places to ring."""

from dataclasses import dataclass, field, replace

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.optimize.findings import Part
from hpcshape.physics.problem import Problem
from hpcshape.store.result import Result
from hpcshape.store.summary import Figures, has_own_place, part_of, sizing_loads, tightest_first


@dataclass(frozen=True)
class Spot:
    label: str
    place: Floats
    quantity: str
    value: float | None = None
    """None if it is not under the load that is shown."""
    limit: int | None = None


@dataclass(frozen=True, eq=False)
class LoadState:
    name: str
    """Short, for a menu."""
    words: str
    """What follows "under"."""
    stress: Floats
    """Von Mises, by point."""
    displacement: Floats | None = None
    """By point and axis. None for the worst of several cases at each point."""
    case: int | None = None
    is_mean: bool = True
    loads: list[Figures] | None = None
    """Their totals, if they size a limit."""
    limits: list[int] = field(default_factory=list)
    """Those that are tightest under this load."""
    spots: list[Spot] = field(default_factory=list)


def case_names(problem: Problem) -> list[str]:
    return [case or "unnamed" for case in problem.job.cases()]


def load_words(problem: Problem) -> str:
    return "the load" if problem.is_certain else "the mean load"


def load_states(problem: Problem, result: Result) -> list[LoadState]:
    """The one that sizes the tightest limit comes first.

    There is none without a verified part, and if a load hangs loose or nothing is stressed.
    """
    part = result.part
    if part is None or not np.isfinite(part.stress).all():
        return []
    cases = _case_states(problem, part, part_of(result.summary))
    overall = _worst_of(problem, cases, part_of(result.summary)) if len(cases) > 1 else cases[0]
    sized: dict[tuple[int, int], LoadState] = {}
    for index, limit in tightest_first(result.summary):
        if limit["quantity"] == "frequency":
            continue  # No load sizes it.
        if not (sizing := limit.get("sizing")):
            overall = replace(overall, spots=overall.spots + _limit_spots(index, limit))
            continue
        key = sizing["sample"], problem.job.cases().index(sizing["case"])
        if key not in sized:
            own = cases[key[1]] if problem.is_certain else _sample_state(part, index, key[1])
            sized[key] = replace(own, loads=sizing_loads(limit))
        sized[key] = _sizing(problem, sized[key], index, limit)
    others = [overall, *cases] if len(cases) > 1 else [overall]
    if problem.is_certain:
        others = [each for each in others if each.case not in [case for _, case in sized]]
    states = [*sized.values(), *others]
    return states if any(each.stress.any() for each in states) else []


def _case_states(problem: Problem, part: Part, figures: Figures) -> list[LoadState]:
    names, states, load = case_names(problem), [], load_words(problem)
    # An earlier release told only the peaks of all the cases together.
    told = figures.get("cases") or ([figures] if len(names) == 1 else [{}] * len(names))
    for case, name in enumerate(names):
        words = f"{load} of the case “{name}”" if len(names) > 1 else load
        label = name + ", mean" * (not problem.is_certain) if len(names) > 1 else load
        fields = part.stress[case], part.displacement[case]
        states.append(LoadState(label, words, *fields, case, spots=_peak_spots(told[case])))
    return states


def _worst_of(problem: Problem, cases: list[LoadState], figures: Figures) -> LoadState:
    name = "worst case at each point" + ", mean" * (not problem.is_certain)
    words = f"{load_words(problem)}, in the worst of {len(cases)} cases at each point"
    stress = np.max([each.stress for each in cases], axis=0)
    told = figures.get("cases") or [{}]
    farthest = max(told, key=lambda each: each.get("peak_displacement", 0))
    return LoadState(name, words, stress, spots=_peak_spots(farthest | figures))


def _sample_state(part: Part, limit: int, case: int) -> LoadState:
    assert part.sizing_stress is not None and part.sizing_displacement is not None
    fields = part.sizing_stress[limit], part.sizing_displacement[limit]
    return LoadState("", "", *fields, case, is_mean=False)


def _sizing(problem: Problem, state: LoadState, index: int, limit: Figures) -> LoadState:
    """With one more limit that is tightest under it."""
    limits, spots = [*state.limits, index], state.spots
    for new in _limit_spots(index, limit):
        # Without randomness a limit on the whole part is tightest at the peak, and is that peak.
        spots = [each for each in spots if each.limit is not None or not _is_same(each, new)]
        spots.insert(sum(each.limit is not None for each in spots), new)
    state = replace(state, limits=limits, spots=spots)
    if problem.is_certain:
        return state
    sizes = f"sizes limit{'s' * (len(limits) > 1)} {' and '.join(map(str, sorted(limits)))}"
    return replace(state, name=f"the one that {sizes}", words=f"the load that {sizes}")


def _is_same(one: Spot, other: Spot) -> bool:
    return one.quantity == other.quantity and np.array_equal(one.place, other.place)


def _peak_spots(figures: Figures) -> list[Spot]:
    return [
        Spot(f"{word} {value:.4g}", np.array(place), quantity, value)
        for quantity, word in (("stress", "peak"), ("displacement", "largest"))
        if (place := figures.get(f"peak_{quantity}_at")) and (value := figures[f"peak_{quantity}"])
    ]


def _limit_spots(index: int, limit: Figures) -> list[Spot]:
    if not limit["at"]:
        return []
    name, quantity = f"limit {index}{' missed' * (not limit['met'])}", limit["quantity"]
    if not has_own_place(limit):
        return [Spot(f"{name}: worst sample", np.array(limit["at"]), quantity, None, index)]
    label = f"{name}: {quantity} {limit['value']:.4g}"
    return [Spot(label, np.array(limit["at"]), quantity, limit["value"], index)]
