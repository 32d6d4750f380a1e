"""What a checker reads after the verdict: the load cases, the meshes, and what was left out."""

from hpcshape.physics.problem import Problem
from hpcshape.report.figures import figure, place_words
from hpcshape.report.limits import without_empty_columns
from hpcshape.report.rule_words import making_gaps
from hpcshape.report.stress_words import corner_sentences, joint_peaks, joint_zone_words
from hpcshape.store.summary import Figures


def case_table(part: Figures) -> list[dict[str, str]]:
    def shown(value: float | list[float] | None) -> str:
        if value is None:
            return ""
        return place_words(value) if isinstance(value, list) else figure(value)

    cases = part.get("cases") or []
    titles = {
        "peak_stress": "Peak stress",
        "peak_stress_at": "Its place",
        "peak_stress_near_loads": "In the joint zone",
        "peak_displacement": "Displacement",
        "peak_displacement_at": "Largest at",
        "compliance": "Compliance",
    }
    rows = [
        {"Case": case["name"] or "unnamed" * (len(cases) > 1)}
        | {title: shown(case[key]) for key, title in titles.items()}
        for case in cases
    ]
    return without_empty_columns(rows)


def convergence_table(part: Figures) -> list[dict[str, str]]:
    rows, before = [], None
    for number, mesh in enumerate(part.get("convergence") or [], 1):
        rows.append(
            {
                "Mesh": str(number),
                "Unknowns": f"{mesh['unknowns']:,}",
                "Stress": figure(mesh["stress"]),
                "Change": f"{mesh['stress'] / before - 1:+.1%}" if before else "",
            }
        )
        before = mesh["stress"]
    return without_empty_columns(rows)


def not_checked(problem: Problem, part: Figures) -> list[str]:
    """Empty for a part that was not solved, whose answers say so."""
    if part.get("compliance") is None:
        return []
    return [
        *_stress_gaps(problem, part),
        *_buckling_gaps(problem, part),
        *_sampling_gaps(problem, part),
        "Yielding and large displacements. The analysis is linear and elastic.",
        *_service_gaps(problem, part),
        *making_gaps(problem.job.manufacture),
    ]


def _service_gaps(problem: Problem, part: Figures) -> list[str]:
    has_heat, has_frequencies = problem.job.temperature, part.get("frequencies")
    if not (has_heat or has_frequencies):
        return ["Fatigue, vibration and temperature."]
    return [
        "Fatigue.",
        "Stress at resonance, and how a load shifts a frequency."
        if has_frequencies
        else "Vibration.",
        "Uneven heat, and how it softens the material." if has_heat else "Temperature.",
    ]


def _stress_gaps(problem: Problem, part: Figures) -> list[str]:
    limits, gaps = [each for each in problem.job.limit if each.stress], []
    if not limits:
        gaps.append("Strength. The job has no limit on the stress.")
    elif all(each.has_place for each in limits):
        gaps.append("Strength outside the places of the stress limits.")
    zone = f", and the material {joint_zone_words(part)}" * bool(joint_peaks(part))
    gaps.append(f"The joints: bolts, pins, welds and contact{zone}.")
    if part.get("stress_error") is None:
        gaps.append("Mesh convergence. A finer mesh may give a higher stress.")
    return gaps + corner_sentences(part)


def _buckling_gaps(problem: Problem, part: Figures) -> list[str]:
    if part.get("buckling_factor") is None:
        # With a stress limit the search was made, and a tie rod has no factor to find.
        is_tried = problem.job.checks_buckling and part["peak_displacement"]
        if not is_tried:
            return ["Buckling."]
    gaps = ["Buckling out of the plane."] * (problem.mesh.dimension == 2)
    is_sampled = problem.is_certain or any(each.buckling for each in problem.job.limit)
    loads = "" if is_sampled else ", or under any load but the mean"
    return [*gaps, f"Buckling of a crooked part{loads}."]


def _sampling_gaps(problem: Problem, part: Figures) -> list[str]:
    if problem.is_certain:
        return ["Scatter in the loads and the material. The job states none."]
    lacks_joint = len(problem.job.limit) > 1 and not part.get("all_limits")
    gaps = ["How often all the limits hold at once. Each has its own probability."] * lacks_joint
    gaps += ["Loads beyond the rows of the load table."] * bool(problem.tables)
    return [*gaps, "Whether the inputs scatter as the job says. A probability rests on that."]
