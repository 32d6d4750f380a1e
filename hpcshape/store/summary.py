"""Figures that follow from a summary. One from an earlier release lacks the newer keys."""

from typing import Any

from hpcshape.job.limits import FROM_BELOW

Figures = dict[str, Any]


def part_of(summary: Figures) -> Figures:
    """Empty until the run has finished."""
    return summary.get("part") or {}


def limits_of(summary: Figures) -> list[Figures]:
    return part_of(summary).get("limits") or []


def minimises_volume(summary: Figures) -> bool:
    return summary.get("minimize") == "volume"


def has_own_objective(summary: Figures) -> bool:
    """Whether `objective` is the part's, by a functional or a risk measure of the user's own."""
    return "objective" in part_of(summary)


def verdict_of(limit: Figures) -> str:
    """Earlier releases judged by the samples' estimate alone."""
    return str(limit.get("verdict") or ("holds" if limit["met"] else "fails"))


def margin(limit: Figures) -> float | None:
    """The share of the allowed value that is left, and negative beyond it."""
    if limit["value"] is None:
        return None
    left = 1 - limit["value"] / limit["allowed"]
    return float(-left if limit["quantity"] in FROM_BELOW else left)


def side(limit: Figures) -> str:
    """Where the value lies from the allowed one."""
    return "over" if limit["value"] > limit["allowed"] else "under"


def bound_word(limit: Figures) -> str:
    return "required" if limit["quantity"] in FROM_BELOW else "allowed"


def tightest_first(summary: Figures) -> list[tuple[int, Figures]]:
    """The limits that have a value, with their indices, from the least margin to the most."""
    known = [each for each in enumerate(limits_of(summary)) if each[1]["value"]]
    return sorted(known, key=lambda each: margin(each[1]) or 0)


def has_own_place(limit: Figures) -> bool:
    """Whether `at` goes with `value`. Earlier releases kept the place of the worst sample."""
    return bool(limit.get("sizing")) or limit["probability"] is None


def sizing_loads(limit: Figures) -> list[Figures]:
    """The loads and body forces that act in the worst case of the limit's sizing sample."""
    sizing = limit.get("sizing")
    return [each for each in sizing["loads"] if each["case"] == sizing["case"]] if sizing else []
