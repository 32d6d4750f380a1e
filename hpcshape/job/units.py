"""The units of a job. They are needed wherever mass meets force, and time is in seconds."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from hpcshape.errors import InputError
from hpcshape.job.values import Table

METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254, "ft": 0.3048}
_GRAVITY, _POUND = 9.80665, 0.45359237
"""Both are exact by definition, in m/s^2 and kg."""
_NEWTONS = {
    "N": 1.0,
    "kN": 1e3,
    "MN": 1e6,
    "lbf": _POUND * _GRAVITY,
    "kip": 1e3 * _POUND * _GRAVITY,
}
_KILOGRAMS = {"kg": 1.0, "g": 1e-3, "t": 1e3, "lb": _POUND, "slug": _POUND * _GRAVITY / 0.3048}

EXAMPLE = '[units]\n      length = "mm"\n      force = "N"\n      mass = "kg"'


def _as_listed(value: Any) -> Any:
    """In any letter case, but mN is a millinewton and Mm a megametre."""
    if not isinstance(value, str) or value.strip() in ("mN", "Mm"):
        return value
    names = {name.lower(): name for name in (*METRES, *_NEWTONS, *_KILOGRAMS)}
    return names.get(value.strip().lower(), value)


_Listed = BeforeValidator(_as_listed)


class Units(Table):
    length: Annotated[Literal["mm", "cm", "m", "in", "ft"], _Listed]
    force: Annotated[Literal["N", "kN", "MN", "lbf", "kip"], _Listed]
    mass: Annotated[Literal["kg", "g", "t", "lb", "slug"], _Listed]

    @property
    def inertia(self) -> float:
        """The force that gives a unit of mass a unit of length for each second squared."""
        return _KILOGRAMS[self.mass] * METRES[self.length] / _NEWTONS[self.force]

    @property
    def weight(self) -> float:
        """The force of a unit of mass under standard gravity."""
        return _KILOGRAMS[self.mass] * _GRAVITY / _NEWTONS[self.force]


def millimetres_of(units: Units | None, flag: str | None = None) -> float:
    """The length of a job's unit. `flag` is the command's `--unit`."""
    if units and flag and flag != units.length:
        raise InputError(
            f'--unit {flag}: the job has units.length = "{units.length}"; leave it out'
        )
    return round(1e3 * METRES[units.length if units else flag or "mm"], 9)
