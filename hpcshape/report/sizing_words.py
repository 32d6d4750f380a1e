"""The place and the load at which a limit is tightest, in words."""

from math import dist, hypot

from hpcshape.report.figures import figure, place_words
from hpcshape.store.summary import Figures, has_own_place, sizing_loads

_NEGLIGIBLE = 1e-3
"""Of the force's moment about the limit's place. The facets of a bore leave a moment that small."""


def tightest_sentences(limit: Figures, subject: str = "It") -> list[str]:
    if not limit["value"]:
        return []
    if not (sizing := limit.get("sizing")):
        opening = f"{subject} is tightest" if has_own_place(limit) else "The worst sample peaks"
        return [f"{opening} at {place_words(limit['at'])}."] if limit["at"] else []
    where = f" at {place_words(limit['at'])}" if limit["at"] else ""
    case = f" in load case “{sizing['case']}”," if sizing["case"] else ""
    loads = "; ".join(_load_words(each, limit["at"]) for each in sizing_loads(limit))
    sentences = [f"{subject} is tightest{where}{',' * bool(where)}{case} under {loads}."]
    if limit["quantity"] == "frequency":
        sentences = []  # No load has a part in it.
    elif not loads:
        sentences = [f"{subject} is tightest{where}{',' * bool(where and case)}{case.rstrip(',')}."]
    if (offset := sizing.get("offset")) is not None:
        side = "outside" if offset > 0 else "inside"
        sentences.append(f"That sample's outline lies {abs(offset):.3g} {side} the drawing there.")
    elif sizing["stiffness"] is None:
        sentences.append("That sample has a material of its own.")
    elif sizing["stiffness"] != 1 and limit["quantity"] != "stress":
        sentences.append(f"That sample is {sizing['stiffness']:.3g} times as stiff as the mean.")
    return sentences


def _load_words(load: Figures, place: list[float] | None) -> str:
    force, moment, totals = load["force"], load["moment"], []
    if any(force):
        size = f" of size {figure(hypot(*force))}" * (sum(map(bool, force)) > 1)
        totals.append(f"force {place_words(force)}{size}")
    lever = dist(load["about"], place) if place else 0
    if hypot(*moment) > _NEGLIGIBLE * lever * hypot(*force):
        turning = f"{moment[0]:.4g}" if len(moment) == 1 else place_words(moment)
        totals.append(f"moment {turning} about {place_words(load['about'])}")
    return f"{load['key']} with {' and '.join(totals) or 'no net force'}"
