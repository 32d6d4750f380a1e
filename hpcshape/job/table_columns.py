"""What each column of a load table stands for, by its heading and its unit."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from hpcshape.errors import Caution, InputError
from hpcshape.job.table_units import is_mass, known_unit, without_unit

WEIGHT = "weight"
ALL_MOMENTS = ["mx", "my", "mz", "m"]

_WEIGHT_NAMES = (WEIGHT, "weights", "probability")
_OTHER_WEIGHT_NAMES = re.compile(
    r"weighting|probabilities|prob\.?|likelihood|occurrences?|share|wahrscheinlichkeit|häufigkeit"
    r"|probabilit[éà]|probabilidade?"
)
_COUNTING = re.compile(
    r"[-–—1%‰]?|0\W+1|pct|per ?cent\w*|%.*|rel(\.|ative)?|share|fraction|prob\w*|counts?|cycles"
    r"|normali[sz]ed|(1 ?/|per ).*|s|sec\w*|min\w*|h|hrs?|hours?|days?|km"
)
"""The units in which a row's share of the time may come."""
_LOOKS_LIKE_A_LOAD = re.compile(r"f[xyz].*|m[123]?|[mt][xyz].*|.*(force|moment|torque).*")
_LOOKS_LIKE_A_SHARE = re.compile(r"%|freq|count|cycle|durat|hours|percent|prob|share|occur|weight")


def plain_name(name: str) -> str:
    """A column's name without its letter case, spaces or unit: `F x [kN]` is `fx`."""
    return re.sub(r"[\s_#]|[\[(].*", "", name.lower())


def names_of(headings: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """Plain names. `Fx_N` and `Force X` are `fx` too, unless another column is called just that."""
    plain = list(map(plain_name, headings))
    usual = [_usual_name(heading) for heading in headings]
    return [
        name if name in wanted or other in plain or not other else other
        for name, other in zip(plain, usual, strict=True)
    ]


def _usual_name(heading: str) -> str:
    name = plain_name(without_unit(unicodedata.normalize("NFKC", heading)))
    if match := re.fullmatch(r"(f|m|force|moment)[-.]?([xyz])", name):
        return match[1][0] + match[2]
    if match := re.fullmatch(r"([xyz])[-.]?(force|moment)", name):
        return match[2][0] + match[1]
    return name if name in _WEIGHT_NAMES or _OTHER_WEIGHT_NAMES.fullmatch(name) else ""


@dataclass(frozen=True)
class Column:
    place: int
    heading: str
    name: str
    units: list[str]
    """Each that the table states for it."""

    @property
    def title(self) -> str:
        text = "".join(letter if letter.isprintable() else " " for letter in self.heading[:40])
        return text.strip() or f"number {self.place + 1}"

    @property
    def is_mass(self) -> bool:
        """A weight in newtons is one too, and so is an `m` in anything but a moment's unit."""
        units = [known_unit(text) for text in self.units]
        return any(map(is_mass, self.units)) or any(unit and not unit.length for unit in units)


def is_weight_name(name: str) -> bool:
    return name in _WEIGHT_NAMES or bool(_OTHER_WEIGHT_NAMES.fullmatch(name))


def load_columns(columns: list[Column], wanted: Sequence[str], path: Path) -> dict[str, Column]:
    """By name. With fx and fy come the moments that the table has."""
    moments = ALL_MOMENTS if {"fx", "fy"} <= set(wanted) else []
    found: dict[str, Column] = {}
    for each in columns:
        is_moment = each.name in moments and not (each.name == "m" and each.is_mass)
        if (each.name in wanted or is_moment) and found.setdefault(each.name, each) is not each:
            raise InputError(f"{path} has two columns named {each.name}; rename one")
    return found


def weight_column(columns: list[Column], path: Path) -> Column | None:
    """The one that says how often each row occurs."""
    found = []
    for each in columns:
        if not is_weight_name(each.name) or each.is_mass:
            continue
        units = [*each.units, *re.findall(r"\((.*?)\)", each.heading)]
        if odd := [text for text in units if not _COUNTING.fullmatch(text.strip().lower())]:
            if each.name not in _WEIGHT_NAMES:
                continue
            raise InputError(
                f"{path}: cannot tell whether the column {each.title}, in {odd[0][:40]}, says how "
                "often each row occurs; if it does, call it weight and give no unit, or else "
                "rename it"
            )
        found.append(each)
    if len(found) > 1:
        raise InputError(
            f"{path}: the columns {found[0].title} and {found[1].title} could both say how often "
            "each row occurs; rename the one that does not"
        )
    return found[0] if found else None


def unused_notes(columns: list[Column], has_weights: bool, path: Path) -> Iterator[str]:
    """For the columns of numbers that nothing uses."""
    others = []
    for each in columns:
        start = f"{path}: the column {each.title}"
        if each.is_mass and (each.name == "m" or is_weight_name(each.name)):
            yield f"{start} is a mass or a force, so it is no probability, and it is not applied."
        elif _LOOKS_LIKE_A_LOAD.fullmatch(each.name):
            yield Caution(f"{start} is not applied; to apply it, name it in the load's `columns`.")
        elif not has_weights and _LOOKS_LIKE_A_SHARE.search(" ".join([each.name, *each.units])):
            yield Caution(
                f"{start} is not used, so all rows are equally likely; if it says how often each "
                "occurs, call it weight."
            )
        else:
            others.append(each.title)
    if others:
        more = f" and {len(others) - 20} more" * (len(others) > 20)
        yield f"{path}: these columns are not used: {', '.join(others[:20])}{more}."


def column_fates(
    columns: list[Column], used: dict[str, Column], unused: list[Column], factors: dict[str, float]
) -> list[str]:
    """A line for each column. `unused` are those others that hold numbers."""
    fates = {each.place: "holds no numbers, and is not used" for each in columns if each.heading}
    fates |= {each.place: "is not used" for each in unused}
    for name, each in used.items():
        fate = "says how often each row occurs" if name == WEIGHT else f"is read as {name}"
        fates[each.place] = f"{fate}, times {factors[name]:g}" if name in factors else fate
    return [f"  the column {columns[place].title} {fates[place]}" for place in sorted(fates)]
