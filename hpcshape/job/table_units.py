"""The units that a load table's header states. None is converted, so they must agree."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from hpcshape.errors import InputError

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
_LENGTHS = {"mm": "mm мм", "cm": "cm", "m": "m м", "in": "in inch", "ft": "ft foot feet"}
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
    if match := re.search(r"\[(.*?)\]", heading):
        return match[1].strip()
    for text in re.findall(r"\((.*?)\)", heading):
        # "in kN" is no inch-kilonewton, but "in lb" is a moment's unit as often as not.
        unit = re.sub(r"^in (?=\w*N)", "", text.strip())
        if known_unit(unit) or "10" in unit:
            return unit
    endings = (heading[match.end() :] for match in re.finditer(r"[\s_/]+", heading))
    return next((text for text in endings if known_unit(text)), "")


def check_units(stated: Iterable[tuple[str, str]], path: Path) -> list[str]:
    """Refuses columns in different units, and returns any notes. Takes names with their units."""
    forces: dict[str, str] = {}
    lengths: dict[str, str] = {}
    for column, written in stated:
        if text := written.strip("[]() -–"):
            unit = known_unit(text) or Unit(re.sub(r"\s", "", text.lower()))
            forces.setdefault(unit.force, f"{column} is in {text[:40]}")
            if unit.length:
                lengths.setdefault(unit.length, f"{column} is in {text[:40]}")
    for found in (forces, lengths):
        if len(found) > 1:
            first, second, *_ = found.values()
            raise InputError(
                f"{path}: {first}, but {second}, and units are not converted; give all forces in "
                "one unit, and all moments in that unit times the mesh's unit of length"
            )
    return [
        f"{path}: {column}, which is right only if the domain's lengths are in {length}."
        for length, column in lengths.items()
    ]
