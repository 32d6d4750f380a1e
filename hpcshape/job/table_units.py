"""The units that a load table's header states.

Forces are never converted, since the job's own unit is unknown. A moment's arm is, where the
domain's file states its unit of length.
"""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from hpcshape.errors import Caution, InputError

_FORCES = {
    "N": "n newton newtons н",
    "daN": "dan",
    "kN": "kn kilonewton kilonewtons кн",
    "MN": "mn meganewton meganewtons",
    "µN": "μn un",
    "lbf": "lbf lb lbs pound pounds",
    "ozf": "ozf oz",
    "kip": "kip kips klbf",
    "kgf": "kgf kg kp",
    "tf": "tf t tonf tonne tonnes",
    "dyn": "dyn dyne",
}
_LENGTHS = {
    "mm": "mm мм millimetre millimetres millimeter millimeters",
    "cm": "cm centimetre centimetres centimeter centimeters",
    "m": "m м metre metres meter meters",
    "in": "in inch inches",
    "ft": "ft foot feet",
}
_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "ft": 304.8}
_BEFORE_A_UNIT = re.compile(r"(?:[\s_]in(?=[\s_](?:\w*N|kg|%)))?(?:[\s_/-]+|(?=%))")
_IN_A_REMARK = re.compile(
    r"\b(?:(?:in|ft)[-·*.](?=lb|kip))?(?:(?:da|[kKM])?N|lbf?|kips?|kgf)"
    r"(?:[-·*. ]?(?:[mc]?m|ft)|[-·*.]?in)?\b"
)
_MASS = re.compile(r"[km]?g|kgs?|kilos?|(kilo)?gram(me)?s?|lbm|slugs?|tons?|кг")
_FORCE_OF, _LENGTH_OF = (
    {spelling: name for name, spellings in units.items() for spelling in spellings.split()}
    for units in (_FORCES, _LENGTHS)
)


class Unit(NamedTuple):
    force: str
    length: str = ""
    """Of a moment's arm."""


def known_unit(text: str) -> Unit | None:
    """A force, or a force times a length in either order: kN, N·mm, kNm, ft-lb."""
    plain = re.sub(r"[\s*·⋅∙•×._-]", "", unicodedata.normalize("NFKC", text))
    lower = plain.lower()
    if lower in _FORCE_OF:
        return Unit("mN" if plain == "mN" else _FORCE_OF[lower])
    for spelling, length in _LENGTH_OF.items():
        if lower.endswith(spelling) and lower[: -len(spelling)] in _FORCE_OF:
            force = plain[: -len(spelling)]
            return Unit("mN" if force == "mN" else _FORCE_OF[force.lower()], length)
    for spelling, length in _LENGTH_OF.items():
        if lower.startswith(spelling) and lower[len(spelling) :] in _FORCE_OF:
            return Unit(_FORCE_OF[lower[len(spelling) :]], length)
    return None


def unit_in(heading: str) -> str:
    """As in `Fx [kN]`, `Fx (kN)`, `Fx / kN` and `fx_kN`. Round brackets may hold a remark."""
    heading = unicodedata.normalize("NFKC", heading)
    if match := re.search(r"\[(.*?)\]", heading):
        return match[1].strip()
    for text in re.findall(r"\((.*?)\)", heading):
        # "in kN" is no inch-kilonewton, but "in lb" is a moment's unit as often as not.
        unit = re.sub(r"^in (?=\w*N)", "", text.strip())
        if known_unit(unit) or is_mass(unit) or "10" in unit:
            return unit
        if among_words := units_among(text):
            return among_words[0]
    return _split_off_unit(heading)[1]


def units_among(text: str) -> list[str]:
    """Those in a remark, as in `peak kN` or `N m about the hub`."""
    return [each for each in _IN_A_REMARK.findall(text) if known_unit(each)]


def without_unit(heading: str) -> str:
    """For a unit that stands in no brackets."""
    return _split_off_unit(heading)[0]


def _split_off_unit(heading: str) -> tuple[str, str]:
    for match in _BEFORE_A_UNIT.finditer(heading):
        text = heading[match.end() :]
        if match.start() and (known_unit(text) or is_mass(text) or text in ("%", "pct", "percent")):
            return heading[: match.start()], text
    return heading, ""


def is_mass(unit: str) -> bool:
    return bool(_MASS.fullmatch(unit.lower().strip(". ")))


def arm_factors(
    stated: Sequence[tuple[str, str]], length_unit: str, path: Path, notes: list[str]
) -> dict[str, float]:
    """For the columns of moments, what brings their arms into the domain's unit of length.

    `stated` has columns' names with their units, and those that disagree are refused.
    `length_unit` is blank where the domain's is unknown.
    """
    forces: dict[str, str] = {}
    lengths: dict[str, dict[str, str]] = {}
    for column, text in stated:
        unit = known_unit(text) or Unit(re.sub(r"\s", "", text.lower()))
        if length_unit and column in ("mx", "my", "mz") and not unit.length:
            raise InputError(
                f"{path}: {column} is in {text[:40]}, which is not known as a force times a "
                f"length; give it in a unit such as N{length_unit} or Nm"
            )
        forces.setdefault(unit.force, f"{column} is in {text[:40]}")
        if unit.length:
            alike = lengths.setdefault(column if length_unit else "", {})
            alike.setdefault(unit.length, f"{column} is in {text[:40]}")
    for found in (forces, *lengths.values()):
        if len(found) > 1:
            first, second, *_ = found.values()
            raise InputError(
                f"{path}: {first}, but {second}, and units are not converted; give all forces in "
                "one unit, and all moments in that unit times the mesh's unit of length"
            )
    notes += [
        f"{path}: {finding}, and is not converted, so the material, the limits and the other "
        "loads must use the same unit of force."
        for force, finding in forces.items()
        if force != "N"
    ]
    factors = {}
    for column, found in lengths.items():
        ((length, finding),) = found.items()
        if not length_unit:
            doubt = (
                f"{path}: {finding}, which is right only if the domain's lengths are in {length}."
            )
            notes.append(Caution(doubt))
        elif length != length_unit:
            factors[column] = _MILLIMETRES[length] / _MILLIMETRES[length_unit]
            notes.append(
                f"{path}: {finding} and the domain in {length_unit}, so the column is multiplied "
                f"by {factors[column]:g}."
            )
    return factors
