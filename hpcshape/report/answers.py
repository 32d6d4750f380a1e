"""An engineer's five questions about a run, answered from the verified part."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hpcshape.job.limits import utilisation
from hpcshape.physics.problem import Problem
from hpcshape.report.figures import figure, percent, place_words
from hpcshape.report.limits import limit_words
from hpcshape.report.load_states import case_names, load_words
from hpcshape.report.probability_words import (
    is_by_rows,
    joint_limit_sentences,
    reached_sentences,
    share_words,
)
from hpcshape.report.sizing_words import tightest_sentences
from hpcshape.report.stress_words import error_sentences, joint_peaks, joint_sentences
from hpcshape.store.result import Result
from hpcshape.store.summary import (
    Figures,
    has_own_place,
    limits_of,
    minimises_volume,
    part_of,
    tightest_first,
    verdict_of,
)

QUESTIONS = (
    "How heavy is it?",
    "Does it hold?",
    "How sure is that?",
    "Where is it weakest?",
    "How far does it bend?",
)
_LARGE_MOTION = 0.1
"""From this share of the part's size on, a linear analysis no longer says how it really bends."""


@dataclass(frozen=True)
class Answer:
    short: str
    reasons: list[str]
    tone: Literal["plain", "met", "missed", "doubt", "unknown"] = "plain"


def answers(problem: Problem, result: Result) -> dict[str, Answer]:
    """By question."""
    part = part_of(result.summary)
    if not part:
        found = _without_a_part(result.summary)
    elif part["compliance"] is None:
        found = [_weight(problem, result.summary), *_with_a_loose_load()]
    else:
        found = [
            _weight(problem, result.summary),
            strength(problem, result.summary),
            _certainty(problem, result.summary),
            _weak_place(problem, result),
            _bending(problem, result),
        ]
    return dict(zip(QUESTIONS, found, strict=True))


def _without_a_part(summary: Figures) -> list[Answer]:
    share = f"fills {summary['volume']:.1%} of the domain"
    if summary["status"] == "interrupted":
        unknown = "Not known yet"
        weight = Answer(unknown, [f"The latest design {share}."], "unknown")
        why = "The run has not finished, and the part is checked only at its end."
    else:
        unknown = "Not known"
        weight = Answer(f"It {share}", ["The result has no mass."])
        why = "This result is from a release that did not check the part. Run hpcshape evaluate."
    return [weight, Answer(unknown, [why], "unknown"), *[Answer(unknown, [], "unknown")] * 3]


def _with_a_loose_load() -> list[Answer]:
    why = "A load does not reach a support through material. The warnings say which."
    return [
        Answer("No, a load hangs loose", [why], "missed"),
        Answer("Not sampled", ["A part with a loose load cannot be solved."], "unknown"),
        Answer("At the loose load", ["No stress is known."], "unknown"),
        Answer("Not known", [], "unknown"),
    ]


def _weight(problem: Problem, summary: Figures) -> Answer:
    part, reasons = part_of(summary), []
    if part["mass"] is None:
        short = (
            f"Volume {figure(part['volume'] * problem.mesh.domain_volume * problem.job.thickness)}"
        )
        reasons.append("The job gives no density, so there is no mass.")
    else:
        short = f"Mass {part['mass']:.4g}"
    if problem.mesh.dimension == 2:
        plate = problem.job.material.thickness
        reasons.insert(
            0, f"As a plate {plate:g} thick." if plate else "For each unit of thickness."
        )
    reasons.append(f"The part fills {part['volume']:.1%} of the domain.")
    if part["pieces"] > 1:
        reasons.append(f"It is in {part['pieces']} pieces.")
    if minimises_volume(summary) and summary["status"] == "max_iterations":
        reasons.append("The run used up its iterations, so a lighter part may exist.")
    if minimises_volume(summary) and summary["status"] in ("cut_short", "stalled"):
        reasons.append("The search ended short of an optimum, so a lighter part may exist.")
    return Answer(short, reasons)


def strength(problem: Problem, summary: Figures) -> Answer:
    """Whether it holds."""
    part, limits = part_of(summary), limits_of(summary)
    if part.get("compliance") is None:
        return _with_a_loose_load()[0] if part else _without_a_part(summary)[1]
    reasons = [limit_words(limit) for limit in limits]
    stress_limits = [each for each in problem.job.limit if each.stress]
    factor = part.get("buckling_factor")
    if not stress_limits:
        reasons += ["No limit on the stress was stated."] if limits else []
        if part["peak_stress"] is not None:
            reasons.append(
                f"The peak stress is {figure(part['peak_stress'])} under {load_words(problem)}; "
                "compare it with what the material allows."
            )
    reasons += joint_sentences(part)
    if factor is not None:
        how = " in its plane" if problem.mesh.dimension == 2 else ""
        words = f"The part buckles{how} at {factor:.3g} times {load_words(problem)}."
        reasons.insert(0 if _buckles(summary) else len(reasons), words)
    elif not problem.job.checks_buckling:
        reasons.append("Buckling was not checked.")
    if not limits:
        return Answer("No limit was stated", reasons, "unknown")
    whose = "its limit" if len(limits) == 1 else f"its {len(limits)} limits"
    if missed := sum(verdict_of(limit) == "fails" for limit in limits):
        some = f"{missed} of " * (len(limits) > 1)
        return Answer(f"No, it misses {some}{whose}", reasons, "missed")
    if _buckles(summary):
        return Answer("No, it buckles", reasons, "missed")
    if not all(limit["met"] for limit in limits):
        return Answer("It is not proven", reasons, "missed")
    if any(limit["value"] == 0 for limit in limits):
        return Answer("A limit says nothing", reasons, "doubt")
    near = max(joint_peaks(part).values(), default=0)
    if any(near > each.allowed and not each.has_place for each in stress_limits):
        return Answer("Yes, but check the joints", reasons, "doubt")
    if any(utilisation(x, x["worst"]["value"]) > 1 for x in limits if x.get("worst")):
        return Answer("Yes, but not in every row", reasons, "doubt")
    return Answer(f"Yes, it meets {whose}", reasons, "met")


def _buckles(summary: Figures) -> bool:
    factor = part_of(summary).get("buckling_factor")
    return factor is not None and factor < 1


def _certainty(problem: Problem, summary: Figures) -> Answer:
    mesh = error_sentences(part_of(summary)) or ["Mesh error is not counted."]
    if problem.is_certain:
        exact = "The figures are for exactly the loads and the material that the job states."
        return Answer("Nothing is random", [exact, *mesh], "unknown")
    sampled = [limit for limit in limits_of(summary) if limit["reached"] is not None]
    if not sampled:
        lack = "From one sample" if limits_of(summary) else "Without a limit"
        reasons = [
            f"{lack}, failures cannot be counted.",
            "Stress and bending are for the mean load, and single samples can go far beyond them.",
            *mesh,
        ]
        return Answer("No probability is known", reasons, "unknown")
    reasons = []
    for limit in sampled:
        first, *rest = reached_sentences(limit)
        name = f"{limit['quantity'].capitalize()}, with {percent(limit['probability'])} asked"
        reasons += [f"{name}: {first[0].lower()}{first[1:]}", *rest]
    reasons = list(dict.fromkeys(reasons)) + joint_limit_sentences(summary)
    asked, joint = max(each["probability"] for each in sampled), part_of(summary).get("all_limits")
    least = share_words((joint or min(sampled, key=lambda x: x["reached"]))["reached"], asked)
    short = f"It holds in {least} of {'the rows' if is_by_rows(sampled[0]) else 'cases'}"
    if len(sampled) > 1 and not joint:
        short = f"Each limit held in {least} or more"
        reasons.append("Together they may hold less often.")
    reasons += ["Buckling is not counted."] * (not any(x.buckling for x in problem.job.limit))
    reasons += mesh
    return Answer(short, reasons, "doubt" if _buckles(summary) else "plain")


def _weak_place(problem: Problem, result: Result) -> Answer:
    """Where the limit with the least margin is tightest, or else where the stress peaks."""
    part, reasons = part_of(result.summary), []
    peak, place = part["peak_stress"], part.get("peak_stress_at")
    placed = [each for each in tightest_first(result.summary) if each[1]["at"]]
    tightest = placed[0][1] if placed else {}
    if placed:
        reasons += tightest_sentences(tightest, f"Limit {placed[0][0]} ({tightest['quantity']})")
    if peak is None:
        reasons.append("All of the part lies in the joint zone, so it has no peak stress.")
    elif not (
        problem.is_certain and tightest.get("quantity") == "stress" and tightest["at"] == place
    ):
        where = f", at {place_words(place)}" if place and placed else ""
        reasons.append(
            f"Under {load_words(problem)} the stress peaks at {figure(peak)}{where}"
            f"{_worst_case_words(problem, result)}."
        )
    reasons.append(f"The thinnest member is {part['thinnest']:.3g} thick.")
    if not (place := tightest.get("at") or place):
        return Answer("No place is known", reasons, "unknown")
    if placed and not has_own_place(tightest):
        reasons.append("This result does not have the load that sizes the limit.")
    return Answer(f"At {place_words(place)}", reasons)


def _worst_case_words(problem: Problem, result: Result) -> str:
    part, names = part_of(result.summary), case_names(problem)
    if len(names) == 1 or not result.part or not (place := part.get("peak_stress_at")):
        return ""
    point = np.linalg.norm(result.part.points - place, axis=1).argmin()
    peaks = [case["peak_stress"] for case in part.get("cases", [])] or result.part.stress[:, point]
    return f", in load case “{names[np.argmax(peaks)]}”"


def _bending(problem: Problem, result: Result) -> Answer:
    peak, where = part_of(result.summary)["peak_displacement"], ""
    if result.part:
        lengths, names = np.linalg.norm(result.part.displacement, axis=-1), case_names(problem)
        case, point = np.unravel_index(lengths.argmax(), lengths.shape)
        told = part_of(result.summary).get("cases")
        place = told[case]["peak_displacement_at"] if told else result.part.points[point].tolist()
        where = f", at {place_words(place)}"
        where += f", in load case “{names[case]}”" * (len(names) > 1)
    reasons = [f"The largest displacement under {load_words(problem)}{where}."]
    points = result.part.points if result.part else problem.mesh.points
    if peak > _LARGE_MOTION * (size := np.ptp(points, axis=0).max()):
        reasons.append(
            f"That is too much for a linear analysis of a part {size:.4g} long. "
            "Check the units of the loads and the stiffness, or scale the figure with them."
        )
        return Answer(f"By {figure(peak)}", reasons, "doubt")
    return Answer(f"By {figure(peak)}", reasons)
