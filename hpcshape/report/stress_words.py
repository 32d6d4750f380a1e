"""What a part's stress means, what it leaves out, and how exact it is."""

from hpcshape.report.figures import figure, place_words
from hpcshape.store.summary import Figures

_MOST_CORNERS = 4


def stress_meaning(part: Figures) -> str:
    """A result states its joint zone if and only if its stress is that at the surface."""
    if part.get("joint_zone") is not None:
        return "The peak stress and the stress limits are von Mises at the surface."
    return (
        "The peak stress and the stress limits are von Mises averaged over one cell, "
        "so single points can be far above them."
    )


def joint_zone_words(part: Figures) -> str:
    length = part.get("joint_zone")
    reach = "three cells" if length is None else f"{length:.3g}"
    return f"within {reach} of a load or support"


def joint_peaks(part: Figures) -> dict[str, float]:
    """By the load that gives it. Empty if no material lies in the joint zone."""
    limits = part.get("limits") or []
    is_certain = bool(limits) and limits[0]["probability"] is None
    peaks = {"the load" if is_certain else "the mean load": part.get("peak_stress_near_loads")}
    for index, limit in enumerate([] if is_certain else limits):
        if limit["quantity"] == "stress" and limit.get("sizing"):
            peak = limit["sizing"].get("peak_stress_near_loads")
            peaks[f"the load that sizes limit {index}"] = peak
    return {load: peak for load, peak in peaks.items() if peak}


def joint_sentences(part: Figures) -> list[str]:
    if not (peaks := joint_peaks(part)):
        return []
    values = " and ".join(f"{figure(peak)} under {load}" for load, peak in peaks.items())
    return [
        f"In the joint zone, {joint_zone_words(part)}, the stress is not limited, "
        f"and reaches {values}."
    ]


def error_sentences(part: Figures) -> list[str]:
    if (error := part.get("stress_error")) is None:
        return []
    sentences = [f"The mesh leaves an error of about {error:.1%} in the stress."]
    for index, limit in enumerate(part.get("limits") or []):
        is_held = limit["quantity"] == "stress" and limit["met"]
        if is_held and limit["value"] * (1 + error) > limit["allowed"]:
            sentences.append(f"That is more than the margin of limit {index}.")
    return sentences


def convergence_sentences(part: Figures) -> list[str]:
    steps = [
        f"{figure(each['stress'])} with {each['unknowns']:,} unknowns"
        for each in part.get("convergence") or []
    ]
    return [f"On each mesh in turn, the stress was {', then '.join(steps)}."] if steps else []


def corner_sentences(part: Figures) -> list[str]:
    if not (corners := part.get("singular_corners")):
        return []
    places = ", ".join(map(place_words, corners[:_MOST_CORNERS]))
    places += f" and {len(corners) - _MOST_CORNERS} more" * (len(corners) > _MOST_CORNERS)
    return [
        "The stress is left out at sharp inner corners that the job does not let be rounded, "
        f"where it has no finite value: {places}."
    ]
