"""What the check of each rule of manufacture has found, in a sentence."""

from hpcshape.job.manufacture import Manufacture
from hpcshape.report.figures import place_words
from hpcshape.store.summary import Figures

FAULTS = {
    "extrude": "is off the section",
    "draw": "is undercut",
    "mill": "is out of reach",
    "overhang": "overhangs",
    "min_radius": "is in too tight a corner",
}
_COUNTS = {"drips": "points that start in mid-air", "closed_voids": "closed voids"}


def rule_sentences(part: Figures) -> list[str]:
    return [f"{_words(*each)}." for each in (part.get("manufacture") or {}).items()]


def rule_warnings(part: Figures) -> list[str]:
    return [
        f"{_words(rule, each)}; finer cells or a larger design.min_thickness may mend that"
        for rule, each in (part.get("manufacture") or {}).items()
        if not each["met"]
    ]


def making_gaps(manufacture: Manufacture) -> list[str]:
    """What the job leaves unchecked."""
    gaps = ["whether the part can be made"] * (not manufacture.rules)
    gaps += ["errors in its making" if gaps else "errors in the part's making"] * (
        not manufacture.moving
    )
    return [f"{', and '.join(gaps).capitalize()}."] if gaps else []


def _words(rule: str, found: Figures) -> str:
    verdict = "holds" if found["met"] else "is BROKEN"
    place = f", most of it at {place_words(found['at'])}" if found["at"] else ""
    counts = "".join(f"; {name}: {found[key]}" for key, name in _COUNTS.items() if found.get(key))
    share = f"{found['share']:.2%} of the surface {FAULTS[rule]}"
    return f"manufacture.{rule} {verdict}: {share}{place}{counts}"
